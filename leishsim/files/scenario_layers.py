"""Lays a file's controls, seasons and traits over its model, and over those that it inherits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from leishsim.files.scenario_builder import build_base
from leishsim.files.scenario_schema import (
    ScenarioTable,
    TraitsTable,
)
from leishsim.model.controls.control import Control, with_parameters_of
from leishsim.model.controls.kinds import with_controls
from leishsim.model.controls.transfer import Origin
from leishsim.model.errors import InputError, suggestion
from leishsim.model.frozen import FrozenDict
from leishsim.model.scenario import Scenario
from leishsim.model.traits import Households, Traits


@dataclass(frozen=True)
class Layers:
    """A scenario, and the parts from which a file that extends it builds its own.

    `base` has no controls written into it, and so none of the traits or seasons that may name them.
    """

    scenario: Scenario
    base: Scenario
    controls: dict[str, Control]


def build_scenario(table: ScenarioTable, parent: Layers | None, default_name: str) -> Layers:
    base = build_base(table, parent.base if parent else None, default_name)
    added = read_controls(table, base.model.time_unit)
    inherited = parent.controls if parent else {}
    controls = inherited | added
    base = with_parameters_of(base, list(added.values()), inherited)
    _refuse_stray_parameters(base, parent.base if parent else None, controls.values())
    seasons = {name: tuple(map(float, factors)) for name, factors in table.seasons.items()}
    built = with_controls(base, controls.values()) if controls else base
    scenario = replace(
        built,
        origin=Origin(base, controls, built, parent.scenario if parent else None),
        seasons=FrozenDict(parent.scenario.seasons if parent else ()) | seasons,
        traits=_traits(table.traits, parent.scenario.traits if parent else Traits()),
    )
    return Layers(scenario, base, controls)


def read_controls(table: ScenarioTable, unit: str) -> dict[str, Control]:
    controls = [
        Control.read({k: v for k, v in entry if v is not None}, unit) for entry in table.controls
    ]
    names = [control.name for control in controls]
    for control in controls:
        if names.count(control.name) > 1:
            raise InputError(
                "two controls have this name. Give each a `name` of its own.", control.key
            )
    return dict(zip(names, controls, strict=True))


def _traits(table: TraitsTable, inherited: Traits) -> Traits:
    homes = table.households
    return Traits(
        attractiveness=inherited.attractiveness
        | {n: float(x.cv) for n, x in table.attractiveness.items()},
        durations=inherited.durations | {n: float(x.shape) for n, x in table.durations.items()},
        households=Households(float(homes.count), float(homes.local))
        if homes
        else inherited.households,
    )


def _refuse_stray_parameters(
    scenario: Scenario, parent: Scenario | None, controls: Iterable[Control]
) -> None:
    """A new parameter that nothing uses may be a misplaced setting or a misspelt override."""
    formulas = [
        *scenario.parameter_formulas.values(),
        *scenario.initial_formulas.values(),
        *(transition.rate for transition in scenario.model.transitions),
        *(formula for campaign in scenario.campaigns for formula in campaign.amounts),
        *(campaign.when for campaign in scenario.campaigns if campaign.when),
    ]
    known = set(parent.parameters if parent else ()).union(*(f.names for f in formulas))
    known.update(name for control in controls for name in control.parameters)
    for name in scenario.parameters:
        if name in ("until", "every", "scale") and name not in known:
            raise InputError(
                "no formula uses it. If it is the setting, put it above the first [table].",
                f"parameters.{name}",
            )
        if parent and name not in known:
            raise InputError(
                f"'{parent.name}' has no parameter '{name}', and nothing here uses one. "
                f"{suggestion(name, parent.parameters)}",
                f"parameters.{name}",
            )
