"""From a file to its cases, step by step."""

from collections import defaultdict
from collections.abc import Sequence
from os import PathLike

from leishsim.files.cases import totals
from leishsim.files.cases.choice import choose_table
from leishsim.files.cases.counts import DASHES, read_count, settle_decimal
from leishsim.files.cases.layout import Layout, read_layout
from leishsim.files.cases.measures import choose_measure, measure_names
from leishsim.files.cases.places import Place, pick_places
from leishsim.files.cases.result import Cases, whole_sum
from leishsim.files.cases.tables import Table
from leishsim.files.cases.tally import UNDATED, Tally, fill_gaps, missing_year, tally
from leishsim.files.cases.titles import Titles, read_titles
from leishsim.files.cases.words import CASES, POPULATION, listed, says
from leishsim.files.paths import user_path
from leishsim.model.errors import InputError, located, require_known

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def read_cases(
    path: str | PathLike[str],
    *,
    place: str | int | Sequence[str | int] | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    table: int | None = None,
    year: int | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    subtotal: str | Sequence[str] | None = None,
    as_places: bool = False,
    blank_is_zero: bool = False,
) -> Cases:
    """Counts by year or month and by place, from a CSV file or an .xlsx workbook.

    >>> read_cases("experiments/data/araguaina-by-year.csv", column="human_cases").total
    182

    An ambiguous file raises an `InputError` that names the option to settle it.
    """
    with located(file=str(path)):
        if decimal is not None:
            require_known(decimal, _DECIMAL_MARKS, "decimal mark", "--decimal")
        if dates is not None:
            require_known(dates, ("dmy", "mdy"), "order of dates", "--dates")
        found = choose_table(user_path(path), sheet, table)
        titles = read_titles(found)
        layout = read_layout(found, dates, as_places)
        totals.mark_named([*layout.rows, *layout.columns], _several(subtotal))
        layout = choose_measure(layout, column, titles.is_tabnet)
        counts = _read_counts(found, layout, decimal, titles.is_tabnet, blank_is_zero)
        wrong_totals = totals.disagreements(layout.rows, layout.columns, counts)
        layout.notes += wrong_totals

        rows, columns = totals.leaves(layout.rows), totals.leaves(layout.columns)
        year = missing_year(rows, columns, titles, year)
        cells = tally(rows, columns, counts, year)
        places = list(dict.fromkeys(own for own, _ in cells if own))
        layout.understood[:0] = _describe(found, layout, titles, year)
        if wanted := _several(place):
            places = pick_places(places, wanted, titles.is_tabnet)
            layout.understood.append(f"Picked: {listed(map(str, places))}.")
        is_vouched_for = not wrong_totals and any(
            heading.is_total and not heading.place and not any(heading.period)
            for heading in (layout.rows if rows[0].place else layout.columns)
        )
        if len(places) > 2 and not (subtotal or is_vouched_for):
            totals.doubt_hidden_totals(_known_by_place(cells, places), layout.notes)
        return _cases(str(path), cells, places, layout, titles, blank_is_zero)


def case_columns(
    path: str | PathLike[str], *, sheet: str | int | None = None, table: int | None = None
) -> list[str]:
    """The measures, or parts of one, that `column` could pick. Empty if there is no choice."""
    with located(file=str(path)):
        # The order of day and month has no bearing on the measures.
        found = choose_table(user_path(path), sheet, table)
        try:
            return measure_names(read_layout(found, "dmy"))
        except InputError:
            return measure_names(read_layout(found))


def _several(given: str | int | Sequence[str | int] | None) -> list[str]:
    return [str(given)] if isinstance(given, str | int) else [str(item) for item in given or ()]


def _read_counts(
    table: Table, layout: Layout, decimal: str | None, is_tabnet: bool, blank_is_zero: bool
) -> totals.Counts:
    """Also settles which rows are totals, since some show only by their counts."""
    rows, columns = layout.rows, layout.columns
    totals.mark_subtotals(rows)
    totals.mark_subtotals(columns)
    written = {(r, c): table.body[r.index][c.index] for r in rows for c in columns}
    mark = _DECIMAL_MARKS.get(decimal or "")
    if mark is None:
        others = {row[index] for row in table.body for index in layout.count_columns}
        is_named = all(says(column.label, CASES, POPULATION) for column in columns)
        mark, notes = settle_decimal(dict.fromkeys(written.values()), others, is_named)
        layout.notes += notes
    counts: totals.Counts = {}
    values: dict[str, int | None] = {}
    for (row, column), cell in written.items():
        if cell not in values:
            with located(key=f"{row}, {column}"):
                values[cell] = read_count(cell, mark)
        is_zero = blank_is_zero and not cell and not (row.is_total or column.is_total)
        counts[row.index, column.index] = 0 if is_zero else values[cell]
    totals.mark_unlabelled(rows, columns, counts)
    if not totals.leaves(rows) or not totals.leaves(columns):
        raise InputError("it has totals, and nothing that they add up.")
    if dashes := [(r.index, c.index) for (r, c), cell in written.items() if cell in DASHES]:
        zeroed = counts | dict.fromkeys(dashes, 0)
        is_totalled = any(h.is_total for h in (*rows, *columns)) and any(
            counts[r.index, c.index] for r, c in written if r.is_total or c.is_total
        )
        if (
            is_tabnet
            or blank_is_zero
            or (is_totalled and not totals.disagreements(rows, columns, zeroed))
        ):
            layout.understood.append("A dash is 0.")
            return zeroed
    return counts


def _describe(table: Table, layout: Layout, titles: Titles, year: int) -> list[str]:
    lines = [
        f"{table.sheet.about}{', from TabNet' * titles.is_tabnet}. The header is line "
        f"{table.header.line}, and the counts end at line {table.body[-1].line}."
    ]
    if table.titles:
        lines.append(f"Above it: {' | '.join(row.text for row in table.titles[-6:])}")
    if table.footnotes:
        lines.append(
            f"Not counted, as notes: {len(table.footnotes)} line(s), from "
            f"'{table.footnotes[0].text}'."
        )
    if year:
        lines.append(f"The year is {year}, from outside the table. `--year` sets it.")
    if stated := [str(h) for h in (*layout.rows, *layout.columns) if h.is_total]:
        lines.append(f"Totals, checked and not counted: {listed(stated)}.")
    return lines


def _known_by_place(cells: Tally, places: list[Place]) -> dict[str, list[int]]:
    periods = list(dict.fromkeys(period for _, period in cells))
    return {
        str(place): [sum(filter(None, cells.get((place, when), {}).values())) for when in periods]
        for place in places
    }


def _cases(
    file: str,
    cells: Tally,
    places: list[Place],
    layout: Layout,
    titles: Titles,
    blank_is_zero: bool,
) -> Cases:
    chosen: list[Place | None] = [*places] or [None]
    names = {place: str(place or "") for place in chosen}
    filled = fill_gaps(cells, chosen, titles, blank_is_zero, layout.notes)
    known = {
        key: sum(filter(None, parts.values())) for key, parts in cells.items() if key[0] in names
    }
    undated = sum(count for (_, period), count in known.items() if period == UNDATED)
    if undated and filled:
        layout.notes.append(f"{undated} in the total have no year or month, and are in no period.")
    everything = filled | {
        key: whole_sum(list(cells[key].values())) for key in known if key[1] == UNDATED
    }
    by_place = defaultdict(list)
    for (place, _), count in everything.items():
        by_place[place].append(count)
    unknown = [
        f"{names[place]} {period if period.year else ''}".strip()
        for (place, period), count in everything.items()
        if count is None
    ]
    if unknown:
        layout.notes.append(
            f"Unknown, being blank or absent: {listed(unknown)}. The total leaves out what is "
            "unknown. If blanks, dashes and absent rows mean no cases, add `--blank-is-zero`."
        )
    return Cases(
        file=file,
        total=sum(known.values()),
        complete=not unknown,
        undated=undated,
        by_place={str(place): whole_sum(by_place[place]) for place in places},
        understood=layout.understood,
        notes=layout.notes,
        counts={(names[place], period): count for (place, period), count in filled.items()},
    )
