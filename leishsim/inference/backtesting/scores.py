"""How good a forecast of a count was, once the count is known.

The continuous ranked probability score (CRPS) of a count y is the sum over k of
(F(k) - [y <= k])^2. That equals E|X - y| - E|X - X'| / 2, for two independent draws from F.
"""

import math

import numpy as np
from scipy import stats

from leishsim.model.frozen import Floats

LEVEL = 0.9
_TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
# Logarithms of an angle from almost 0 to pi, and their weights.
_NODES, _WEIGHTS = (15 * x for x in np.polynomial.legendre.leggauss(400))

Scores = dict[str, Floats]


def of_draws(draws: Floats, counts: Floats) -> Scores:
    """`draws` is by run and count. Pairs are of different runs, so few runs bring no penalty."""
    runs = len(draws)
    signs = 2 * np.arange(runs) - runs + 1
    half_gap = signs @ np.sort(draws, axis=0) / (runs * (runs - 1))
    low, high = np.quantile(draws, np.round(_TAILS, 12), axis=0, method="inverted_cdf")
    crps = np.abs(draws - counts).mean(axis=0) - half_gap
    below, at_most = (draws < counts).mean(axis=0), (draws <= counts).mean(axis=0)
    return _scores(draws.mean(axis=0), low, high, crps, below, at_most)


def of_negative_binomial(means: Floats, size: float, counts: Floats) -> Scores:
    """Exact, at a cost that does not grow with the counts."""
    share = size / (size + means)
    own = stats.nbinom(size, share)
    below, at_most = own.cdf(counts - 1), own.cdf(counts)
    weighted = stats.nbinom.cdf(counts - 1, size + 1, share)
    distance = counts * (2 * at_most - 1) + means * (1 - 2 * weighted)
    # E|X - X'| is the mean over 0 < t < pi of (1 - |characteristic function|^2) / (1 - cos t).
    angles = math.pi * np.exp(_NODES - 15)
    sines = np.sin(angles / 2) ** 2
    falls = -np.expm1(-size * np.log1p(4 * np.outer(means / (size * share), sines)))
    gap = falls @ (_WEIGHTS * angles / (2 * sines)) / math.pi
    low, high = own.ppf(np.array(_TAILS)[:, None])
    return _scores(means, low, high, distance - gap / 2, below, at_most)


def _scores(
    mean: Floats, low: Floats, high: Floats, crps: Floats, below: Floats, at_most: Floats
) -> Scores:
    """An interval of whole counts holds more than its level, since it keeps all ties at its ends.

    `inside` is the probability that the count is in the interval if ties are broken at random.
    """
    overlap = np.minimum(at_most, _TAILS[1]) - np.maximum(below, _TAILS[0])
    inside = np.divide(
        overlap.clip(0), at_most - below, out=1.0 * (overlap >= 0), where=at_most > below
    )
    return {"mean": mean, "low": low, "high": high, "crps": crps, "inside": inside}
