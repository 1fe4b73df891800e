"""The options that say how to read a table of cases."""

from typing import Annotated

from typer import Option

Sheet = Annotated[str | None, Option(metavar="NAME", help="Which sheet, by name or number.")]
Table = Annotated[int | None, Option(metavar="N", help="Which table on the sheet, from 1.")]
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
