"""Warnings about input that is valid, but that its writer probably meant another way."""

import difflib
import re
import warnings
from collections.abc import Iterator
from typing import Any

from leishsim.model.errors import InputWarning
from leishsim.model.model import Model

_LIKE_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2}\.[0-9]{3}(?![\w.])")
_USUALLY_WHOLE = ("initial", "count", "until", "at", "every", "scale")
_FREE_TEXT = ("name", "about", "extends", "labels")


def doubt(*parts: str) -> None:
    """Warn, in the form of an error message: the file, the key, the cause."""
    warnings.warn(": ".join(filter(None, parts)), InputWarning, stacklevel=2)


def doubt_thousands(text: str, key: str, *, usually_whole: bool, file: str = "") -> None:
    """In Brazil 1.475 is a whole number. In a rate, only a needless last zero suggests so."""
    for number in _LIKE_THOUSANDS.findall(text):
        if usually_whole or number.endswith("0"):
            doubt(
                file,
                key,
                f"the point in {number} is read as a decimal point. If you mean "
                f"{number.replace('.', '')}, leave it out; if not, write {number}0.",
            )


def doubt_numbers(document: dict[str, Any], file: str) -> None:
    """`document` holds each decimal number as the text that was typed."""
    for place, text in _texts(document, ()):
        names = place[1:2] if place[0] in ("parameters", "initial") else ()
        keys = set(place).difference(names)
        if keys.isdisjoint(_FREE_TEXT):
            whole = not keys.isdisjoint(_USUALLY_WHOLE)
            doubt_thousands(text, ".".join(place), usually_whole=whole, file=file)


def _texts(value: object, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    if isinstance(value, str):
        yield place, value
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _texts(item, (*place, key))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, place)


def doubt_added_transitions(model: Model, parent: Model, file: str) -> None:
    """A misspelt name adds a transition beside the one that it was meant to replace."""
    inherited = {transition.name for transition in parent.transitions}
    twins = {
        new.key: old.name
        for new in model.transitions
        if new.name not in inherited
        for old in model.transitions
        if old in parent.transitions
        and (old.source, old.target, old.by) == (new.source, new.target, new.by)
        and difflib.SequenceMatcher(None, old.name.casefold(), new.name.casefold()).ratio() > 0.85
    }
    for key, name in twins.items():
        doubt(file, key, f"it is added beside '{name}'. To replace that one, use its exact name.")
