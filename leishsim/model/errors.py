"""The errors that leishsim raises on purpose. Each is a whole message for the user."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class LeishsimError(Exception):
    """The base of every error below."""


class InputError(LeishsimError, ValueError):
    """Something that the user wrote cannot be used."""

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.key = key
        self.file = file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class LimitError(InputError):
    """A request is past a stated limit."""


class RateError(InputError):
    """A rate is negative, infinite or not a number."""


class MissingExtraError(LeishsimError, ImportError):
    """An optional library is needed."""


class AssumptionError(LeishsimError):
    """A method does not apply to this model."""


class InputWarning(UserWarning):
    """Something that the user wrote is valid, but was probably meant another way."""


@contextmanager
def located(*, key: str = "", file: str = "") -> Iterator[None]:
    """Say where an `InputError` arose, unless it already knows."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        error.file = error.file or file
        raise


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists them."""
    names = list(valid)
    by_case = {known.casefold(): known for known in names}
    nearest = difflib.get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."


def listed(names: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def require_known(name: str, valid: Iterable[str], kind: str, key: str = "") -> None:
    names = list(valid)
    if name not in names:
        raise InputError(f"unknown {kind} '{name}'. {suggestion(name, names)}", key)
