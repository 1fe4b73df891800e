"""Choosing the tables, or the lists of notifications, to read from a file's sheets."""

import re
from pathlib import Path

from leishsim.files.cases import words
from leishsim.files.cases.line_list import LineList, find_list
from leishsim.files.cases.options import Options
from leishsim.files.cases.periods import YEAR_DIGITS
from leishsim.files.cases.sheets import Sheet, read_sheets
from leishsim.files.cases.tables import Table, find_tables
from leishsim.model.errors import InputError, suggestion


def choose(path: Path, options: Options) -> tuple[list[Table], list[LineList]]:
    """One of the two is empty."""
    sheets = read_sheets(path)
    if options.sheet:
        sheets = list({s.name: s for name in options.sheet for s in _named(sheets, name)}.values())
    # A list never reaches the reader of tables, whose messages quote cells.
    lists = {each.name: found for each in sheets if (found := find_list(each, options))}
    tables = {
        each.name: own
        for each in sheets
        if each.name not in lists and (own := _tables(each, options))
    }
    names = [each.name for each in sheets if each.name in lists or each.name in tables]
    empty = [each.name for each in sheets if each.name not in names]
    if not names or (empty and options.sheet and "all" not in options.sheet):
        raise InputError(
            "found no table. It needs a header, such as year,cases, above the counts. If it has "
            "one, name a column with `--period-column` or `--place-column`. If it has a row for "
            "each case, add `--as-list`.",
            empty[0] if empty else "",
        )
    if lists and tables:
        raise InputError(
            f"it has lists of notifications ({', '.join(lists)}) and tables of counts "
            f"({', '.join(tables)}). Pick sheets of one kind with `--sheet`."
        )
    if len(names) > 1 and not options.sheet and not _are_years(names):
        raise InputError(
            f"several sheets hold tables: {', '.join(names)}. Pick one with `--sheet`. To read "
            "several together, repeat it or write `--sheet all`."
        )
    return [t for own in tables.values() for t in _numbered(own, options)], list(lists.values())


def _tables(sheet: Sheet, options: Options) -> list[Table]:
    found = find_tables(sheet, options.named_headers)
    return found or (find_tables(sheet, [options.column]) if options.column else [])


def _are_years(names: list[str]) -> bool:
    """Such as "LV 2018" and "LV 2019", which differ only in the year."""
    rests = {words.fold(re.sub(YEAR_DIGITS, "", name)) for name in names}
    return len(rests) == 1 and all(len(re.findall(YEAR_DIGITS, name)) == 1 for name in names)


def _numbered(tables: list[Table], options: Options) -> list[Table]:
    by_number = {str(number): table for number, table in enumerate(tables, start=1)}
    if not options.table and len(tables) == 1:
        return tables
    if not options.table or not by_number.keys() >= set(options.table):
        names = "; ".join(f"{number}, {table.name}" for number, table in by_number.items())
        raise InputError(
            f"its tables are: {names}. Pick one by its number with `--table`, or repeat that to "
            "read several together.",
            tables[0].sheet.name,
        )
    return [by_number[number] for number in dict.fromkeys(options.table)]


def _named(sheets: list[Sheet], wanted: str) -> list[Sheet]:
    names = [sheet.name for sheet in sheets]
    if names == [""]:
        raise InputError("the file is no workbook, and has no sheets. Leave it out.", "--sheet")
    numbers = [str(number) for number in range(1, len(names) + 1)]
    folded = [words.fold(name) for name in names]
    for key, keys in ((wanted, names), (words.fold(wanted), folded), (wanted, numbers)):
        if key in keys:
            return [sheets[keys.index(key)]]
    if wanted == "all":
        return sheets
    raise InputError(f"no sheet is '{wanted}'. {suggestion(wanted, names)}", "--sheet")
