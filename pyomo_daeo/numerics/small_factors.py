"""Dense LU factors with partial pivoting, for compiled code. A matrix is one array, column after column."""

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.numerics.factors import DENSE_SIZE, TINY_PIVOT

# Beyond this size, LAPACK saves more than it costs to call from Python, unless at most this share of entries is in use.
SMALL_SIZE, SPARSE_SHARE = 48, 0.15


def is_small(size: int, entries: int) -> bool:
    return size <= SMALL_SIZE or (size <= DENSE_SIZE and entries <= SPARSE_SHARE * size * size)


@kernel
def eliminate(data: np.ndarray, pivots: np.ndarray, below: np.ndarray) -> None:
    """Replace a finite matrix by its factors. A zero pivot becomes a tiny one. L's columns keep their rows.

    `below` is scratch, for the rows in which a column of L is not zero.
    """
    size = len(pivots)
    for j in range(size):
        column, best, largest, count = j * size, j, 0.0, 0
        for i in range(j, size):
            if abs(data[column + i]) > largest:
                best, largest = i, abs(data[column + i])
        pivot, pivots[j] = _exchange(data, column + j, column + best), best
        data[column + j] = pivot = pivot if pivot != 0 else TINY_PIVOT
        for i in range(j + 1, size):
            below[count] = i
            count += data[column + i] != 0
        for i in range(count):
            data[column + below[i]] /= pivot
        for other in range(column + size, size * size, size):
            known = _exchange(data, other + j, other + best)
            for i in range(count if known != 0 else 0):
                data[other + below[i]] -= known * data[column + below[i]]


@kernel
def _exchange(vector: np.ndarray, first: int, second: int) -> float:
    """Returns the new entry at the `first` place."""
    known = vector[second]
    vector[second] = vector[first]
    vector[first] = known
    return known


@kernel
def substitute(data: np.ndarray, pivots: np.ndarray, vector: np.ndarray) -> None:
    """Replace the `vector` b by the solution of A x = b."""
    size = len(pivots)
    for j in range(size):
        known = _exchange(vector, j, pivots[j])
        for i in range(j + 1, size if known != 0 else 0):
            vector[i] -= known * data[j * size + i]
    for j in range(size - 1, -1, -1):
        vector[j] = known = vector[j] / data[j * size + j]
        for i in range(j):
            vector[i] -= known * data[j * size + i]
