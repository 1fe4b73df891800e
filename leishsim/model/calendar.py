"""Calendar dates on the model's clock, whose year has twelve equal months."""

import calendar
import math
import re
import warnings
from datetime import date, timedelta
from fractions import Fraction

from leishsim.messages import _, time_unit_name
from leishsim.model.errors import InputError, InputWarning
from leishsim.model.timeline import MONTHS
from leishsim.model.units import DAYS_IN, duration

_DATE = re.compile(r"([0-9]{4})-([0-9]{2})(?:-([0-9]{2}))?")
# Dates such as 15/03/2020, 03/2020 and 2020-3, which would otherwise be read as arithmetic.
_LIKE_A_DATE = re.compile(r"([0-9]{1,2}[/-]){1,2}20[0-9]{2}|20[0-9]{2}([/-][0-9]{1,2}){1,2}")


def read_date(written: str) -> date | None:
    """From 2020-03-15, or 2020-03 for the month's first day. None if it has neither form."""
    if not (found := _DATE.fullmatch(written.strip())):
        return None
    try:
        return date(int(found[1]), int(found[2]), int(found[3] or 1))
    except ValueError:
        raise InputError(_("there is no date {written}.", written=written)) from None


def time_of(day: date, first_year: int | None, unit: str) -> float:
    """The start of that day. Each calendar month fills one of the model's."""
    if first_year is None:
        cause = _("a date needs `first_year` in the scenario: the year that starts at time 0.")
        raise InputError(cause)
    months = MONTHS * (day.year - first_year) + day.month - 1
    months_gone = months + Fraction(day.day - 1, calendar.monthrange(day.year, day.month)[1])
    return float(months_gone * DAYS_IN["month"] / DAYS_IN[unit])


def date_of(time: float, first_year: int, unit: str) -> date:
    """The inverse of `time_of`."""
    months = round(time * DAYS_IN[unit] / DAYS_IN["month"], 9)
    years, month = divmod(math.floor(months), MONTHS)
    first = date(first_year + years, month + 1, 1)
    return first + timedelta(months % 1 * calendar.monthrange(first.year, first.month)[1] + 1e-6)


class Dated(float):
    """A time that was written as a `day`, so that it can be put on another scenario's clock."""

    day: date


def dated(day: date, first_year: int | None, unit: str) -> Dated:
    time = Dated(time_of(day, first_year, unit))
    if time < 0:
        cause = _("{day} is before the scenario starts, in {year}.", day=day, year=first_year)
        raise InputError(cause)
    time.day = day
    return time


def require_no_other_date(written: object) -> None:
    if _LIKE_A_DATE.fullmatch(str(written).strip()):
        cause = _("write a date with its year first, as in 2020-03-15, or 2020-03 for a month.")
        raise InputError(cause)


def instant(written: float | str, unit: str, first_year: int | None) -> float:
    """As `duration`, for a time that may also be a date."""
    if isinstance(written, str | date) and (day := read_date(str(written))):
        return dated(day, first_year, unit)
    require_no_other_date(written)
    if first_year and type(written) is int and 0 <= written - first_year < 100:
        cause = _(
            '{number} is read as so many {units}. For the year, write "{number}-01". Otherwise, '
            'write "{number} {unit}s".',
            number=written,
            units=time_unit_name(unit, 2),
            unit=unit,
        )
        warnings.warn(cause, InputWarning, stacklevel=2)
    return duration(written, unit)
