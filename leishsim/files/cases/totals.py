"""Totals and subtotals: found, kept out of the sum, and checked against it."""

from collections.abc import Callable, Sequence
from itertools import accumulate, takewhile, zip_longest
from math import prod

from leishsim.files.cases import words
from leishsim.files.cases.headings import Heading
from leishsim.files.cases.words import fold
from leishsim.model.errors import InputError, suggestion

Counts = dict[tuple[int, int], int | None]  # by the index of the row and of the column
Lookup = Callable[[Heading, Heading], int | None]
NO_SUBTOTALS = "none"


def leaves(axis: Sequence[Heading]) -> list[Heading]:
    return [heading for heading in axis if not heading.is_total]


def mark_subtotals(axis: list[Heading]) -> None:
    """Those with no word for it: a year beside its months, a state beside its municipalities."""
    with_months = {(h.place, h.period.year) for h in leaves(axis) if h.period.is_within_year}
    states = {h.place.code[:2] for h in axis if h.place and len(h.place.code) >= 6}
    for heading in leaves(axis):
        place, year = heading.place, heading.period.year
        is_year = year and not heading.period.is_within_year and not heading.is_undated
        if is_year and (place, year) in with_months:
            heading.is_total = True
        elif place and (state := place.code or place.name.partition(" ")[0]) in states:
            heading.is_total = True
            heading.children = [
                h
                for h in leaves(axis)
                if h.place and h.place.code.startswith(state) and h.period == heading.period
            ]


def mark_named(headings: list[Heading], names: Sequence[str]) -> None:
    for name in names:
        found = [
            h for h in headings if fold(name) in (fold(h.label), h.place and fold(h.place.name))
        ]
        if not found and name != NO_SUBTOTALS:
            hint = suggestion(name, [heading.label for heading in headings[:200]])
            raise InputError(f"no row or column is '{name}'. {hint}", "--subtotal")
        for heading in found:
            heading.is_total, heading.place = True, None


def mark_unlabelled(rows: list[Heading], columns: list[Heading], counts: Counts) -> None:
    """A row of sums with no label. With other counts, it cannot be told from a wrong total."""
    if not any(row.label for row in rows):
        return
    for row in [row for row in leaves(rows) if not row.label]:
        row.is_total, row.place, row.kinds = True, None, {}
        scopes = _scopes(row, rows)
        if not any(
            all(
                counts[row.index, c.index]
                in (None, sum(counts[r.index, c.index] or 0 for r in scope))
                for c in columns
            )
            for scope in scopes
        ):
            raise InputError(
                "it has no label, and is not the sum of the others. Name it, or write Total.",
                row.where,
            )


def disagreements(rows: list[Heading], columns: list[Heading], counts: Counts) -> list[str]:
    def down(row: Heading, column: Heading) -> int | None:
        return counts[row.index, column.index]

    def across(column: Heading, row: Heading) -> int | None:
        return counts[row.index, column.index]

    return [*_check(rows, columns, down), *_check(columns, rows, across)]


def _check(axis: list[Heading], crossing: list[Heading], count: Lookup) -> list[str]:
    notes = []
    for total in (heading for heading in axis if heading.is_total):
        stated = {c: value for c in crossing if (value := count(total, c)) is not None}
        attempts: list[list[str]] = []
        for scope in _scopes(total, axis):
            wrong = []
            for cross, value in stated.items():
                parts = [count(heading, cross) for heading in scope]
                added = sum(filter(None, parts))
                if added != value and not (cross.is_total and None in parts):
                    which = "known counts" if None in parts else "counts"
                    wrong.append(
                        f"The total in {total}, {cross} is stated as {value}, but its {which} "
                        f"add up to {added}. The counts are used."
                    )
            attempts.append(wrong)
        closest: list[str] = min(attempts, key=len, default=[])
        notes += closest
    return notes


def _scopes(total: Heading, axis: list[Heading]) -> list[list[Heading]]:
    """What a total may be the sum of, the likeliest first."""
    if total.children:
        children = set(total.children)
        return [[heading for heading in leaves(axis) if heading in children]]
    at = axis.index(total)
    above = list(takewhile(lambda h: not h.is_total, reversed(axis[:at])))
    below = list(takewhile(lambda h: not h.is_total, axis[at + 1 :]))
    alike = [heading for heading in leaves(axis) if _covers(total, heading)]
    if fold(total.label) == "total" and len(leaves(axis)) == len(axis) - 1:
        return [alike]  # the only total: rows that it leaves out are worth a note
    is_grand = fold(total.label) == "total" and not (above and below)
    is_keyed = len(alike) < len(leaves(axis))
    scopes = [alike, above, below] if is_grand or is_keyed or not above else [above, alike, below]
    return [scope for scope in scopes if scope]


def _covers(total: Heading, part: Heading) -> bool:
    return (
        total.place in (None, part.place)
        and all(
            own in (0, other) for own, other in zip_longest(total.period, part.period, fillvalue=0)
        )
        and all(words.is_total(x) or part.kinds.get(key) == x for key, x in total.kinds.items())
    )


def doubt_hidden_totals(by_place: dict[str, list[int]], notes: list[str]) -> None:
    """A town listed among its neighbourhoods, or a region among its towns, under its bare name."""
    names, rows = list(by_place), list(by_place.values())

    def add(one: Sequence[int], other: Sequence[int], sign: int = 1) -> tuple[int, ...]:
        return tuple(a + sign * b for a, b in zip(one, other, strict=True))

    running = list(accumulate(rows, add, initial=(0,) * len(rows[0])))
    position = {tuple(sums): at for at, sums in enumerate(running)}
    for at, row in enumerate(rows):
        is_all_others = add(row, row) == running[-1]
        below = rows[at + 1 : position.get(add(running[at + 1], row), 0)]
        above = rows[position.get(add(running[at], row, -1), at) : at]
        parts = (
            len(rows) - 1 if is_all_others else max(sum(map(any, run)) for run in (below, above))
        )
        if parts < 2 or not any(row):
            continue
        # Small counts often add up by chance, and the more places the more often.
        surprise = prod(1 + count / (1 if is_all_others else parts) for count in row)
        doubt = f"'{names[at]}' equals the sum of {parts} other places"
        is_borne_out = is_all_others or sum(map(bool, row)) > 1
        if is_borne_out and surprise > (20 if is_all_others else 10 * len(rows)):
            raise InputError(
                f'{doubt}. If it is their total, add `--subtotal "{names[at]}"`; if no such row '
                f"is, `--subtotal {NO_SUBTOTALS}`."
            )
        if is_all_others or (len(rows) <= 30 and sum(row) >= 10):
            notes.append(f"{doubt}, and is counted. If it is their total, name it in `--subtotal`.")
