"""The errors that leishsim raises on purpose, and the common checks that raise them."""

import difflib
import importlib
import operator
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, SupportsIndex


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


def require_known(name: str, valid: Iterable[str], kind: str, key: str = "") -> None:
    names = list(valid)
    if name not in names:
        raise InputError(f"unknown {kind} '{name}'. {suggestion(name, names)}", key)


def require_extra(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs the extra '{extra}', and {error.name} is not installed. In "
            "leishsim's "
            f'source folder, run: pip install ".[{extra}]"'
        ) from None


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
