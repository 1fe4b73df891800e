"""Intervals for what is estimated from runs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from leishsim.model.frozen import Floats

CONFIDENCE = 0.95
FEWEST_FOR_A_MEAN = 20  # with fewer runs, a mean of counts may be far from normal


@dataclass(frozen=True)
class Estimate:
    """A number with its confidence interval, which is at 95 % unless its source says otherwise.

    Args:
        value: The point estimate.
        low: The lower limit.
        high: The upper limit.

    Examples:
        >>> f"{Estimate(0.5, 0.41, 0.59):.2f}"
        '0.50 (0.41 to 0.59)'
    """

    value: float
    low: float
    high: float

    @classmethod
    def from_resamples(
        cls, value: float, resamples: Floats, risk: float = 1 - CONFIDENCE
    ) -> "Estimate":
        """An estimate with a bootstrap percentile interval.

        Args:
            value: The point estimate.
            resamples: Its value in each bootstrap sample.
            risk: One minus the confidence level.

        Returns:
            The estimate, whose limits are two of the `resamples`.

        Examples:
            >>> Estimate.from_resamples(50, np.arange(101.0), risk=0.1)
            Estimate(value=50.0, low=5.0, high=95.0)
        """
        low, high = np.quantile(resamples, [risk / 2, 1 - risk / 2], method="nearest")
        return cls(float(value), float(low), float(high))

    def __format__(self, style: str) -> str:
        return f"{self.value:{style}} ({self.low:{style}} to {self.high:{style}})"


def proportion(successes: int, trials: int, risk: float = 1 - CONFIDENCE) -> Estimate:
    """Clopper and Pearson's interval, which holds also when none or all succeed."""
    failures = trials - successes
    low = special.betaincinv(successes, failures + 1, risk / 2) if successes else 0.0
    high = special.betaincinv(successes + 1, failures, 1 - risk / 2) if failures else 1.0
    return Estimate(successes / trials, float(low), float(high))


def standard_error(sample: Floats) -> float:
    return float(sample.std(ddof=1)) / math.sqrt(len(sample)) if len(sample) > 1 else math.nan


def mean_with_interval(sample: Floats) -> Estimate:
    """Student's interval. One run gives an infinite one."""
    mean, count = float(sample.mean()), len(sample)
    margin = (
        special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * standard_error(sample)
        if count > 1
        else math.inf
    )
    return Estimate(mean, mean - float(margin), mean + float(margin))


def ratio_of_means(top: Floats, bottom: Floats) -> Estimate:
    """Of paired samples, by the delta method. The mean of `bottom` must be well away from 0."""
    ratio = float(top.mean() / bottom.mean())
    return mean_with_interval(ratio + (top - ratio * bottom) / bottom.mean())


def margin_of_mean(samples: Floats, risk: float, grain: Floats) -> Floats:
    """Half the width of Student's interval for each column's mean.

    Runs that all show the same count prove little about a rare event. So the margin is never less
    than the probability that could have gone unseen, times the `grain`: the size of one individual.
    """
    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.inf)
    error = samples.std(axis=0, ddof=1) / math.sqrt(count)
    margin: Floats = np.maximum(
        -special.stdtrit(count - 1, risk / 2) * error, grain * -math.log(risk) / count
    )
    return margin


def largest_gap_between_distributions(first: Floats, second: Floats) -> float:
    """The Kolmogorov-Smirnov distance. Ties and infinities are in order."""
    points = np.union1d(first, second)
    below = [
        np.searchsorted(np.sort(sample), points, "right") / len(sample)
        for sample in (first, second)
    ]
    return float(np.abs(below[0] - below[1]).max())


def margin_of_distribution(count: int, risk: float) -> float:
    """How far a sample's distribution function may be from the truth, for any distribution at all.

    The Dvoretzky-Kiefer-Wolfowitz inequality, with Massart's constant.
    """
    return math.sqrt(math.log(2 / risk) / (2 * count))
