"""A Student's t distribution that is fitted to a posterior, and weights for importance sampling."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from leishsim.model.frozen import Floats

_FREEDOM = 6


@dataclass(frozen=True)
class Proposal:
    """`root` is the lower Cholesky factor of its scale matrix. Points are by row."""

    centre: Floats
    root: Floats

    def _standard(self, points: Floats) -> Floats:
        return np.asarray(solve_triangular(self.root, (points - self.centre).T, lower=True).T)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that is the same for all proposals."""
        squares = (self._standard(points) ** 2).sum(axis=1)
        falls = (_FREEDOM + len(self.centre)) / 2 * np.log1p(squares / _FREEDOM)
        return np.asarray(-falls - np.log(np.diag(self.root)).sum())

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        scales = np.sqrt(_FREEDOM / generator.chisquare(_FREEDOM, (count, 1)))
        return (
            self.centre
            + scales * generator.standard_normal((count, len(self.centre))) @ self.root.T
        )

    def refitted(self, points: Floats, log_weights: Floats) -> "Proposal":
        """To weighted points. Few points in many dimensions change it only a little."""
        weights, size = softmax(log_weights), len(self.centre)
        trust = 1 / (1 + size * (weights**2).sum())
        centre = weights @ points
        spread = (weights * (points - centre).T) @ (points - centre)
        scale = trust * spread + (1 - trust) * self.root @ self.root.T
        return Proposal(centre, np.linalg.cholesky(scale))


def effective_size(log_weights: Floats) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())


def tempered(log_weights: Floats, least_size: float) -> tuple[Floats, float]:
    """The weights to the highest power, up to 1, that leaves that effective size; and the power."""
    power = 1.0
    while power > 1e-6 and effective_size(power * log_weights) < least_size:
        power *= 0.8
    return power * log_weights, power
