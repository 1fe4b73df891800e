"""Turns a scenario file's `[places]` and `[[links]]` into the model's own, and back."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from leishsim.files.scenario_schema import KernelTable, LinkTable, PlaceRow, ScenarioTable
from leishsim.messages import _
from leishsim.model.errors import InputError, located
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import check_name
from leishsim.model.places import (
    Contact,
    DistanceKernel,
    Link,
    Movement,
    Place,
    Places,
    Ring,
    Route,
    Routes,
)
from leishsim.model.scenario import Scenario

_OWN_KEYS = {"move": ("rate", "population", "compartments"), "contact": ("share", "transition")}
_NUMBERS = {
    "rate": ((0.0, math.inf), "rate at which each individual leaves its place"),
    "share": ((0.0, 1.0), "share of exposure that is in other places"),
    "distance": ((0.0, math.inf), "distance over which the weights fall, in km"),
    "cutoff": ((0.0, math.inf), "distance past which places are not linked, in km"),
    "exponent": ((0.0, math.inf), "power by which the weights fall with distance"),
}


def read_places(table: ScenarioTable, inherited: Places) -> Places:
    if table.places is None:
        return inherited
    if not table.places.rows:
        raise InputError(_("it needs `rows`, or a `table` with at least one place."), "places")
    return Places(tuple(map(_place, table.places.rows)))


def _place(row: PlaceRow) -> Place:
    values, name = {}, row.name
    for key, written in (row.model_extra or {}).items():
        with located(key=", ".join([_("place '{name}'", name=name), key])):
            values[key] = Formula.parse(written)
    return Place(
        name=name,
        code=row.code,
        scale=float(row.scale),
        lat=None if row.lat is None else float(row.lat),
        lon=None if row.lon is None else float(row.lon),
        values=FrozenDict(values),
        outline=tuple(_ring(text, name) for text in row.outline),
    )


def _ring(text: str, place: str) -> Ring:
    try:
        ring = tuple((float(x), float(y)) for x, y in (point.split(",") for point in text.split()))
    except ValueError:
        ring = ()
    if len(ring) < 3 or not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in ring):
        cause = _(
            'each ring of an `outline` is three or more points in degrees: "lon,lat lon,lat".'
        )
        raise InputError(cause, _("place '{name}'", name=place))
    return ring


def ring_text(ring: Iterable[Iterable[float]]) -> str:
    return " ".join(f"{lon},{lat}" for lon, lat in ring)


def parameters_given_only_by(
    places: Places, known: Collection[str], used: Collection[str]
) -> dict[str, Formula]:
    """One that every place gives needs no entry of its own. The first place's stands for it."""
    new = (name for name in places.columns if name not in known and name in used)
    return {name: places.rows[0].values[name] for name in new if places.overrides(name)}


def check_inherited_places(table: ScenarioTable, parent: Scenario, places: Places) -> None:
    """A file that extends another must not give a value in vain, or take one place's for all."""
    stated: dict[str, Collection[str]] = {"parameters": table.parameters, "initial": table.initial}
    for part, names in stated.items() if table.places is None else ():
        for name in filter(places.overrides, names):
            if part == "initial" or Formula.parse(table.parameters[name].value) != (
                parent.parameter_formulas.get(name)
            ):
                cause = _(
                    "every place has a value of its own, so this would change nothing. Give "
                    "[places] again, or multiply it by a second parameter."
                )
                raise InputError(cause, f"{part}.{name}")
    for name, formula in parameters_given_only_by(
        parent.places, table.parameters, parent.parameter_formulas
    ).items():
        lacking = [place for place in places if name not in place.values]
        if lacking and formula == parent.parameter_formulas[name]:
            cause = _(
                "'{parent}' gives '{name}' by place, and this place has none. Give it here, or "
                "under [parameters].",
                parent=parent.name,
                name=name,
            )
            raise InputError(cause, lacking[0].key)


@dataclass
class Links:
    """A link's numbers become parameters, such as `move_rate`, so that any study can vary them."""

    links: dict[str, Link]
    parameters: dict[str, Formula] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def read(cls, table: ScenarioTable, parent: Scenario | None) -> "Links":
        """A link replaces an inherited one of the same name."""
        inherited = {link.name: link for link in parent.links} if parent else {}
        found, kinds = cls(dict(inherited)), list[str]()
        named = set[str]()
        for entry in table.links:
            kinds.append(entry.kind)
            number = kinds.count(entry.kind)
            name = entry.name or (entry.kind if number == 1 else f"{entry.kind}_{number}")
            with located(key=_("link '{name}'", name=name)):
                check_name(name, "")
                if name in named:
                    raise InputError(_("two links have this name. Give each a `name` of its own."))
                named.add(name)
                old, taken = inherited.get(name), set(table.parameters)
                taken.update(parent.parameter_formulas if parent and not old else ())
                found.links[name] = found._link(entry, name, taken)
                if old and not entry.name and _subject(old) != _subject(found.links[name]):
                    cause = _(
                        "it would replace an inherited link of another meaning. To add it, give it "
                        'a `name` of its own. To replace that one, write name = "{name}".',
                        name=name,
                    )
                    raise InputError(cause)
        return found

    def _link(self, entry: LinkTable, name: str, taken: Collection[str]) -> Link:
        def number(key: str, written: float | str | None) -> Any:
            formula = None if written is None else Formula.parse(written)
            if formula is None or formula.names:
                return formula
            if (parameter := f"{name}_{key}") in taken:
                cause = _(
                    'there is a parameter of this name too. To use it, write {key} = "{name}".',
                    key=key,
                    name=parameter,
                )
                raise InputError(cause, f"parameters.{parameter}")
            self.parameters[parameter] = formula
            self.bounds[parameter], self.notes[parameter] = _NUMBERS[key]
            return Formula.parse(parameter)

        for kind, keys in _OWN_KEYS.items():
            for key in entry.model_fields_set.intersection(keys) if kind != entry.kind else ():
                raise InputError(_('`{key}` goes with kind = "{kind}".', key=key, kind=kind))
        for key in ("rate",) if entry.kind == "move" else _OWN_KEYS["contact"]:
            if getattr(entry, key) in (None, []):
                raise InputError(_("the key '{name}' is missing.", name=key))
        if entry.kind == "move":
            return Movement(
                name=name,
                rate=number("rate", entry.rate),
                population=entry.population,
                compartments=tuple(entry.compartments),
                weights=_weights(entry, number),
            )
        share, transitions = number("share", entry.share), tuple(entry.transition)
        return Contact(
            name=name, share=share, transitions=transitions, weights=_weights(entry, number)
        )


def _subject(link: Link) -> list[object]:
    """Who moves, or what is caught."""
    return [getattr(link, key, None) for key in ("population", "compartments", "transitions")]


def _weights(
    entry: LinkTable, number: Callable[[str, float | str | None], Any]
) -> Routes | DistanceKernel | None:
    if isinstance(given := entry.weights, KernelTable):
        if given.exponent is not None and given.kernel != "power":
            raise InputError(_('`exponent` goes with kernel = "power".'))
        numbers = {k: number(k, getattr(given, k)) for k in ("distance", "cutoff", "exponent")}
        return DistanceKernel(shape=given.kernel, size=given.size, **numbers)
    if isinstance(given, str):
        raise InputError(_("only a scenario file can name a file of `weights`."))
    if given is None:
        return None
    return Routes(tuple(Route(x.origin, x.destination, float(x.weight)) for x in given))


def place_row(place: Place, written: Callable[[Formula], Any]) -> Mapping[str, Any]:
    scale = None if place.scale == 1 else written(Formula.parse(place.scale))
    own = {"name": place.name, "code": place.code, "scale": scale}
    own |= {"lat": place.lat, "lon": place.lon}
    own |= {name: written(formula) for name, formula in place.values.items()}
    return _given(own | {"outline": list(map(ring_text, place.outline)) or None})


def link_entry(link: Link, written: Callable[[Formula | None], Any]) -> Mapping[str, Any]:
    entry: dict[str, Any] = {"name": link.name}
    if isinstance(link, Movement):
        entry |= {"kind": "move", "population": link.population, "rate": written(link.rate)}
        entry |= {"compartments": list(link.compartments) or None}
    elif isinstance(link, Contact):
        entry |= {"kind": "contact", "transition": list(link.transitions)}
        entry |= {"share": written(link.share)}
    if isinstance(weights := link.weights, Routes):
        entry["weights"] = [{"from": a, "to": b, "weight": x} for a, b, x in weights.rows]
    elif weights is not None:
        numbers = {k: written(getattr(weights, k)) for k in ("distance", "cutoff", "exponent")}
        entry["weights"] = _given({"kernel": weights.shape, **numbers, "size": weights.size})
    return _given(entry)


def _given(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value not in (None, "")}
