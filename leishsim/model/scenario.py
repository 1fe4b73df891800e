"""A model with its numbers, its starting state and its campaigns: all that an engine needs."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.messages import _
from leishsim.model import timeline
from leishsim.model.arithmetic import ROUNDING_ERROR, apportion
from leishsim.model.calendar import instant
from leishsim.model.campaign import Campaign
from leishsim.model.checks import SETTINGS, check_numbers, validate
from leishsim.model.costs import Costs
from leishsim.model.equations import Reading
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.expression import (
    Apply,
    Expression,
    substitute,
    vanishes,
    with_single_quotients,
)
from leishsim.model.formula import Formula, check_size
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.model import Model
from leishsim.model.observations import Observation
from leishsim.model.parameters import definitions, value_of
from leishsim.model.places import Contact, Link, Movement, Places
from leishsim.model.terms import TIME_NAMES, Vocabulary
from leishsim.model.timeline import multiplier_name, multipliers_in, turns_of_the_month
from leishsim.model.traits import Traits
from leishsim.model.units import duration, plain_number

if TYPE_CHECKING:
    from leishsim.model.metapopulation import Metapopulation

_INDEPENDENT_OF_NUMBERS = ("rates", "time_name", "_definitions", "_seasonal_definitions")


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """An immutable description of one place, or of several that are linked.

    `leishsim.load` reads one from a file.

    Times are in the model's unit. To vary a scenario, use `with_values` and `with_settings`.

    Args:
        name: The name that reports show.
        model: The populations, compartments and transitions.
        until: The time at which a run ends.
        parameter_formulas: Each parameter, as a number or a formula of other parameters.
        initial_formulas: The initial counts, before scaling. Other compartments start empty.
        every: The interval between outputs. None gives a round one, with at most 200 steps.
        scale: The factor by which every population is multiplied.
        campaigns: What is done at set times, or when a condition first holds.
        about: A description for the reader.
        parameter_notes: The meaning or source of each parameter.
        parameter_ranges: The lowest and highest plausible values, for sensitivity analysis.
        parameter_bounds: The lowest and highest values that are allowed.
        seasons: For each seasonal parameter, twelve monthly multipliers from January on.
        terms: Named formulas of the counts, the parameters and the time.
        input_tables: For a parameter that follows a table, rows of a time and its new value.
        traits: The ways in which individuals differ.
        places: Each place's own parameters and initial counts. With none, there is one place.
        links: How movement and contact join the places.
        observations: How each column of data comes from the model.
        output_times: The times of the outputs, in place of `every`.
        first_year: The calendar year at whose start the time is 0. Dates need it.
        costs: The unit costs by which `programmes` compares, with their currency and discount rate.
        origin: How the scenario's controls were applied. `leishsim.load` sets it.
        reading: For a model written as equations, how they were understood: its `notes` say what
            was inferred, and its `warnings` what may be a misprint. `leishsim.load` sets it.

    Raises:
        InputError: If a name is unknown or a value is not allowed.
        RateError: If a rate is negative or not finite at the start.
        LimitError: If there are too many individuals or output times.

    Examples:
        >>> import leishsim as ls
        >>> town = ls.load("village").with_values(rho=0.5, Ic=10).with_settings(scale=4)
        >>> town.parameters["rho"], town.initial_counts["Ic"]
        (0.5, 40)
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
    terms: FrozenDict[Formula] = field(default_factory=FrozenDict)
    input_tables: FrozenDict[timeline.InputTable] = field(default_factory=FrozenDict)
    places: Places = field(default_factory=Places)
    links: tuple[Link, ...] = ()
    observations: tuple[Observation, ...] = ()
    output_times: tuple[float, ...] = ()
    first_year: int | None = None
    costs: Costs = field(default_factory=Costs)
    origin: object = field(default=None, compare=False)  # only `controls.transfer` reads it
    reading: Reading | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for name in SETTINGS:  # NumPy's numbers print and compare differently
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(value))
        self._write_out_terms()
        validate(self)

    def _write_out_terms(self) -> None:
        """From here on a formula's tree holds no term and no `pi`, and only its text does."""
        names = Vocabulary(self.parameter_formulas, self.terms, self.model.state_names)

        def resolved(formula: Formula | None, *, is_condition: bool = False) -> Any:
            return formula and names.resolved(formula, is_condition=is_condition)

        def in_each(formulas: FrozenDict[Formula]) -> FrozenDict[Formula]:
            return FrozenDict((name, resolved(formula)) for name, formula in formulas.items())

        def in_campaign(campaign: Campaign) -> Campaign:
            moves = (
                replace(m, fraction=resolved(m.fraction), count=resolved(m.count))
                for m in campaign.moves
            )
            when = resolved(campaign.when, is_condition=True)
            return replace(
                campaign, when=when, moves=tuple(moves), settings=in_each(campaign.settings)
            )

        def in_link(link: Link) -> Link:
            if isinstance(link, Contact):
                return replace(link, share=resolved(link.share))
            return replace(link, rate=resolved(link.rate)) if isinstance(link, Movement) else link

        def in_observation(each: Observation) -> Observation:
            return replace(each, **{key: resolved(x) for key, x in each.formulas_by_key.items()})

        rates = [(t, resolved(t.rate)) for t in self.model.transitions]
        if any(t.rate != rate for t, rate in rates):
            transitions = tuple(replace(t, rate=rate) for t, rate in rates)
            object.__setattr__(self, "model", replace(self.model, transitions=transitions))
        for name, value in (
            ("parameter_formulas", names.parameters),
            ("terms", names.terms),
            ("initial_formulas", in_each(self.initial_formulas)),
            ("campaigns", tuple(map(in_campaign, self.campaigns))),
            ("links", tuple(map(in_link, self.links))),
            ("observations", tuple(map(in_observation, self.observations))),
        ):
            object.__setattr__(self, name, value)

    def with_values(self, /, **values: float | str) -> "Scenario":
        """A copy with other parameter values or initial counts.

        Args:
            **values: A number or a formula for each parameter or compartment. Counts are given
                before scaling. A value takes the place of a parameter's table of inputs. A place
                keeps a value of its own, unless it is named, as in `**{"north.beta": 0.4}`.

        Returns:
            The new scenario. Parameters that are formulas of these ones follow them.

        Raises:
            InputError: If a name is unknown or a value is not allowed.

        Examples:
            >>> import leishsim as ls
            >>> ls.load("village").with_values(rho="1/4").parameters["rho"]
            0.25
        """
        parameters, initial = dict(self.parameter_formulas), dict(self.initial_formulas)
        tables, places = dict(self.input_tables), self.places
        for written, value in values.items():
            place, _dot, name = written.rpartition(".") if places else ("", "", written)
            name = self._own_spelling(name)
            if place:
                with located(key=written):
                    places = places.with_value(place, name, Formula.parse(value))
                continue
            if places.overrides(name):
                cause = _(
                    "every place has a value of its own, so this would change nothing. Set it for "
                    "one place, as in {example}, or multiply it by a second parameter.",
                    example=f"{places.names[0]}.{name}",
                )
                raise InputError(cause, name)
            if name in self.terms:
                cause = _(
                    'it is the formula "{formula}". Set a parameter of that instead.',
                    formula=self.terms[name].text,
                )
                raise InputError(cause, name)
            tables.pop(name, None)
            require_known(name, [*parameters, *self.compartments], _("parameter or compartment"))
            with located(key=name):
                (parameters if name in parameters else initial)[name] = Formula.parse(value)
        if (
            not (places or self.input_tables)
            and values.keys() <= {*parameters, *initial}
            and not any(isinstance(x, str) for x in values.values())
            and not any(x.names for name, x in self.parameter_formulas.items() if name in values)
        ):
            return self._with_numbers(FrozenDict(parameters), FrozenDict(initial))
        return replace(
            self,
            parameter_formulas=FrozenDict(parameters),
            initial_formulas=FrozenDict(initial),
            input_tables=FrozenDict(tables),
            places=places,
        )

    def _with_numbers(
        self, parameters: FrozenDict[Formula], initial: FrozenDict[Formula]
    ) -> "Scenario":
        """Where only plain numbers differ, so that no formula need be written out again.

        A fit makes many thousands of these.
        """
        found = object.__new__(type(self))
        kept = (*(each.name for each in fields(self)), *_INDEPENDENT_OF_NUMBERS)
        vars(found).update({name: getattr(self, name) for name in kept})
        vars(found).update(parameter_formulas=parameters, initial_formulas=initial)
        check_numbers(found)
        return found

    def with_settings(
        self,
        *,
        scale: float | str | None = None,
        until: float | str | None = None,
        every: float | str | None = None,
    ) -> "Scenario":
        """A copy with another size, end time or output interval. None keeps the present value.

        Args:
            scale: The factor by which every population is multiplied.
            until: The end time, in the model's unit or with its own, such as "10 years". With
                `first_year`, it may be a date such as "2025-01".
            every: The interval between outputs, in the model's unit or with its own.

        Returns:
            The new scenario.

        Raises:
            InputError: If a value is not a positive number or time.
            LimitError: If there would be too many individuals or output times.

        Examples:
            >>> import leishsim as ls
            >>> ls.load("village").with_settings(until="2 years").until
            24.0
        """
        with located(key="scale"):
            scale = self.scale if scale is None else plain_number(scale)
        with located(key="until"):
            unit, year = self.model.time_unit, self.first_year
            until = self.until if until is None else instant(until, unit, year)
        with located(key="every"):
            every = self.every if every is None else duration(every, self.model.time_unit)
        return replace(self, scale=scale, until=until, every=every)

    def starting_from(self, state: Sequence[float] | Floats) -> "Scenario":
        """A copy with another initial state.

        Args:
            state: The size of each compartment before scaling, in the order of `compartments`.

        Returns:
            The new scenario.

        Raises:
            InputError: If a size is negative or not finite.
            ValueError: If there is not one size for each compartment.

        Examples:
            >>> import leishsim as ls
            >>> dye = ls.load("dye").with_values(I=3)
            >>> dye.starting_from(2 * dye.initial_state).initial["I"]
            6.0
        """
        self._require_one_place()
        formulas = zip(self.compartments, map(Formula.parse, state), strict=True)
        return replace(self, initial_formulas=FrozenDict(formulas))

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, in the order of every state and table."""
        return self.model.compartments

    @cached_property
    def metapopulation(self) -> "Metapopulation":
        """Its places as one local model and arrays by place. It needs `places`."""
        from leishsim.model.metapopulation import Metapopulation  # which loads SciPy

        return Metapopulation(self)

    @property
    def local(self) -> "Scenario":
        """The model that holds in each place. Without places, it is the scenario itself."""
        return self.metapopulation.local if self.places else self

    def _require_one_place(self) -> None:
        if self.places:
            raise InputError(_("This needs one well-mixed place, and the scenario has [places]."))

    @cached_property
    def inputs(self) -> FrozenDict[float]:
        """What rates are written in: plain parameters, seasonal multipliers, and any time."""
        plain = FrozenDict(
            (name, value_of(formula.tree, {}, f"parameters.{name}"))
            for name, formula in self.parameter_formulas.items()
            if not formula.names
        )
        return (
            plain
            | multipliers_in(self.seasons, 0)
            | ({self.time_name: 0.0} if self.time_name else {})
        )

    @cached_property
    def time_name(self) -> str | None:
        """The name by which rates use the time. None if no rate does."""
        own = {*self.parameter_formulas, *self.model.state_names}
        rates = [t.rate for t in self.model.transitions]
        rates += [link.rate for link in self.links if isinstance(link, Movement)]
        used = (name for rate in rates for name in rate.names.intersection(TIME_NAMES))
        return next((name for name in used if name not in own), None)

    @property
    def varies_in_time(self) -> bool:
        """Whether rates change by themselves: with seasons, a table of inputs or the time."""
        return bool(self.seasons or self.input_tables or self.time_name)

    @cached_property
    def parameters(self) -> FrozenDict[float]:
        """Every parameter's value at the start, before any seasonal multiplier."""
        return FrozenDict(
            (name, value_of(self._definitions.get(name, name), self.inputs, f"parameters.{name}"))
            for name in self.parameter_formulas
        )

    @cached_property
    def initial(self) -> FrozenDict[float]:
        """Every compartment's starting size in all places, before `scale` and rounding."""
        if self.places:
            totals = self.metapopulation.sizes @ self.metapopulation.initial
            return FrozenDict(zip(self.compartments, totals.tolist(), strict=True))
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
        if self.places:
            totals = self.metapopulation.initial_counts.sum(axis=0)
            return FrozenDict(zip(self.compartments, totals.tolist(), strict=True))
        counts: dict[str, int] = {}
        for members in self.model.populations.values():
            shares = [self.initial[name] * self.scale for name in members]
            counts.update(zip(members, apportion(shares), strict=True))
        return FrozenDict(counts)

    @cached_property
    def times(self) -> tuple[float, ...]:
        """The times at which the state is recorded."""
        if self.output_times and self.every is None:
            return (0.0, *(time for time in self.output_times if 0 < time < self.until), self.until)
        every = self.every or timeline.default_interval(self.until)
        return timeline.output_times(self.until, every)

    @cached_property
    def stops(self) -> tuple[timeline.Stop, ...]:
        """The instants at which an engine pauses, for an output or a campaign."""
        return timeline.stops(self.times, self.schedule)

    @cached_property
    def schedule(self) -> tuple[Campaign, ...]:
        """All that an engine must fire: the campaigns, then the turns of seasons and tables."""
        rows = (
            turn
            for table in self.input_tables.items()
            for turn in timeline.turns_of_the_table(*table)
        )
        return (*self.campaigns, *turns_of_the_month(self.seasons, self.model.time_unit), *rows)

    @cached_property
    def event_names(self) -> tuple[str, ...]:
        """What can be counted. Transitions and moves that share a name are counted together."""
        moves = [move for campaign in self.campaigns for move in campaign.moves]
        changes = (*self.local.model.transitions, *moves)
        return tuple(dict.fromkeys(change.name for change in changes))

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """Each transition's total rate at scale 1, over compartments and `inputs`.

        A scenario with places has none, so that no method can take it for one place by mistake.
        """
        self._require_one_place()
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
        """A name for an added parameter that clashes with none of the scenario's.

        Args:
            wanted: The preferred name.

        Returns:
            `wanted`, with underscores added until it is free.

        Examples:
            >>> import leishsim as ls
            >>> ls.load("village").unused_name("rho")
            'rho_'
        """
        while wanted in (*self.parameter_formulas, *self.terms, *self.model.state_names):
            wanted += "_"
        return wanted

    def inlined(self, expression: Expression) -> Expression:
        """Write out the derived parameters and seasonal multipliers in an expression.

        Args:
            expression: A number, a name, or the tree of a formula.

        Returns:
            The same quantity, in terms of counts, population totals and `inputs`.

        Raises:
            LimitError: If the result is too large or too deeply nested.

        Examples:
            >>> import leishsim as ls
            >>> ls.load("village").with_values(rho=0.5).inlined("rho")
            'rho'
        """
        tree = substitute(expression, self._seasonal_definitions)
        check_size(tree)
        return tree

    def expanded(self, expression: Expression) -> Expression:
        """As `inlined`, with each population's total also written as a sum.

        Args:
            expression: A number, a name, or the tree of a formula.

        Returns:
            The same quantity, in terms of compartments and `inputs` alone.

        Raises:
            LimitError: If the result is too large or too deeply nested.

        Examples:
            >>> import leishsim as ls
            >>> "Ic" in ls.load("village").expanded("N_dog").operands
            True
        """
        return with_single_quotients(substitute(self.inlined(expression), self.model.totals))

    def possible_transitions(
        self, empty: Collection[str] = (), inputs: Mapping[str, float] | None = None
    ) -> list[bool]:
        """Which transitions could fire, judged from the form of their rates.

        Args:
            empty: The compartments that hold nobody.
            inputs: The values of the inputs. By default, those at the start.

        Returns:
            For each transition of the model, False if its rate must be zero.

        Examples:
            >>> import leishsim as ls
            >>> village = ls.load("village")
            >>> any(village.possible_transitions()), all(village.possible_transitions(["Ic"]))
            (True, False)
        """
        zeros = {*empty, *inputs_at_zero(self, inputs)}
        return [not vanishes(rate, zeros) for rate in self.rates]

    @cached_property
    def _definitions(self) -> dict[str, Expression]:
        return definitions(self.parameter_formulas)

    @cached_property
    def _seasonal_definitions(self) -> dict[str, Expression]:
        return definitions(self.parameter_formulas, {n: multiplier_name(n) for n in self.seasons})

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
        sizes += f" in {len(self.places):,} places" if self.places else ""
        return f"<Scenario {self.name!r}: {sizes}; {self.until:g} {self.model.time_unit}s>"


def inputs_at_zero(scenario: Scenario, inputs: Mapping[str, float] | None = None) -> set[str]:
    """By default, at the start. The time is never one of them, since it moves on."""
    values = scenario.inputs if inputs is None else inputs
    return {name for name, value in values.items() if value == 0 and name != scenario.time_name}
