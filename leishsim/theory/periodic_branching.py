"""The branching process under seasons, for an introduction at the start of January."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint

from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.theory.branching import require_independence
from leishsim.theory.periodic_rates import PeriodicRates, interpolated

_MOST_ITERATIONS = 60
_SETTLED = 1e-8
# Errors are relative, since a line that all but surely ends in one season may thrive in the next.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-9, 1e-200
_LEAST_SURVIVAL = 1e-100


def periodic_extinction_probabilities(model: Model, rates: PeriodicRates) -> Floats:
    """For each type, the chance that one individual's line dies out.

    The chance of surviving is the largest fixed point of a year of Kolmogorov's backward equation,
    which Newton's method approaches from above. Types that reach no growing class are exactly 1.
    """
    require_independence(model, rates.samples.max(axis=(0, 1)), rates.changes)
    extinction, open_ = np.ones(len(model.infected)), _can_survive(rates)
    if not open_.any():
        return extinction
    births = rates.changes * (rates.changes.sum(axis=1, keepdims=True) > 0)
    effects = np.array([rates.changes, births])[:, :, open_]
    series = np.einsum("mdep,kec->mdkpc", rates.series[..., open_], effects) * rates.month
    survival = np.ones(open_.sum())
    for _ in range(_MOST_ITERATIONS):
        earlier, slope = _a_year_earlier(series, survival)
        better = np.linalg.lstsq(np.eye(len(slope)) - slope, earlier - slope @ survival)[0]
        previous, survival = survival, np.clip(better, _LEAST_SURVIVAL, 1)
        if np.abs(survival - previous).max() < _SETTLED:
            extinction[open_] = 1 - survival
            return extinction
    raise AssumptionError("its chances of extinction do not settle from year to year.")


def _can_survive(rates: PeriodicRates) -> NDArray[np.bool_]:
    size = len(rates.links)
    leads_to = np.linalg.matrix_power(rates.links | np.eye(size, dtype=bool), size)
    survives = np.zeros(size, bool)
    for types in rates.classes:
        if rates.yearly_growth(rates.changes, types) > 1e-10:
            survives |= leads_to[types[0]]
    return survives


def _a_year_earlier(series: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """The chances of surviving a year before they are `survival`, and their Jacobian."""
    size = len(survival)
    pushes = (np.eye(size) + 1) * survival  # none is zero, which a relative error could not follow
    rows = np.vstack([survival, pushes]).ravel()
    for month in series[::-1]:
        path, report = odeint(
            _backward_slope,
            rows,
            [0.0, 1.0],
            args=(month,),
            ml=size - 1,
            mu=size - 1,
            rtol=_RELATIVE_ERROR,
            atol=_ABSOLUTE_ERROR,
            tcrit=[1.0],
            mxstep=100_000,
            full_output=True,
        )
        if report["message"] != "Integration successful.":
            raise AssumptionError("its equations cannot be followed through the year.")
        rows = path[-1]
    ends = rows.reshape(-1, size)
    return ends[0], np.linalg.solve(pushes, ends[1:]).T


def _backward_slope(flat: Floats, time_left: float, month: Floats) -> Floats:
    """The first row is the chances of surviving, and the others are small pushes to it.

    An event leaves at most a parent and one child, so the equation is quadratic.
    """
    growth, births = interpolated(month, 1 - time_left)
    rows = flat.reshape(-1, len(growth))
    born = rows @ births.T
    slopes: Floats = rows @ growth.T - rows * born[0]
    slopes[1:] -= rows[0] * born[1:]
    return slopes.ravel()
