"""The chains' proposal: a distribution fitted to the posterior, and moves that leave it unchanged.

Counts often fix only a product of rates, so the posterior is a thin, curved ridge, which no normal
distribution follows. Here each score is nearly normal given those before it, with a mean and a
spread that depend on them: an autoregressive flow of one layer.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from leishsim.inference.proposal import effective_size
from leishsim.model.frozen import Floats

_TAILS = 0.3  # a normal u becomes sinh(_TAILS u) / _TAILS, whose tails are heavier than any prior's
# How much of its position a move keeps. Fresh draws mix fast, and short moves escape from a tail.
_MEMORIES, _HOW_OFTEN = (0.0, 0.7, 0.95), (0.85, 0.1, 0.05)
_MOST_LOG_FACTOR = 1.5  # by which the earlier scores may change a spread
_ROUNDS, _LEAST_SPREAD = 12, 1e-6


@dataclass(frozen=True)
class Conditional:
    """One score given the earlier ones: the coefficients of its mean, and of its log-spread."""

    mean: Floats
    log_spread: Floats

    def given(self, earlier: Floats) -> tuple[Floats, Floats]:
        change = (earlier @ self.log_spread[1:]).clip(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)
        return _features(earlier) @ self.mean, np.exp(self.log_spread[0] + change)

    @classmethod
    def fitted(cls, earlier: Floats, own: Floats, weights: Floats) -> "Conditional":
        """The weights add up to the effective number of points. With none, it is the prior."""
        features, size = _features(earlier), weights.sum()
        centred = earlier - weights @ earlier / size
        slopes, spreads = np.zeros(earlier.shape[1]), np.ones(len(own))
        penalties, of_slopes = np.full(features.shape[1], 0.1), np.full(len(slopes), 10.0)
        variance = weights @ (own - weights @ own / size) ** 2 / size + _LEAST_SPREAD**2
        for _round in range(_ROUNDS):
            precisions = weights / (variance * spreads**2)
            mean, penalties, used = _sparse_regression(features, own, precisions, penalties)
            squares = ((own - features @ mean) / spreads) ** 2
            # One more point at the last variance keeps a few points from giving none at all.
            variance = (weights @ squares + variance) / max(size - used + 1, 2) + _LEAST_SPREAD**2
            aims = centred @ slopes + (np.minimum(squares / variance, 10) - 1) / 2
            slopes, of_slopes, _used = _sparse_regression(centred, aims, 2 * weights, of_slopes)
            spreads = np.exp((centred @ slopes).clip(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR))
        return cls(
            mean, np.append(np.log(variance) / 2 - weights @ earlier @ slopes / size, slopes)
        )


def _features(earlier: Floats) -> Floats:
    """A flat prior's value, or its logarithm, is a straight line in `ndtr` of its score."""
    bends = 10 * (ndtr(earlier) - 0.5 - earlier / (2 * np.sqrt(np.pi)))
    return np.column_stack([np.ones(len(earlier)), earlier, bends])


def _sparse_regression(
    features: Floats, aims: Floats, precisions: Floats, penalties: Floats
) -> tuple[Floats, Floats, float]:
    """One round of adaptive ridge regression, which drops coefficients that chance could give.

    Gives the coefficients, the next round's penalties, and the degrees of freedom that were used.
    """
    weighted = features.T * precisions
    covariance = np.linalg.inv(weighted @ features + np.diag(penalties))
    found = covariance @ weighted @ aims
    return found, 1 / (found**2 + 1e-12), float((1 - penalties * np.diag(covariance)).sum())


@dataclass(frozen=True)
class Autoregression:
    """`conditionals` are for the scores in this `order`. Points are by row."""

    order: NDArray[np.intp]
    conditionals: tuple[Conditional, ...]

    @classmethod
    def around(cls, centre: Floats, spreads: Floats) -> "Autoregression":
        conditionals = (
            Conditional(np.append(mean, np.zeros(2 * at)), np.append(np.log(spread), np.zeros(at)))
            for at, (mean, spread) in enumerate(zip(centre, spreads, strict=True))
        )
        return cls(np.arange(len(centre)), tuple(conditionals))

    @classmethod
    def fitted(cls, points: Floats, log_weights: Floats) -> "Autoregression":
        """The scores that the others fix most closely come last."""
        weights = softmax(log_weights)
        size, offsets = effective_size(log_weights), points - weights @ points
        covariance = (weights * offsets.T) @ offsets
        covariance += np.diag(np.diag(covariance) / size + _LEAST_SPREAD**2)
        order = np.argsort(np.diag(np.linalg.inv(covariance)))
        ordered = points[:, order]
        conditionals = (
            Conditional.fitted(ordered[:, :at], ordered[:, at], size * weights)
            for at in range(len(order))
        )
        return cls(order, tuple(conditionals))

    @property
    def centre(self) -> Floats:
        centre: Floats = self._points(np.zeros((1, len(self.order))))[0]
        return centre

    def _points(self, normals: Floats) -> Floats:
        ordered = np.sinh(_TAILS * normals) / _TAILS
        for at, each in enumerate(self.conditionals):
            mean, spread = each.given(ordered[:, :at])
            ordered[:, at] = mean + spread * ordered[:, at]
        return ordered[:, np.argsort(self.order)]

    def _normals(self, points: Floats) -> tuple[Floats, Floats]:
        """The inverse of `_points`, and how much that stretches each coordinate."""
        ordered = points[:, self.order]
        given = [each.given(ordered[:, :at]) for at, each in enumerate(self.conditionals)]
        means, spreads = np.transpose(given, (1, 2, 0))
        normals = np.arcsinh(_TAILS * (ordered - means) / spreads) / _TAILS
        return normals, spreads * np.cosh(_TAILS * normals)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that is the same for all proposals."""
        normals, stretches = self._normals(points)
        return np.asarray(-(normals**2 / 2 + np.log(stretches)).sum(axis=1))

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        return self._points(generator.standard_normal((count, len(self.order))))

    def moved(self, points: Floats, generator: np.random.Generator) -> Floats:
        """An autoregressive step of the normals, which is reversible under this distribution."""
        memory = generator.choice(_MEMORIES, (len(points), 1), p=_HOW_OFTEN)
        noise = np.sqrt(1 - memory**2) * generator.standard_normal(points.shape)
        return self._points(memory * self._normals(points)[0] + noise)

    def is_near(self, other: "Autoregression") -> bool:
        """Whether the other's centre is close on this one's scale, and it is hardly narrower."""
        normals, mine = self._normals(other.centre[None])
        theirs = other._normals(other.centre[None])[1]
        return bool(np.abs(normals).max() < 1 and np.log(mine).sum() - np.log(theirs).sum() < 0.5)
