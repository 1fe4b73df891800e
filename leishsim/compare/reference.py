"""The deterministic side of a comparison: the scenario's own ODE, another's, or a function."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from leishsim.messages import N_, _, sentences, time_unit_name
from leishsim.model.errors import InputError, suggestion
from leishsim.model.frozen import Floats
from leishsim.model.periods import monthly_inputs
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration
from leishsim.ode.flow import Flow
from leishsim.ode.trajectory import RightHandSide, solve


@dataclass(frozen=True)
class Reference:
    """With a `function`, `scenario` gives only the start and the campaigns' moves."""

    scenario: Scenario
    name: str
    order: tuple[str, ...]
    function: RightHandSide | None = None

    @classmethod
    def of(cls, scenario: Scenario, against: Scenario | RightHandSide | None) -> "Reference":
        names = scenario.compartments
        if against is None:
            return cls(
                scenario, _("its homogeneous ODE") if scenario.traits else _("its ODE"), names
            )
        if isinstance(against, Scenario):
            _check_comparable(scenario, against)
            ode = N_("the homogeneous ODE of {name}") if against.traits else N_("the ODE of {name}")
            return cls(against, _(ode, name=against.name), names)
        if not callable(against):
            raise InputError(
                _("expected a scenario from load(), or a function f(t, y)."), "against"
            )
        slope = np.asarray(against(0.0, scenario.initial_state))
        if (
            slope.shape != (len(names),)
            or slope.dtype.kind not in "fiu"
            or not np.isfinite(slope).all()
        ):
            raise InputError(
                _(
                    "f(t, y) must return {count} finite numbers, the rates of change of "
                    "{names} in that order. At the start it gave {slope}.",
                    count=len(names),
                    names=", ".join(names),
                    slope=slope,
                ),
                "against",
            )
        return cls(scenario, _("your equations"), names, against)

    def path(self, timing: Scenario) -> Floats:
        """The state before scaling at each of `timing`'s times, in the agents' order of columns."""
        timed = replace(self.scenario, until=timing.until, every=timing.every, scale=1.0)
        return self.reordered(solve(timed, right_hand_side=self.function).states)

    def reordered(self, states: Floats) -> Floats:
        return states[..., self.scenario.model.positions(self.order)]

    def departures(self, scenario: Scenario, states: Floats) -> tuple[str, ...]:
        """The compartments whose equation is not the agents' mean drift, the worst first.

        A gap in one equation soon spreads to every path, so only this can say where it starts.
        """
        if self.function is None and self.scenario is scenario:
            return ()
        to_other = scenario.model.positions(self.scenario.compartments)
        gaps, turnover = np.zeros((2, len(self.order)))
        for (time, flow, other), state in product(self._months(scenario), states):
            if self.function is None:
                slope = self.reordered(other.slope(state[to_other]))
            else:
                slope = np.asarray(self.function(time, state.copy()), float)
            gaps = np.fmax(gaps, np.abs(slope - flow.slope(state)))
            turnover = np.fmax(turnover, np.abs(flow.stoichiometry) @ np.abs(flow.rates(state)))
        shares = gaps / np.maximum(turnover, 1e-6 * turnover.max() + 1e-300)
        return tuple(self.order[i] for i in np.argsort(-shares, kind="stable") if shares[i] > 1e-6)

    def _months(self, scenario: Scenario) -> list[tuple[float, Flow, Flow]]:
        """A time in each month that may differ, with the agents' flow and this side's then."""
        if not (scenario.seasons or self.scenario.seasons):
            return [(0.0, Flow(scenario), Flow(self.scenario))]
        length = duration("1 month", scenario.model.time_unit)
        inputs = zip(monthly_inputs(scenario), monthly_inputs(self.scenario), strict=True)
        return [
            ((month + 0.5) * length, Flow(scenario, ours), Flow(self.scenario, theirs))
            for month, (ours, theirs) in enumerate(inputs)
        ]


def _check_comparable(scenario: Scenario, other: Scenario) -> None:
    for one, two in ((scenario, other), (other, scenario)):
        for name in one.compartments:
            if name not in two.compartments:
                cause = N_("both need the same compartments, and '{other}' has no '{name}'.")
                hint = suggestion(name, two.compartments)
                raise InputError(sentences(_(cause, other=two.name, name=name), hint), "against")
    units = [time_unit_name(each.model.time_unit, 2) for each in (scenario, other)]
    if units[0] != units[1]:
        cause = N_(
            "'{name}' counts time in {units} and '{other}' in {its}. Use the same `time_unit`."
        )
        raise InputError(
            _(cause, name=scenario.name, units=units[0], other=other.name, its=units[1]), "against"
        )
