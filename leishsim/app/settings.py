"""What the sliders mean, in any scenario."""

from dataclasses import dataclass, replace
from typing import Any

from leishsim.messages import _
from leishsim.model.controls.control import Control, with_parameters_of
from leishsim.model.controls.kinds import with_controls
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply
from leishsim.model.formula import Formula, formula_of
from leishsim.model.places import Places
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

# For a scenario with no such transition of its own: the examples' values.
_ADDED: dict[str, dict[str, Any]] = {
    "vaccination": {"kind": "vaccination", "efficacy": 0.714, "lasts": "1 year"},
    "treatment": {"kind": "treatment", "efficacy": 0.8, "relapse_after": "1 year"},
    "euthanasia": {"kind": "culling", "sensitivity": 0.918, "specificity": 1},
}
CONTROLS = tuple(_ADDED)
_DENSITIES = ("K", "sandflies_per_dog")


@dataclass(frozen=True)
class Settings:
    """Controls are rates per month. `density` and `size` multiply the scenario's own.

    `others` is text such as "mu_c=0.02; Ic=10", and has the last word.
    """

    vaccination: float
    treatment: float
    euthanasia: float
    density: float = 1.0
    size: float = 1.0
    others: str = ""

    @classmethod
    def of(cls, scenario: Scenario) -> "Settings":
        month = duration("1 month", scenario.model.time_unit)
        own = (own_parameter(scenario, control) for control in CONTROLS)
        vaccination, treatment, euthanasia = (
            scenario.parameters[name] * month if name else 0.0 for name in own
        )
        return cls(vaccination, treatment, euthanasia)

    def applied_to(self, scenario: Scenario) -> Scenario:
        unit, added = scenario.model.time_unit, []
        changed = _with_density(scenario, self.density)
        for control in CONTROLS:
            rate = getattr(self, control) / duration("1 month", unit)
            if name := own_parameter(scenario, control):
                changed = changed.with_values(**{name: rate})
            elif rate:
                added.append(
                    Control.read(_ADDED[control] | {"name": f"added_{control}", "rate": rate}, unit)
                )
        if added:
            changed = with_controls(with_parameters_of(changed, added, {}), added)
        return changed.with_values(**_assignments(self.others)).with_settings(
            scale=scenario.scale * self.size
        )


def own_parameter(scenario: Scenario, control: str) -> str | None:
    """The parameter that is the whole rate of the scenario's transition of that name.

    One slider cannot stand for a parameter that differs from place to place.
    """
    rates = {t.rate.tree for t in scenario.model.transitions if t.name == control}
    shared = (name for name in scenario.inputs if name not in scenario.places.columns)
    return next((name for name in shared if rates == {name}), None)


def meaning(scenario: Scenario, control: str) -> str:
    if name := own_parameter(scenario, control):
        return _("The scenario's {name}.", name=name)
    details = ", ".join(f"{key} = {x}" for key, x in _ADDED[control].items() if key != "kind")
    return _("An added control: {details}.", details=details)


def density_meaning(scenario: Scenario) -> str:
    if name := _density_parameter(scenario):
        return _("Multiplies {name}, and the sandflies at the start.", name=name)
    return _("Multiplies the rate at which hosts are infected.")


def _density_parameter(scenario: Scenario) -> str | None:
    return next(
        (name for name in _DENSITIES if name in scenario.inputs and scenario.model.vectors), None
    )


def _with_density(scenario: Scenario, factor: float) -> Scenario:
    model = scenario.model
    if factor == 1:
        return scenario
    vectors = {name for population in model.vectors for name in model.populations[population]}
    if parameter := _density_parameter(scenario):
        if scenario.places:
            return _multiplied_in_each_place(scenario, parameter, sorted(vectors), factor)
        values = {
            name: scenario.initial[name] * factor for name in model.compartments if name in vectors
        }
        return scenario.with_values(
            **values, **{parameter: scenario.parameters[parameter] * factor}
        )
    transitions = tuple(
        replace(t, rate=formula_of(Apply("*", (float(factor), t.rate.tree))))
        if t.by and t.source and (not vectors or vectors >= set(t.by))
        else t
        for t in model.transitions
    )
    return replace(scenario, model=replace(model, transitions=transitions))


def _multiplied_in_each_place(
    scenario: Scenario, parameter: str, compartments: list[str], factor: float
) -> Scenario:
    linked = scenario.metapopulation
    columns = {name: linked.initial[:, scenario.model.index[name]] for name in compartments}
    if parameter in scenario.places.columns:
        columns[parameter] = linked.parameters[parameter]
    rows = []
    for at, row in enumerate(scenario.places):
        own = {name: Formula.parse(column[at] * factor) for name, column in columns.items()}
        rows.append(replace(row, values=row.values | own))
    changed = replace(scenario, places=Places(tuple(rows)))
    if changed.places.overrides(parameter):
        return changed
    return changed.with_values(**{parameter: scenario.parameters[parameter] * factor})


def _assignments(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(";") if part.strip()]
    if not all(sign for _name, sign, _value in pairs):
        raise InputError(_("write NAME=VALUE, with ; between several."), _("Other values"))
    values: dict[str, str] = {}
    for name, _sign, value in pairs:
        if values.setdefault(name.strip(), value).strip() != value.strip():
            raise InputError(
                _("'{name}' is given twice. Keep one.", name=name.strip()), _("Other values")
            )
    return values
