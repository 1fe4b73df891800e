"""Refuses a malformed scenario as it is made, so that no engine meets one."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

from leishsim.messages import N_, _, sentences
from leishsim.model.arithmetic import FLOATS, ROUNDING_ERROR
from leishsim.model.campaign import Campaign
from leishsim.model.errors import InputError, LimitError, RateError, located, require_known
from leishsim.model.expression import Apply, Expression, factors, is_sum_of, names_in, product_of
from leishsim.model.formula import Formula, require_name
from leishsim.model.model import Transition, check_name
from leishsim.model.parameters import value_of
from leishsim.model.terms import TIME_NAMES
from leishsim.model.timeline import MONTHS, multiplier_name
from leishsim.model.traits import check_traits

if TYPE_CHECKING:
    from leishsim.model.scenario import Scenario

MAX_INDIVIDUALS = 1e15  # counts are held in doubles, which are exact up to 9e15
SETTINGS = ("until", "every", "scale")


def validate(scenario: "Scenario") -> None:
    _check_settings(scenario)
    _check_seasons(scenario)
    _check_parameters(scenario)
    if scenario.places:
        _check_initial_names(scenario)
        scenario.metapopulation  # noqa: B018 - makes the local model, which has the other checks
        return
    for key in [x.key for x in scenario.links] + [c.key for c in scenario.campaigns if c.places]:
        raise InputError(_("it needs places, and the scenario has no [places]."), key)
    _check_input_tables(scenario)
    _check_initial_names(scenario)
    _check_initial_state(scenario)
    for name, formula in scenario.terms.items():
        check_names(scenario, formula, f"terms.{name}", may_use_time=True)
    for transition in scenario.model.transitions:
        check_names(scenario, transition.rate, transition.key, may_use_time=True)
    check_signs(scenario, scenario.inputs)
    for campaign in scenario.campaigns:
        _check_campaign(scenario, campaign)
    _check_observations(scenario)
    _check_settings_take_effect(scenario)
    _check_seasons_take_effect(scenario)
    changing = {*scenario.model.state_names, *(n for c in scenario.schedule for n in c.settings)}
    changing.update(filter(None, [scenario.time_name]))
    check_traits(
        scenario.traits, scenario.model, lambda rate: changing & names_in(scenario.inlined(rate))
    )
    scenario.stops  # noqa: B018 - refuses too many output or campaign times
    check_rates(scenario, scenario.initial, scenario.inputs, time=0.0)


def check_numbers(scenario: "Scenario") -> None:
    """All of `validate` that other plain numbers can fail, with no places and no input tables."""
    _check_values(scenario)
    _check_initial_state(scenario)
    check_signs(scenario, scenario.inputs)
    for campaign in scenario.campaigns:
        _check_campaign(scenario, campaign)
    check_rates(scenario, scenario.initial, scenario.inputs, time=0.0)


def check_names(
    scenario: "Scenario", formula: Formula, key: str, *, may_use_time: bool = False
) -> None:
    """Require that a formula over the state uses only the scenario's names."""
    known = [*scenario.parameter_formulas, *scenario.terms, *scenario.model.state_names]
    for name in sorted(formula.names.difference(TIME_NAMES if may_use_time else ())):
        require_name(name, known, _("name"), key)


def check_rates(
    scenario: "Scenario",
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


def _check_settings(scenario: "Scenario") -> None:
    if scenario.first_year is not None and not 1 <= scenario.first_year <= 9000:
        raise InputError(_("expected a year, such as 2015."), "first_year")
    times = scenario.output_times
    if not all(0 <= earlier < later for earlier, later in pairwise([*times, math.inf])):
        raise InputError(_("they must rise, and be finite and not negative."), "times")
    for key in SETTINGS:
        if (value := getattr(scenario, key)) is not None and not 1e-100 < value < 1e100:
            raise InputError(
                _("it must be a finite number above 0, not {value:g}.", value=value), key
            )


def check_observed_events(scenario: "Scenario") -> None:
    """Not part of `validate`, since an event may be that of a control still to be applied."""
    model = scenario.model
    infected = (model.population_of[str(t.target)] for t in model.transitions if t.by)
    countable = dict.fromkeys([*scenario.event_names, *infected])
    for observation in scenario.observations:
        for name in observation.events:
            require_known(name, countable, _("event or host population"), observation.key)


def _check_observations(scenario: "Scenario") -> None:
    changing = {name for campaign in scenario.schedule for name in campaign.settings}
    columns = ["time", "place"]
    for observation in scenario.observations:
        key = observation.key
        for column in filter(None, (observation.name, observation.examined)):
            if column in columns:
                raise InputError(_("the data's column '{name}' has another use.", name=column), key)
        columns.append(observation.name)
        for part, formula in observation.formulas_by_key.items():
            if part in ("value", "among"):
                check_names(scenario, formula, key)
            else:
                require_parameters(scenario, formula.names, f"{key}, {part}")
            for name in sorted(names_in(scenario.inlined(formula.tree)) & changing):
                cause = _("it cannot use '{name}', which changes during a run.", name=name)
                raise InputError(cause, key)


def _check_parameters(scenario: "Scenario") -> None:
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
    _check_values(scenario)


def _check_values(scenario: "Scenario") -> None:
    for name, value in scenario.parameters.items():
        _check_bounds(scenario, name, value, f"parameters.{name}")
        for factor in scenario.seasons.get(name, ()):
            _check_bounds(scenario, name, value * factor, f"seasons.{name}")


def _check_bounds(scenario: "Scenario", name: str, value: float, key: str) -> None:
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


def _check_input_tables(scenario: "Scenario") -> None:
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


def _check_seasons(scenario: "Scenario") -> None:
    for name, multipliers in scenario.seasons.items():
        require_known(name, scenario.parameter_formulas, _("parameter"), "seasons")
        if len(multipliers) != MONTHS or not all(0 <= x < math.inf for x in multipliers):
            cause = _(
                "it needs 12 multipliers, none negative, from January on. There are {count}.",
                count=len(multipliers),
            )
            advice = len(multipliers) > MONTHS and _("Write decimals with a point.")
            raise InputError(sentences(cause, advice), f"seasons.{name}")


def _check_seasons_take_effect(scenario: "Scenario") -> None:
    for name in scenario.seasons:
        if not any(multiplier_name(name) in names_in(rate) for rate in scenario.rates):
            cause = _("no rate uses it, so its seasons would change nothing.")
            raise InputError(cause, f"seasons.{name}")


def _check_initial_names(scenario: "Scenario") -> None:
    for name, formula in scenario.initial_formulas.items():
        require_known(name, scenario.compartments, _("compartment"), "initial")
        require_parameters(scenario, formula.names, f"initial.{name}")


def _check_initial_state(scenario: "Scenario") -> None:
    for name, size in scenario.initial.items():
        if size < 0:
            cause = _("a count cannot be negative, and this is {size:g}.", size=size)
            raise InputError(cause, f"initial.{name}")
    check_headcount(sum(scenario.initial.values()) * scenario.scale, "initial")


def check_headcount(individuals: float, key: str) -> None:
    if individuals > MAX_INDIVIDUALS:
        cause = _(
            "{count:.3g} individuals are past the limit of {limit:.0e}. Use smaller counts or a "
            "smaller scale.",
            count=individuals,
            limit=MAX_INDIVIDUALS,
        )
        raise LimitError(cause, key)


def require_parameters(scenario: "Scenario", names: Iterable[str], key: str) -> None:
    for name in sorted(names):
        require_name(name, scenario.parameters, _("parameter"), key)


def _check_campaign(scenario: "Scenario", campaign: Campaign) -> None:
    key = campaign.key
    if campaign.when is not None:
        check_names(scenario, campaign.when, key)
        with located(key=key):
            scenario.expanded(campaign.when.tree)
    for formula in campaign.amounts:
        require_parameters(scenario, formula.names, key)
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
                check_headcount(count * scenario.scale, key)
    require_parameters(scenario, campaign.settings, f"{key}, set")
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


def _check_settings_take_effect(scenario: "Scenario") -> None:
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


def check_signs(scenario: "Scenario", inputs: Mapping[str, float], when: str = "") -> None:
    """Refuse a rate that is negative whenever it is not zero, even if it starts at zero.

    `when` is a sentence that says when the inputs take these values.
    """
    for transition, coefficient in coefficients(scenario, inputs):
        names = names_in(coefficient)
        # "1 - 0.9 - 0.1" comes to just below zero.
        if FLOATS.evaluate(coefficient, inputs) < -1e-15:
            cause = _('the rate "{rate}" is negative.', rate=transition.rate)
            used = _listed({name: inputs[name] for name in sorted(names)})
            details = used and _("It is computed with {names}.", names=used)
            raise RateError(sentences(cause, details, when), transition.key)


def coefficients(
    scenario: "Scenario", inputs: Collection[str]
) -> Iterator[tuple[Transition, Expression]]:
    """For each rate that is a product of counts and `inputs`, the part that holds no count."""
    counts = frozenset(scenario.compartments)
    for transition, rate in zip(scenario.model.transitions, scenario.rates, strict=True):
        if isinstance(rate, Apply) and rate.operator == "each":
            rate = rate.operands[1]
        sides = ([x for x in side if not is_sum_of(x, counts)] for side in factors(rate))
        coefficient = product_of(*sides)
        if all(name in inputs for name in names_in(coefficient)):
            yield transition, coefficient
