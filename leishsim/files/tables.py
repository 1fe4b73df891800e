"""Tables on disk. CSV is for people and spreadsheets, Parquet for whatever is large."""

from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.csv

# A spreadsheet would run text that starts with one of these. An apostrophe in front stops that,
# and text that already starts with one gets another, so that reading can undo it.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")
_TEXT_COLUMNS = ("compartment", "stop_reason")


def write_table(frame: pd.DataFrame, path: Path, suffix: str) -> None:
    if suffix == ".parquet":
        frame.to_parquet(path, index=False)
        return
    texts = [name for name, kind in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]
    safe = frame.assign(**{str(name): frame[name].map(_defused) for name in texts}).rename(
        columns=_defused
    )
    words = [*safe.columns, *(text for name in texts for text in frame[name].unique())]
    with path.open("wb") as file:
        if not all(str(word).isascii() for word in words):
            file.write("\ufeff".encode())  # without the mark, Excel garbles accents
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(safe, preserve_index=False), file)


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
