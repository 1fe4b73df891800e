"""Choosing one table from a file's sheets."""

from pathlib import Path

from leishsim.files.cases import words
from leishsim.files.cases.sheets import Sheet, read_sheets
from leishsim.files.cases.tables import Table, find_tables
from leishsim.model.errors import InputError, suggestion


def choose_table(path: Path, sheet: str | int | None, number: int | None) -> Table:
    sheets = read_sheets(path)
    if sheet is not None:
        sheets = [_named(sheets, str(sheet))]
    found = {each.name: tables for each in sheets if (tables := find_tables(each))}
    if not found:
        raise InputError("found no table. It needs a header, such as year,cases, above the counts.")
    if len(found) > 1:
        raise InputError(
            f"several sheets hold tables: {', '.join(found)}. Pick one with `--sheet`."
        )
    (tables,) = found.values()
    if number is None and len(tables) == 1:
        return tables[0]
    if number is None or not 1 <= number <= len(tables):
        names = "; ".join(f"{n}, {table.name}" for n, table in enumerate(tables, start=1))
        raise InputError(f"its tables are: {names}. Pick one by its number with `--table`.")
    return tables[number - 1]


def _named(sheets: list[Sheet], wanted: str) -> Sheet:
    names = [sheet.name for sheet in sheets]
    if names == [""]:
        raise InputError("the file is text, and has no sheets. Leave it out.", "--sheet")
    numbers = [str(number) for number in range(1, len(names) + 1)]
    folded = [words.fold(name) for name in names]
    for key, keys in ((wanted, names), (words.fold(wanted), folded), (wanted, numbers)):
        if key in keys:
            return sheets[keys.index(key)]
    raise InputError(f"no sheet is '{wanted}'. {suggestion(wanted, names)}", "--sheet")
