"""The counts that the ODE expects, and those that the fitted individuals would report."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leishsim.ensemble.runner import Runner, exact_engine
from leishsim.inference.case_series import CaseSeries, reporting_name
from leishsim.inference.parameters import FreeParameters
from leishsim.model.frozen import Floats
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario
from leishsim.ode.incidence import CumulativeEvents
from leishsim.ode.trajectory import solve

_DRAWS = 4000
# The most events in one run, and in all runs together, as multiples of an engine's own limit.
_MOST_IN_ONE, _MOST_IN_ALL = 0.1, 4
_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}


def is_too_large(data: CaseSeries, fitted: Scenario, replicates: int) -> bool:
    """Whether its runs would pass an engine's limits, or take many minutes."""
    counts = solve(data.on_grid(fitted), count_events=True).end_event_counts
    events = 0 if counts is None else counts.sum()
    engine = exact_engine(fitted)
    return bool(
        sum(fitted.initial_counts.values()) > engine.max_individuals
        or events > _MOST_IN_ONE * engine.max_events
        or events * replicates > _MOST_IN_ALL * engine.max_events
    )


def poisson_bands(means: Floats, dispersion: float, seed: int) -> pd.DataFrame:
    """Counts around the ODE's, for a place so large that its epidemic is hardly random."""
    generator = np.random.default_rng([seed, 1])
    shape = (_DRAWS, len(means))
    return _bands(generator.poisson(means * _noise(dispersion, shape, generator)))


def predictive_bands(
    data: CaseSeries, fitted: Scenario, dispersion: float, runner: Runner
) -> pd.DataFrame:
    """With randomness in the epidemic and in reporting, and any overdispersion."""
    job = runner.job(data.on_grid(fitted), count_events=True, by_role=True)
    runs = runner.run(job, "predictive bands", keep_trajectories=True)
    true = data.incidence(runs.digest.trajectories[:, :, len(fitted.compartments) :]).astype(
        np.int64
    )
    generator = np.random.default_rng([runner.seed, 1])
    shares = [fitted.parameters[reporting_name(name)] for name in data.table["series"]]
    reported = generator.binomial(np.tile(true, (-(-_DRAWS // runner.replicates), 1)), shares)
    return _bands(reported * _noise(dispersion, reported.shape, generator))


def _noise(dispersion: float, shape: tuple[int, ...], generator: np.random.Generator) -> Floats:
    return generator.gamma(1 / dispersion, dispersion, shape) if dispersion else np.ones(shape)


def _bands(reported: NDArray[Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: np.quantile(reported, level, axis=0).round() for name, level in _QUANTILES.items()}
    )


class Incidence:
    def __init__(self, data: CaseSeries, free: FreeParameters) -> None:
        self.data, self.free = data, free
        self.timed = timed = data.on_grid(free.scenario_at(free.first_guess))
        self._events, inputs = CumulativeEvents(timed), tuple(timed.inputs)
        shares = tuple(timed.inlined(reporting_name(name)) for name in data.table["series"])
        self._reported = compile_expressions(shares, (), inputs)

    def __call__(self, point: Floats) -> Floats:
        """By row of the observations. NaN where the model cannot be solved."""
        values = self.free.values(point)
        inputs = [values.get(name, value) for name, value in self.timed.inputs.items()]
        counts = self.data.incidence(self._events(values))
        return np.maximum(counts, 0) * self._reported((), inputs)
