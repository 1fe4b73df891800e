"""A rare infection under periodic rates: its rates, its R0 and its probability of extinction.

R0 follows Bacaër and Guernaoui (2006) and Wang and Zhao (2008). The branching process is for an
introduction at time 0. A "year" is one period, and a "month" a twelfth of it.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.integrate import odeint
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from leishsim.messages import _
from leishsim.model.calculus import exponentials, linearised_infection
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.model.periods import monthly_inputs, period_of
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import new_infections_of
from leishsim.theory.branching import require_independence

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
        model, months = scenario.model, list[list[Floats]]()
        month = period_of(scenario) / len(orbit)

        @cache
        def slopes(state: tuple[float, ...], inputs: tuple[float, ...]) -> Floats:
            return linearised_infection(scenario, np.array(state), inputs)

        for number, (inputs, states) in enumerate(
            zip(monthly_inputs(scenario), orbit, strict=True)
        ):
            months.append([])
            for time, state in zip((number + MOMENTS) * month, states, strict=True):
                inputs[-1:] = [time] if scenario.time_name else inputs[-1:]
                months[-1].append(slopes(tuple(state), tuple(inputs)))
        samples = np.array(months)
        samples[np.abs(samples) < 1e-14 * np.abs(samples).max(axis=(0, 1))] = 0  # 1 + cos(pi)
        for transition, lowest in zip(model.transitions, samples.min(axis=(0, 1, 3)), strict=True):
            if lowest < 0:
                cause = _(
                    "The rate of transition '{transition}' turns negative next to the "
                    "disease-free state.",
                    transition=transition.name,
                )
                raise AssumptionError(cause)
        changes = model.stoichiometry[model.positions(model.infected)].T
        return cls(samples, changes, month)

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


_RELATIVE_STEP = 1e-4
_LARGEST_LOG = 100


@dataclass(frozen=True)
class PeriodicReproduction:
    """`r0` is the number by which to divide new infections so that a year leaves as many infected.

    `r0_cycle` divides only the infections of hosts, and `r0_by_host` shares it out by its
    elasticity to each host's. Both are None if the vectors can keep infection going alone.
    """

    r0: float
    r0_cycle: float | None
    r0_by_host: dict[str, float] | None


def periodic_reproduction(scenario: Scenario, rates: PeriodicRates) -> PeriodicReproduction:
    model, growth = scenario.model, _Growth(scenario, rates)
    populations = np.array([model.population_of[name] for name in model.infected])
    everyone, host = np.ones(len(populations), bool), ~np.isin(populations, model.vectors)
    if growth.under(np.zeros(len(host))) >= 0:
        raise AssumptionError(_("Some infection never ends, so R0 is not finite."))
    r0 = growth.divisor(everyone, guess=1.0)
    if not host.any() or growth.under(np.where(host, 0.0, 1.0)) >= 0:
        return PeriodicReproduction(r0, None, None)
    cycle = r0 if host.all() else growth.divisor(host, guess=r0**2 or 1.0)
    parts = dict.fromkeys(populations[host].tolist(), 0.0)
    if cycle:
        balanced = np.where(host, 1 / cycle, 1.0)
        for name in parts:
            step = _RELATIVE_STEP * balanced * (populations == name)
            parts[name] = max(growth.under(balanced + step) - growth.under(balanced - step), 0)
    total = sum(parts.values()) or 1.0
    return PeriodicReproduction(r0, cycle, {name: cycle * x / total for name, x in parts.items()})


class _Growth:
    """The log of a year's growth, when each type's new infections are multiplied by a factor."""

    def __init__(self, scenario: Scenario, rates: PeriodicRates) -> None:
        self.rates = rates
        self.gains = new_infections_of(scenario).T

    def under(self, factors: Floats) -> float:
        changes = self.rates.changes - self.gains + self.gains * factors
        return max(self.rates.yearly_growth(changes, types) for types in self.rates.classes)

    def divisor(self, divided: NDArray[np.bool_], guess: float) -> float:
        """What the infections of the types `divided` must be divided by, to stop all growth."""
        infects = (self.gains * divided).T @ self.rates.samples.any(axis=(0, 1))
        if not any(infects[np.ix_(types, types)].any() for types in self.rates.classes):
            return 0.0

        @cache
        def excess(log_divisor: float) -> float:
            return self.under(np.where(divided, math.exp(-log_divisor), 1.0))

        near = math.log(guess)
        step = math.copysign(0.5, excess(near))
        while excess(near) * excess(near + step) > 0:
            near += step
            if abs(near) > _LARGEST_LOG:
                raise AssumptionError(_("No multiple of transmission makes infection hold steady."))
        return math.exp(brentq(excess, near, near + step, xtol=1e-12))


_MOST_ITERATIONS = 60
_SETTLED = 1e-8
# Errors are relative, since a line that all but surely ends in one season may thrive in the next.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-9, 1e-200
_LEAST_SURVIVAL = 1e-100


def periodic_extinction_probabilities(model: Model, rates: PeriodicRates) -> Floats:
    """For each type, the probability that one individual's line dies out.

    Survival is the largest fixed point of a year of Kolmogorov's backward equation,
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
    for _iteration in range(_MOST_ITERATIONS):
        earlier, slope = _a_year_earlier(series, survival)
        better = np.linalg.lstsq(np.eye(len(slope)) - slope, earlier - slope @ survival)[0]
        previous, survival = survival, np.clip(better, _LEAST_SURVIVAL, 1)
        if np.abs(survival - previous).max() < _SETTLED:
            extinction[open_] = 1 - survival
            return extinction
    raise AssumptionError(_("The probabilities of extinction do not settle from year to year."))


def _can_survive(rates: PeriodicRates) -> NDArray[np.bool_]:
    size = len(rates.links)
    leads_to = np.linalg.matrix_power(rates.links | np.eye(size, dtype=bool), size)
    survives = np.zeros(size, bool)
    for types in rates.classes:
        if rates.yearly_growth(rates.changes, types) > 1e-10:
            survives |= leads_to[types[0]]
    return survives


def _a_year_earlier(series: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """The probabilities of surviving a year before they are `survival`, and their Jacobian."""
    size = len(survival)
    # None is zero, which a relative error could not follow.
    perturbations = (np.eye(size) + 1) * survival
    rows = np.vstack([survival, perturbations]).ravel()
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
            raise AssumptionError(
                _("The equations of the branching process cannot be integrated through the year.")
            )
        rows = path[-1]
    ends = rows.reshape(-1, size)
    return ends[0], np.linalg.solve(perturbations, ends[1:]).T


def _backward_slope(flat: Floats, time_left: float, month: Floats) -> Floats:
    """The first row is the probabilities of surviving, and the others are perturbations of it.

    An event leaves at most a parent and one child, so the equation is quadratic.
    """
    growth, births = interpolated(month, 1 - time_left)
    rows = flat.reshape(-1, len(growth))
    born = rows @ births.T
    slopes: Floats = rows @ growth.T - rows * born[0]
    slopes[1:] -= rows[0] * born[1:]
    return slopes.ravel()
