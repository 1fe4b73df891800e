"""Checks that a scenario's traits have a meaning in its model."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from leishsim.model.errors import InputError, require_known
from leishsim.model.expression import names_in
from leishsim.model.seasons import multiplier_name

if TYPE_CHECKING:
    from leishsim.model.scenario import Scenario

MAX_SPREAD = 10


def check_traits(scenario: Scenario) -> None:
    traits, model = scenario.traits, scenario.model
    infections = [transition for transition in model.transitions if transition.by]
    involved = {
        model.population_of[name] for t in infections if t.source for name in (t.source, *t.by)
    }
    for population, spread in traits.attractiveness.items():
        key = f"traits.attractiveness.{population}"
        require_known(population, model.populations, "population", key)
        if not 0 <= spread <= MAX_SPREAD:
            raise InputError(f"`cv` must be from 0 to {MAX_SPREAD}, not {spread:g}.", key)
        if population in model.vectors or population not in involved:
            raise InputError(
                "it must be a host population that some `by` transition involves.", key
            )
    for name, shape in traits.durations.items():
        _check_duration(scenario, name, shape, f"traits.durations.{name}")
    if homes := traits.households:
        if not (0 < homes.count < math.inf and 0 <= homes.local <= 1):
            raise InputError(
                "`count` must be above 0, and `local` a share from 0 to 1.", "traits.households"
            )
        if not involved:
            raise InputError(
                "no transition has `by`, so there is no biting to keep local.", "traits.households"
            )


def _check_duration(scenario: Scenario, name: str, shape: float, key: str) -> None:
    transitions = scenario.model.transitions
    require_known(
        name, dict.fromkeys(transition.name for transition in transitions), "transition", key
    )
    if not shape >= 0.01:
        raise InputError(f"`shape` must be at least 0.01, not {shape:g}.", key)
    changing = {
        *scenario.model.state_names,
        *map(multiplier_name, scenario.seasons),
        *(setting for campaign in scenario.campaigns for setting in campaign.settings),
    }
    for transition in (t for t in transitions if t.name == name):
        if transition.source is None or transition.by:
            raise InputError("a birth or an infection is no stage, so it has no duration.", key)
        if varying := sorted(changing & names_in(scenario.inlined(transition.rate.tree))):
            raise InputError(
                f"a duration needs a rate that never changes, and this one has '{varying[0]}'.", key
            )
