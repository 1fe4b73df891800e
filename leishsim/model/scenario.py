"""A model with its numbers, its starting state and its campaigns: all that an engine needs.

A scenario is checked as it is made, so that no engine meets one that is malformed.
"""

import math
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from leishsim.messages import N_, _, sentences
from leishsim.model import timeline
from leishsim.model.arithmetic import FLOATS, ROUNDING_ERROR, apportion
from leishsim.model.campaign import Campaign
from leishsim.model.equations import Reading
from leishsim.model.errors import InputError, LimitError, RateError, located, require_known
from leishsim.model.expression import (
    Apply,
    Expression,
    factors,
    is_sum_of,
    names_in,
    product_of,
    substitute,
    vanishes,
    with_single_quotients,
)
from leishsim.model.formula import Formula, check_size, require_name
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.model import Model, check_name
from leishsim.model.parameters import definitions, value_of
from leishsim.model.terms import TIME_NAMES, Vocabulary
from leishsim.model.timeline import MONTHS, multiplier_name, multipliers_in, turns_of_the_month
from leishsim.model.traits import Traits, check_traits
from leishsim.model.units import duration, plain_number

MAX_INDIVIDUALS = 1e15  # counts are held in doubles, which are exact up to 9e15
_SETTINGS = ("until", "every", "scale")


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """An immutable description of one place. `leishsim.load` reads one from a file.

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
    origin: object = field(default=None, compare=False)  # only `controls.transfer` reads it
    reading: Reading | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for name in _SETTINGS:  # NumPy's numbers print and compare differently
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(value))
        self._write_out_terms()
        _validate(self)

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

        rates = [(t, resolved(t.rate)) for t in self.model.transitions]
        if any(t.rate != rate for t, rate in rates):
            transitions = tuple(replace(t, rate=rate) for t, rate in rates)
            object.__setattr__(self, "model", replace(self.model, transitions=transitions))
        for name, value in (
            ("parameter_formulas", names.parameters),
            ("terms", names.terms),
            ("initial_formulas", in_each(self.initial_formulas)),
            ("campaigns", tuple(map(in_campaign, self.campaigns))),
        ):
            object.__setattr__(self, name, value)

    def with_values(self, /, **values: float | str) -> "Scenario":
        """A copy with other parameter values or initial counts.

        Args:
            **values: A number or a formula for each parameter or compartment. Counts are given
                before scaling. A value takes the place of a parameter's table of inputs.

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
        tables = dict(self.input_tables)
        for written, value in values.items():
            name = self._own_spelling(written)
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
        return replace(
            self,
            parameter_formulas=FrozenDict(parameters),
            initial_formulas=FrozenDict(initial),
            input_tables=FrozenDict(tables),
        )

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
            until: The end time, in the model's unit or with its own, such as "10 years".
            every: The interval between outputs, written in the same way.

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
            until = self.until if until is None else duration(until, self.model.time_unit)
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
        formulas = zip(self.compartments, map(Formula.parse, state), strict=True)
        return replace(self, initial_formulas=FrozenDict(formulas))

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, in the order of every state and table."""
        return self.model.compartments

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
        used = (n for t in self.model.transitions for n in t.rate.names.intersection(TIME_NAMES))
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
        return f"<Scenario {self.name!r}: {sizes}; {self.until:g} {self.model.time_unit}s>"


def inputs_at_zero(scenario: Scenario, inputs: Mapping[str, float] | None = None) -> set[str]:
    """By default, at the start. The time is never one of them, since it moves on."""
    values = scenario.inputs if inputs is None else inputs
    return {name for name, value in values.items() if value == 0 and name != scenario.time_name}


def _validate(scenario: Scenario) -> None:
    _check_settings(scenario)
    _check_seasons(scenario)
    _check_parameters(scenario)
    _check_input_tables(scenario)
    _check_initial_state(scenario)
    for name, formula in scenario.terms.items():
        check_names(scenario, formula, f"terms.{name}", may_use_time=True)
    for transition in scenario.model.transitions:
        check_names(scenario, transition.rate, transition.key, may_use_time=True)
    check_signs(scenario, scenario.inputs)
    for campaign in scenario.campaigns:
        _check_campaign(scenario, campaign)
    _check_settings_take_effect(scenario)
    _check_seasons_take_effect(scenario)
    changing = {*scenario.model.state_names, *(n for c in scenario.schedule for n in c.settings)}
    changing.update(filter(None, [scenario.time_name]))
    check_traits(
        scenario.traits, scenario.model, lambda rate: changing & names_in(scenario.inlined(rate))
    )
    scenario.stops  # noqa: B018 - refuses too many output or campaign times
    check_rates(scenario, scenario.initial, scenario.inputs, time=0.0)


def check_names(
    scenario: Scenario, formula: Formula, key: str, *, may_use_time: bool = False
) -> None:
    """Require that a formula over the state uses only the scenario's names."""
    known = [*scenario.parameter_formulas, *scenario.terms, *scenario.model.state_names]
    for name in sorted(formula.names.difference(TIME_NAMES if may_use_time else ())):
        require_name(name, known, _("name"), key)


def check_rates(
    scenario: Scenario,
    state: Mapping[str, float],
    inputs: Mapping[str, float],
    *,
    time: float,
    slack: float = ROUNDING_ERROR,
) -> None:
    """Raise a `RateError` if a rate is unusable in `state`, which is given before scaling."""
    if scenario.time_name:
        inputs = {**inputs, scenario.time_name: time}
    values = {**inputs, **state}
    for transition, rate in zip(scenario.model.transitions, scenario.rates, strict=True):
        value = FLOATS.evaluate(rate, values) * scenario.scale
        if not -slack <= value < math.inf:
            counts = {name: size * scenario.scale for name, size in state.items()}
            used = {name: inputs[name] for name in inputs if name in names_in(rate)}
            advice = value < 0 and _("To floor it at zero, write max(0, ...).")
            if value < 0:
                template = N_('the rate "{rate}" is negative at time {time:.6g}.')
            elif value > 0:
                template = N_('the rate "{rate}" is infinite at time {time:.6g}.')
            else:
                template = N_('the rate "{rate}" is not a number at time {time:.6g}.')
            cause, names = _(template, rate=transition.rate, time=time), _listed(counts | used)
            details = _("Its total is {value:.6g}, in the state {names}.", value=value, names=names)
            raise RateError(sentences(cause, details, advice), transition.key)


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in values.items())


def _check_settings(scenario: Scenario) -> None:
    for key in _SETTINGS:
        if (value := getattr(scenario, key)) is not None and not 1e-100 < value < 1e100:
            raise InputError(
                _("it must be a finite number above 0, not {value:g}.", value=value), key
            )


def _check_parameters(scenario: Scenario) -> None:
    for name in scenario.parameter_formulas:
        key = f"parameters.{name}"
        check_name(name, key)
        if name in scenario.model.state_names:
            cause = _("'{name}' already names a compartment or a population's total.", name=name)
            raise InputError(cause, key)
    scenario.parameters  # noqa: B018 - refuses unknown names, circles and infinite values
    for name, (low, high) in scenario.parameter_ranges.items():
        if not low < high:
            raise InputError(_("a `range` is [lowest, highest]."), f"parameters.{name}")
    for name, value in scenario.parameters.items():
        _check_bounds(scenario, name, value, f"parameters.{name}")
        for factor in scenario.seasons.get(name, ()):
            _check_bounds(scenario, name, value * factor, f"seasons.{name}")


def _check_bounds(scenario: Scenario, name: str, value: float, key: str) -> None:
    low, high = scenario.parameter_bounds.get(name, (-math.inf, math.inf))
    if high == math.inf and not low <= value:
        cause = _(
            "{name} must be at least {low:g}, not {value:g}.", name=name, low=low, value=value
        )
        raise InputError(cause, key)
    if not low <= value <= high:
        cause = _(
            "{name} must be from {low:g} to {high:g}, not {value:g}.",
            name=name,
            low=low,
            high=high,
            value=value,
        )
        raise InputError(_with_advice_on_percent(cause, value) if high == 1 else cause, key)


def _with_advice_on_percent(cause: str, value: float) -> str:
    advice = _("For {percent:g} %, write {share:g}.", percent=value, share=value / 100)
    return sentences(cause, 2 <= value <= 100 and advice)


def _check_input_tables(scenario: Scenario) -> None:
    used = set[str]().union(*map(names_in, scenario.rates)) if scenario.input_tables else ()
    for name, rows in scenario.input_tables.items():
        key = f"inputs.{name}"
        if name not in scenario.inputs or name not in used:
            raise InputError(
                _("it must be a parameter that a rate uses, and not a derived one."), key
            )
        if any(name in campaign.settings for campaign in scenario.campaigns):
            cause = _(
                "a campaign sets it too, and the next row would undo that. Multiply it by a "
                "second parameter, and set that one."
            )
            raise InputError(cause, key)
        for (before, _earlier), (time, _later) in pairwise(rows):
            if not before < time:
                cause = _(
                    "the times must rise, and {time:g} follows {before:g}.",
                    time=time,
                    before=before,
                )
                raise InputError(cause, key)
        for pick in (min, max):
            time, value = pick(rows, key=lambda row: row[1])
            _check_bounds(scenario, name, value, key)
            when = _("This happens in the table's row for time {time:g}.", time=time)
            check_signs(scenario, scenario.inputs | {name: value}, when)


def _check_seasons(scenario: Scenario) -> None:
    for name, multipliers in scenario.seasons.items():
        require_known(name, scenario.parameter_formulas, _("parameter"), "seasons")
        if len(multipliers) != MONTHS or not all(0 <= x < math.inf for x in multipliers):
            cause = _(
                "it needs 12 multipliers, none negative, from January on. There are {count}.",
                count=len(multipliers),
            )
            advice = len(multipliers) > MONTHS and _("Write decimals with a point.")
            raise InputError(sentences(cause, advice), f"seasons.{name}")


def _check_seasons_take_effect(scenario: Scenario) -> None:
    for name in scenario.seasons:
        if not any(multiplier_name(name) in names_in(rate) for rate in scenario.rates):
            cause = _("no rate uses it, so its seasons would change nothing.")
            raise InputError(cause, f"seasons.{name}")


def _check_initial_state(scenario: Scenario) -> None:
    for name, formula in scenario.initial_formulas.items():
        require_known(name, scenario.compartments, _("compartment"), "initial")
        _require_parameters(scenario, formula.names, f"initial.{name}")
    for name, size in scenario.initial.items():
        if size < 0:
            cause = _("a count cannot be negative, and this is {size:g}.", size=size)
            raise InputError(cause, f"initial.{name}")
    _check_headcount(sum(scenario.initial.values()) * scenario.scale, "initial")


def _check_headcount(individuals: float, key: str) -> None:
    if individuals > MAX_INDIVIDUALS:
        cause = _(
            "{count:.3g} individuals are past the limit of {limit:.0e}. Use smaller counts or a "
            "smaller scale.",
            count=individuals,
            limit=MAX_INDIVIDUALS,
        )
        raise LimitError(cause, key)


def _require_parameters(scenario: Scenario, names: Iterable[str], key: str) -> None:
    for name in sorted(names):
        require_name(name, scenario.parameters, _("parameter"), key)


def _check_campaign(scenario: Scenario, campaign: Campaign) -> None:
    key = campaign.key
    if campaign.when is not None:
        check_names(scenario, campaign.when, key)
        with located(key=key):
            scenario.expanded(campaign.when.tree)
    for formula in campaign.amounts:
        _require_parameters(scenario, formula.names, key)
    for move in campaign.moves:
        scenario.model.check_change(move, key)
        if move.fraction is not None:
            fraction = value_of(move.fraction.tree, scenario.parameters, key)
            if not 0 <= fraction <= 1:
                number = Formula.parse(fraction)
                shown = f"{move.fraction} = {number}" if move.fraction.names else number
                cause = _("`fraction` is a probability from 0 to 1, not {shown}.", shown=shown)
                raise InputError(_with_advice_on_percent(cause, fraction), key)
        if move.count is not None:
            count = value_of(move.count.tree, scenario.parameters, key)
            if count < 0:
                cause = _("`count` cannot be negative, and this is {count:g}.", count=count)
                raise InputError(cause, key)
            if move.source is None:
                _check_headcount(count * scenario.scale, key)
    _require_parameters(scenario, campaign.settings, f"{key}, set")
    for name in campaign.settings:
        if name not in scenario.inputs:
            cause = _(
                "'{name}' is derived, as \"{formula}\". Set a parameter of that formula instead.",
                name=name,
                formula=scenario.parameter_formulas[name],
            )
            raise InputError(cause, key)
    settings = {n: value_of(f.tree, scenario.parameters, key) for n, f in campaign.settings.items()}
    for name, value in settings.items():
        _check_bounds(scenario, name, value, key)
    if settings:
        when = _("This happens after campaign '{name}'.", name=campaign.name)
        check_signs(scenario, {**scenario.inputs, **settings}, when)


def _check_settings_take_effect(scenario: Scenario) -> None:
    """Campaigns use the starting values, so a `set` aimed only at them would be lost."""
    campaigns = scenario.campaigns
    conditions = [scenario.inlined(c.when.tree) for c in campaigns if c.when]
    live = set[str]().union(*map(names_in, [*scenario.rates, *conditions]))
    amounts = [scenario.inlined(amount.tree) for c in campaigns for amount in c.amounts]
    fixed = set[str]().union(*map(names_in, amounts)) - live
    for campaign in campaigns:
        for name in filter(fixed.__contains__, campaign.settings):
            cause = _(
                "setting '{name}' would change nothing: no rate uses it, and campaigns always use "
                "a parameter's starting value. Write the new value in a campaign of its own.",
                name=name,
            )
            raise InputError(cause, campaign.key)


def check_signs(scenario: Scenario, inputs: Mapping[str, float], when: str = "") -> None:
    """Refuse a rate that is negative whenever it is not zero, even if it starts at zero.

    `when` is a sentence that says when the inputs take these values.
    """
    counts = frozenset(scenario.compartments)
    for transition, rate in zip(scenario.model.transitions, scenario.rates, strict=True):
        if isinstance(rate, Apply) and rate.operator == "each":
            rate = rate.operands[1]
        sides = ([x for x in side if not is_sum_of(x, counts)] for side in factors(rate))
        coefficient = product_of(*sides)
        names = names_in(coefficient)
        # "1 - 0.9 - 0.1" comes to just below zero.
        if names <= inputs.keys() and FLOATS.evaluate(coefficient, inputs) < -1e-15:
            cause = _('the rate "{rate}" is negative.', rate=transition.rate)
            used = _listed({name: inputs[name] for name in sorted(names)})
            details = used and _("It is computed with {names}.", names=used)
            raise RateError(sentences(cause, details, when), transition.key)
