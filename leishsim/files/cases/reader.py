"""From a file to its cases, step by step."""

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from leishsim.files.cases import tally, words
from leishsim.files.cases.coverage import Titles, read_titles, stated_as_partial
from leishsim.files.cases.headings import Heading
from leishsim.files.cases.layout import Layout, read_layout
from leishsim.files.cases.line_list import LineList, count_list, find_list
from leishsim.files.cases.measures import choose_measure, measure_names
from leishsim.files.cases.options import DECIMAL_MARKS, Options
from leishsim.files.cases.periods import YEAR_DIGITS, Period
from leishsim.files.cases.places import matching_places, pick_places
from leishsim.files.cases.result import Cases, combine
from leishsim.files.cases.sheets import Sheet, read_sheets
from leishsim.files.cases.tables import Table, find_tables
from leishsim.files.cases.tally import Counts, Source, Tally
from leishsim.files.cases.words import abridged, fold
from leishsim.files.paths import user_path
from leishsim.messages import N_, Nn_, _, ngettext
from leishsim.model.errors import InputError, located, unknown

Several = str | int | Sequence[str | int] | None
_REPEATABLE = ("place", "sheet", "table", "subtotal", "period_column", "place_column", "add_up")


def read_cases(
    path: str | PathLike[str],
    *,
    place: Several = None,
    column: str | None = None,
    sheet: Several = None,
    table: int | Sequence[int] | None = None,
    year: int | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    subtotal: str | Sequence[str] | None = None,
    as_places: bool = False,
    blank_is_zero: bool = False,
    period_column: Several = None,
    place_column: Several = None,
    period_unit: str | None = None,
    by: str | None = None,
    where: Mapping[str, Several] | None = None,
    add_up: str | Sequence[str] | None = None,
    covers: str | int | None = None,
    as_list: bool = False,
) -> Cases:
    """Counts by period and place, from a table of counts or a list of notifications.

    Args:
        path: A CSV, .xlsx, .xls, .ods, .dbf or .dbc file.
        place: The places to keep, by name or code.
        column: The counts: a column's header or number, or a measure's name.
        sheet: One or more sheets, by name or number, or "all".
        table: One or more of a sheet's tables, from 1.
        year: The year of a table that gives none.
        decimal: "point" or "comma".
        dates: The order in 01/02/2019: "dmy" or "mdy".
        subtotal: Rows that add up others without saying so, or "none".
        as_places: Rows or columns with unrecognised labels are places.
        blank_is_zero: Blanks, dashes and absent rows mean no cases.
        period_column: The columns that give the period, by header or number, or "none".
        place_column: The columns that give the place, by header or number, or "none".
        period_unit: What 3 or 201903 stands for: "week", "month" or "year".
        by: Add the counts up by "week", "month" or "year".
        where: For each header, the values of the rows to count. "any" and "blank" are values too.
        add_up: Headers whose labels are parts of one count, or "rows", "columns" or "sheets".
        covers: The time that the file covers, such as "2015:2025-04". A fit leaves out the rest.
        as_list: Each row is one notification, though the header does not show it.

    Returns:
        The counts, with notes on how the file was read.

    Raises:
        InputError: If the file cannot be read, or is ambiguous. The message then names the
            argument that settles it.
        MissingExtraError: If it is a .dbc file, and the extra `dbc` is not installed.

    Examples:
        >>> read_cases("experiments/data/araguaina-by-year.csv", column="human_cases").total
        182
    """
    given = dict(locals())
    with located(file=str(given.pop("path"))):
        options = _options(given)
        tables, lists = choose(user_path(path), options)
        if lists:
            source, places = count_list(lists, options)
            return combine(str(path), [source], places, options)
        sources = []
        for each in tables:
            name = _name(each, tables)
            try:
                sources.append(_count_table(each, name, options, tables))
            except InputError as error:
                error.key = ", ".join(filter(None, (name * (len(tables) > 1), error.key)))
                raise
        places = list(dict.fromkeys(place for source in sources for place in source.places))
        if options.place:
            is_tabnet = read_titles(tables[0]).is_tabnet
            places = pick_places(places, options.place, is_tabnet)
        return combine(str(path), sources, places, options)


def case_columns(path: str | PathLike[str], **reading: Any) -> list[str]:
    """The measures, or parts of one, that `column` could pick. Empty if there is no choice.

    `reading` holds options of `read_cases`.
    """
    with located(file=str(path)):
        options = _options(reading)
        tables = choose(user_path(path), options)[0]
        return measure_names(read_layout(tables[0], options)) if tables else []


def _options(given: dict[str, Any]) -> Options:
    tidy: dict[str, Any] = {name: _several(given.get(name)) for name in _REPEATABLE}
    tidy["where"] = {name: _several(own) for name, own in (given.get("where") or {}).items()}
    tidy |= {name: str(given[name]) for name in ("column", "covers") if given.get(name) is not None}
    return Options(**given | tidy)


def _several(given: Several) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(item) for item in given]
    return [] if given is None else [str(given)]


def _name(table: Table, tables: list[Table]) -> str:
    if sum(other.sheet is table.sheet for other in tables) == 1:
        return table.sheet.about
    line, sheet = table.header.line, table.sheet.name
    if sheet:
        return _("The table at line {line} of sheet '{sheet}'", line=line, sheet=sheet)
    return _("The table at line {line}", line=line)


def _count_table(table: Table, name: str, options: Options, tables: list[Table]) -> Source:
    titles = read_titles(table)
    layout = read_layout(table, options)
    # Among several tables, a subtotal may be in only some.
    subtotals = [
        x
        for x in options.subtotal
        if len(tables) == 1 or _mentions(table, x) or not any(_mentions(t, x) for t in tables)
    ]
    tally.mark_named([*layout.rows, *layout.columns], subtotals)
    layout = choose_measure(layout, options, titles.is_tabnet)
    counts = _read_counts(table, layout, options, titles.is_tabnet)
    wrong_totals = tally.disagreements(layout.rows, layout.columns, counts)
    notes = layout.notes + wrong_totals * (not options.where)

    rows, columns = tally.leaves(layout.rows), tally.leaves(layout.columns)
    year = tally.missing_year(rows, columns, titles, options.year)
    cells = tally.count_cells(rows, columns, counts, year, options)
    tally.settle_week_53(cells, options.by, notes)
    periods = tally.table_periods(cells, titles)
    zeros = {p for p in periods if options.blank_is_zero or (titles.is_tabnet and titles.covers(p))}
    if absent := sorted(zeros - {period for _place, period in cells}):
        note = _("Not in the file, and read as 0: {names}.", names=abridged(map(str, absent)))
        notes.append(note)
    if year:
        note = _("The year is {year}, from outside the table. `--year` sets it.", year=year)
        layout.understood.insert(0, note)
    source = Source(
        name=name,
        cells=cells,
        periods=periods,
        zero_if_absent=zeros,
        partial=_partial_periods(table, titles, [*rows, *columns], cells, periods),
        understood=_describe(table, layout, titles) + layout.understood,
        notes=notes,
        has_own_parts=bool(layout.added_up),
    )
    places = source.places
    if options.place:
        places = list(dict.fromkeys(p for x in options.place for p in matching_places(places, x)))
    is_confirmed = not wrong_totals and any(
        heading.is_total and not heading.place and not any(heading.period)
        for heading in (layout.rows if rows[0].place else layout.columns)
    )
    if len(places) > 2 and not (options.subtotal or is_confirmed):
        tally.warn_of_hidden_totals(cells, places, notes)
    return source


def _mentions(table: Table, label: str) -> bool:
    return any(fold(label) in fold(row.text) for row in (table.header, *table.body))


def _partial_periods(
    table: Table, titles: Titles, headings: list[Heading], cells: Tally, periods: list[Period]
) -> dict[Period, str]:
    if titles.is_tabnet and titles.months:
        reason = _("TabNet was not asked for all of it, or was updated before it ended.")
        return {period: reason for period in periods if not titles.covers(period)}
    with_cases = [key[1] for key, parts in cells.items() if key[1].year and any(parts.values())]
    lines = [table.sheet.name, *(row.text for row in (*table.titles, *table.footnotes))]
    return stated_as_partial(periods, with_cases, headings, lines) if periods else {}


def _read_counts(table: Table, layout: Layout, options: Options, is_tabnet: bool) -> Counts:
    """Also settles which rows are totals, since some show only by their counts."""
    rows, columns, blank_is_zero = layout.rows, layout.columns, options.blank_is_zero
    tally.mark_subtotals(rows)
    tally.mark_subtotals(columns)
    written = {(r, c): table.body[r.index][c.index] for r in rows for c in columns}
    mark = DECIMAL_MARKS.get(options.decimal or "")
    if mark is None:
        others = {row[index] for row in table.body for index in layout.count_columns}
        is_named = all(
            words.says(column.label, words.CASES, words.POPULATION) for column in columns
        )
        mark, notes = words.settle_decimal(dict.fromkeys(written.values()), others, is_named)
        layout.notes += notes
    counts: Counts = {}
    values: dict[str, int | None] = {}
    for (row, column), cell in written.items():
        if cell not in values:
            with located(key=f"{row}, {column}"):
                values[cell] = words.read_count(cell, mark)
        is_zero = blank_is_zero and not cell and not (row.is_total or column.is_total)
        counts[row.index, column.index] = 0 if is_zero else values[cell]
    tally.mark_unlabelled(rows, columns, counts)
    if not tally.leaves(rows) or not tally.leaves(columns):
        raise InputError(_("it has totals, and nothing that they add up."))
    if dashes := [(r.index, c.index) for (r, c), cell in written.items() if cell in words.DASHES]:
        zeroed = counts | dict.fromkeys(dashes, 0)
        has_totals = any(counts[r.index, c.index] for r, c in written if r.is_total or c.is_total)
        if (
            is_tabnet
            or blank_is_zero
            or (has_totals and not tally.disagreements(rows, columns, zeroed))
        ):
            layout.understood.append(_("A dash is 0."))
            return zeroed
    return counts


def _describe(table: Table, layout: Layout, titles: Titles) -> list[str]:
    about = table.sheet.about
    if titles.is_tabnet:
        about = _("{about}, from TabNet", about=about)
    first, last = table.header.line, table.body[-1].line
    template = N_("{about}. The header is line {first}, and the counts end at line {last}.")
    lines: list[str] = [_(template, about=about, first=first, last=last)]
    if table.titles:
        note = _("Above it: {titles}", titles=" | ".join(row.text for row in table.titles[-6:]))
        lines.append(note)
    if table.footnotes:
        templates = Nn_(
            "Not counted, as a note: '{first}'.",
            "Not counted, as notes: {count} lines, from '{first}'.",
        )
        lines.append(ngettext(*templates, len(table.footnotes), first=table.footnotes[0].text))
    if stated := [str(h) for h in (*layout.rows, *layout.columns) if h.is_total]:
        lines.append(_("Totals, checked and not counted: {names}.", names=abridged(stated)))
    return lines


def choose(path: Path, options: Options) -> tuple[list[Table], list[LineList]]:
    """One of the two is empty."""
    sheets = read_sheets(path)
    if options.sheet:
        sheets = list({s.name: s for name in options.sheet for s in _named(sheets, name)}.values())
    # A list never reaches the reader of tables, whose messages quote cells.
    lists = {each.name: found for each in sheets if (found := find_list(each, options))}
    others = [each for each in sheets if each.name not in lists]
    tables = {each.name: own for each in others if (own := _tables(each, options))}
    names = [each.name for each in sheets if each.name in lists or each.name in tables]
    empty = [each.name for each in sheets if each.name not in names]
    if not names or (empty and options.sheet and "all" not in options.sheet):
        cause = _(
            "found no table. It needs a header, such as year,cases, above the counts. If it has "
            "one, name a column with `--period-column` or `--place-column`. If it has a row for "
            "each case, add `--as-list`."
        )
        raise InputError(cause, empty[0] if empty else "")
    if lists and tables:
        cause = _(
            "it has lists of notifications ({lists}) and tables of counts ({tables}). Pick sheets "
            "of one kind with `--sheet`.",
            lists=", ".join(lists),
            tables=", ".join(tables),
        )
        raise InputError(cause)
    if len(names) > 1 and not options.sheet and not _are_years(names):
        cause = _(
            "several sheets hold tables: {names}. Pick one with `--sheet`. To read several "
            "together, name each of them, or write `--sheet all`.",
            names=", ".join(names),
        )
        raise InputError(cause)
    return [t for own in tables.values() for t in _numbered(own, options)], list(lists.values())


def _tables(sheet: Sheet, options: Options) -> list[Table]:
    found = find_tables(sheet, options.named_headers)
    return found or (find_tables(sheet, [options.column]) if options.column else [])


def _are_years(names: list[str]) -> bool:
    """Such as "LV 2018" and "LV 2019", which differ only in the year."""
    rests = {fold(re.sub(YEAR_DIGITS, "", name)) for name in names}
    return len(rests) == 1 and all(len(re.findall(YEAR_DIGITS, name)) == 1 for name in names)


def _numbered(tables: list[Table], options: Options) -> list[Table]:
    by_number = {str(number): table for number, table in enumerate(tables, start=1)}
    if not options.table and len(tables) == 1:
        return tables
    if not options.table or not by_number.keys() >= set(options.table):
        names = "; ".join(f"{number}, {table.name}" for number, table in by_number.items())
        cause = _(
            "its tables are: {names}. Pick one by its number with `--table`, or give several "
            "numbers to read those together.",
            names=names,
        )
        raise InputError(cause, tables[0].sheet.name)
    return [by_number[number] for number in dict.fromkeys(options.table)]


def _named(sheets: list[Sheet], wanted: str) -> list[Sheet]:
    names = [sheet.name for sheet in sheets]
    if names == [""]:
        raise InputError(_("the file is no workbook, and has no sheets. Leave it out."), "--sheet")
    numbers = [str(number) for number in range(1, len(names) + 1)]
    folded = [fold(name) for name in names]
    for key, keys in ((wanted, names), (fold(wanted), folded), (wanted, numbers)):
        if key in keys:
            return [sheets[keys.index(key)]]
    if wanted == "all":
        return sheets
    raise unknown(wanted, names, _("sheet"), "--sheet")
