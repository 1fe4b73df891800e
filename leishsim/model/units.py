"""Units of time. A year has 365.25 days and twelve equal months."""

import re
from fractions import Fraction

from leishsim.messages import _, time_unit_name
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError
from leishsim.model.formula import Formula

DAYS_IN = {
    "day": Fraction(1),
    "week": Fraction(7),
    "month": Fraction(1461, 48),
    "year": Fraction(1461, 4),
}
_WITH_UNIT = re.compile(rf"(.*?)\s*({'|'.join(DAYS_IN)})s?", re.IGNORECASE)


def duration(written: float | str, unit: str) -> float:
    """A time in `unit`, from a number in that unit or from text that names its own.

    Examples:
        >>> duration("10 years", "month")
        120.0
    """
    factor = Fraction(1)
    if isinstance(written, str) and (match := _WITH_UNIT.fullmatch(written.strip())):
        written, factor = match[1], DAYS_IN[match[2].lower()] / DAYS_IN[unit]
    try:
        return float(Fraction(repr(plain_number(written))) * factor)
    except OverflowError:
        raise InputError(_("{written} is too long a time.", written=written)) from None
    except InputError as error:
        if isinstance(written, str) and re.search("[0-9],[0-9]", written):
            raise
        cause = _(
            'expected a time in {unit}, or one with its unit such as "10 years" (day, week, '
            "month, year), not {written!r}.",
            unit=time_unit_name(unit, 2),
            written=written,
        )
        raise InputError(cause) from error


def plain_number(written: float | str) -> float:
    """A finite number, which may be written as arithmetic such as "1/12"."""
    formula = Formula.parse(written)
    if formula.names:
        raise InputError(_("expected a number, not {written!r}.", written=written))
    value = FLOATS.evaluate(formula.tree, {})
    Formula.parse(value)  # refuses infinity and NaN
    return value
