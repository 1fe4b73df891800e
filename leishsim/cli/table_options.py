"""The options that say how to read a table of cases."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from typer import Option

from leishsim.model.errors import InputError

Place = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A place's name, or its 6- or 7-digit code. Repeatable."),
]
PeriodColumn = Annotated[
    list[str] | None,
    Option(metavar="HEADER", help="The column of dates, weeks, months or years. Repeatable."),
]
PlaceColumn = Annotated[
    list[str] | None, Option(metavar="HEADER", help="The column of places, or none. Repeatable.")
]
PeriodUnit = Annotated[
    str | None, Option(metavar="UNIT", help="What 3 or 201903 stands for: week, month or year.")
]
By = Annotated[str | None, Option(metavar="UNIT", help="Add the counts up by week, month or year.")]
Where = Annotated[
    list[str] | None,
    Option(metavar="HEADER=VALUE", help="Count only the rows with this value. Repeatable."),
]
AddUp = Annotated[
    list[str] | None,
    Option(
        metavar="HEADER",
        help="A column whose labels are parts of a count; or rows, columns, sheets. Repeatable.",
    ),
]
Covers = Annotated[
    str | None, Option(metavar="FROM:TO", help="The time that the file covers, as in 2015:2025-04.")
]
AsList = Annotated[bool, Option("--as-list", help="Each row is one notification.")]
Sheet = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A sheet, by name or number, or all. Repeatable."),
]
Table = Annotated[
    list[int] | None, Option(metavar="N", help="A table on the sheet, from 1. Repeatable.")
]
Year = Annotated[int | None, Option(metavar="YYYY", help="The year of a table that gives none.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The decimal mark: point or comma.")]
Dates = Annotated[str | None, Option(metavar="ORDER", help="How to read 01/02/2019: dmy or mdy.")]
Subtotal = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="A row that adds up others without saying so, or none. Repeatable."
    ),
]
AsPlaces = Annotated[
    bool, Option("--as-places", help="Rows or columns with unrecognised labels are places.")
]
BlankIsZero = Annotated[
    bool, Option("--blank-is-zero", help="Blanks, dashes and absent rows mean no cases.")
]

_FOR_ONE_SERIES = ("place", "period_column", "place_column", "where", "add_up", "sheet", "subtotal")
_FOR_ALL = (
    *("period_unit", "by", "covers", "as_list", "table", "year", "decimal", "dates"),
    *("as_places", "blank_is_zero"),
)


def reading(
    arguments: Mapping[str, Any], whose: str | None = None, series: Collection[str] = ()
) -> dict[str, Any]:
    """The options of `read_cases` among a verb's arguments, for the table of `whose` cases.

    A value such as dog=Centro is only for that one of `series`.
    """
    found = {name: arguments[name] for name in _FOR_ALL}
    for name in _FOR_ONE_SERIES:
        found[name] = []
        for text in arguments[name] or ():
            owner, _, value = text.partition("=")
            if owner not in series or not value or (name == "where" and "=" not in value):
                found[name].append(text)
            elif owner == whose:
                found[name].append(value)
    where: dict[str, list[str]] = {}
    for text in found["where"]:
        header, _, value = (part.strip() for part in text.partition("="))
        if not (header and value):
            raise InputError(f"expected HEADER=VALUE, such as ENTRADA=1, not '{text}'.", "--where")
        where.setdefault(header, []).append(value)
    return found | {"where": where}
