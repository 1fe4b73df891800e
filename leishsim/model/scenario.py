"""A model with its numbers, its starting state and its campaigns: all that an engine needs."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from leishsim.model import timeline
from leishsim.model.arithmetic import ROUNDING_ERROR
from leishsim.model.campaign import Campaign
from leishsim.model.errors import located, require_known
from leishsim.model.expression import Apply, Expression, substitute, vanishes, with_single_quotients
from leishsim.model.formula import Formula, check_size
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.model import Model
from leishsim.model.parameters import definitions, value_of
from leishsim.model.rounding import apportion
from leishsim.model.seasons import multiplier_name, multipliers_in, turns_of_the_month
from leishsim.model.traits import Traits
from leishsim.model.units import duration, plain_number
from leishsim.model.validation import validate


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """An immutable description of one place. `leishsim.load` reads one from a file.

    >>> import leishsim as ls
    >>> town = ls.load("village").with_values(rho=0.5, Ic=10).with_settings(scale=4)
    >>> town.parameters["rho"], town.initial_counts["Ic"]
    (0.5, 40)

    A parameter's range is where it plausibly lies, and its bounds are where it must.
    """

    name: str
    model: Model
    until: float
    parameter_formulas: FrozenDict[Formula] = field(default_factory=FrozenDict)
    initial_formulas: FrozenDict[Formula] = field(default_factory=FrozenDict)
    every: float | None = None
    scale: float = 1.0
    campaigns: tuple[Campaign, ...] = ()
    about: str = ""
    parameter_notes: FrozenDict[str] = field(default_factory=FrozenDict)
    parameter_ranges: FrozenDict[tuple[float, float]] = field(default_factory=FrozenDict)
    parameter_bounds: FrozenDict[tuple[float, float]] = field(default_factory=FrozenDict)
    seasons: FrozenDict[tuple[float, ...]] = field(default_factory=FrozenDict)
    traits: Traits = field(default_factory=Traits)
    origin: object = field(default=None, compare=False)  # only `controls.transfer` reads it

    def __post_init__(self) -> None:
        for name in ("until", "every", "scale"):  # NumPy's numbers print and compare differently
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(value))
        validate(self)

    def with_values(self, /, **values: float | str) -> "Scenario":
        """A copy with other parameter values or initial counts (before scaling)."""
        parameters, initial = dict(self.parameter_formulas), dict(self.initial_formulas)
        for written, value in values.items():
            name = self._own_spelling(written)
            require_known(name, [*parameters, *self.compartments], "parameter or compartment")
            with located(key=name):
                (parameters if name in parameters else initial)[name] = Formula.parse(value)
        return replace(
            self, parameter_formulas=FrozenDict(parameters), initial_formulas=FrozenDict(initial)
        )

    def with_settings(
        self,
        *,
        scale: float | str | None = None,
        until: float | str | None = None,
        every: float | str | None = None,
    ) -> "Scenario":
        """A copy with another size, horizon or output interval. A time may name its unit."""
        with located(key="scale"):
            scale = self.scale if scale is None else plain_number(scale)
        with located(key="until"):
            until = self.until if until is None else duration(until, self.model.time_unit)
        with located(key="every"):
            every = self.every if every is None else duration(every, self.model.time_unit)
        return replace(self, scale=scale, until=until, every=every)

    def starting_from(self, state: Sequence[float] | Floats) -> "Scenario":
        """A copy whose initial state (before scaling) is `state`, in `compartments` order."""
        formulas = zip(self.compartments, map(Formula.parse, state), strict=True)
        return replace(self, initial_formulas=FrozenDict(formulas))

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.model.compartments

    @cached_property
    def inputs(self) -> FrozenDict[float]:
        """What rates are written in: the plain parameters, then January's seasonal multipliers."""
        plain = FrozenDict(
            (name, value_of(formula.tree, {}, f"parameters.{name}"))
            for name, formula in self.parameter_formulas.items()
            if not formula.names
        )
        return plain | multipliers_in(self.seasons, 0)

    @cached_property
    def parameters(self) -> FrozenDict[float]:
        """Every parameter's value at the start, before any seasonal multiplier."""
        return FrozenDict(
            (name, value_of(self._definitions.get(name, name), self.inputs, f"parameters.{name}"))
            for name in self.parameter_formulas
        )

    @cached_property
    def initial(self) -> FrozenDict[float]:
        """Every compartment's starting size, before scaling and rounding."""
        given = {
            name: value_of(formula.tree, self.parameters, f"initial.{name}")
            for name, formula in self.initial_formulas.items()
        }
        # "100 * (1 - 0.9 - 0.1)" comes to just below zero.
        sizes = {name: size for name, size in given.items() if not -ROUNDING_ERROR < size <= 0}
        return FrozenDict((name, sizes.get(name, 0.0)) for name in self.compartments)

    @property
    def initial_state(self) -> Floats:
        """`initial` as an array."""
        return np.array(list(self.initial.values()))

    @cached_property
    def initial_counts(self) -> FrozenDict[int]:
        """The individuals at the start: scaled, and rounded to keep each population's total."""
        counts: dict[str, int] = {}
        for members in self.model.populations.values():
            shares = [self.initial[name] * self.scale for name in members]
            counts.update(zip(members, apportion(shares), strict=True))
        return FrozenDict(counts)

    @cached_property
    def times(self) -> tuple[float, ...]:
        """The times at which the state is recorded."""
        every = self.every or timeline.default_interval(self.until)
        return timeline.output_times(self.until, every)

    @cached_property
    def stops(self) -> tuple[timeline.Stop, ...]:
        return timeline.stops(self.times, self.schedule)

    @cached_property
    def schedule(self) -> tuple[Campaign, ...]:
        """All that an engine must fire: the campaigns, then the turns of the seasons."""
        return (*self.campaigns, *turns_of_the_month(self.seasons, self.model.time_unit))

    @cached_property
    def event_names(self) -> tuple[str, ...]:
        """What can be counted. Transitions and moves that share a name are counted together."""
        moves = [move for campaign in self.campaigns for move in campaign.moves]
        return tuple(dict.fromkeys(change.name for change in (*self.model.transitions, *moves)))

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """Each transition's total rate at scale 1, over compartments and `inputs`."""
        rates = []
        for transition in self.model.transitions:
            rate = transition.rate.tree
            if transition.source is not None:
                total = Apply("*", (transition.source, rate))
                rate = Apply("each", (transition.source, total))
            with located(key=transition.key):
                rates.append(self.expanded(rate))
        return tuple(rates)

    def unused_name(self, wanted: str) -> str:
        """A name for an added parameter that clashes with none of the user's."""
        while wanted in self.parameter_formulas or wanted in self.model.state_names:
            wanted += "_"
        return wanted

    def inlined(self, expression: Expression) -> Expression:
        """`expression` with derived parameters and seasonal multipliers written out."""
        tree = substitute(expression, self._seasonal_definitions)
        check_size(tree)
        return tree

    def expanded(self, expression: Expression) -> Expression:
        """`expression` over compartments and `inputs` alone."""
        return with_single_quotients(substitute(self.inlined(expression), self.model.totals))

    def possible_transitions(
        self, empty: Collection[str] = (), inputs: Mapping[str, float] | None = None
    ) -> list[bool]:
        """Which transitions could fire while the compartments `empty` hold nobody."""
        values = self.inputs if inputs is None else inputs
        zeros = {*empty, *(name for name, value in values.items() if value == 0)}
        return [not vanishes(rate, zeros) for rate in self.rates]

    @cached_property
    def _definitions(self) -> dict[str, Expression]:
        return definitions(self.parameter_formulas)

    @cached_property
    def _seasonal_definitions(self) -> dict[str, Expression]:
        return definitions(
            self.parameter_formulas, {name: multiplier_name(name) for name in self.seasons}
        )

    def _own_spelling(self, written: str) -> str:
        # Python itself rewrites keyword names: a micro sign arrives as a Greek mu.
        names = [*self.parameter_formulas, *self.compartments]
        alike = {unicodedata.normalize("NFKC", name): name for name in names}
        if written in names:
            return written
        return alike.get(unicodedata.normalize("NFKC", written), written)

    def __repr__(self) -> str:
        sizes = ", ".join(
            f"{sum(self.initial_counts[name] for name in members):,} {population}"
            for population, members in self.model.populations.items()
        )
        return f"<Scenario {self.name!r}: {sizes}; {self.until:g} {self.model.time_unit}s>"
