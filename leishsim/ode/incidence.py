"""The ODE's counts and its cumulative events, for many values of the parameters."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint

from leishsim.model.actions import Tallies
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression, sum_of
from leishsim.model.frozen import Floats
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario
from leishsim.ode.solver import Solver
from leishsim.ode.trajectory import solver_for


class Paths:
    """What `solve` gives, with events by role. A fit asks thousands of times, so where no campaign
    interrupts the path, it is solved in one call and no scenario is rebuilt.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._tallies = scenario, Tallies(scenario, by_role=True).matrix
        self.is_quick = not (scenario.schedule or scenario.time_name)
        model, inputs = scenario.model, tuple(scenario.inputs)

        def total(weights: Floats) -> Expression:
            terms = zip(scenario.rates, weights, strict=True)
            return sum_of([rate if w > 0 else Apply("neg", (rate,)) for rate, w in terms if w])

        slopes = tuple(map(total, [*model.stoichiometry, *self._tallies]))
        counted = tuple(f"@{position}" for position in range(len(self._tallies)))
        self._slopes = compile_expressions(slopes, (*model.compartments, *counted), inputs)
        formulas = map(scenario.initial_formulas.get, model.compartments)
        starts = tuple(scenario.inlined(formula.tree) if formula else 0.0 for formula in formulas)
        self._start = compile_expressions(starts, (), inputs)

    def __call__(self, values: Mapping[str, float]) -> Floats:
        """By output time, the counts and then the tallies, at these values. NaN if unsolvable."""
        scenario, path = self.scenario, None
        with warnings.catch_warnings(), suppress(InputError, ODEintWarning):
            warnings.simplefilter("error", ODEintWarning)
            if self.is_quick:
                path = self._in_one_call(values)
            else:
                path = self._solved(values, len(scenario.times) - 1).record()[:-1, 0]
        shape = len(scenario.times), len(scenario.compartments) + len(self._tallies)
        return np.full(shape, np.nan) if path is None else path

    def state(self, values: Mapping[str, float], row: int) -> tuple[Floats, NDArray[np.bool_]]:
        """The counts at one output time, and whether each campaign still waits for its `when`."""
        size = len(self.scenario.compartments)
        if self.is_quick:
            return np.maximum(self(values)[row, :size], 0), np.zeros(0, bool)
        solver = self._solved(values, row)
        return solver.record()[-1, 0, :size], np.array(solver.armed, bool)

    def _solved(self, values: Mapping[str, float], row: int) -> Solver:
        changed = self.scenario.with_values(**values)
        solver = solver_for(changed, Tallies(changed, by_role=True), None, None)
        solver.run_to(row)
        return solver

    def _in_one_call(self, values: Mapping[str, float]) -> Floats | None:
        scenario = self.scenario
        inputs = [values.get(name, value) for name, value in scenario.inputs.items()]
        sizes = zip(scenario.compartments, self._start((), inputs), strict=True)
        start = [values.get(name, size) for name, size in sizes]
        if min(start) < 0:
            return None
        path = odeint(
            lambda state, _time: self._slopes(state.tolist(), inputs),
            start + [0.0] * len(self._tallies),
            scenario.times,
            rtol=1e-9,
            atol=1e-12,
            mxstep=5000,
        )
        counts: Floats = path * scenario.scale
        return counts
