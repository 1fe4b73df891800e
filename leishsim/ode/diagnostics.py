"""Sets each result of the theory against a second, cheap route to the same fact."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from leishsim.messages import listed, sentences, time_unit_name
from leishsim.messages.theory import Theory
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
_OUTBREAK = 2  # how many times as many infected make one


def broken_totals(scenario: Scenario, equilibria: Sequence[Equilibrium]) -> Iterator[str]:
    """Every equilibrium must have each total that the equations keep."""
    model, flow = scenario.model, Flow(scenario)
    for members in dict.fromkeys([*model.populations.values(), model.compartments]):
        fixed = sum(scenario.initial[name] for name in members) * scenario.scale
        for point in equilibria if keeps_total(flow, model.positions(members)) else ():
            total = sum(point.state[name] for name in members)
            # With nobody to put them back among, the initially infected are left out.
            is_emptied = point.kind != "endemic" and set(members) <= set(model.infected)
            if not (is_emptied or np.isclose(total, fixed, rtol=1e-6, atol=0)):
                names = listed(members)
                yield Theory.broken_total(kind=point.kind, total=total, names=names, fixed=fixed)


def stability_against_r0(r0: float, disease_free: Equilibrium) -> Iterator[str]:
    """The Jacobian knows nothing of `infected` and `by`, so it shows a mistake in them."""
    if r0 < 1 / ABOVE_ONE and disease_free.stable is False:
        yield Theory.unstable_below_one()
    elif r0 > ABOVE_ONE and disease_free.stable:
        yield Theory.stable_above_one()


def signs_of_spread(
    scenario: Scenario, equilibria: Sequence[Equilibrium], growth: float
) -> Iterator[str]:
    """Where R0 says that infection dies out, it must neither grow nor last in the ODE."""
    model, plain = scenario.model, replace(scenario, campaigns=())
    path, unit = _Path.of(plain), time_unit_name(model.time_unit)
    if not scenario.varies_in_time:
        yield from path.above_one(growth)
    elif path.infected_hosts.max() > _OUTBREAK * path.infected[0]:
        yield sentences(Theory.outbreak_in_season(), path.peak)
    for point in equilibria:
        if point.kind == "endemic" and point.stable and not point.neutral:
            yield Theory.backward_bifurcation(infected=sum(point.state[n] for n in model.infected))
            break
    if growth:  # such populations have no equilibrium to look at
        shares = path.infected / path.states.sum(axis=1) / scenario.scale
        if shares[-1] > max(0.99 * shares[len(shares) // 2], 0.01):
            yield Theory.share_lasts(share=shares[-1], unit=unit, time=path.times[-1])
    if scenario.campaigns:
        whole = _Path.of(scenario)
        if whole.infected.max() > _OUTBREAK * path.infected.max():
            yield sentences(Theory.outbreak_by_campaign(), whole.peak)


@dataclass(frozen=True)
class _Path:
    """The ODE's `states` are before scaling, and the numbers infected after it."""

    scenario: Scenario
    times: Floats
    states: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "_Path":
        timed = replace(scenario, every=scenario.until / _STEPS)
        try:
            states = solve(timed, sketch=bool(scenario.places)).states / scenario.scale
        except InputError:  # an ODE that cannot be followed still has a start
            states = scenario.initial_state[None]
        return cls(scenario, np.array(timed.times[: len(states)]), states)

    @property
    def infected(self) -> Floats:
        return self._sum_of(self.scenario.model.infected)

    @property
    def infected_hosts(self) -> Floats:
        model = self.scenario.model
        return self._sum_of(
            [n for n in model.infected if model.population_of[n] not in model.vectors]
        )

    @property
    def peak(self) -> str | None:
        infected, unit = self.infected, time_unit_name(self.scenario.model.time_unit)
        if not (time := self.times[infected.argmax()]):
            return None
        return Theory.peak(first=infected[0], peak=infected.max(), unit=unit, time=time)

    def above_one(self, growth: float) -> Iterator[str]:
        if self.scenario.places:  # `states` are totals
            if self.infected_hosts.max() > _OUTBREAK * self.infected[0]:
                yield sentences(Theory.outbreak_in_places(), self.peak)
            return
        rows = np.unique(np.geomspace(1, len(self.times), _MOST_STATES).round().astype(int) - 1)
        with suppress(AssumptionError):
            numbers = effective_reproduction(self.scenario, self.states[rows], growth)
            if max(numbers) > ABOVE_ONE:
                at = 0 if numbers[0] > ABOVE_ONE else int(np.argmax(numbers))
                unit, time = time_unit_name(self.scenario.model.time_unit), self.times[rows[at]]
                found = Theory.above_one_on_path(number=numbers[at], unit=unit, time=time)
                yield sentences(found, self.peak)

    def _sum_of(self, names: Sequence[str]) -> Floats:
        total: Floats = self.states[:, self.scenario.model.positions(names)].sum(axis=1)
        return total * self.scenario.scale
