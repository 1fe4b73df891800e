"""Where a user's bytes become text, text becomes cells, and cells numbers. Also strict JSON."""

import codecs
import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from leishsim.messages import _
from leishsim.model.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
SEPARATORS = ",;\t|"
# What a spreadsheet writes for a failed formula, in any language: #DIV/0!, #N/D, #¿NOMBRE?
FORMULA_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0_.]*[!?]|#N/?[ABDV]|#ERROR")
TWO_WAY_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"[+-]?(([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}([{other}'\u2019\s][0-9]{{3}})+([{mark}][0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        cause = _("cannot read it: {reason}.", reason=error.strerror)
        raise InputError(cause, file=str(path)) from None


def read_text(path: Path) -> str:
    """A file's text, however Notepad or a spreadsheet saved it, with plain line ends."""
    raw = read_bytes(path)
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252":
            _refuse_mixed_encodings(raw, path)
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
            return unicodedata.normalize("NFC", text)
    raise InputError(_("it is not a text file. Save it as plain text in UTF-8."), file=str(path))


def _refuse_mixed_encodings(raw: bytes, path: Path) -> None:
    """UTF-8 with a stray byte would pass for Windows-1252, with every accent garbled."""
    text = raw.decode("utf-8", errors="replace")
    if re.search("[\u00e0-\u00ff\u0391-\u03c9]", text):  # small accented letters, and Greek
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        cause = _(
            "line {line} is in another encoding than the rest. Retype it, and save as UTF-8.",
            line=line,
        )
        raise InputError(cause, file=str(path))


def _likely_encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    if b"\0" in raw:  # UTF-16 with no mark: the zero bytes show which way round it is
        return ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def split_cells(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """The rows that hold anything, each with its line number. Cells are trimmed."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(_("it is not a table: {error}.", error=error)) from None
    return [(line, cells) for line, cells in rows if any(cells)]


def read_number(cell: str, decimal: str) -> float | None:
    """None if it is no number under that decimal mark. Thousands may be marked."""
    if not _NUMBER_BY_DECIMAL_MARK[decimal].fullmatch(cell):
        return None
    return float(re.sub(f"[^0-9eE+{decimal}-]", "", cell).replace(",", "."))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER_BY_DECIMAL_MARK.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """None when no number shows it: 1.000 and 2,500 can be read both ways."""
    shown: dict[str, str] = {}
    for cell in cells:
        marks = [mark for mark, form in _NUMBER_BY_DECIMAL_MARK.items() if form.fullmatch(cell)]
        if len(marks) == 1:
            shown.setdefault(marks[0], cell)
    if len(shown) == 2:
        cause = _(
            "some numbers have a decimal point and some a comma, as '{point}' and '{comma}'. Use "
            "one of the two.",
            point=shown["."],
            comma=shown[","],
        )
        raise InputError(cause)
    return next(iter(shown), None)


def to_json(data: Any, *, indent: int | None = None) -> str:
    return json.dumps(_strict(data), indent=indent, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [x if type(x) is float and math.isfinite(x) else _strict(x) for x in value]
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
