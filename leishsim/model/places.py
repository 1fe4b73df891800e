"""Places and the links between them, as a user states them."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from leishsim.messages import _
from leishsim.model.errors import InputError, LimitError, require_known
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict

MAX_PLACES = 20_000
Ring = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Place:
    """`values` holds its own parameters and initial counts. `scale` multiplies its counts.

    `outline` is for maps alone: closed rings of (lon, lat), of which one inside another is a hole.
    """

    name: str
    code: str = ""
    scale: float = 1.0
    lat: float | None = None
    lon: float | None = None
    values: FrozenDict[Formula] = field(default_factory=FrozenDict)
    outline: tuple[Ring, ...] = ()

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError(_("every place needs a `name`."), "places")
        if not 0 < self.scale < math.inf:
            cause = _("`scale` must be a finite number above 0, not {value:g}.", value=self.scale)
            raise InputError(cause, self.key)
        if (self.lat is None) != (self.lon is None):
            raise InputError(_("give both `lat` and `lon`, or neither."), self.key)
        for key, value, limit in (("lat", self.lat, 90), ("lon", self.lon, 180)):
            if value is not None and not abs(value) <= limit:
                cause = _(
                    "`{key}` is in degrees, from -{limit} to {limit}, and this is {value:g}.",
                    key=key,
                    limit=limit,
                    value=value,
                )
                raise InputError(cause, self.key)

    @property
    def key(self) -> str:
        return _("place '{name}'", name=self.name)


@dataclass(frozen=True, eq=False)
class _HashedOnce:
    """A long table. Caches hash a scenario at every use."""

    rows: tuple[object, ...]

    @cached_property
    def _hash(self) -> int:
        return hash(self.rows)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and (self is other or self.rows == other.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Without what is cached: a string's hash is another in another process."""
        return type(self), (self.rows,)


@dataclass(frozen=True, eq=False)
class Places(_HashedOnce):
    """With no rows, the scenario is one well-mixed place."""

    rows: tuple[Place, ...] = ()

    def __post_init__(self) -> None:
        if len(self) > MAX_PLACES:
            cause = _(
                "{count:,} places are past the limit of {limit:,}. Join some.",
                count=len(self),
                limit=MAX_PLACES,
            )
            raise LimitError(cause, "places")
        for name, uses in Counter(self.names).items():
            if uses > 1:
                raise InputError(_("the name '{name}' is listed twice.", name=name), "places")
        for code, uses in Counter(place.code for place in self if place.code).items():
            if uses > 1:
                raise InputError(_("the code '{code}' is listed twice.", code=code), "places")
        for at, place in enumerate(self):
            if place.code and self.index[place.code] != at:
                cause = _("its code '{code}' is the name of another place.", code=place.code)
                raise InputError(cause, place.key)

    def __iter__(self) -> Iterator[Place]:
        return iter(self.rows)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(place.name for place in self)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each place's position, by its name and by its code."""
        codes = {place.code: at for at, place in enumerate(self) if place.code}
        return codes | {name: at for at, name in enumerate(self.names)}

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The parameters and compartments for which some place has a value of its own."""
        return tuple(dict.fromkeys(name for place in self for name in place.values))

    def overrides(self, name: str) -> bool:
        """Whether the scenario's own value of it is used in no place."""
        return (
            name in self.columns
            and all(name in place.values for place in self)
            and not any(name in x.names for place in self for x in place.values.values())
        )

    def with_value(self, place: str, name: str, value: Formula) -> "Places":
        return self.updated({place: {name: value}})

    def values_of(self, names: Collection[str]) -> dict[str, dict[str, Formula]]:
        """By place that has any, its own values of these."""
        wanted = [name for name in self.columns if name in names]
        found = {p.name: {n: p.values[n] for n in wanted if n in p.values} for p in self}
        return {place: values for place, values in found.items() if values}

    def updated(self, values: Mapping[str, Mapping[str, Formula]]) -> "Places":
        """With more values, which are by the name or code of a place."""
        rows = list(self.rows)
        for place, own in values.items():
            require_known(place, self.index, _("place"))
            at = self.index[place]
            rows[at] = replace(rows[at], values=rows[at].values | own)
        return Places(tuple(rows)) if values else self

    def without(self, names: Collection[str]) -> "Places":
        """With no value of its own for any of these in any place."""
        if not any(name in names for name in self.columns):
            return self
        kept = (FrozenDict(x for x in p.values.items() if x[0] not in names) for p in self)
        return Places(tuple(replace(p, values=x) for p, x in zip(self, kept, strict=True)))


class Route(NamedTuple):
    origin: str
    destination: str
    weight: float


@dataclass(frozen=True, eq=False)
class Routes(_HashedOnce):
    """Weights that are listed one by one."""

    rows: tuple[Route, ...]


@dataclass(frozen=True, kw_only=True)
class DistanceKernel:
    """Weights that fall with the distance in kilometres, and are 0 past `cutoff`.

    With `size`, each is also multiplied by the starting size of that population at the destination.
    """

    shape: Literal["exponential", "gaussian", "power"]
    distance: Formula
    cutoff: Formula | None = None
    exponent: Formula | None = None
    size: str | None = None

    @property
    def formulas(self) -> list[Formula]:
        return [x for x in (self.distance, self.cutoff, self.exponent) if x is not None]


@dataclass(frozen=True, kw_only=True)
class Link:
    """With no `weights`, all other places weigh the same."""

    name: str
    weights: Routes | DistanceKernel | None = None

    @property
    def key(self) -> str:
        return _("link '{name}'", name=self.name)

    @property
    def formulas(self) -> list[Formula]:
        return self.weights.formulas if isinstance(self.weights, DistanceKernel) else []


@dataclass(frozen=True, kw_only=True)
class Movement(Link):
    """Each member of `population`, or of `compartments`, leaves its place at the hazard `rate`."""

    rate: Formula
    population: str | None = None
    compartments: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if (self.population is None) == (not self.compartments):
            raise InputError(_("a move needs either a `population` or `compartments`."), self.key)

    @property
    def formulas(self) -> list[Formula]:
        return [self.rate, *super().formulas]


@dataclass(frozen=True, kw_only=True)
class Contact(Link):
    """A `share` of the exposure in the `transitions` of these names happens in other places."""

    share: Formula
    transitions: tuple[str, ...]

    @property
    def formulas(self) -> list[Formula]:
        return [self.share, *super().formulas]
