"""The likelihood of the counts, and the search for its maximum."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.optimize import least_squares, minimize_scalar

from leishsim.inference.observed import Observed
from leishsim.inference.ode.prediction import Expectation
from leishsim.inference.parameters import FreeParameters, Limits
from leishsim.model.frozen import Floats
from leishsim.statistics import CONFIDENCE

Quantity = Callable[[Floats], float]
"""The logarithm of something that depends on the point."""

_HOLDING_WEIGHT = 200.0
HOPELESS = 1e6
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
        self.slope = slopes(lambda at: np.array([self.quantity(at)]), point, self.high)[0]


def slopes(function: Callable[[Floats], Floats], point: Floats, high: Floats) -> Floats:
    steps, here = np.where(point + _STEP > high, -_STEP, _STEP), function(point)
    return np.column_stack([(function(point + row) - here) / row.sum() for row in np.diag(steps)])


def latin_hypercube(count: int, size: int, generator: np.random.Generator) -> Floats:
    """So many points from 0 to 1, with one in each stratum of each of `size` coordinates."""
    strata = generator.permuted(np.tile(np.arange(float(count)), (size, 1)), axis=1).T
    return np.asarray((strata + generator.random(strata.shape)) / max(count, 1))


class Search:
    """`means` gives the expected value of each fitted count, at a point."""

    def __init__(
        self, observed: Observed, estimate: Mapping[str, Limits | None], *, is_poisson: bool
    ) -> None:
        self.observed, self.free = observed, FreeParameters(observed.scenario, estimate)
        self.expectation = Expectation(observed, self.free.scenario_at(self.free.first_guess))
        self.expectation.checked({})
        self._expected = lru_cache(maxsize=64)(
            lambda point: self.expected_at(self.free.values(np.array(point)))
        )
        self.likelihood = Likelihood.of(observed, is_poisson=is_poisson)
        series = observed.table["series"].to_numpy()[observed.is_fitted]
        self._with_size = [series == n for n in observed.names if observed.observations[n].size]

    def expected_at(self, values: Mapping[str, float]) -> Floats:
        """Of each fitted count, the mean and below it the dispersion that the scenario states."""
        return self.expectation(values)[:, self.observed.is_fitted]

    def means(self, point: Floats) -> Floats:
        means: Floats = self._expected(tuple(point))[0]
        return means

    def likelihood_at(self, point: Floats) -> "Likelihood":
        return replace(self.likelihood, stated=self._expected(tuple(point))[1])

    def residuals_near(self, point: Floats, dispersion: float) -> Callable[[Floats], Floats]:
        """Of what `expected_at` gives. Near `point`, their squares change as the deviance does.

        Means are judged with that point's dispersions. Each series with a `size` of its own has
        one more residual, which judges that size with that point's means.
        """
        likelihood, means = self.likelihood_at(point), self.means(point)

        def of_size(rows: NDArray[np.bool_]) -> Callable[[Floats], float]:
            own = Likelihood(likelihood.counts[rows], is_poisson=False)
            best = own.best_dispersion(means[rows])
            least = own.deviance(means[rows], best)

            def residual(stated: Floats) -> float:
                tried = stated[rows][0]
                excess = np.maximum(own.deviance(means[rows], tried) - least, 0)
                return float(np.sign(tried - best) * np.sqrt(excess))

            return residual

        sizes = list(map(of_size, self._with_size))
        return lambda expected: np.append(
            likelihood.residuals(expected[0], dispersion), [each(expected[1]) for each in sizes]
        )

    def starts(self, count: int, generator: np.random.Generator) -> Floats:
        """The scenario's own values, then a Latin hypercube around them."""
        guess, (low, high) = self.free.first_guess, self.free.log_limits
        low, high = (
            np.maximum(low, guess - _SPREAD_OF_STARTS),
            np.minimum(high, guess + _SPREAD_OF_STARTS),
        )
        levels = latin_hypercube(count - 1, len(guess), generator)
        return np.vstack([guess, low + (high - low) * levels])

    def optimum(self, point: Floats, held: tuple[Tangent, float] | None = None) -> Optimum:
        """Fits the means and the dispersion in turn, until neither gains."""
        low, high = self.free.log_limits
        point = np.clip(point, low, high)
        if not np.isfinite(self.means(point)).all():
            return Optimum(point, math.inf, 0.0, is_cramped=False)
        likelihood = self.likelihood_at(point)
        dispersion = likelihood.best_dispersion(self.means(point))

        def residuals(at: Floats) -> Floats:
            found = of_data(self._expected(tuple(at)))
            if held is not None:
                found = np.append(found, _HOLDING_WEIGHT * (held[0](at) - held[1]))
            return np.nan_to_num(found, nan=HOPELESS, posinf=HOPELESS, neginf=-HOPELESS)

        def jacobian(at: Floats) -> Floats:
            return slopes(residuals, at, high)

        for _ in range(8):
            of_data = self.residuals_near(point, dispersion)
            found = least_squares(
                residuals, point, jacobian, bounds=(low, high), ftol=1e-5, xtol=1e-6, max_nfev=60
            )
            point, means = found.x, self.means(found.x)
            before = likelihood.deviance(means, dispersion)
            likelihood = self.likelihood_at(point)
            dispersion = likelihood.best_dispersion(means)
            deviance = likelihood.deviance(means, dispersion)
            is_held = held is None or held[0].holds_at(point)
            if is_held and abs(before - deviance) < 0.005:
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
    """A count with mean m has variance m + dispersion m^2. For Poisson, `dispersion` is 0.

    The counts that are `shared` have the one dispersion that is fitted, and by default all are.
    The others have the `stated` one, or are binomial if they say how many were `examined`.
    """

    counts: Floats
    is_poisson: bool
    shared: NDArray[np.bool_] | bool = True
    stated: Floats | float = 0.0
    examined: Floats | float = math.nan

    @classmethod
    def of(cls, observed: Observed, *, is_poisson: bool) -> "Likelihood":
        rows = observed.data.table[observed.is_fitted]
        shared = rows["series"].isin(observed.shares_dispersion).to_numpy()
        examined = rows["examined"].to_numpy(float)
        return cls(observed.counts, is_poisson or not shared.any(), shared, examined=examined)

    @cached_property
    def is_shared(self) -> NDArray[np.bool_]:
        return np.broadcast_to(self.shared, self.counts.shape)

    def residuals(self, means: Floats, dispersion: float) -> Floats:
        """Their squares add up to the deviance."""
        y, n, (m, size) = self.counts, self.examined, self._mean_and_size(means, dispersion)
        with np.errstate(all="ignore"):
            rest = np.where(size < math.inf, (y + size) * np.log1p((y - m) / (m + size)), y - m)
            rest = np.where(np.isnan(n), rest, -special.xlogy(n - y, (n - y) / (n - m)))
        signed: Floats = np.sign(y - m) * np.sqrt(
            np.maximum(2 * (special.xlogy(y, y / m) - rest), 0)
        )
        return signed

    def deviance(self, means: Floats, dispersion: float) -> float:
        """Minus twice the log-likelihood, with no saturated model taken off."""
        y, n, (m, size) = self.counts, self.examined, self._mean_and_size(means, dispersion)
        with np.errstate(all="ignore"):
            ways = -special.betaln(size, y + 1) - np.log(size + y)
            terms = np.where(
                size < math.inf,
                ways - size * np.log1p(m / size) - y * np.log1p(size / m),
                special.xlogy(y, m) - m - special.gammaln(y + 1),
            )
            if not np.isnan(n).all():
                ways = -special.betaln(n - y + 1, y + 1) - np.log1p(n)
                of_surveys = ways + special.xlogy(y, m / n) + special.xlog1py(n - y, -m / n)
                terms = np.where(np.isnan(n), terms, of_surveys)
        return float(-2 * terms.sum())

    def _mean_and_size(self, means: Floats, dispersion: float) -> tuple[Floats, Floats]:
        highest = np.nan_to_num(np.subtract(self.examined, _LEAST_MEAN), nan=math.inf)
        with np.errstate(divide="ignore"):
            size = 1 / np.where(self.is_shared, dispersion, self.stated)
        return np.maximum(np.minimum(means, highest), _LEAST_MEAN), size

    def is_overdispersed(self, means: Floats, free: int) -> bool:
        """Whether the counts are further from `means` than they would be with no dispersion."""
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

    def freedom(self, free: int) -> tuple[int, float]:
        """How many counts the dispersion is fitted to, and what the estimates leave of those."""
        count = 0 if self.is_poisson else int(self.is_shared.sum())
        return count, max(count - free * count / len(self.counts), 1)

    def cutoff(self, free: int) -> float:
        """The likelihood-ratio statistic at the ends of an interval.

        With the dispersion estimated from few counts, chi-squared would give intervals that are too
        short. This is the cutoff that is exact for normal errors of unknown variance.
        """
        count, freedom = self.freedom(free)
        if not count:
            return float(special.chdtri(1, 1 - CONFIDENCE))
        return count * math.log1p(
            float(special.stdtrit(freedom, (1 + CONFIDENCE) / 2)) ** 2 / freedom
        )
