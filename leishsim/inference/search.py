"""The likelihood of the counts, and the search for its maximum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.optimize import least_squares, minimize_scalar

from leishsim.inference.case_series import CaseSeries
from leishsim.inference.parameters import FreeParameters
from leishsim.inference.prediction import Incidence
from leishsim.model.frozen import Floats
from leishsim.statistics import CONFIDENCE

Quantity = Callable[[Floats], float]
"""The logarithm of something that depends on the point."""

_HOLDING_WEIGHT = 200.0
_HOPELESS = 1e6
_STEP = 1e-4  # for derivatives: well above the solver's own error
_SPREAD_OF_STARTS = math.log(30)


@dataclass(frozen=True, eq=False)
class Optimum:
    """`is_cramped` if an end of the search, and no real limit, keeps the fit from improving."""

    point: Floats
    deviance: float
    dispersion: float
    is_cramped: bool


class Tangent:
    """A straight stand-in for a quantity such as R0, which is too slow to compute at every step."""

    def __init__(self, quantity: Quantity, point: Floats, high: Floats) -> None:
        self.quantity, self.high = quantity, high
        self._touch(point)

    def __call__(self, point: Floats) -> float:
        return float(self.value + self.slope @ (point - self.point))

    def holds_at(self, point: Floats) -> bool:
        """If it does not, it is drawn afresh there."""
        if abs(self.quantity(point) - self(point)) > _STEP:
            self._touch(point)
            return False
        return True

    def _touch(self, point: Floats) -> None:
        self.point, self.value = point, self.quantity(point)
        self.slope = _slopes(lambda at: np.array([self.quantity(at)]), point, self.high)[0]


def _slopes(function: Callable[[Floats], Floats], point: Floats, high: Floats) -> Floats:
    steps, here = np.where(point + _STEP > high, -_STEP, _STEP), function(point)
    return np.column_stack([(function(point + row) - here) / row.sum() for row in np.diag(steps)])


class Search:
    """`means` gives the expected value of each fitted count, at a point."""

    def __init__(self, data: CaseSeries, free: FreeParameters, *, is_poisson: bool) -> None:
        self.incidence, fitted = Incidence(data, free), data.table["fitted"].to_numpy(bool)
        remembered = lru_cache(maxsize=64)(lambda point: self.incidence(np.array(point))[fitted])
        self.means: Callable[[Floats], Floats] = lambda point: remembered(tuple(point))
        self.likelihood, self.free = Likelihood(data.counts, is_poisson), free

    def starts(self, count: int, generator: np.random.Generator) -> Floats:
        """The scenario's own values, then a Latin hypercube around them."""
        guess, (low, high) = self.free.first_guess, self.free.log_limits
        low, high = (
            np.maximum(low, guess - _SPREAD_OF_STARTS),
            np.minimum(high, guess + _SPREAD_OF_STARTS),
        )
        strata = generator.permuted(np.tile(np.arange(count - 1.0), (len(guess), 1)), axis=1).T
        return np.vstack(
            [
                guess,
                low + (high - low) * (strata + generator.random(strata.shape)) / max(count - 1, 1),
            ]
        )

    def optimum(self, point: Floats, held: tuple[Tangent, float] | None = None) -> Optimum:
        """Fits the means and the dispersion in turn, until neither gains."""
        likelihood, (low, high) = self.likelihood, self.free.log_limits
        point = np.clip(point, low, high)
        if not np.isfinite(self.means(point)).all():
            return Optimum(point, math.inf, 0.0, is_cramped=False)
        dispersion = likelihood.best_dispersion(self.means(point))

        def residuals(at: Floats) -> Floats:
            found = likelihood.residuals(self.means(at), dispersion)
            if held is not None:
                found = np.append(found, _HOLDING_WEIGHT * (held[0](at) - held[1]))
            return np.nan_to_num(found, nan=_HOPELESS, posinf=_HOPELESS, neginf=-_HOPELESS)

        def jacobian(at: Floats) -> Floats:
            return _slopes(residuals, at, high)

        for _ in range(8):
            found = least_squares(
                residuals, point, jacobian, bounds=(low, high), ftol=1e-5, xtol=1e-6, max_nfev=60
            )
            point, means = found.x, self.means(found.x)
            before = likelihood.deviance(means, dispersion)
            dispersion = likelihood.best_dispersion(means)
            deviance = likelihood.deviance(means, dispersion)
            is_held = held is None or held[0].holds_at(point)
            if is_held and before - deviance < 0.005:
                break
        at_end = np.column_stack([point - low, high - point]) < 0.02
        pressing = np.column_stack([found.grad, -found.grad]) > 0.2
        is_cramped = (at_end & pressing & ~np.array([u.is_real for u in self.free.each])).any()
        return Optimum(
            point, deviance if math.isfinite(deviance) else math.inf, dispersion, bool(is_cramped)
        )


LIKELIHOODS = ("negative-binomial", "poisson")
_LEAST_MEAN = 1e-9
_POOR_FIT = 0.01
_DISPERSIONS = (1e-7, 100.0)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A count with mean m has variance m + dispersion m^2. For Poisson, `dispersion` is 0."""

    counts: Floats
    is_poisson: bool

    def residuals(self, means: Floats, dispersion: float) -> Floats:
        """Their squares add up to the deviance."""
        y, m = self.counts, np.maximum(means, _LEAST_MEAN)
        size = 1 / dispersion if dispersion else math.inf
        rest = (y + size) * np.log1p((y - m) / (m + size)) if dispersion else y - m
        signed: Floats = np.sign(y - m) * np.sqrt(
            np.maximum(2 * (special.xlogy(y, y / m) - rest), 0)
        )
        return signed

    def deviance(self, means: Floats, dispersion: float) -> float:
        """Minus twice the log-likelihood, with no saturated model taken off."""
        y, m = self.counts, np.maximum(means, _LEAST_MEAN)
        if not dispersion:
            return float(-2 * (special.xlogy(y, m) - m - special.gammaln(y + 1)).sum())
        size = 1 / dispersion
        ways = -special.betaln(size, y + 1) - np.log(size + y)
        return float(-2 * (ways - size * np.log1p(m / size) - y * np.log1p(size / m)).sum())

    def is_overdispersed(self, means: Floats, free: int) -> bool:
        """Whether the counts are further from `means` than Poisson ones would be."""
        freedom, total = len(self.counts) - free, np.sum(self.residuals(means, 0.0) ** 2)
        return freedom > 0 and bool(special.chdtrc(freedom, total) < _POOR_FIT)

    def best_dispersion(self, means: Floats) -> float:
        if self.is_poisson:
            return 0.0
        low, high = map(math.log, _DISPERSIONS)
        found = minimize_scalar(
            lambda x: self.deviance(means, math.exp(x)),
            bounds=(low, high),
            method="bounded",
            options={"xatol": 1e-3},
        )
        return math.exp(found.x)

    def cutoff(self, free: int) -> float:
        """The likelihood-ratio statistic at the ends of an interval.

        With the dispersion estimated from few counts, chi-squared would give intervals that are too
        short. This is the cutoff that is exact for normal errors of unknown variance.
        """
        if self.is_poisson:
            return float(special.chdtri(1, 1 - CONFIDENCE))
        count, freedom = len(self.counts), len(self.counts) - free
        return count * math.log1p(
            float(special.stdtrit(freedom, (1 + CONFIDENCE) / 2)) ** 2 / freedom
        )
