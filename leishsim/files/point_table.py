"""A CSV file of points for a sweep: a column for each name, a row for each point."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from leishsim.files.text import (
    FORMULA_ERROR,
    SEPARATORS,
    TWO_WAY_NUMBER,
    decimal_mark,
    is_number,
    read_number,
    read_text,
    split_cells,
)
from leishsim.model.errors import InputError, located, require_known

Row = tuple[int, list[str]]


def read_points(path: Path, names: Sequence[str]) -> pd.DataFrame:
    """The header is the first row that holds one of `names`. Titles above it are passed over."""
    with located(file=str(path)):
        text = read_text(path)
        separator = max(SEPARATORS, key=lambda mark: len(set(_header(_rows(text, mark), names)[1])))
        rows = _rows(text, separator)
        line, header = _header(rows, names)
        if not header:
            raise InputError(
                "no row is a header. It needs a column for each name to vary, such as a parameter."
            )
        columns = {place: name for place, name in enumerate(header) if name}
        for name in columns.values():
            require_known(name, names, "parameter, compartment or setting", f"line {line}")
            if header.count(name) > 1:
                raise InputError(f"'{name}' heads two columns. Keep one.", f"line {line}")
        body = [row for row in rows if row[0] > line]
        decimal = _decimal_mark([cell for _, cells in body for cell in cells], separator)
        return pd.DataFrame(
            [_point(row, columns, decimal) for row in body], columns=list(columns.values())
        )


def _rows(text: str, separator: str) -> list[Row]:
    return [row for row in split_cells(text, separator) if not _is_comment(row[1])]


def _is_comment(cells: list[str]) -> bool:
    """A failed formula, or a number too wide for its column, starts with # too."""
    first, *rest = cells
    if not first.startswith("#") or FORMULA_ERROR.fullmatch(first):
        return False
    is_beside_numbers = any(rest) and all(map(is_number, filter(None, rest)))
    return not (is_beside_numbers and re.fullmatch(r"##+|#[^\s\d.+-]\S*", first))


def _header(rows: list[Row], names: Sequence[str]) -> Row:
    known = {name.casefold() for name in names}
    return next((row for row in rows if known & {cell.casefold() for cell in row[1]}), (0, []))


def _decimal_mark(cells: list[str], separator: str) -> str | None:
    has_only_points = separator == "," and not any("," in cell for cell in cells)
    return decimal_mark(cells) or ("." if has_only_points else None)


def _point(row: Row, columns: dict[int, str], decimal: str | None) -> list[float]:
    line, cells = row
    if any(cell for place, cell in enumerate(cells) if place not in columns):
        raise InputError(
            "it has more values than there are names. Write decimals with a point.", f"line {line}"
        )
    numbers = []
    for place, name in columns.items():
        cell, key = "".join(cells[place : place + 1]), f"line {line}, {name}"
        number = read_number(cell, decimal or ".")
        if TWO_WAY_NUMBER.fullmatch(cell) and (decimal is None or decimal not in cell):
            thousands, fraction = re.sub("[.,]", "", cell), f"{cell}0"
            raise InputError(
                f"'{cell}' can be read two ways. Write {thousands} or {fraction}.", key
            )
        if number is None:
            raise InputError(f"expected a number, not '{cell}'.", key)
        numbers.append(number)
    return numbers
