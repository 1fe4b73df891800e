"""The right-hand side of a scenario's ODE, at scale 1, and its exact Jacobian."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from leishsim.model.arithmetic import ROUNDING_ERROR
from leishsim.model.array_code import compile_to_array
from leishsim.model.calculus import rate_derivatives
from leishsim.model.checks import check_rates
from leishsim.model.frozen import Floats
from leishsim.model.matrices import Matrix, for_products, product
from leishsim.model.python_code import Jacobian
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import reachable


class Flow:
    """The scenario's rates under `inputs`, which campaigns may have changed since the start."""

    def __init__(self, scenario: Scenario, inputs: Sequence[float] | None = None) -> None:
        self.scenario = scenario
        self.inputs = list(scenario.inputs.values() if inputs is None else inputs)
        self.stoichiometry = scenario.model.stoichiometry
        self._rates = compile_to_array(
            scenario.rates, scenario.compartments, tuple(scenario.inputs)
        )
        self._movable: dict[tuple[bytes, tuple[bool, ...]], Floats] = {}

    @cached_property
    def changes(self) -> Matrix:
        """The stoichiometry, for products."""
        return for_products(self.stoichiometry)

    def at(self, time: float) -> "Flow":
        """Itself, with its clock set."""
        if self.scenario.time_name:
            self.inputs[-1] = time
        return self

    def rates(self, state: Floats) -> Floats:
        rates = self._rates(state, self.inputs)
        # A search may stray just below zero, where sqrt(I) is not real.
        return self.rates_on_path(state) if np.isnan(rates).any() else rates

    def slope(self, state: Floats) -> Floats:
        return product(self.changes, self.rates(state))

    def rates_on_path(self, state: Floats) -> Floats:
        """The rates for a solver, whose steps overshoot zero: min(1, cap / I) must stop there."""
        return self._rates(np.maximum(state, 0), self.inputs)

    def rate_derivatives(self, state: Floats) -> Floats:
        derivatives = self._derivatives(state, self.inputs)
        return np.where(np.isfinite(derivatives), derivatives, 0.0)

    def derivatives(self, state: Floats) -> Matrix:
        """`rate_derivatives`, for products."""
        if not self.scenario.model.is_large:
            return self.rate_derivatives(state)
        derivatives = self._derivatives.sparse(state, self.inputs)
        derivatives.data[~np.isfinite(derivatives.data)] = 0
        return derivatives

    def jacobian(self, state: Floats) -> Floats:
        return product(self.changes, self.derivatives(state))

    def movable(self, state: Floats) -> Floats:
        """1 for each compartment that could ever be occupied from `state`, and 0 for the rest."""
        key = (state != 0).tobytes(), tuple(value == 0 for value in self.inputs)
        if key not in self._movable:
            names = self.scenario.compartments
            occupied = [name for name, size in zip(names, state, strict=True) if size != 0]
            reached = reachable(self.scenario, occupied, self._named_inputs)
            self._movable[key] = np.array([float(name in reached) for name in names])
        return self._movable[key].copy()

    def check(self, state: Floats, time: float) -> None:
        """Raise if a rate is not finite, or negative by more than a solver's error."""
        counts = np.maximum(state, 0)
        rates = self._rates(counts, self.at(time).inputs)
        if np.isfinite(rates).all() and rates.min(initial=0) >= -ROUNDING_ERROR:
            return
        sensitivity = abs(self.derivatives(counts)) @ counts
        slack = ROUNDING_ERROR + 1e-7 * sensitivity.max() * self.scenario.scale
        named = dict(zip(self.scenario.compartments, counts.tolist(), strict=True))
        check_rates(self.scenario, named, self._named_inputs, time=time, slack=slack)

    @cached_property
    def _derivatives(self) -> Jacobian:
        return rate_derivatives(self.scenario)

    @property
    def _named_inputs(self) -> dict[str, float]:
        return dict(zip(self.scenario.inputs, self.inputs, strict=True))
