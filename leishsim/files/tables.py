"""Tables on disk. CSV is for people and spreadsheets, Parquet for whatever is large."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.csv

Table = pd.DataFrame | Iterable[pd.DataFrame]

# A spreadsheet would run text that starts with one of these. An apostrophe in front stops that,
# and text that already starts with one gets another, so that reading can undo it.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")
_TEXT_COLUMNS = ("compartment", "stop_reason")


def write_table(table: Table, path: Path, suffix: str) -> None:
    """A table in parts has its accents, if any, in the header or the first part."""
    parts = [table] if isinstance(table, pd.DataFrame) else table
    if suffix == ".parquet":
        pd.concat(parts).to_parquet(path, index=False)
        return
    with path.open("wb") as file:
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
            options = pyarrow.csv.WriteOptions(include_header=position == 0)
            pyarrow.csv.write_csv(
                pyarrow.Table.from_pandas(safe, preserve_index=False), file, options
            )


def read_table(path: Path) -> pd.DataFrame:
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    table = pyarrow.csv.read_csv(  # unlike pandas, it reads every float back exactly
        path,
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(_TEXT_COLUMNS, pyarrow.string()),
            null_values=[""],  # "NA" and "None" are fine names for a compartment
        ),
    )
    blank = [field.name for field in table.schema if pyarrow.types.is_null(field.type)]
    frame: pd.DataFrame = table.to_pandas().astype(dict.fromkeys(blank, float))
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(_restored)
    return frame.rename(columns=_restored)


def _defused(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_RISKY) else value


def _restored(value: object) -> object:
    return value.removeprefix("'") if isinstance(value, str) else value
