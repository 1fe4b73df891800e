"""The error of an approximate simulator, in a population too large for many exact runs."""

from typing import NamedTuple

import numpy as np
import sympy
from scipy.integrate import solve_ivp

import leishsim as ls
from benchmarks.reactions import total_rates
from benchmarks.rounds import Floats

_STANDARD_ERRORS = 3  # so much of an error is put down to chance


class Errors(NamedTuple):
    """The largest relative errors of any compartment, less what chance could explain."""

    mean: float
    sd: float

    @property
    def are_tolerable(self) -> bool:
        return self.mean <= 0.01 and self.sd <= 0.03


def linear_noise(scenario: ls.Scenario) -> tuple[Floats, Floats]:
    """Means and variances by time and compartment, which become exact in a large population."""
    names, totals = scenario.compartments, total_rates(scenario)
    counts, rates, size = sympy.symbols(names), sympy.Matrix(list(totals.values())), len(names)
    changes = np.array(
        [[(x == target) - (x == source) for source, target in totals] for x in names]
    )
    evaluate = sympy.lambdify(counts, (rates, rates.jacobian(counts)), cse=True)

    def slopes(_time: float, moments: Floats) -> Floats:
        flows, derivatives = evaluate(*moments[:size])
        drift = changes @ derivatives @ moments[size:].reshape(size, size)
        return np.append(changes @ flows, drift + drift.T + changes * flows.T @ changes.T)

    start = np.append(list(scenario.initial_counts.values()), np.zeros(size * size))
    path = solve_ivp(slopes, (0, scenario.until), start, t_eval=scenario.times, rtol=1e-6).y.T
    return path[:, :size], path[:, size :: size + 1]


def errors_of(paths: Floats, reference: tuple[Floats, Floats]) -> Errors:
    """Each error is an average over the output times after the start."""
    paths, (means, variances) = paths[:, 1:], (moment[1:] for moment in reference)
    squares = (paths - paths.mean(axis=0)) ** 2 * len(paths) / (len(paths) - 1)
    mean_ratios, variance_ratios = map(_nearest_to_one, (paths / means, squares / variances))
    return Errors(np.abs(mean_ratios - 1).max(), np.abs(np.sqrt(variance_ratios) - 1).max())


def _nearest_to_one(ratios: Floats) -> Floats:
    """For each compartment, within the confidence interval of its mean ratio."""
    by_run = ratios.mean(axis=1)
    margin = _STANDARD_ERRORS * by_run.std(axis=0, ddof=1) / np.sqrt(len(by_run))
    return np.clip(1, by_run.mean(axis=0) - margin, by_run.mean(axis=0) + margin)
