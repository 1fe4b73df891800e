"""`leishsim cases`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import leishsim as ls
from leishsim.cli import options, table_options
from leishsim.cli.text import print_table, say
from leishsim.files.text import to_json

if TYPE_CHECKING:
    from leishsim.files.cases import Cases

_MOST_PLACES = 15
_MOST_NOTES = 20

Column = Annotated[
    str | None,
    Option(metavar="NAME", help="The counts: a column's header or number, or a measure."),
]


def cases(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A CSV, .xlsx, .xls, .ods, .dbf or .dbc file.")
    ],
    place: table_options.Place = None,
    column: Column = None,
    period_column: table_options.PeriodColumn = None,
    place_column: table_options.PlaceColumn = None,
    period_unit: table_options.PeriodUnit = None,
    by: table_options.By = None,
    where: table_options.Where = None,
    add_up: table_options.AddUp = None,
    covers: table_options.Covers = None,
    as_list: table_options.AsList = False,
    sheet: table_options.Sheet = None,
    table: table_options.Table = None,
    year: table_options.Year = None,
    decimal: table_options.Decimal = None,
    dates: table_options.Dates = None,
    subtotal: table_options.Subtotal = None,
    as_places: table_options.AsPlaces = False,
    blank_is_zero: table_options.BlankIsZero = False,
    as_json: options.Json = False,
) -> None:
    """Show how a table of cases is read."""
    result = ls.read_cases(file, column=column, **table_options.reading(locals()))
    if as_json:
        print(to_json(result.to_dict()))
    else:
        _print(result)


def _print(result: Cases) -> None:
    for line in result.understood:
        say(line)
    if result.by_period:
        marks = dict.fromkeys(result.partial, " (in part)")
        _print_counts("period", [(p + marks.get(p, ""), n) for p, n in result.by_period.items()])
    if places := sorted(result.by_place.items(), key=lambda item: -(item[1] or 0)):
        _print_counts("place", places[:_MOST_PLACES])
        _print_rest(len(places) - _MOST_PLACES)
    # No thousands mark: 2,453 is two and a half to a Brazilian reader.
    print(f"\nTotal: {'' if result.complete else 'at least '}{result.total}")
    for note in result.notes[:_MOST_NOTES]:
        say(note, "Note: ")
    _print_rest(len(result.notes) - _MOST_NOTES)


def _print_counts(name: str, counts: list[tuple[str, int | None]]) -> None:
    cells = ["unknown" if count is None else str(count) for _, count in counts]
    width = max(len("count"), *map(len, cells))
    rows = [(label, cell.rjust(width)) for (label, _), cell in zip(counts, cells, strict=True)]
    print_table([name, "count".rjust(width)], rows)


def _print_rest(count: int) -> None:
    if count > 0:
        print(f"... and {count} more, with --json.")
