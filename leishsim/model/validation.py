"""Checks a scenario as it is made, so that no engine meets one that is malformed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from leishsim.model.arithmetic import FLOATS, ROUNDING_ERROR
from leishsim.model.campaign import Campaign
from leishsim.model.errors import InputError, LimitError, RateError, located, require_known
from leishsim.model.expression import Apply, Expression, factors, is_sum_of, names_in, product_of
from leishsim.model.formula import TIME_ADVICE, Formula, require_name
from leishsim.model.model import Transition, check_name
from leishsim.model.parameters import value_of
from leishsim.model.seasons import MONTHS, multiplier_name
from leishsim.model.trait_rules import check_traits

if TYPE_CHECKING:
    from leishsim.model.scenario import Scenario

MAX_INDIVIDUALS = 1e15  # counts are held in doubles, which are exact up to 9e15


def validate(scenario: Scenario) -> None:
    _check_settings(scenario)
    _check_seasons(scenario)
    _check_parameters(scenario)
    _check_initial_state(scenario)
    for transition in scenario.model.transitions:
        check_names(scenario, transition.rate, transition.key)
    check_signs(scenario, scenario.inputs)
    for campaign in scenario.campaigns:
        _check_campaign(scenario, campaign)
    _check_settings_take_effect(scenario)
    _check_seasons_take_effect(scenario)
    check_traits(scenario)
    scenario.stops  # noqa: B018 - refuses too many output or campaign times
    check_rates(scenario, scenario.initial, scenario.inputs, time=0.0)


def check_names(scenario: Scenario, formula: Formula, key: str) -> None:
    """Require that a formula over the state uses only the scenario's names."""
    known = [*scenario.parameter_formulas, *scenario.model.state_names]
    for name in sorted(formula.names):
        if name not in known:
            _refuse_time(name, key)
        require_name(name, known, "name", key)


def _refuse_time(name: str, key: str) -> None:
    if name in ("t", "time"):
        raise InputError(TIME_ADVICE, key)


def check_rates(
    scenario: Scenario,
    state: Mapping[str, float],
    inputs: Mapping[str, float],
    *,
    time: float,
    slack: float = ROUNDING_ERROR,
) -> None:
    """Raise a `RateError` if a rate is unusable in `state`, which is given before scaling."""
    values = {**inputs, **state}
    for transition, rate in zip(scenario.model.transitions, scenario.rates, strict=True):
        value = FLOATS.evaluate(rate, values) * scenario.scale
        if not -slack <= value < math.inf:
            counts = {name: size * scenario.scale for name, size in state.items()}
            used = {name: inputs[name] for name in inputs if name in names_in(rate)}
            problem = "negative" if value < 0 else "infinite" if value > 0 else "not a number"
            advice = " To floor it at zero, write max(0, ...)." if value < 0 else ""
            raise RateError(
                f'the rate "{transition.rate}" is {problem} ({value:.6g} in total) at time '
                f"{time:.6g}, in the state {_listed(counts)}"
                f"{f', with {_listed(used)}' if used else ''}.{advice}",
                transition.key,
            )


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in values.items())


def _check_settings(scenario: Scenario) -> None:
    settings = {"until": scenario.until, "every": scenario.every, "scale": scenario.scale}
    for key, value in settings.items():
        if value is not None and not 1e-100 < value < 1e100:
            raise InputError(f"it must be a finite number above 0, not {value:g}.", key)


def _check_parameters(scenario: Scenario) -> None:
    for name in scenario.parameter_formulas:
        key = f"parameters.{name}"
        check_name(name, key)
        if name in scenario.model.state_names:
            raise InputError(f"'{name}' already names a compartment or a population's total.", key)
    for name, formula in scenario.parameter_formulas.items():
        for used in sorted(formula.names.difference(scenario.parameter_formulas)):
            if used in scenario.model.state_names:
                raise InputError(
                    f"a parameter is a constant, so it cannot use the count '{used}'. Write "
                    f'"{formula}" in each rate, in place of {name}.',
                    f"parameters.{name}",
                )
            _refuse_time(used, f"parameters.{name}")
    scenario.parameters  # noqa: B018 - refuses unknown names, circles and infinite values
    for name, (low, high) in scenario.parameter_ranges.items():
        if not low < high:
            raise InputError("a `range` is [lowest, highest].", f"parameters.{name}")
    for name, value in scenario.parameters.items():
        _check_bounds(scenario, name, value, f"parameters.{name}")
        for factor in scenario.seasons.get(name, ()):
            _check_bounds(scenario, name, value * factor, f"seasons.{name}")


def _check_bounds(scenario: Scenario, name: str, value: float, key: str) -> None:
    low, high = scenario.parameter_bounds.get(name, (-math.inf, math.inf))
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        advice = f" For {value:g} %, write {value / 100:g}." * (high == 1 and 2 <= value <= 100)
        raise InputError(f"{name} must be {allowed}, not {value:g}.{advice}", key)


def _check_seasons(scenario: Scenario) -> None:
    for name, multipliers in scenario.seasons.items():
        require_known(name, scenario.parameter_formulas, "parameter", "seasons")
        too_many = len(multipliers) > MONTHS
        if len(multipliers) != MONTHS or not all(0 <= x < math.inf for x in multipliers):
            raise InputError(
                f"it needs {MONTHS} multipliers, none negative, from January on. There are "
                f"{len(multipliers)}.{' Write decimals with a point.' * too_many}",
                f"seasons.{name}",
            )


def _check_seasons_take_effect(scenario: Scenario) -> None:
    for name in scenario.seasons:
        if not any(multiplier_name(name) in names_in(rate) for rate in scenario.rates):
            raise InputError(
                "no rate uses it, so its seasons would change nothing.", f"seasons.{name}"
            )


def _check_initial_state(scenario: Scenario) -> None:
    for name, formula in scenario.initial_formulas.items():
        require_known(name, scenario.compartments, "compartment", "initial")
        _require_parameters(scenario, formula.names, f"initial.{name}")
    for name, size in scenario.initial.items():
        if size < 0:
            raise InputError(
                f"a count cannot be negative, and this is {size:g}.", f"initial.{name}"
            )
    _check_headcount(sum(scenario.initial.values()) * scenario.scale, "initial")


def _check_headcount(individuals: float, key: str) -> None:
    if individuals > MAX_INDIVIDUALS:
        raise LimitError(
            f"{individuals:.3g} individuals are past the limit of {MAX_INDIVIDUALS:.0e}. "
            "Use smaller counts or a smaller scale.",
            key,
        )


def _require_parameters(scenario: Scenario, names: Iterable[str], key: str) -> None:
    for name in sorted(names):
        require_name(name, scenario.parameters, "parameter", key)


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
                shown = f"{move.fraction} = " if move.fraction.names else ""
                advice = f" For {fraction:g} %, write {fraction / 100:g}." * (2 <= fraction <= 100)
                raise InputError(
                    f"`fraction` is a probability from 0 to 1, not {shown}"
                    f"{Formula.parse(fraction)}.{advice}",
                    key,
                )
        if move.count is not None:
            count = value_of(move.count.tree, scenario.parameters, key)
            if count < 0:
                raise InputError(f"`count` cannot be negative, and this is {count:g}.", key)
            if move.source is None:
                _check_headcount(count * scenario.scale, key)
    _require_parameters(scenario, campaign.settings, f"{key}, set")
    for name in campaign.settings:
        if name not in scenario.inputs:
            raise InputError(
                f"'{name}' is derived, as \"{scenario.parameter_formulas[name]}\". "
                "Set a parameter of that formula instead.",
                key,
            )
    settings = {n: value_of(f.tree, scenario.parameters, key) for n, f in campaign.settings.items()}
    for name, value in settings.items():
        _check_bounds(scenario, name, value, key)
    if settings:
        check_signs(scenario, {**scenario.inputs, **settings}, f" after {key}")


def _check_settings_take_effect(scenario: Scenario) -> None:
    """Campaigns use the starting values, so a `set` aimed only at them would be lost."""
    campaigns = scenario.campaigns
    conditions = [scenario.inlined(c.when.tree) for c in campaigns if c.when]
    live = set[str]().union(*map(names_in, [*scenario.rates, *conditions]))
    amounts = [scenario.inlined(amount.tree) for c in campaigns for amount in c.amounts]
    fixed = set[str]().union(*map(names_in, amounts)) - live
    for campaign in campaigns:
        for name in filter(fixed.__contains__, campaign.settings):
            raise InputError(
                f"setting '{name}' would change nothing: no rate uses it, and campaigns always use "
                "a parameter's starting value. Write the new value in a campaign of its own.",
                campaign.key,
            )


def check_signs(scenario: Scenario, inputs: Mapping[str, float], context: str = "") -> None:
    """Refuse a rate that is negative whenever it is not zero, even if it starts at zero."""
    for transition, rate in zip(scenario.model.transitions, scenario.rates, strict=True):
        _check_sign(transition, rate, inputs, scenario.compartments, context)


def _check_sign(
    transition: Transition,
    rate: Expression,
    inputs: Mapping[str, float],
    compartments: tuple[str, ...],
    context: str,
) -> None:
    if isinstance(rate, Apply) and rate.operator == "each":
        rate = rate.operands[1]
    above, below = ([f for f in side if not is_sum_of(f, compartments)] for side in factors(rate))
    coefficient = product_of(above, below)
    names = names_in(coefficient)
    if names <= inputs.keys() and FLOATS.evaluate(coefficient, inputs) < -1e-15:  # 1 - 0.9 - 0.1
        used = _listed({name: inputs[name] for name in sorted(names)})
        raise RateError(
            f'the rate "{transition.rate}" is negative{context}{f", with {used}" if used else ""}.',
            transition.key,
        )
