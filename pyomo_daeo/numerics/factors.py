"""LU factors of matrices that share one sparsity pattern: dense when small, sparse when large."""

import contextlib
import math
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array, eye_array

from pyomo_daeo.numerics.bipartite import matched_columns

DENSE_SIZE = 99
TINY_PIVOT = 1e-100


class Factors(Protocol):
    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray: ...


class _DenseFactors:
    def __init__(self, factors: np.ndarray, pivots: np.ndarray) -> None:
        self._factors, self._pivots = factors, pivots

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        if rhs.ndim == 2 and rhs.size:
            # With several columns OpenBLAS starts threads, which takes far longer than the solve.
            return np.array([self.solve(column, trans) for column in rhs.T]).T
        return dgetrs(self._factors, self._pivots, rhs, trans != "N")[0] if rhs.size else rhs


class _Reordered:
    """Factors of a matrix whose columns were put in this order first."""

    def __init__(self, factors: Factors, order: np.ndarray) -> None:
        self._factors, self._order = factors, order

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        if trans != "N":
            return self._factors.solve(rhs[self._order], trans)
        solution = np.empty(rhs.shape)
        solution[self._order] = self._factors.solve(rhs)
        return solution


class _ZeroKeeping:
    """Factors whose solution is exactly zero where pivoting would leave rounding errors in its place.

    The `closed` equations use only unknowns that are zero, such as those of an absent component. Those
    among them that hold already keep their unknowns at zero, if they determine them.
    """

    def __init__(self, factors: Factors, closed: np.ndarray, links: bytes) -> None:
        self._factors, self._closed, self._links = factors, closed, links

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        solution = self._factors.solve(rhs, trans)
        if trans == "N":
            is_violated = rhs[self._closed] != 0 if rhs.ndim == 1 else rhs[self._closed].any(axis=1)
            solution[determined_by(self._links, self._closed[~is_violated].tobytes())] = 0.0
        return solution


@lru_cache(maxsize=256)
def determined_by(links: bytes, equations: bytes) -> np.ndarray:
    """The unknowns that these equations alone determine. `links` holds entries' rows, then columns."""
    pairs = np.frombuffer(links, dtype=np.int64).reshape(2, -1)
    rows, cols = pairs[:, np.isin(pairs[0], np.frombuffer(equations, dtype=np.int64))].astype(np.int32)
    if not len(rows):
        return rows
    row_of = matched_columns(cols, rows, (cols.max() + 1, rows.max() + 1))
    is_free = row_of < 0
    while (spread := np.isin(row_of, rows[is_free[cols]]) & ~is_free).any():
        is_free |= spread
    return np.flatnonzero(~is_free)


class Pattern:
    """The places of a square matrix's entries. Entries at the same place add up."""

    def __init__(self, rows: np.ndarray, cols: np.ndarray, size: int) -> None:
        self.size, self._pairs = size, np.array([rows, cols], dtype=np.int64)
        self._places = np.asarray(cols, dtype=np.int64) * size + np.asarray(rows, dtype=np.int64)
        self._dense = size <= DENSE_SIZE or len(rows) > 0.3 * size * size
        self._length = size * size
        self._order: np.ndarray | None = None
        if not self._dense:
            unique, self._places = np.unique(self._places, return_inverse=True)
            self._length = len(unique)
            self._rows = (unique % size).astype(np.int32)
            self._starts = np.searchsorted(unique, np.arange(size + 1) * size).astype(np.int32)
            self._unused = np.arange(self._length)
            self._arrange(np.arange(size))

    def keeping_zeros(self, factors: Factors, entries: np.ndarray, values: np.ndarray) -> Factors:
        """The factors of these entries, for corrections to the unknowns' `values`."""
        if values.all():
            return factors
        (rows, cols), is_live = self._pairs, entries != 0
        is_closed = np.bincount(rows, is_live & (values != 0)[cols], self.size) == 0
        links = self._pairs.compress(is_live & is_closed[rows], axis=1)
        return _ZeroKeeping(factors, np.flatnonzero(is_closed), links.tobytes())

    def factor(self, entries: np.ndarray, lenient: bool = False) -> Factors | None:
        """None if the matrix is singular. A derivative that is not finite, as of sqrt at 0, counts as zero.

        If `lenient`, a zero pivot becomes a tiny one, so that an equation which already holds does no harm.
        """
        data = np.bincount(self._places, entries, self._length)
        if not math.isfinite(np.add.reduce(data)):
            data = np.bincount(self._places, np.where(np.isfinite(entries), entries, 0.0), self._length)
        if not self.size:
            return _DenseFactors(data, data)
        if self._dense:
            factors, pivots, failure = dgetrf(data.reshape(self.size, self.size).T, 1)
            if failure and lenient:
                np.fill_diagonal(factors, np.where(factors.diagonal() == 0, TINY_PIVOT, factors.diagonal()))
            return None if failure and not lenient else _DenseFactors(factors, pivots)
        # SuperLU would carry along the entries that have been zero in every mode so far.
        if data[self._unused].any():
            self._unused, self._order = self._unused[data[self._unused] == 0], None
            self._arrange(np.arange(self.size))
        # SuperLU may crash on a matrix whose very pattern is singular.
        for shift in (0.0, TINY_PIVOT)[self._lacks_pivots : 1 + lenient]:
            with contextlib.suppress(RuntimeError):
                return self._sparse_factors(data, shift)
        return None

    def _arrange(self, order: np.ndarray) -> None:
        """Lay out the matrix of the entries in use, with its columns in this order."""
        numbers = np.arange(1.0, self._length + 1)
        numbers[self._unused] = 0.0
        self._matrix = csc_array((numbers, self._rows, self._starts), shape=(self.size, self.size))[:, order]
        self._matrix.eliminate_zeros()
        self._sources = self._matrix.data.astype(np.int64) - 1
        rows, cols = self._matrix.nonzero()
        self._lacks_pivots = bool((matched_columns(rows, cols, self._matrix.shape) < 0).any())

    def _sparse_factors(self, data: np.ndarray, shift: float) -> Factors:
        """The order of the columns is kept, since finding one costs as much as the factors."""
        from scipy.sparse.linalg import splu

        matrix, order = self._matrix, np.arange(self.size) if self._order is None else self._order
        matrix.data[:] = data[self._sources]
        if shift:
            matrix = matrix + shift * eye_array(self.size, format="csc")[:, order]
        factors = splu(matrix, "COLAMD" if self._order is None else "NATURAL", relax=1, panel_size=1)
        if self._order is None:
            self._order = np.argsort(factors.perm_c)
            self._arrange(self._order)
        return _Reordered(factors, order)
