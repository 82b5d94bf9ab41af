"""Dense LU factors with partial pivoting, for compiled code. A matrix is one array, column after column."""

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.numerics.factors import TINY_PIVOT

# Beyond this size, LAPACK saves more than it costs to call from Python.
SMALL_SIZE = 48


@kernel
def eliminate(data: np.ndarray, pivots: np.ndarray) -> None:
    """Replace a finite matrix by its factors. A zero pivot becomes a tiny one. L's columns keep their rows."""
    size = len(pivots)
    for j in range(size):
        column, best = j * size, j
        for i in range(j + 1, size):
            best = i if abs(data[column + i]) > abs(data[column + best]) else best
        pivot, pivots[j] = data[column + best], best
        data[column + best] = data[column + j]
        data[column + j] = pivot = pivot if pivot != 0 else TINY_PIVOT
        for i in range(j + 1, size):
            data[column + i] /= pivot
        for k in range(j + 1, size):
            _sweep(data, column, j, best, size, data, k * size)


@kernel
def _sweep(data: np.ndarray, column: int, j: int, best: int, size: int, vector: np.ndarray, first: int) -> None:
    """Carry out step j of the elimination on the entries of a `vector` from its `first` on."""
    known = vector[first + best]
    vector[first + best] = vector[first + j]
    vector[first + j] = known
    for i in range(j + 1, size if known != 0 else 0):
        vector[first + i] -= known * data[column + i]


@kernel
def substitute(data: np.ndarray, pivots: np.ndarray, vector: np.ndarray) -> None:
    """Replace the `vector` b by the solution of A x = b."""
    size = len(pivots)
    for j in range(size):
        _sweep(data, j * size, j, pivots[j], size, vector, 0)
    for j in range(size - 1, -1, -1):
        vector[j] = known = vector[j] / data[j * size + j]
        for i in range(j):
            vector[i] -= known * data[j * size + i]
