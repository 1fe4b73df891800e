"""Sets each result of the theory against a second, cheap route to the same fact."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from leishsim.model.errors import AssumptionError, InputError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.conservation import keeps_total
from leishsim.ode.equilibria import Equilibrium
from leishsim.ode.flow import Flow
from leishsim.ode.reproduction import effective_reproduction
from leishsim.ode.trajectory import solve

ABOVE_ONE = 1 + 1e-6
_STEPS = 200
_MOST_STATES = 25


def broken_totals(scenario: Scenario, equilibria: Sequence[Equilibrium]) -> Iterator[str]:
    """Every equilibrium must have each total that the equations keep."""
    model, flow = scenario.model, Flow(scenario)
    groups = {f"population '{name}'": members for name, members in model.populations.items()}
    groups |= {"all populations": model.compartments} if len(groups) > 1 else {}
    for group, members in groups.items():
        fixed = sum(scenario.initial[name] for name in members) * scenario.scale
        for point in equilibria if keeps_total(flow, model.positions(members)) else ():
            total = sum(point.state[name] for name in members)
            # With nobody to put them back among, the initially infected are left out.
            is_emptied = point.kind != "endemic" and set(members) <= set(model.infected)
            if not (is_emptied or np.isclose(total, fixed, rtol=1e-6, atol=0)):
                yield (
                    f"Do not use the {point.kind} equilibrium. It has {total:.6g} individuals in "
                    f"{group}, but the equations keep that total at {fixed:.6g}."
                )


def stability_against_r0(r0: float, disease_free: Equilibrium) -> Iterator[str]:
    """The Jacobian knows nothing of `infected` and `by`, so it shows a mistake in them."""
    if r0 < 1 / ABOVE_ONE and not disease_free.stable:
        yield (
            "R0 is below 1, but the disease-free state is unstable. Either a compartment that "
            "spreads infection is missing from `infected`, or a population that starts empty "
            "would grow if it arrived."
        )
    elif r0 > ABOVE_ONE and disease_free.stable:
        yield (
            "R0 is above 1, but the disease-free state is stable. The infection that would spread "
            "needs a population that is empty here."
        )


@dataclass(frozen=True)
class Course:
    """The number infected along the ODE's path, at the scenario's scale."""

    times: Floats
    states: Floats
    infected: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "Course":
        timed = replace(scenario, every=scenario.until / _STEPS)
        try:
            states = solve(timed).states
        except InputError:  # an ODE that cannot be followed still has a start
            states = scenario.initial_state[None] * scenario.scale
        infected = states[:, scenario.model.positions(scenario.model.infected)].sum(axis=1)
        return cls(np.array(timed.times[: len(states)]), states / scenario.scale, infected)

    def describe_peak(self, unit: str) -> str:
        peak = int(self.infected.argmax())
        return (
            f"In the ODE the number infected rises from {self.infected[0]:.4g} to "
            f"{self.infected[peak]:.4g}, at {unit} {self.times[peak]:.4g}."
        )


def growth_from_start(scenario: Scenario) -> Iterator[str]:
    """Where R0 says that infection dies out, it must not grow along the scenario's own path."""
    course, unit = Course.of(scenario), scenario.model.time_unit
    rows = np.unique(np.geomspace(1, len(course.times), _MOST_STATES).round().astype(int) - 1)
    with suppress(AssumptionError):
        numbers = effective_reproduction(scenario, course.states[rows])
        if max(numbers) > ABOVE_ONE:
            row = 0 if numbers[0] > ABOVE_ONE else int(np.argmax(numbers))
            yield (
                f"R0 is not above 1, but along the scenario's own path the reproduction number is "
                f"{numbers[row]:.4g} at {unit} {course.times[rows[row]]:.4g}."
                + (f" {course.describe_peak(unit)}" if course.infected.argmax() else "")
            )


def growth_under_campaigns(scenario: Scenario, without: Scenario) -> Iterator[str]:
    """R0 leaves campaigns out, and one of them may start an outbreak."""
    course = Course.of(scenario)
    if course.infected.max() > 2 * Course.of(without).infected.max():
        yield (
            "R0 leaves the campaigns out, and with them infection does not simply decline. "
            f"{course.describe_peak(scenario.model.time_unit)}"
        )


def persistence(scenario: Scenario, equilibria: Sequence[Equilibrium]) -> Iterator[str]:
    """Where R0 says that infection dies out, there must be no stable state with infection."""
    for point in equilibria:
        if point.kind == "endemic" and point.stable and not point.neutral:
            infected = sum(point.state[name] for name in scenario.model.infected)
            yield (
                f"R0 is not above 1, but there is a stable endemic state with {infected:.4g} "
                "infected (a backward bifurcation). A few cases cannot start an epidemic, but "
                "an infection that is already common can last."
            )
            return
