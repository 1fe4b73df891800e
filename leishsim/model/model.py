"""The structure of a disease model: populations, compartments and the transitions among them."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leishsim.messages import N_, _
from leishsim.model.errors import InputError, LimitError, require_known
from leishsim.model.expression import Expression, sum_of
from leishsim.model.formula import NAME, Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.units import DAYS_IN

MAX_COMPARTMENTS = 5000
LARGE = 50  # compartments, past which methods for large, sparse systems are the faster
# Result tables put these columns beside one for each compartment.
COLUMN_NAMES = ("time", "replicate", "events", "extinction_time", "stop_reason", "stop_time")
_VECTOR_NAMES = re.compile(
    "fl(y|ies)|mosquit|vec?tor|tick|midge|bug|snail|fleb|phleb|lutzom|anophel|aedes|culex", re.I
)
_HOST_NAMES = re.compile("host|human|people|person|dog|cani[dn]|cães|perro|cattle|bird", re.I)
ADVICE_ON_MOVES = N_(
    "Put all the compartments that individuals move among in one population, and write each move "
    "as one transition with `from` and `to`. In the rates, write the total of a place as the sum "
    "of its compartments, such as (S1 + I1). If all places share one model, [places] and [[links]] "
    "are simpler."
)


class Signature(NamedTuple):
    """What decides how a change is counted. `infects` is the compartment of a new infection."""

    name: str
    source: str | None
    infects: str | None
    culled: bool


@dataclass(frozen=True, kw_only=True)
class Change:
    """What happens to one individual. No `source` is a birth, and no `target` a death.

    When `replaced`, the individual dies and a new one enters `target`. `culled` marks a death
    that people bring about.
    """

    name: str
    source: str | None = None
    target: str | None = None
    replaced: bool = False
    culled: bool = False

    @cached_property
    def signature(self) -> Signature:
        infects = bool(getattr(self, "by", ()))
        return Signature(self.name, self.source, self.target if infects else None, self.culled)


@dataclass(frozen=True, kw_only=True)
class Transition(Change):
    """A change that happens at random.

    `rate` is the hazard for each individual in `source`, or the total rate of a birth. `by` marks
    a new infection, and lists the compartments whose members cause it.
    """

    rate: Formula
    by: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return _("transition '{name}'", name=self.name)


@dataclass(frozen=True, kw_only=True)
class Model:
    """Everything about a scenario that is not a number or a campaign."""

    time_unit: str
    populations: FrozenDict[tuple[str, ...]]
    transitions: tuple[Transition, ...] = ()
    infected: tuple[str, ...] = ()
    declared_vectors: tuple[str, ...] | None = None
    labels: FrozenDict[str] = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        require_known(self.time_unit, DAYS_IN, _("unit"), "time_unit")
        self._check_populations()
        for key, names in (("infected", self.infected), ("labels", tuple(self.labels))):
            self.check_compartments(names, key)
        for name in self.declared_vectors or ():
            require_known(name, self.populations, _("population"), "vectors")
        for transition in self.transitions:
            self.check_change(transition, transition.key)
            self._check_infection(transition)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(name for members in self.populations.values() for name in members)

    @cached_property
    def index(self) -> FrozenDict[int]:
        """Each compartment's position in a state."""
        return FrozenDict((name, position) for position, name in enumerate(self.compartments))

    @cached_property
    def population_of(self) -> FrozenDict[str]:
        return FrozenDict((c, name) for name, members in self.populations.items() for c in members)

    @cached_property
    def totals(self) -> FrozenDict[Expression]:
        """What each `N_<population>` stands for."""
        return FrozenDict((f"N_{name}", sum_of(each)) for name, each in self.populations.items())

    @property
    def is_large(self) -> bool:
        return len(self.compartments) > LARGE

    @cached_property
    def sources(self) -> NDArray[np.intp]:
        """The position of each transition's source, or -1 for a birth."""
        return np.array([self.index.get(t.source or "", -1) for t in self.transitions], np.intp)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The names in a formula whose values change with the counts."""
        return (*self.compartments, *self.totals)

    @cached_property
    def stoichiometry(self) -> Floats:
        """What each transition (a column) adds to each compartment (a row)."""
        matrix = np.zeros((len(self.compartments), len(self.transitions)))
        for column, transition in enumerate(self.transitions):
            for name, change in ((transition.source, -1), (transition.target, 1)):
                if name is not None:
                    matrix[self.index[name], column] += change
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def vectors(self) -> tuple[str, ...]:
        """The populations that carry infection between hosts.

        Unless declared, those named like a vector that both catch and pass on infection. Failing
        that, those that exchange it only with ones named like a host. Failing that, the one
        `possible_vectors`, unless there are several.
        """
        if self.declared_vectors is not None:
            return self.declared_vectors
        carriers = self._carriers
        named = [name for name in carriers if _VECTOR_NAMES.search(name)]
        if 0 < len(named) < len(carriers):
            return tuple(named)
        others = [name for name in carriers if not _HOST_NAMES.search(name)]
        if len(others) < len(carriers) and not any(set(r) <= set(others) for r in self._routes):
            return tuple(others)
        return self.possible_vectors if len(self.possible_vectors) == 1 else ()

    @property
    def possible_vectors(self) -> tuple[str, ...]:
        """The populations that stand at exactly one end of every route of infection."""
        return tuple(n for n in self._carriers if all(r.count(n) == 1 for r in self._routes))

    @property
    def vector_note(self) -> str | None:
        """What a reader of cases or `r0_cycle` must be told, if the vectors were not declared."""
        if self.declared_vectors is not None or self.vectors == ("sandfly",):
            return None
        if self.vectors:
            listed = ", ".join(f'"{name}"' for name in self.vectors)
            return _(
                "The file does not say which populations are vectors, so leishsim guessed: "
                "{names}. Infections of vectors do not count as cases, and r0_cycle passes "
                "through them. If the guess is right, write at the top of the file `vectors = "
                "[{listed}]`. If not, list the right ones, or none.",
                names=", ".join(self.vectors),
                listed=listed,
            )
        if not (choices := self.possible_vectors):
            return None
        return _(
            "Is one of these populations a vector: {names}? The file does not say, so all count "
            "as hosts in cases and in r0_cycle. At the top of the file, write `vectors = []` if "
            'none is, or name it, as in `vectors = ["{example}"]`.',
            names=", ".join(choices),
            example=choices[-1],
        )

    @cached_property
    def _routes(self) -> set[tuple[str, str]]:
        """Which population infects which."""
        return {
            (self.population_of[cause], self.population_of[transition.target])
            for transition in self.transitions
            for cause in transition.by
            if transition.target is not None
        }

    @property
    def _carriers(self) -> list[str]:
        """The populations that both catch infection from another and pass it to another."""
        crossing = [(giver, taker) for giver, taker in self._routes if giver != taker]
        both = {giver for giver, _taker in crossing} & {taker for _giver, taker in crossing}
        return [name for name in self.populations if name in both]

    def positions(self, compartments: Iterable[str]) -> list[int]:
        return [self.index[name] for name in compartments]

    def population_sizes(self, *states: Floats) -> Floats:
        """For each compartment, its population's largest total among `states`; 1 if that is 0."""
        sizes = np.ones(len(self.compartments))
        for members in map(self.positions, self.populations.values()):
            sizes[members] = max(state[members].sum() for state in states) or 1.0
        return sizes

    def label(self, compartment: str) -> str:
        """The compartment as a reader should see it."""
        if compartment in self.labels:
            return f"{self.labels[compartment]} ({compartment})"
        return f"{compartment} ({self.population_of[compartment]})"

    def check_change(self, change: Change, key: str) -> None:
        ends = [name for name in (change.source, change.target) if name is not None]
        for name in ends:
            require_known(name, self.index, _("compartment"), key)
        if not ends:
            raise InputError(_("it needs a `from`, a `to`, or both."), key)
        if change.replaced and len(ends) < 2:
            raise InputError(_("`replaced = true` needs both a `from` and a `to`."), key)
        if change.culled and not (change.source and (change.replaced or change.target is None)):
            raise InputError(_("`culled = true` marks a death, and nobody dies here."), key)
        first, last = self.population_of[ends[0]], self.population_of[ends[-1]]
        if first != last:
            cause = _(
                "'{source}' is in population '{first}' and '{target}' in '{last}', and an "
                "individual cannot change population. {advice}",
                source=change.source,
                first=first,
                target=change.target,
                last=last,
                advice=_(ADVICE_ON_MOVES),
            )
            raise InputError(cause, key)

    def _check_populations(self) -> None:
        if not self.populations:
            raise InputError(_("a model needs at least one population."), "populations")
        if len(self.compartments) > MAX_COMPARTMENTS:
            cause = _(
                "{count} compartments are past the limit of {limit}. Join some age classes or "
                "places.",
                count=len(self.compartments),
                limit=MAX_COMPARTMENTS,
            )
            raise LimitError(cause, "populations")
        for population, members in self.populations.items():
            key = f"populations.{population}"
            check_name(population, key)
            if not members:
                raise InputError(_("a population needs at least one compartment."), key)
            for name in members:
                check_name(name, key)
                if name in (*COLUMN_NAMES, *self.totals):
                    cause = _("'{name}' is a reserved name. Choose another.", name=name)
                    raise InputError(cause, key)
        self.check_compartments(self.compartments, "populations")

    def check_compartments(self, names: tuple[str, ...], key: str) -> None:
        uses = Counter(names)
        for name in names:
            require_known(name, self.index, _("compartment"), key)
            if uses[name] > 1:
                raise InputError(_("compartment '{name}' is listed twice.", name=name), key)

    def _check_infection(self, transition: Transition) -> None:
        if not transition.by:
            return
        self.check_compartments(transition.by, f"{transition.key}, by")
        if transition.target is None:
            raise InputError(_("`by` marks a new infection, so it needs a `to`."), transition.key)
        for name in (*transition.by, transition.target):
            if self.infected and name not in self.infected:
                cause = _(
                    "`by` marks a new infection, so '{name}' must be listed in `infected`.",
                    name=name,
                )
                raise InputError(cause, transition.key)


def check_name(name: str, key: str) -> None:
    if not re.fullmatch(NAME, name) or name in ("and", "or"):
        cause = _(
            "{name!r} cannot be used in a formula. A name holds letters, digits and _, does not "
            "start with a digit, and is neither 'and' nor 'or'.",
            name=name,
        )
        raise InputError(cause, key)
