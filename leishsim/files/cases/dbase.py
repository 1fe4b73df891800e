"""dBase files (.dbf), and DATASUS's compressed ones (.dbc).

They are read in memory, so that no copy of the patients' records is left on the disk.
"""

import re
import struct

from leishsim.files.text import read_number
from leishsim.model.errors import InputError
from leishsim.model.extras import require_extra

_VERSIONS = b"\x03\x04\x30\x31\x83\x8b\xf5"
_BLOCK = 32  # bytes in the file's own description, and in that of each field
_DAMAGED = "it is a damaged or incomplete dBase file. Download or export it again."


def is_dbase(raw: bytes) -> bool:
    """Its version, the month and day of its last change, and its first field's type."""
    is_dated = len(raw) > 2 * _BLOCK and raw[0] in _VERSIONS and raw[2] <= 12 and raw[3] <= 31
    return is_dated and raw[_BLOCK + 11] in b"CDFILMN"


def read_dbase(raw: bytes, is_compressed: bool) -> list[list[object]]:
    """The names of the fields, and then each record that is not marked as deleted."""
    count, start, size = struct.unpack_from("<IHH", raw, 4)
    if is_compressed:
        library = require_extra("dbctodbf", "dbc", "Reading a .dbc file")
        try:
            raw = bytes(library.DBCDecompress().decompress(raw))
        except (ValueError, EOFError, IndexError):
            raise InputError(_DAMAGED) from None
    if not size or len(raw) < start + count * size:
        raise InputError(_DAMAGED)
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
        raise InputError(_DAMAGED)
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
