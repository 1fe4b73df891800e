"""The right-hand side of a scenario's ODE, at scale 1, and its exact Jacobian."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from leishsim.model.arithmetic import ROUNDING_ERROR
from leishsim.model.calculus import rate_derivatives
from leishsim.model.frozen import Floats
from leishsim.model.python_code import Jacobian, compile_expressions
from leishsim.model.scenario import Scenario, check_rates
from leishsim.model.transmission import reachable


class Flow:
    """The scenario's rates under `inputs`, which campaigns may have changed since the start."""

    def __init__(self, scenario: Scenario, inputs: Sequence[float] | None = None) -> None:
        self.scenario = scenario
        self.inputs = list(scenario.inputs.values() if inputs is None else inputs)
        self.stoichiometry = scenario.model.stoichiometry
        self._rates = compile_expressions(
            scenario.rates, scenario.compartments, tuple(scenario.inputs)
        )

    def at(self, time: float) -> "Flow":
        """Itself, with its clock set."""
        if self.scenario.time_name:
            self.inputs[-1] = time
        return self

    def rates(self, state: Floats) -> Floats:
        rates = self._rates(state.tolist(), self.inputs)
        if math.isnan(sum(rates)):  # a search may stray just below zero, where sqrt(I) is not real
            rates = self._rates(np.maximum(state, 0).tolist(), self.inputs)
        return np.array(rates)

    def slope(self, state: Floats) -> Floats:
        return self.stoichiometry @ self.rates(state)

    def rates_on_path(self, state: Floats) -> Floats:
        """The rates for a solver, whose steps overshoot zero: min(1, cap / I) must stop there."""
        return np.array(self._rates(np.maximum(state, 0).tolist(), self.inputs))

    def rate_derivatives(self, state: Floats) -> Floats:
        derivatives = self._derivatives(state, self.inputs)
        return np.where(np.isfinite(derivatives), derivatives, 0.0)

    def jacobian(self, state: Floats) -> Floats:
        return self.stoichiometry @ self.rate_derivatives(state)

    def movable(self, state: Floats) -> Floats:
        """1 for each compartment that could ever be occupied from `state`, and 0 for the rest."""
        names = self.scenario.compartments
        occupied = [name for name, size in zip(names, state, strict=True) if size != 0]
        reached = reachable(self.scenario, occupied, self._named_inputs)
        return np.array([float(name in reached) for name in names])

    def check(self, state: Floats, time: float) -> None:
        """Raise if a rate is not finite, or negative by more than a solver's error."""
        counts = np.maximum(state, 0).tolist()
        rates = self._rates(counts, self.at(time).inputs)
        if math.isfinite(sum(rates)) and min(rates, default=0) >= -ROUNDING_ERROR:
            return
        sensitivity = np.abs(self.rate_derivatives(np.array(counts))) @ counts
        slack = ROUNDING_ERROR + 1e-7 * sensitivity.max() * self.scenario.scale
        named = dict(zip(self.scenario.compartments, counts, strict=True))
        check_rates(self.scenario, named, self._named_inputs, time=time, slack=slack)

    @cached_property
    def _derivatives(self) -> Jacobian:
        return rate_derivatives(self.scenario)

    @property
    def _named_inputs(self) -> dict[str, float]:
        return dict(zip(self.scenario.inputs, self.inputs, strict=True))
