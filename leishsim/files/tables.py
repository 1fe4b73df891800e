"""Tables on disk. CSV is for people and spreadsheets, Parquet for whatever is large."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.csv

Table = pd.DataFrame | Iterable[pd.DataFrame]

# A spreadsheet would run text that starts with one of these. An apostrophe in front stops that,
# and text that already starts with one gets another, so that reading can undo it.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")
_CELL = r"""(?:"(?:[^"]|"")*"|[^,"\n]*)"""
_ROW = rf"{_CELL}(?:,{_CELL})*"


def write_table(table: Table, path: Path, suffix: str) -> dict[str, str]:
    """Give the columns' types, if the file cannot hold them, for `read_table`.

    A table in parts has its accents, if any, in the header or the first part.
    """
    parts = [table] if isinstance(table, pd.DataFrame) else table
    types: dict[str, set[str]] = defaultdict(set)
    with path.open("wb") as file:
        if suffix == ".parquet":
            pd.concat(parts).to_parquet(file, index=False)
            return {}
        for position, frame in enumerate(parts):
            texts = [
                n for n, kind in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)
            ]
            safe = frame.assign(**{str(n): frame[n].map(_defused) for n in texts}).rename(
                columns=_defused
            )
            words = [*safe.columns, *(text for name in texts for text in frame[name].unique())]
            if position == 0 and not all(str(word).isascii() for word in words):
                file.write("\ufeff".encode())  # without the mark, Excel garbles accents
            part = pyarrow.Table.from_pandas(safe, preserve_index=False)
            options = pyarrow.csv.WriteOptions(include_header=position == 0)
            pyarrow.csv.write_csv(part, file, options)
            for field in part.schema:
                kind = field.type
                if not pyarrow.types.is_null(kind):
                    plain = kind.value_type if pyarrow.types.is_dictionary(kind) else kind
                    types[field.name].add(str(plain).removeprefix("large_"))
    return {name: kinds.pop() for name, kinds in types.items() if len(kinds) == 1}


def read_table(path: Path, types: Mapping[str, str] | None = None) -> pd.DataFrame:
    """`types` is what `write_table` gave. Without it, a column in quotes is text."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if types is None:
        types = dict.fromkeys(_quoted_columns(path), "string")
    table = pyarrow.csv.read_csv(  # unlike pandas, it reads every float back exactly
        path,
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=types,
            null_values=[""],  # "NA" and "None" are fine names for a compartment
        ),
    )
    blank = [field.name for field in table.schema if pyarrow.types.is_null(field.type)]
    frame: pd.DataFrame = table.to_pandas().astype(dict.fromkeys(blank, float))
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(_restored)
    return frame.rename(columns=_restored)


def _quoted_columns(path: Path) -> list[str]:
    """Those that the first row has in quotes, as all text is written."""
    with path.open(encoding="utf-8-sig") as file:
        rows = re.match(f"({_ROW})\n({_ROW})", file.read(1_000_000))
    if rows is None:
        return []
    names, cells = next(csv.reader([rows[1]])), re.findall(f"({_CELL}),", f"{rows[2]},")
    return [name for name, cell in zip(names, cells, strict=False) if cell.startswith('"')]


def _defused(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_RISKY) else value


def _restored(value: object) -> object:
    return value.removeprefix("'") if isinstance(value, str) else value
