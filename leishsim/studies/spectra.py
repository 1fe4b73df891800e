"""The two reproduction numbers of a next-generation matrix, and how they move with it."""

from collections.abc import Sequence

import numpy as np

from leishsim.model.frozen import Floats
from leishsim.model.model import Model

R0_NAMES = ("r0", "r0_cycle")


class Spectra:
    """Rows and columns of `matrix` follow the model's `infected`. NaN stands for undefined."""

    def __init__(self, model: Model, matrix: Floats) -> None:
        vector = np.array([model.population_of[name] in model.vectors for name in model.infected])
        self.r0, self._r0_gradient = _radius_and_gradient(matrix)
        self.r0_cycle, self._cycle_gradient = np.nan, np.full(matrix.shape, np.nan)
        among_vectors = matrix * np.outer(vector, vector)
        if not vector.all() and _radius_and_gradient(among_vectors)[0] < 1:
            same = np.eye(len(matrix))
            # Any number of passages through vectors, after one infection and before it.
            after = np.linalg.inv(same - matrix * vector)[~vector]
            before = np.linalg.inv(same - vector[:, None] * matrix)[:, ~vector]
            self.r0_cycle, gradient = _radius_and_gradient(matrix[~vector] @ before)
            self._cycle_gradient = after.T @ gradient @ before.T

    def relative_changes(self, change: Floats) -> Sequence[float]:
        """The derivatives of log `r0` and log `r0_cycle`, given that of the matrix."""
        return [float((g * change).sum()) for g in (self._r0_gradient, self._cycle_gradient)]


def _radius_and_gradient(matrix: Floats) -> tuple[float, Floats]:
    """The Perron root, and the derivative of its logarithm by each entry."""
    (values, right), (mirrored, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    radius = max(values.real.max(), 0.0)
    products = np.outer(left[:, mirrored.real.argmax()].real, right[:, values.real.argmax()].real)
    return float(radius), products / (radius * np.trace(products) or np.nan)
