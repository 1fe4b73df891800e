"""The errors that leishsim raises on purpose, and the common checks that raise them."""

import difflib
import importlib
import operator
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, SupportsIndex

from leishsim.messages import _, option_name, sentences


class LeishsimError(Exception):
    """The base of every error that leishsim raises on purpose. Its text is a whole message.

    Examples:
        >>> import leishsim as ls
        >>> try:
        ...     ls.load("vilage")
        ... except ls.LeishsimError as error:
        ...     print(error)
        'vilage' is neither a file nor a shipped scenario. Did you mean 'village'?
    """


class InputError(LeishsimError, ValueError):
    """Something that the user wrote cannot be used. The arguments are also its attributes.

    Args:
        cause: What is wrong, and how to correct it.
        key: Where it is: a key of a file, a line of a table, or an option.
        file: The file that holds it, if any.

    Examples:
        >>> print(InputError("it must be above 0.", "until", "town.toml"))
        town.toml: until: it must be above 0.
    """

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.key = option_name(key)
        self.file = file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class LimitError(InputError):
    """A request is past a stated limit, such as that on the number of individuals.

    Args:
        cause: What is wrong, and how to correct it.
        key: The key or option that is too large.
        file: The file that holds it, if any.

    Examples:
        >>> import leishsim as ls
        >>> try:
        ...     ls.load("village").with_settings(scale=1e20)
        ... except ls.LimitError as error:
        ...     print(error.key)
        initial
    """


class RateError(InputError):
    """A rate is negative, infinite or not a number, at the start or during a run.

    Args:
        cause: What is wrong, and how to correct it.
        key: The transition.
        file: The file that holds it, if any.

    Examples:
        >>> import leishsim as ls
        >>> try:
        ...     ls.load("dye").with_values(sigma=-1)
        ... except ls.RateError as error:
        ...     print("is negative" in error.cause)
        True
    """


class MissingExtraError(LeishsimError, ImportError):
    """An optional library is needed. The message gives the command that installs it.

    Examples:
        >>> issubclass(MissingExtraError, ImportError)
        True
    """


class AssumptionError(LeishsimError):
    """A method does not apply to this model. The message is a whole sentence that says why.

    Examples:
        >>> issubclass(AssumptionError, InputError)  # the scenario itself is valid
        False
    """


class InputWarning(UserWarning):
    """Something that the user wrote is valid, but was probably meant another way.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", InputWarning)  # stop, in place of warning
    """


@contextmanager
def located(*, key: str = "", file: str = "") -> Iterator[None]:
    """Say where an `InputError` arose, unless it already knows."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        error.file = error.file or file
        raise


def nearest_name(name: str, valid: Iterable[str]) -> str | None:
    by_case = {known.casefold(): known for known in valid}
    found = difflib.get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    return by_case[found[0]] if found else None


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists them."""
    names = list(valid)
    if nearest := nearest_name(name, names):
        return _("Did you mean '{nearest}'?", nearest=nearest)
    return _("Choose from: {names}.", names=", ".join(names)) if names else _("There are none.")


def unknown(
    name: str, valid: Iterable[str], kind: str, key: str = "", advice: str = ""
) -> InputError:
    """`kind` is a translated noun, such as `_("population")`. `advice` replaces the suggestion."""
    cause = _("unknown {kind} '{name}'.", kind=kind, name=name)
    return InputError(sentences(cause, advice or suggestion(name, valid)), key)


def require_known(name: str, valid: Iterable[str], kind: str, key: str = "") -> None:
    if name not in (names := valid if isinstance(valid, Collection) else list(valid)):
        raise unknown(name, names, kind, key)


def require_extra(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        cause = _(
            "{purpose} needs the extra '{extra}', and {library} is not installed. In leishsim's "
            'source folder, run: pip install ".[{extra}]"',
            purpose=option_name(purpose),
            extra=extra,
            library=error.name,
        )
        raise MissingExtraError(cause) from None


def whole_number(value: SupportsIndex, key: str, *, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(_("expected a whole number, not {value!r}.", value=value), key) from None
    if number < least:
        cause = _("it must be at least {least}, not {number}.", least=least, number=number)
        raise InputError(cause, key)
    return number


def share(value: float, key: str) -> float:
    if not 0 < value < 1:
        cause = _("it is a share between 0 and 1, such as 0.05, not {value:g}.", value=value)
        raise InputError(cause, key)
    return value
