"""Other places to start from: one introduced infection, or the endemic state."""

from dataclasses import dataclass

import numpy as np

from leishsim.model.errors import AssumptionError, InputError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.disease_free import disease_free_state, origins
from leishsim.ode.equilibria import find_equilibria


@dataclass(frozen=True)
class Start:
    """The scenario's own, unless `introduced` names a compartment or `endemic` is true."""

    introduced: str | None = None
    endemic: bool = False

    @classmethod
    def of(cls, scenario: Scenario, introduce: str | None, from_endemic: bool) -> "Start":
        """A population stands for its first infectious compartment, or else its first infected."""
        if introduce is None:
            return cls(endemic=from_endemic)
        if from_endemic:
            raise InputError("give `--introduce` or `--from-endemic`, and not both.")
        model = scenario.model
        infectious = {cause for transition in model.transitions for cause in transition.by}
        choices = {name: name for name in model.infected}
        for name in sorted(model.infected, key=lambda name: name not in infectious):
            choices.setdefault(model.population_of[name], name)
        require_known(introduce, choices, "infected compartment or population", "introduce")
        return cls(introduced=choices[introduce])

    def describe(self, scenario: Scenario) -> str:
        if self.introduced:
            return (
                f"one individual in {scenario.model.label(self.introduced)}, in a "
                f"disease-free place{' at the start of January' if scenario.seasons else ''}"
            )
        if not self.endemic:
            return "the scenario's initial state"
        return f"the endemic state{' of the ODE, which has no traits' if scenario.traits else ''}"

    def applied_to(self, scenario: Scenario) -> Scenario:
        """Set the scale first: an introduction is one individual at any scale."""
        if self.endemic:
            if scenario.seasons:
                raise AssumptionError(
                    "with seasons there is no one endemic state to start from. Give the counts "
                    "with `--set` instead."
                )
            state = endemic_state(scenario)
            if state is None:
                raise AssumptionError("there is no stable endemic state to start from.")
            return scenario.starting_from(state)
        if self.introduced is None:
            return scenario
        state, index, one = (
            disease_free_state(scenario).copy(),
            scenario.model.index,
            1 / scenario.scale,
        )
        shares = origins(scenario)[:, index[self.introduced]] * (state > 0)
        if shares.any():
            state[shares.argmax()] = max(state[shares.argmax()] - one, 0)
        state[index[self.introduced]] = one
        return scenario.starting_from(state)


def endemic_state(scenario: Scenario) -> Floats | None:
    """The stable one, before scaling."""
    for point in find_equilibria(scenario):
        if point.kind == "endemic" and point.stable:
            return np.array([size / scenario.scale for size in point.state.values()])
    return None
