"""The rates of a rare infection through the year, and how much it grows in one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from leishsim.model.calculus import exponentials, linearised_infection, monthly_inputs
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

_DEGREE = 24
MOMENTS: Floats = (1 + chebyshev.chebpts2(_DEGREE + 1)) / 2
"""The shares of a month at which the disease-free orbit is wanted: Chebyshev's points."""

_FEWEST_STEPS, _MOST_STEPS = 12, 64  # in a month whose rates move
_SAFE_EXPONENT = 50


@dataclass(frozen=True, eq=False)
class PeriodicRates:
    """`samples[month, moment, event, type]` is how often one infected individual has an event.

    `changes[event]` is what that event does to the number of each type.
    """

    samples: Floats
    changes: Floats
    month: float

    @classmethod
    def along(cls, scenario: Scenario, orbit: Floats) -> "PeriodicRates":
        """`orbit[month, moment]` is the disease-free state at each of `MOMENTS`."""
        model, months = scenario.model, []
        for inputs, states in zip(monthly_inputs(scenario), orbit, strict=True):
            distinct, places = np.unique(states, axis=0, return_inverse=True)
            slopes = [linearised_infection(scenario, state, inputs) for state in distinct]
            months.append(np.array(slopes)[places.ravel()])
        samples = np.array(months)
        for transition, lowest in zip(model.transitions, samples.min(axis=(0, 1, 3)), strict=True):
            if lowest < 0:
                raise AssumptionError(
                    f"the rate of {transition.key} turns negative next to the disease-free state."
                )
        changes = model.stoichiometry[model.positions(model.infected)].T
        return cls(samples, changes, duration("1 month", model.time_unit))

    @cached_property
    def series(self) -> Floats:
        """`samples` as coefficients, for `interpolated`."""
        to_series = np.linalg.inv(chebyshev.chebvander(2 * MOMENTS - 1, _DEGREE))
        series: Floats = np.einsum("dm,nmet->ndet", to_series, self.samples)
        return series

    @cached_property
    def classes(self) -> list[NDArray[np.intp]]:
        """The sets of types that all lead to one another."""
        count, labels = connected_components(self.links, connection="strong")
        return [np.flatnonzero(labels == label) for label in range(count)]

    @cached_property
    def links(self) -> NDArray[np.bool_]:
        """Whether each type (a column) ever gives rise to each type (a row)."""
        links: NDArray[np.bool_] = (self.changes.T > 0) @ self.samples.any(axis=(0, 1))
        return links

    def yearly_growth(self, changes: Floats, types: NDArray[np.intp]) -> float:
        """The log of the monodromy matrix's spectral radius in one class, under these `changes`."""
        exponents = changes.T[types] @ self._slices[:, :, types]
        if len(types) == 1:
            return float(exponents.sum())
        shifts, large = np.zeros(len(exponents)), np.abs(exponents).max((1, 2)) > _SAFE_EXPONENT
        shifts[large] = np.linalg.eigvals(exponents[large]).real.max(axis=1)
        product, growth = np.eye(len(types)), float(shifts.sum())
        for step in exponentials(exponents - shifts[:, None, None] * product):
            product = step @ product
            largest = product.max()
            product, growth = product / largest, growth + math.log(largest)
        return growth + math.log(np.abs(np.linalg.eigvals(product)).max())

    @cached_property
    def _slices(self) -> Floats:
        """The year as stretches of constant rates, each times its length."""
        slices = []
        for samples, series in zip(self.samples, self.series, strict=True):
            if np.allclose(samples, samples[0], rtol=1e-8, atol=0):
                slices.append(samples[:1] * self.month)
                continue
            fastest = np.abs(np.einsum("et,met->mt", self.changes, samples)).max()
            steps = int(np.clip(2 * fastest * self.month, _FEWEST_STEPS, _MOST_STEPS))
            # Two half steps on the line through a step's Gauss points, read at 1/6 and 5/6 of it,
            # are the commutator-free Magnus method of order four.
            middles, offset = (np.arange(steps) + 0.5) / steps, 0.5 / math.sqrt(3) / steps
            early, late = (
                np.array([interpolated(series, moment) for moment in middles + side])
                for side in (-offset, offset)
            )
            mean, tilt = (early + late) / 2, (late - early) / math.sqrt(3)
            halves = np.stack([mean - tilt, mean + tilt], axis=1).reshape(-1, *mean.shape[1:])
            slices.append(np.maximum(halves, 0) * self.month / (2 * steps))
        return np.concatenate(slices)


def interpolated(series: Floats, moment: float) -> Floats:
    """The value of one month's `series` at a share of that month."""
    terms = np.cos(np.arange(len(series)) * math.acos(min(max(2 * moment - 1, -1), 1)))
    value: Floats = (terms @ series.reshape(len(series), -1)).reshape(series.shape[1:])
    return value
