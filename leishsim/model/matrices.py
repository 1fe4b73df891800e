"""Linear algebra that picks its method by the size of the matrix."""

import warnings
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import LinAlgError, LinAlgWarning, lstsq, solve
from scipy.sparse import csr_array

from leishsim.model.frozen import Floats
from leishsim.model.model import LARGE

Sparse: TypeAlias = Any  # a csr_array, whose sums and comparisons the stubs cannot follow
Matrix: TypeAlias = "Floats | csr_array[np.float64]"


def for_products(matrix: Floats) -> Matrix:
    """Sparse, if it has so many rows that products are faster that way."""
    return csr_array(matrix) if len(matrix) > LARGE else matrix


def magnitudes(matrix: Matrix) -> Matrix:
    return np.abs(matrix) if isinstance(matrix, np.ndarray) else abs(matrix)


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def product(left: Matrix, right: Matrix) -> Floats:
    found: Any = left @ right
    return dense(found)


def least_squares(system: Floats, wanted: Floats, cutoff: float | None = None) -> Floats:
    """The shortest solution. A large system is spared the singular value decomposition."""
    if len(system) <= LARGE:
        return np.asarray(np.linalg.lstsq(system, wanted, rcond=cutoff)[0], float)
    if system.shape[0] == system.shape[1]:
        with warnings.catch_warnings(), suppress(LinAlgError, LinAlgWarning):
            warnings.simplefilter("error", LinAlgWarning)
            return np.asarray(solve(system, wanted), float)
    return np.asarray(lstsq(system, wanted, cutoff or 1e-14, lapack_driver="gelsy")[0], float)
