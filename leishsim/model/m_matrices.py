"""Sparse M-matrices: their factors, and the spectral radius of F V^-1 between proven bounds.

V - F / r has only positive pivots exactly when r is above that radius. Unlike an eigen-solver's
answer, this test does not suffer from eigenvalues that nearly tie, or from one-way links.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from leishsim.model.matrices import Sparse

_PRECISION = 1e-12
_ITERATIONS = 25  # with each set of factors
_BEFORE_BISECTING = 4


def factors(matrix: Sparse, *, pivot_threshold: float = 0.0) -> Any:
    """Its sparse LU factors, or None if it is singular."""
    try:
        return splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=pivot_threshold,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None


def m_factors(matrix: Sparse) -> Any:
    """Of one with nothing positive off its diagonal. None unless it is a non-singular M-matrix."""
    found = factors(matrix)
    is_sound = found and (found.perm_r == found.perm_c).all() and (found.U.diagonal() > 0).all()
    return found if is_sound else None


def spectral_radius(gains: Sparse, losses: Sparse) -> float:
    """Of F V^-1, where F is not negative and V is a non-singular M-matrix.

    Noda's inverse iteration brings the bounds of Collatz and Wielandt together. Where it is slow,
    every other step bisects.
    """
    count, classes = connected_components((gains + abs(losses)) != 0, connection="strong")
    gains, losses = (_within(classes, matrix) for matrix in (gains, losses))
    kept = np.flatnonzero(np.isin(classes, classes[gains.sum(axis=1) > 0]))
    if not kept.size:
        return 0.0
    gains, losses, classes = gains[kept][:, kept], losses[kept][:, kept], classes[kept]
    entered = gains.sum(axis=1) > 0
    vector, low, high = entered.astype(float), 0.0, np.inf
    shift, solver = np.inf, m_factors(losses)
    for attempt in range(1000):
        for _ in range(_ITERATIONS if solver else 0):
            with np.errstate(all="ignore"):
                image = gains @ solver.solve(vector)
                after = vector + image / (shift if attempt else np.max(image) or 1.0)
                ratios = image[entered] / (after if attempt else vector)[entered]
            if not np.isfinite(ratios).all():
                break
            least, largest = np.full(count, np.inf), np.zeros(count)
            np.minimum.at(least, classes[entered], ratios)
            np.maximum.at(largest, classes, after)
            low, high = max(low, least[least < np.inf].max()), min(high, ratios.max())
            vector = np.maximum(after / largest[classes], 1e-200) * entered
        if high - low <= _PRECISION * high:
            break
        is_slow = attempt >= _BEFORE_BISECTING and attempt % 2
        shift, solver = (low + high) / 2 if is_slow else high * (1 - _PRECISION / 2), None
        solver = m_factors(losses - gains / shift)
        low, high = (low, shift) if solver else (shift, high)
    return float(high)


def _within(classes: Any, matrix: Sparse) -> Sparse:
    """Without the entries that lead from one class to another, which change no eigenvalue."""
    entries = matrix.tocoo()
    entries.data = entries.data * (classes[entries.row] == classes[entries.col])
    entries.eliminate_zeros()
    return entries.tocsr()
