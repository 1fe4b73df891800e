"""A CSV file, a workbook or a dBase file (.dbf, or DATASUS's compressed .dbc) as rows of text.

All are read in memory, so that no copy of the patients' records is left on the disk.
"""

import io
import re
import struct
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from leishsim.files.cases.words import is_count_like
from leishsim.files.text import read_bytes, read_number, read_text, split_cells
from leishsim.messages import N_, _
from leishsim.model.errors import InputError, require_extra

_SEPARATED = {
    "\t": N_("Text with tabs between the columns"),
    ";": N_("Text with semicolons between the columns"),
    "|": N_("Text with bars between the columns"),
    ",": N_("Text with commas between the columns"),
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_OTHER_ARCHIVE = re.compile(rb"opendocument\.spreadsheet|META-INF/manifest\.xml|xl/workbook\.bin")
Values = Iterable[Iterable[object]]


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    is_quoted: bool = False

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def where(self) -> str:
        return _("line {line}", line=self.line)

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


def read_sheets(path: Path, *, rounded: bool = True) -> list[Sheet]:
    """A number that is stored as one is `rounded` to four decimals, or else keeps 12 digits."""
    raw = read_bytes(path)
    is_archive = raw.startswith(b"PK\x03\x04")
    if raw.startswith(b"\xd0\xcf\x11\xe0") or (is_archive and _OTHER_ARCHIVE.search(raw)):
        return _workbook(raw, _other_sheets, rounded)
    if is_archive:
        return _workbook(raw, _xlsx_sheets, rounded)
    if is_dbase(raw):
        records = read_dbase(raw, path.suffix.lower() == ".dbc")
        return [_sheet("", _("A dBase file"), records, rounded)]
    return [_delimited(read_text(path))]


def _delimited(text: str) -> Sheet:
    if re.match(r"(?i)\s*<(!doctype|html|table|\?xml|meta|head|style)", text):
        cause = _("it is a web page. Open it in a spreadsheet, and save it as .xlsx or CSV.")
        raise InputError(cause)
    splits = {mark: split_cells(text, mark) for mark in _SEPARATED if mark in text}
    if not splits:
        raise InputError(_("it has no columns. Separate them with commas, semicolons or tabs."))

    def score(mark: str) -> tuple[int, int]:
        rows = [cells for _line, cells in splits[mark]]
        return sum(map(_holds_counts, rows)), sum(len(cells) > 1 for cells in rows)

    separator = max(splits, key=score)
    lines = text.split("\n")
    rows = []
    for line, cells in splits[separator]:
        for cell in cells:
            if "\n" in cell and re.search(f"[{separator}][0-9]", cell):
                start = line - sum(each.count("\n") for each in cells)
                cause = _("a quotation mark is not closed on its line.")
                raise InputError(cause, _("line {line}", line=start))
        is_quoted = separator == ";" and lines[line - 1].startswith('"')
        rows.append(Row(line, [_clean(cell) for cell in cells], is_quoted))
    return Sheet("", _(_SEPARATED[separator]), rows)


def _holds_counts(cells: list[str]) -> bool:
    is_split = len(cells) > 1 and not re.search("[;\t|]", cells[0])
    return is_split and any(map(is_count_like, cells))


def _workbook(
    raw: bytes, read: Callable[[io.BytesIO], dict[str, Values]], rounded: bool
) -> list[Sheet]:
    try:
        sheets = read(io.BytesIO(raw))
    except (KeyboardInterrupt, MemoryError, ImportError):
        raise
    except BaseException:  # a damaged file fails in many ways, and a Rust panic is no Exception
        # The library's own message may quote a cell, which may be a patient's.
        cause = _(
            "it is not a readable workbook. It may be damaged, or have a password. Open it in a "
            "spreadsheet, and save it as plain .xlsx or CSV."
        )
        raise InputError(cause) from None
    return [
        _sheet(name, _("Sheet '{name}'", name=name), values, rounded)
        for name, values in sheets.items()
    ]


def _xlsx_sheets(file: io.BytesIO) -> dict[str, Values]:
    """Unlike calamine, openpyxl tells a failed formula from a blank."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that it drops
        sheets = openpyxl.load_workbook(file, data_only=True, read_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state too few rows
        return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in sheets}


def _other_sheets(file: io.BytesIO) -> dict[str, Values]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(file)
    return {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in book.sheet_names
    }


def _sheet(name: str, about: str, values: Values, rounded: bool) -> Sheet:
    rows = (
        Row(line, [_cell_text(x, rounded) for x in own]) for line, own in enumerate(values, start=1)
    )
    return Sheet(name, about, [row for row in rows if row.filled])


def _cell_text(value: object, rounded: bool) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, float):  # four decimals cannot be taken for thousands
        is_short = rounded or round(value, 4) == float(f"{value:.12g}")
        return f"{value:.4f}".removesuffix(".0000") if is_short else f"{value:.12g}"
    return "" if value is None or value == "" else _clean(str(value))


def _clean(cell: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    kept_as_text = re.fullmatch(r"=\"(.*)\"|'([0-9][^']*)", text)
    return (kept_as_text[1] or kept_as_text[2] or "") if kept_as_text else text


_VERSIONS = b"\x03\x04\x30\x31\x83\x8b\xf5"
_BLOCK = 32  # bytes in the file's own description, and in that of each field
_DAMAGED = N_("it is a damaged or incomplete dBase file. Download or export it again.")


def is_dbase(raw: bytes) -> bool:
    """Its version, the month and day of its last change, and its first field's type."""
    is_dated = len(raw) > 2 * _BLOCK and raw[0] in _VERSIONS and raw[2] <= 12 and raw[3] <= 31
    return is_dated and raw[_BLOCK + 11] in b"CDFILMN"


def read_dbase(raw: bytes, is_compressed: bool) -> list[list[object]]:
    """The names of the fields, and then each record that is not marked as deleted."""
    count, start, size = struct.unpack_from("<IHH", raw, 4)
    if is_compressed:
        library = require_extra("dbctodbf", "dbc", _("Reading a .dbc file"))
        try:
            raw = bytes(library.DBCDecompress().decompress(raw))
        except (ValueError, EOFError, IndexError):
            raise InputError(_(_DAMAGED)) from None
    if not size or len(raw) < start + count * size:
        raise InputError(_(_DAMAGED))
    names: list[object] = []
    fields, offset = [], 1
    for at in range(_BLOCK, start - _BLOCK, _BLOCK):
        name, kind, length = struct.unpack_from("<11sc4xB", raw, at)
        if name.startswith(b"\r"):
            break
        names.append(name.partition(b"\0")[0].decode("latin-1"))
        fields.append((kind, slice(offset, offset + length)))
        offset += length
    if offset != size:
        raise InputError(_(_DAMAGED))
    encoding = _encoding(raw[start:])
    records = (raw[at : at + size] for at in range(start, start + count * size, size))
    return [names] + [
        [_value(record[where], kind, encoding) for kind, where in fields]
        for record in records
        if not record.startswith(b"*")
    ]


def _encoding(records: bytes) -> str:
    """The one that gives the most accented letters, since the header's own mark is unreliable."""
    sample = b" ".join(re.findall(rb"[\x80-\xff]+", records)[:10_000])

    def letters(encoding: str) -> int:
        found = re.findall("[áàâãéêíóôõúçñ]", sample.decode(encoding, "replace").lower())
        return len("".join(found).encode(encoding))

    return max(("utf-8", "cp1252", "cp850"), key=letters)


def _value(field: bytes, kind: bytes, encoding: str) -> object:
    if kind == b"I":
        return int.from_bytes(field, "little", signed=True)
    text = field.decode(encoding, "replace").strip("\0 ")
    number = read_number(text, ".") if kind in b"NF" else None
    return text if number is None else number
