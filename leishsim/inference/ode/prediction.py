"""The counts that the ODE expects, and those that the fitted individuals would report."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leishsim.ensemble.runner import Runner, exact_engine
from leishsim.inference.measurement import Measurement
from leishsim.inference.observed import Observed
from leishsim.model.actions import Tallies
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.incidence import Paths
from leishsim.ode.trajectory import solve

_DRAWS = 4000
# The most events in one run, and in all runs together, as multiples of an engine's own limit.
_MOST_IN_ONE, _MOST_IN_ALL = 0.1, 4
_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}


class Reports:
    """Reads the observations off paths of `scenario`, which has its outputs at the data's times."""

    def __init__(self, observed: Observed, scenario: Scenario) -> None:
        self.observed, self.scenario = observed, observed.data.timed(scenario)
        self._starts, self._ends = observed.data.steps("start"), observed.data.steps("time")
        self._examined = observed.data.table["examined"].to_numpy(float)
        keys = Tallies(self.scenario, by_role=True).keys
        self._tallies = {
            name: np.array([not {k.name, k.infects}.isdisjoint(each.events) for k in keys], float)
            for name, each in observed.observations.items()
        }

    def measured(
        self, paths: Floats, inputs: Mapping[str, float], *, is_whole: bool
    ) -> Iterator[tuple[str, NDArray[np.intp], Measurement]]:
        """Each series with its rows. `paths` ends in time and column: counts, then tallies."""
        compartments = self.scenario.compartments
        for name, each in self.observed.observations.items():
            rows = self.observed.rows[name]
            first, last = paths[..., self._starts[rows], :], paths[..., self._ends[rows], :]
            events = (last - first)[..., len(compartments) :] @ self._tallies[name]
            counts = zip(compartments, np.moveaxis(np.maximum(last, 0), -1, 0), strict=False)
            known = {**inputs, **dict(counts)}, np.maximum(events, 0), self._examined[rows]
            yield name, rows, Measurement.of(each, self.scenario, *known, is_whole=is_whole)


class Expectation(Reports):
    """What the ODE gives. `scenario` must have each parameter that will be set as a plain one."""

    def __init__(self, observed: Observed, scenario: Scenario) -> None:
        super().__init__(observed, scenario)
        self.paths = Paths(self.scenario)

    def __call__(self, values: Mapping[str, float]) -> Floats:
        """Each row's mean, and below it 1 / `size` or 0. NaN where the model cannot be solved."""
        with suppress(InputError):
            return self.checked(values)
        return np.full((2, len(self.observed.table)), np.nan)

    def checked(self, values: Mapping[str, float]) -> Floats:
        """Raises if an observation's formula is outside its range."""
        found, path = np.full((2, len(self.observed.table)), np.nan), self.paths(values)
        if np.isfinite(path).all():
            inputs = {**self.scenario.inputs, **values}
            for _name, rows, each in self.measured(path, inputs, is_whole=False):
                found[0, rows], found[1, rows] = each.mean, 1 / (each.size or np.inf)
        return found


def is_too_large(timed: Scenario, replicates: int) -> bool:
    """Whether its runs would pass an engine's limits, or take many minutes."""
    counts = solve(timed, count_events=True).end_event_counts
    events = 0 if counts is None else counts.sum()
    engine = exact_engine(timed)
    return bool(
        sum(timed.initial_counts.values()) > engine.max_individuals
        or events > _MOST_IN_ONE * engine.max_events
        or events * replicates > _MOST_IN_ALL * engine.max_events
    )


def poisson_bands(means: Floats, dispersion: float, seed: int) -> pd.DataFrame:
    generator = np.random.default_rng([seed, 1])
    shape = (_DRAWS, len(means))
    return _bands(generator.poisson(means * _noise(dispersion, shape, generator)))


def bands_around_ode(
    observed: Observed, fitted: Scenario, dispersion: float, seed: int
) -> pd.DataFrame:
    """For a place so large that its epidemic is hardly random."""
    ode, generator = Expectation(observed, fitted), np.random.default_rng([seed, 2])
    bands = poisson_bands(np.nan_to_num(ode({})[0]), dispersion, seed)
    path = ode.paths({})
    paths = np.broadcast_to(path, (_DRAWS, *path.shape))
    for name, rows, each in ode.measured(paths, fitted.inputs, is_whole=False):
        if name not in observed.shares_dispersion:
            bands.iloc[rows] = _bands(each.draw(generator)).to_numpy()
    return bands


def predictive_bands(reports: Reports, dispersion: float, runner: Runner) -> pd.DataFrame:
    """With randomness in the epidemic and in reporting, and for cases any overdispersion."""
    observed, fitted = reports.observed, reports.scenario
    job = runner.job(fitted, count_events=True, by_role=True)
    paths = runner.run(job, "predictive bands", keep_trajectories=True).digest.trajectories
    generator, copies = np.random.default_rng([runner.seed, 1]), -(-_DRAWS // runner.replicates)
    reported: Floats = np.zeros((copies, len(paths), len(observed.table)))
    shares = np.ones(len(observed.table))
    for name, rows, each in reports.measured(paths, fitted.inputs, is_whole=True):
        if name in observed.added:
            reported[..., rows], shares[rows] = each.trials, each.share
        else:
            shape = (1, len(paths), len(rows))
            again = each.of_some(shape, np.tile(np.arange(len(paths)), copies))
            reported[..., rows] = again.draw(generator).reshape(copies, len(paths), -1)
    reported = reported.reshape(-1, len(shares))
    of_cases = observed.table["series"].isin(observed.added).to_numpy()
    cases = generator.binomial(reported[:, of_cases].astype(np.int64), shares[of_cases])
    reported[:, of_cases] = cases * _noise(dispersion, cases.shape, generator)
    return _bands(reported)


def _noise(dispersion: float, shape: tuple[int, ...], generator: np.random.Generator) -> Floats:
    return generator.gamma(1 / dispersion, dispersion, shape) if dispersion else np.ones(shape)


def _bands(reported: NDArray[Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: np.quantile(reported, level, axis=0).round() for name, level in _QUANTILES.items()}
    )
