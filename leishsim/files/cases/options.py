"""What the user says about a table, which overrules every guess."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from leishsim.files.cases.periods import UNITS
from leishsim.files.cases.words import abridged, fold
from leishsim.messages import _, any_of
from leishsim.model.errors import InputError, require_known, unknown

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
NO_COLUMN = "none"


@dataclass(frozen=True)
class Options:
    """The arguments of `read_cases`, with a list for each that may be repeated."""

    place: Sequence[str] = ()
    column: str | None = None
    sheet: Sequence[str] = ()
    table: Sequence[str] = ()
    year: int | None = None
    decimal: str | None = None
    dates: str | None = None
    subtotal: Sequence[str] = ()
    as_places: bool = False
    blank_is_zero: bool = False
    period_column: Sequence[str] = ()
    place_column: Sequence[str] = ()
    period_unit: str | None = None
    by: str | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    add_up: Sequence[str] = ()
    covers: str | None = None
    as_list: bool = False

    def __post_init__(self) -> None:
        for value, valid, kind, option in (
            (self.decimal, DECIMAL_MARKS, _("decimal mark"), "--decimal"),
            (self.dates, ("dmy", "mdy"), _("order of dates"), "--dates"),
            (self.period_unit, UNITS, _("unit"), "--period-unit"),
            (self.by, UNITS, _("unit"), "--by"),
        ):
            if value is not None:
                require_known(value, valid, kind, option)

    @property
    def named_headers(self) -> list[str]:
        names = (*self.period_column, *self.place_column)
        return [name for name in names if name != NO_COLUMN and not name.isdigit()]


def find_column(name: str, headers: Sequence[str], option: str) -> int:
    """By its header, or by its number from 1."""
    alike = [at for at, header in enumerate(headers) if header and fold(header) == fold(name)]
    found = [at for at, header in enumerate(headers) if header == name] or alike
    if len(found) > 1:
        numbers = abridged(str(at + 1) for at in found)
        cause = _(
            "columns {numbers} are all '{name}'. Give one's number.", numbers=numbers, name=name
        )
        raise InputError(cause, option)
    number = fold(name).removeprefix("column ")
    if not found and not (number.isdecimal() and 1 <= int(number) <= len(headers)):
        raise unknown(name, filter(None, headers), _("column"), option)
    return found[0] if found else int(number) - 1


def find_columns(names: Iterable[str], headers: Sequence[str], option: str) -> list[int]:
    return [find_column(name, headers, option) for name in names if name != NO_COLUMN]


def is_among(cell: str, values: Iterable[str]) -> bool:
    """Whether a cell passes a filter. `any` and `blank` are values too."""
    wanted = {_plain(part) for value in values for part in (value, *value.split(","))}
    return "any" in wanted or (_plain(cell) or "blank") in wanted


def describe_filter(header: str, values: Iterable[str]) -> str:
    wanted = any_of(values)
    return _("Only the rows where '{name}' is {values} are counted.", name=header, values=wanted)


def _plain(value: str) -> str:
    """01 and 1.0 are the code 1."""
    return fold(re.sub(r"^0*([0-9]+)(\.0+)?$", r"\1", value.strip()))
