"""Poisson and negative-binomial likelihoods, as sums of squares that Gauss-Newton can minimise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

from leishsim.model.frozen import Floats
from leishsim.statistics import CONFIDENCE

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
