"""A CSV file or a workbook as rows of text."""

import io
import re
import unicodedata
import warnings
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from leishsim.files.cases.counts import is_count_like
from leishsim.files.text import read_text, split_cells
from leishsim.model.errors import InputError

_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    is_quoted: bool = False

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def text(self) -> str:
        return ", ".join(self.filled)


@dataclass(frozen=True)
class Sheet:
    name: str
    about: str
    rows: list[Row]


def read_sheets(path: Path) -> list[Sheet]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or a locked Excel workbook. Save it as plain .xlsx or CSV.")
    return _workbook(raw) if raw.startswith(b"PK\x03\x04") else [_delimited(read_text(path))]


def _delimited(text: str) -> Sheet:
    splits = {mark: split_cells(text, mark) for mark in _SEPARATOR_NAMES if mark in text}
    if not splits:
        raise InputError("it has no columns. Separate them with commas, semicolons or tabs.")
    separator = max(splits, key=lambda mark: sum(_holds_counts(row[1]) for row in splits[mark]))
    lines = text.split("\n")
    rows = []
    for line, cells in splits[separator]:
        for cell in cells:
            if "\n" in cell and re.search(f"[{separator}][0-9]", cell):
                start = cell.partition("\n")[0]
                raise InputError(f"the quotation mark before '{start}' is not closed on its line.")
        is_quoted = separator == ";" and lines[line - 1].startswith('"')
        rows.append(Row(line, [_clean(cell) for cell in cells], is_quoted))
    return Sheet("", f"Text with {_SEPARATOR_NAMES[separator]} between the columns", rows)


def _holds_counts(cells: list[str]) -> bool:
    is_split = len(cells) > 1 and not re.search("[;\t|]", cells[0])
    return is_split and any(map(is_count_like, cells))


def _workbook(raw: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True, read_only=True)
            return [_worksheet(sheet) for sheet in book.worksheets]
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"it is not a readable .xlsx workbook ({error}).") from None


def _worksheet(sheet: Any) -> Sheet:
    sheet.reset_dimensions()  # some programs state too few rows
    rows = (
        Row(line, [_cell_text(value) for value in values])
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1)
    )
    return Sheet(sheet.title, f"Sheet '{sheet.title}'", [row for row in rows if row.filled])


def _cell_text(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, float):  # four decimals cannot be taken for thousands
        return f"{value:.4f}".removesuffix(".0000")
    return "" if value is None else _clean(str(value))


def _clean(cell: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    kept_as_text = re.fullmatch(r"=\"(.*)\"|'([0-9][^']*)", text)
    return (kept_as_text[1] or kept_as_text[2] or "") if kept_as_text else text
