"""The cells of one measure, added up by place and period. Totals are checked, and not added."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, takewhile, zip_longest
from math import prod

from leishsim.files.cases import words
from leishsim.files.cases.coverage import Titles
from leishsim.files.cases.headings import Heading, joined
from leishsim.files.cases.options import Options
from leishsim.files.cases.periods import Period, span
from leishsim.files.cases.places import Place
from leishsim.files.cases.roles import ROWS
from leishsim.files.cases.words import fold
from leishsim.messages import _, sentences, time_unit_name
from leishsim.model.errors import InputError, unknown

UNDATED = Period()
Parts = dict[tuple[str, ...], int | None]
Key = tuple[Place | None, Period]
Tally = dict[Key, Parts]
Counts = dict[tuple[int, int], int | None]  # by the index of the row and of the column
Lookup = Callable[[Heading, Heading], int | None]
NO_SUBTOTALS = "none"


@dataclass
class Source:
    """One table or list, counted."""

    name: str
    cells: Tally
    periods: list[Period]  # from the first to the last, with those that have no cell
    zero_if_absent: set[Period]
    partial: dict[Period, str]  # those that it does not cover whole, and how that is known
    understood: list[str]
    notes: list[str]
    has_own_parts: bool = False  # whether places may differ in the parts that they are made of
    places: list[Place] = field(init=False)

    def __post_init__(self) -> None:
        self.places = list(dict.fromkeys(place for place, _period in self.cells if place))


def known_sum(parts: Parts) -> int:
    return sum(filter(None, parts.values()))


def whole_sum(counts: list[int | None]) -> int | None:
    return None if None in counts else sum(filter(None, counts))


def missing_year(
    rows: list[Heading], columns: list[Heading], titles: Titles, year: int | None
) -> int:
    """The year of a table whose cells have none. 0 if they have one, or it is not known."""
    headings = [*rows, *columns]
    if any(heading.period.year for heading in headings):
        if year is not None:
            raise InputError(_("the table gives its own years. Leave it out."), "--year")
        return 0
    months = [heading.period.month for heading in headings if heading.period.month]
    weeks = [heading.period.week for heading in headings if heading.period.week]
    if titles.is_tabnet and len(titles.years) > 1 and (months or weeks or year):
        cause = _(
            "each count adds up the years {first} to {last}. Export it again from TabNet with the "
            "year as the row or the column.",
            first=titles.years[0],
            last=titles.years[-1],
        )
        raise InputError(cause)
    if months[:1] != [1] and (12, 1) in pairwise(months):
        raise InputError(_("its months run into a second year. Write each with its year."))
    if weeks[:1] != [1] and any(week > 48 and after < 5 for week, after in pairwise(weeks)):
        raise InputError(_("its weeks run into a second year. Write each with its year."))
    if year is not None and not 1900 <= year <= 2099:
        raise InputError(_("expected a year such as 2019, not {year}.", year=year), "--year")
    if year is None and len(titles.years) == 1:
        return titles.years[0]
    if year is None and (months or weeks):
        raise InputError(_("its months or weeks have no year. Give it with `--year`."))
    return year or 0


def count_cells(
    rows: list[Heading], columns: list[Heading], counts: Counts, year: int, options: Options
) -> Tally:
    cells: Tally = defaultdict(dict)
    origins: dict[object, tuple[Heading, Heading]] = {}
    has_years = any(heading.period.year for heading in (*rows, *columns))
    units = {h.period.unit for h in (*rows, *columns) if h.period.is_within_year}
    unit = next((unit for unit in ("week", "day", "month") if unit in units), None)
    if any(row.place for row in rows) and any(column.place for column in columns):
        cause = _(
            "both its rows and its columns are places. Keep one of the two, or add up the rows "
            "with `--add-up` and their column's header."
        )
        raise InputError(cause)
    for row in rows:
        for column in columns:
            period = joined(row.period, column.period, row.where)
            period = period if period.year else period._replace(year=year)
            part = tuple(map(fold, (*row.kinds.values(), *column.kinds.values())))
            if row.is_undated or column.is_undated:
                period, part = UNDATED, (row.where, column.where)
            elif (has_years and not period.year) or (unit and period.unit != unit):
                lacking = unit if unit and period.year else "year"
                cause = _(
                    "it has no {unit}, unlike the others. Write it in the file, or write "
                    "'unknown' there.",
                    unit=time_unit_name(lacking),
                )
                raise InputError(cause, f"{row}, {column}")
            place, count = row.place or column.place, counts[row.index, column.index]
            first_row, first_column = origins.setdefault((place, period, part), (row, column))
            if first_column is not column:
                cause = _(
                    "{first} and {second} count the same place and period. Remove one, or give "
                    "each a header of its own.",
                    first=first_column,
                    second=column,
                )
                raise InputError(cause)
            if first_row is not row and ROWS not in options.add_up:
                cause = _(
                    "{first} and {second} count the same place and period. If another column "
                    "tells them apart, name it with `--place-column`, or name all the period's "
                    "columns with `--period-column`. If they are parts of one count, add "
                    "`--add-up rows`. If one repeats the other, remove it.",
                    first=first_row,
                    second=row,
                )
                raise InputError(cause)
            cells[place, period][part] = whole_sum([cells[place, period].get(part, 0), count])
    return dict(cells)


def settle_week_53(cells: Tally, by: str | None, notes: list[str]) -> None:
    """Most years have 52 weeks, though a form may have a line for the 53rd in every year."""
    for place, period in list(cells):
        if period.week == 53 and period.middle_day.year != period.year:
            count = known_sum(cells.pop((place, period)))
            before = cells.get((place, period._replace(week=52)), {})
            if by == "year" and before:
                part = next(iter(before))
                before[part] = whole_sum([before[part], count]) if count else before[part]
            elif count:
                cells.setdefault((place, UNDATED), {})[(str(period),)] = count
                note = _("{year} has no week 53, so its cases are in no period.", year=period.year)
                notes.append(note)


def table_periods(cells: Tally, titles: Titles) -> list[Period]:
    """From the first to the last, with those that TabNet was asked for and left out."""
    ends = {period for _place, period in cells} - {UNDATED}
    if ends and titles.is_tabnet and titles.months:
        unit = min(ends).unit
        first, last = min(titles.months).first_day, max(titles.months).last_day
        ends |= set(filter(titles.covers, span(Period.of(first, unit), Period.of(last, unit))))
    return span(min(ends), max(ends)) if ends else []


def fill_gaps(source: Source, places: list[Place | None]) -> dict[Key, int | None]:
    """A count for every place in every period: None where any part of it is blank or absent."""
    needed: dict[Place | None, set[tuple[str, ...]]] = defaultdict(set)
    for (place, period), parts in source.cells.items():
        needed[place] |= set(parts) if period != UNDATED else set()
    every_part = set().union(*needed.values())
    is_descriptive = len(every_part) > 1 and all(len(own) == 1 for own in needed.values())
    filled: dict[Key, int | None] = {}
    for period in source.periods:
        for place in places:
            parts = source.cells.get((place, period), {})
            expected = needed[place] if is_descriptive or source.has_own_parts else every_part
            is_whole = (parts and len(parts) == len(expected)) or period in source.zero_if_absent
            filled[place, period] = whole_sum(list(parts.values())) if is_whole else None
    for place in places:
        if parts := source.cells.get((place, UNDATED), {}):
            filled[place, UNDATED] = whole_sum(list(parts.values()))
    return filled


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
            inside = (h for h in leaves(axis) if h.place and h.place.code.startswith(state))
            heading.children = [h for h in inside if h.period == heading.period]


def mark_named(headings: list[Heading], names: Sequence[str]) -> None:
    for name in names:
        found = [
            h for h in headings if fold(name) in (fold(h.label), h.place and fold(h.place.name))
        ]
        if not found and name != NO_SUBTOTALS:
            raise unknown(name, [h.label for h in headings[:200]], _("row or column"), "--subtotal")
        for heading in found:
            heading.is_total, heading.place = True, None


def mark_unlabelled(rows: list[Heading], columns: list[Heading], counts: Counts) -> None:
    """A row of sums with no label. With other counts, it cannot be told from a wrong total."""
    if not any(row.label for row in rows):
        return
    for row in [row for row in leaves(rows) if not row.label]:
        row.is_total, row.place, row.kinds = True, None, {}
        sums = [
            {c: sum(counts[r.index, c.index] or 0 for r in scope) for c in columns}
            for scope in _scopes(row, rows)
        ]
        if not any(all(counts[row.index, c.index] in (None, own[c]) for c in own) for own in sums):
            cause = _("it has no label, and is not the sum of the others. Name it, or write Total.")
            raise InputError(cause, row.where)


def disagreements(rows: list[Heading], columns: list[Heading], counts: Counts) -> list[str]:
    down = _check(rows, columns, lambda row, column: counts[row.index, column.index])
    return down + _check(columns, rows, lambda column, row: counts[row.index, column.index])


def _check(axis: list[Heading], crossing: list[Heading], count: Lookup) -> list[str]:
    def errors(total: Heading, scope: list[Heading]) -> Iterator[str]:
        for cross in crossing:
            stated, parts = count(total, cross), [count(heading, cross) for heading in scope]
            added = sum(filter(None, parts))
            if stated not in (None, added) and not (cross.is_total and None in parts):
                note = _(
                    "The total in {cell} is stated as {stated}, but its counts add up to {added}. "
                    "The counts are used.",
                    cell=f"{total}, {cross}",
                    stated=stated,
                    added=added,
                )
                yield sentences(note, None in parts and _("Some of them are unknown."))

    notes: list[str] = []
    for total in (heading for heading in axis if heading.is_total):
        attempts = [list(errors(total, scope)) for scope in _scopes(total, axis)]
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
    parts = zip_longest(total.period, part.period, fillvalue=0)
    in_time = all(own in (0, other) for own, other in parts)
    in_kind = all(words.is_total(x) or part.kinds.get(key) == x for key, x in total.kinds.items())
    return total.place in (None, part.place) and in_time and in_kind


def warn_of_hidden_totals(cells: Tally, places: list[Place], notes: list[str]) -> None:
    """A town listed among its neighbourhoods, or a region among its towns, under its bare name."""
    periods = list(dict.fromkeys(period for _place, period in cells))
    rows = [[known_sum(cells.get((place, when), {})) for when in periods] for place in places]

    def add(one: Sequence[int], other: Sequence[int], sign: int = 1) -> tuple[int, ...]:
        return tuple(a + sign * b for a, b in zip(one, other, strict=True))

    running = list(accumulate(rows, add, initial=(0,) * len(rows[0])))
    position = {tuple(sums): at for at, sums in enumerate(running)}
    for at, (place, row) in enumerate(zip(places, rows, strict=True)):
        is_all_others = add(row, row) == running[-1]
        below = rows[at + 1 : position.get(add(running[at + 1], row), 0)]
        above = rows[position.get(add(running[at], row, -1), at) : at]
        parts = (
            len(rows) - 1 if is_all_others else max(sum(map(any, run)) for run in (below, above))
        )
        if parts < 2 or not any(row):
            continue
        # Small counts often add up by coincidence, and the more places the more often.
        surprise = prod(1 + count / (1 if is_all_others else parts) for count in row)
        finding = _("'{place}' equals the sum of {parts} other places.", place=place, parts=parts)
        is_borne_out = is_all_others or sum(map(bool, row)) > 1
        if is_borne_out and surprise > (20 if is_all_others else 10 * len(rows)):
            advice = _(
                'If it is their total, add `--subtotal "{place}"`; if no such row is, `--subtotal '
                "none`.",
                place=place,
            )
            raise InputError(sentences(finding, advice))
        if is_all_others or (len(rows) <= 30 and sum(row) >= 10):
            advice = _("It is counted. If it is their total, name it in `--subtotal`.")
            notes.append(sentences(finding, advice))
