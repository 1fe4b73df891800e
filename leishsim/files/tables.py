"""Tables on disk: results in CSV or Parquet, and the points of a sweep in CSV."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.csv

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
from leishsim.messages import _
from leishsim.model.errors import InputError, located, require_known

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


Row = tuple[int, list[str]]


def read_input(path: Path, parameter: str) -> tuple[list[float], list[float]]:
    """A parameter's times and values: the columns `time`, and the parameter's own or `value`."""
    wanted = {"time": ["time", "t", "tempo"], "value": [parameter, "value", "valor"]}
    with located(file=str(path)):
        text, names = read_text(path), [*wanted["time"], *wanted["value"]]
        separator, (_line, header), body = _layout(text, names)
        folded, columns = [cell.casefold() for cell in header], {}
        for spellings in wanted.values():
            name = next((x for x in spellings if folded.count(x.casefold()) == 1), None)
            if name is None:
                cause = _(
                    "it needs a header with one column `time`, and one `value` or `{name}`.",
                    name=parameter,
                )
                raise InputError(cause)
            columns[folded.index(name.casefold())] = header[folded.index(name.casefold())]
        body = [
            (at, [c if p in columns or p >= len(header) else "" for p, c in enumerate(cells)])
            for at, cells in body
        ]
        decimal = _decimal_mark([cell for _line, cells in body for cell in cells], separator)
        rows = [_point(row, columns, decimal) for row in body]
        return [time for time, _value in rows], [value for _time, value in rows]


def _layout(text: str, names: Sequence[str]) -> tuple[str, Row, list[Row]]:
    """The separator, the header and the rows below it. Titles above it are passed over."""
    separator = max(SEPARATORS, key=lambda mark: len(set(_header(_rows(text, mark), names)[1])))
    rows = _rows(text, separator)
    header = _header(rows, names)
    return separator, header, [row for row in rows if row[0] > header[0]]


def read_points(path: Path, names: Sequence[str]) -> pd.DataFrame:
    """The header is the first row that holds one of `names`."""
    with located(file=str(path)):
        separator, (line, header), body = _layout(read_text(path), names)
        key = _("line {line}", line=line)
        if not header:
            cause = _(
                "no row is a header. It needs a column for each name to vary, such as a parameter."
            )
            raise InputError(cause)
        columns = {place: name for place, name in enumerate(header) if name}
        for name in columns.values():
            require_known(name, names, _("parameter, compartment or setting"), key)
            if header.count(name) > 1:
                raise InputError(_("'{name}' heads two columns. Keep one.", name=name), key)
        decimal = _decimal_mark([cell for _line, cells in body for cell in cells], separator)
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
        cause = _("it has more values than there are names. Write decimals with a point.")
        raise InputError(cause, _("line {line}", line=line))
    numbers = []
    for place, name in columns.items():
        cell, key = (
            "".join(cells[place : place + 1]),
            _("line {line}, {name}", line=line, name=name),
        )
        number = read_number(cell, decimal or ".")
        if TWO_WAY_NUMBER.fullmatch(cell) and (decimal is None or decimal not in cell):
            thousands, fraction = re.sub("[.,]", "", cell), f"{cell}0"
            cause = _(
                "'{cell}' can be read two ways. Write {thousands} or {fraction}.",
                cell=cell,
                thousands=thousands,
                fraction=fraction,
            )
            raise InputError(cause, key)
        if number is None:
            raise InputError(_("expected a number, not '{cell}'.", cell=cell), key)
        numbers.append(number)
    return numbers
