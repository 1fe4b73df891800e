"""The one place where a user's bytes become text."""

import codecs
import re
import unicodedata
from pathlib import Path

from leishsim.model.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path) -> str:
    """A file's text, however Notepad or a spreadsheet saved it, with plain line ends."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.", file=str(path)) from None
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
    raise InputError("it is not a text file. Save it as plain text in UTF-8.", file=str(path))


def _refuse_mixed_encodings(raw: bytes, path: Path) -> None:
    """UTF-8 with a stray byte would pass for Windows-1252, with every accent garbled."""
    text = raw.decode("utf-8", errors="replace")
    if re.search("[\u00e0-\u00ff\u0391-\u03c9]", text):  # small accented letters, and Greek
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"line {line} is in another encoding than the rest. Retype it, and save as UTF-8.",
            file=str(path),
        )


def _likely_encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    if b"\0" in raw:  # UTF-16 with no mark: the zero bytes show which way round it is
        return ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]
