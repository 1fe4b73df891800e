"""Places, and picking some by name or code."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from leishsim.files.cases.words import abridged, fold
from leishsim.messages import _, sentences
from leishsim.model.errors import InputError, nearest_name, suggestion

CODED_NAME = re.compile(r"([0-9]{6,7})(?:[.,]0+)?(?:[ -]+(\D.*))?")
STATE_AFTER_NAME = re.compile(r" (\([A-Z]{2}\)|- [A-Z]{2})$")


@dataclass(frozen=True)
class Place:
    """Two spellings of a name are one place."""

    key: tuple[str, ...]
    code: str = field(compare=False)
    name: str = field(compare=False)
    within: tuple[str, ...] = field(compare=False)

    @classmethod
    def of(cls, name: str, code: str = "", within: Sequence[str] = ()) -> "Place":
        if coded := CODED_NAME.fullmatch(name):
            code, name = coded[1], coded[2] or ""
        code = re.sub(r"[.,]0+$", "", code)
        key = (code[:6],) if CODED_NAME.fullmatch(code) else (code, *map(fold, (name, *within)))
        return cls(key, code, name, tuple(within))

    def __str__(self) -> str:
        own = f"{self.code} {self.name}".strip()
        return f"{own} ({', '.join(self.within)})" if self.within and not self.code else own


def pick_places(places: Sequence[Place], wanted: Sequence[str], is_tabnet: bool) -> list[Place]:
    picked: list[Place] = []
    for text in wanted:
        if not (found := matching_places(places, text)):
            raise InputError(_not_in_table(places, is_tabnet, text), "--place")
        picked += found
    return list(dict.fromkeys(picked))


def matching_places(places: Sequence[Place], text: str) -> list[Place]:
    text = text.strip()
    if CODED_NAME.fullmatch(text):  # the seventh digit is only a check on the other six
        inside = [p for p in places if any(area[:6] == text[:6] for area in p.within)]
        return [place for place in places if place.key == (text[:6],)] or inside
    name = fold(text)
    named = [p for p in places if name and name in (fold(p.name), fold(p.code), fold(str(p)))]
    inside = [p for p in places if any(name in _spellings(area) for area in p.within)]
    if name and not named and not inside:  # as in "001 Villa Serena"
        named = [place for place in places if name in _spellings(place.name)]
    if len(named) > 1 or (named and inside and inside != named):
        choices = abridged(f"'{place}'" for place in named)
        cause = _(
            "'{text}' names {places}. Give a code or a whole label.", text=text, places=choices
        )
        advice = _("It also names an area. For that, name its column with `--place-column`.")
        raise InputError(sentences(cause, bool(inside) and advice), "--place")
    return named or inside


def _spellings(area: str) -> tuple[str, ...]:
    parts = area.lstrip("0123456789"), re.sub(r"\D.*", "", area), STATE_AFTER_NAME.sub("", area)
    return fold(area), *map(fold, parts)


def _not_in_table(places: Sequence[Place], is_tabnet: bool, text: str) -> str:
    names = [place.name for place in places if place.name]
    if not places:
        return _(
            "the table has no places. If a column holds them, name it with `--place-column`. If "
            "each column is a place, add `--as-places`."
        )
    if not names and not text.isdigit():
        return _(
            "the table has codes and no names. Give the code of '{text}', like {code}, or name "
            "the column of names with `--place-column`.",
            text=text,
            code=places[0].code,
        )
    hint: str = _("It has {names}.", names=abridged(map(str, places)))
    if not text.isdigit() and nearest_name(text, names):
        hint = suggestion(text, names)
    note = is_tabnet and _("TabNet leaves out places with no cases.")
    return sentences(_("no place is '{text}'.", text=text), hint, note)
