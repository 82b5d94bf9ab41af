"""LU factors of matrices that share one sparsity pattern: dense when small, sparse when large."""

import contextlib
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array, eye_array

DENSE_SIZE = 120
TINY_PIVOT = 1e-100


class Factors(Protocol):
    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray: ...


class _DenseFactors:
    def __init__(self, factors: np.ndarray, pivots: np.ndarray) -> None:
        self._factors, self._pivots = factors, pivots

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        return dgetrs(self._factors, self._pivots, rhs, trans != "N")[0] if rhs.size else rhs


class Pattern:
    """The places of a square matrix's entries. Entries at the same place add up."""

    def __init__(self, rows: np.ndarray, cols: np.ndarray, size: int) -> None:
        self.size = size
        self._places = np.asarray(cols, dtype=np.int64) * size + np.asarray(rows, dtype=np.int64)
        self._dense = size <= DENSE_SIZE or len(rows) > 0.3 * size * size
        self._length = size * size
        if not self._dense:
            unique, self._places = np.unique(self._places, return_inverse=True)
            self._length = len(unique)
            self._rows = (unique % size).astype(np.int32)
            self._starts = np.searchsorted(unique, np.arange(size + 1) * size).astype(np.int32)

    def factor(self, entries: np.ndarray, lenient: bool = False) -> Factors | None:
        """None if the matrix is singular. A derivative that is not finite, as of sqrt at 0, counts as zero.

        If `lenient`, a zero pivot becomes a tiny one, so that an equation which already holds does no harm.
        """
        data = np.bincount(self._places, entries, self._length)
        if not np.isfinite(data.sum()):
            data = np.bincount(self._places, np.where(np.isfinite(entries), entries, 0.0), self._length)
        if not self.size:
            return _DenseFactors(data, data)
        if self._dense:
            factors, pivots, failure = dgetrf(data.reshape(self.size, self.size).T, 1)
            if failure and lenient:
                np.fill_diagonal(factors, np.where(factors.diagonal() == 0, TINY_PIVOT, factors.diagonal()))
            return None if failure and not lenient else _DenseFactors(factors, pivots)
        from scipy.sparse.linalg import splu

        matrix = csc_array((data, self._rows, self._starts), shape=(self.size, self.size))
        for shift in (0.0, TINY_PIVOT)[: 1 + lenient]:
            with contextlib.suppress(RuntimeError):
                return splu(matrix + shift * eye_array(self.size, format="csc") if shift else matrix)
        return None
