"""The reported cases that the ODE expects at a point of the search."""

import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from leishsim.inference.observations import Observations, reporting_name
from leishsim.inference.unknowns import Unknowns
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression, sum_of
from leishsim.model.frozen import Floats
from leishsim.model.python_code import compile_expressions
from leishsim.ode.trajectory import solve, tally_matrix


class Incidence:
    """A fit solves thousands of times, so a scenario with nothing to fire takes a short cut."""

    def __init__(self, data: Observations, unknowns: Unknowns) -> None:
        self.data, self.unknowns = data, unknowns
        self.timed = timed = data.on_grid(unknowns.scenario_at(unknowns.first_guess))
        model, inputs = timed.model, tuple(timed.inputs)

        def total(weights: Floats) -> Expression:
            return sum_of(
                [
                    r if w > 0 else Apply("neg", (r,))
                    for r, w in zip(timed.rates, weights, strict=True)
                    if w
                ]
            )

        tallies = tally_matrix(model, timed.event_names)
        slopes = tuple(map(total, [*model.stoichiometry, *tallies]))
        counted = tuple(f"@{position}" for position in range(len(tallies)))
        self._slopes = compile_expressions(slopes, (*model.compartments, *counted), inputs)
        self._start = compile_expressions(
            tuple(
                timed.inlined(f.tree) if (f := timed.initial_formulas.get(c)) else 0.0
                for c in model.compartments
            ),
            (),
            inputs,
        )
        shares = tuple(timed.inlined(reporting_name(name)) for name in data.table["series"])
        self._reported = compile_expressions(shares, (), inputs)

    def __call__(self, point: Floats) -> Floats:
        """By row of the observations. NaN where the model cannot be solved."""
        values = self.unknowns.values(point)
        inputs = [values.get(name, value) for name, value in self.timed.inputs.items()]
        counts = self._carefully(values) if self.timed.schedule else self._quickly(values, inputs)
        return np.maximum(self.data.incidence(counts), 0) * self._reported((), inputs)

    def _quickly(self, values: dict[str, float], inputs: list[float]) -> Floats:
        timed, slopes = self.timed, self._slopes
        start = [
            values.get(name, size)
            for name, size in zip(timed.compartments, self._start((), inputs), strict=True)
        ]
        if min(start) < 0:
            return self._unknown
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                path = odeint(
                    lambda state, _time: slopes(state.tolist(), inputs),
                    start + [0.0] * len(timed.event_names),
                    timed.times,
                    rtol=1e-9,
                    atol=1e-12,
                    mxstep=5000,
                )
            except ODEintWarning:
                return self._unknown
        counts: Floats = path[:, len(start) :] * timed.scale
        return counts

    def _carefully(self, values: dict[str, float]) -> Floats:
        try:
            counts = solve(self.timed.with_values(**values), count_events=True).event_counts
        except InputError:
            counts = None
        return self._unknown if counts is None else counts

    @property
    def _unknown(self) -> Floats:
        return np.full((len(self.timed.times), len(self.timed.event_names)), np.nan)
