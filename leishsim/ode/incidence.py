"""The ODE's cumulative count of events, for many values of the parameters."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from leishsim.model.actions import Tallies
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression, sum_of
from leishsim.model.frozen import Floats
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import solve


class CumulativeEvents:
    """What `solve` counts by role. A fit asks thousands of times, so where no campaign
    interrupts the path, it is solved in one call and no scenario is rebuilt.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._tallies = scenario, Tallies(scenario, by_role=True).matrix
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
        """By output time and tally, at these parameters and initial counts. NaN if unsolvable."""
        scenario, counts = self.scenario, None
        with warnings.catch_warnings(), suppress(InputError, ODEintWarning):
            warnings.simplefilter("error", ODEintWarning)
            if scenario.schedule or scenario.time_name:
                changed = scenario.with_values(**values)
                counts = solve(changed, count_events=True, by_role=True).event_counts
            else:
                counts = self._in_one_call(values)
        shape = len(scenario.times), len(self._tallies)
        return np.full(shape, np.nan) if counts is None else counts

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
        counts: Floats = path[:, len(start) :] * scenario.scale
        return counts
