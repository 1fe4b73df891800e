"""A CSV file of points for a sweep: a column for each name, a row for each point."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from leishsim.files.text import read_text
from leishsim.model.errors import InputError, located, require_known

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
Row = tuple[int, list[str]]


def read_points(path: Path, names: Sequence[str]) -> pd.DataFrame:
    """The header is the first row that holds one of `names`. Titles above it are passed over."""
    with located(file=str(path)):
        text = read_text(path)
        separator = max(",;\t|", key=lambda mark: len(set(_header(_rows(text, mark), names)[1])))
        rows = _rows(text, separator)
        line, header = _header(rows, names)
        if not header:
            raise InputError(
                "no row is a header. It needs a column for each name to vary, such as a parameter."
            )
        columns = {place: name for place, name in enumerate(header) if name}
        for name in columns.values():
            require_known(name, names, "parameter, compartment or setting", f"line {line}")
        body = [row for row in rows if row[0] > line]
        decimal = _decimal_mark([cell for _, cells in body for cell in cells], separator)
        return pd.DataFrame(
            [_point(row, columns, decimal) for row in body], columns=list(columns.values())
        )


def _rows(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}.") from None
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]


def _header(rows: list[Row], names: Sequence[str]) -> Row:
    known = {name.casefold() for name in names}
    return next((row for row in rows if known & {cell.casefold() for cell in row[1]}), (0, []))


def _decimal_mark(cells: list[str], separator: str) -> str | None:
    """None when no number shows it: 1.000 and 2,500 can be read both ways."""
    plain = [
        cell
        for cell in cells
        if _NUMBER.fullmatch(cell) and not _COULD_BE_THOUSANDS.fullmatch(cell)
    ]
    marks = [mark for mark in ".," if any(mark in cell for cell in plain)]
    if len(marks) == 2:
        raise InputError("some numbers have a decimal point and some a comma. Use one of the two.")
    return (
        marks[0]
        if marks
        else "."
        if separator == "," and not any("," in c for c in cells)
        else None
    )


def _point(row: Row, columns: dict[int, str], decimal: str | None) -> list[float]:
    line, cells = row
    if any(cell for place, cell in enumerate(cells) if place not in columns):
        raise InputError(
            "it has more values than there are names. Write decimals with a point.", f"line {line}"
        )
    numbers = []
    for place, name in columns.items():
        cell, key = "".join(cells[place : place + 1]), f"line {line}, {name}"
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"expected a number with no thousands mark, not '{cell}'.", key)
        if any(mark in cell for mark in ".," if mark != decimal):
            thousands, fraction = re.sub("[.,]", "", cell), f"{cell}0"
            raise InputError(
                f"'{cell}' can be read two ways. Write {thousands} or {fraction}.", key
            )
        numbers.append(float(cell.replace(",", ".")))
    return numbers
