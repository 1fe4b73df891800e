"""The reported cases that the ODE expects at a point of the search."""

import numpy as np

from leishsim.inference.observations import Observations, reporting_name
from leishsim.inference.unknowns import Unknowns
from leishsim.model.frozen import Floats
from leishsim.model.python_code import compile_expressions
from leishsim.ode.incidence import CumulativeEvents


class Incidence:
    def __init__(self, data: Observations, unknowns: Unknowns) -> None:
        self.data, self.unknowns = data, unknowns
        self.timed = timed = data.on_grid(unknowns.scenario_at(unknowns.first_guess))
        self._events, inputs = CumulativeEvents(timed), tuple(timed.inputs)
        shares = tuple(timed.inlined(reporting_name(name)) for name in data.table["series"])
        self._reported = compile_expressions(shares, (), inputs)

    def __call__(self, point: Floats) -> Floats:
        """By row of the observations. NaN where the model cannot be solved."""
        values = self.unknowns.values(point)
        inputs = [values.get(name, value) for name, value in self.timed.inputs.items()]
        counts = self.data.incidence(self._events(values))
        return np.maximum(counts, 0) * self._reported((), inputs)
