"""Checks on the plain numbers that callers pass as options."""

import operator
from typing import SupportsIndex

from leishsim.model.errors import InputError


def whole_number(value: SupportsIndex, key: str, *, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"expected a whole number, not {value!r}.", key) from None
    if number < least:
        raise InputError(f"it must be at least {least}, not {number}.", key)
    return number


def share(value: float, key: str) -> float:
    if not 0 < value < 1:
        raise InputError(f"it is a share between 0 and 1, such as 0.05, not {value:g}.", key)
    return value
