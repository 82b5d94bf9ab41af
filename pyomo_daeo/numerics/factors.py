"""LU factors of matrices that share one sparsity pattern: dense when small, sparse when large."""

import contextlib
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array, eye_array

from pyomo_daeo.numerics.bipartite import matched_columns

if TYPE_CHECKING:
    from pyomo_daeo.numerics.fixed_pivots import Elimination

# Up to this size, or above this share of nonzeros, dense factors are the quicker.
DENSE_SIZE, DENSE_SHARE = 99, 0.3
# It stands in for a zero pivot: far below any true one, while its inverse is far from overflow.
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


class _Zeros:
    """The `closed` equations use only unknowns that are zero, such as those of an absent component.

    Those among them that hold already keep their unknowns at zero, if they determine them.
    """

    def __init__(self, pairs: np.ndarray, is_live: np.ndarray, is_nonzero: np.ndarray) -> None:
        is_closed = np.bincount(pairs[0], is_live & is_nonzero[pairs[1]], len(is_nonzero)) == 0
        self._closed = is_closed.nonzero()[0]
        self._links = pairs.compress(is_live & is_closed[pairs[0]], axis=1).tobytes()

    def kept(self, rhs: np.ndarray) -> np.ndarray:
        closed = rhs[self._closed]
        return determined_by(self._links, self._closed[closed == 0 if rhs.ndim == 1 else ~closed.any(axis=1)].tobytes())


class _ZeroKeeping:
    """Factors whose solution is exactly zero where pivoting would leave rounding errors in its place."""

    def __init__(self, factors: Factors, zeros: _Zeros) -> None:
        self._factors, self._zeros = factors, zeros

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        solution = self._factors.solve(rhs, trans)
        if trans == "N":
            solution[self._zeros.kept(rhs)] = 0.0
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
    """The places of a square matrix's entries. Entry k adds to `data[places[k]]`, of an array of this `length`."""

    _zeros: _Zeros

    def __init__(self, rows: np.ndarray, cols: np.ndarray, size: int) -> None:
        self.size, self._pairs = size, np.array([rows, cols], dtype=np.int64)
        self.rows, self.cols = self._pairs
        self.places, self.length = self.cols * size + self.rows, size * size
        self._sparse: _SparseFactoriser | None = None
        self._zeros_key = b""
        if size > DENSE_SIZE and len(rows) <= DENSE_SHARE * size * size:
            unique, self.places = np.unique(self.places, return_inverse=True)
            self._sparse, self.length = _SparseFactoriser(unique, size), len(unique)

    def keeping_zeros(self, factors: Factors, entries: np.ndarray, values: np.ndarray) -> Factors:
        """The factors of these entries, for corrections to the unknowns' `values`."""
        if np.count_nonzero(is_nonzero := values != 0) == len(values):
            return factors
        is_live = entries != 0
        # They seldom change between events.
        if (key := is_live.tobytes() + is_nonzero.tobytes()) != self._zeros_key:
            self._zeros_key, self._zeros = key, _Zeros(self._pairs, is_live, is_nonzero)
        return _ZeroKeeping(factors, self._zeros)

    def factor(self, entries: np.ndarray, lenient: bool = False) -> Factors | None:
        """None if the matrix is singular. A derivative that is not finite, as of sqrt at 0, counts as zero.

        If `lenient`, a zero pivot becomes a tiny one, so that an equation which already holds does no harm.
        """
        data = np.bincount(self.places, entries, self.length)
        if not math.isfinite(np.add.reduce(data)):
            data = np.bincount(self.places, np.where(np.isfinite(entries), entries, 0.0), self.length)
        return self.factor_data(data, lenient)

    @property
    def is_sparse(self) -> bool:
        return self._sparse is not None

    def pivots_for(self, data: np.ndarray) -> Iterator["Elimination"]:
        """For a caller that eliminates a sparse matrix itself: the kept pivots if there are any, and then new ones."""
        assert self._sparse
        if plan := self._sparse.kept_pivots(data):
            yield plan
        if self._sparse.factor_anew(data, lenient=False) and (plan := self._sparse.kept_pivots(data)):
            yield plan

    def factor_data(self, data: np.ndarray, lenient: bool) -> Factors | None:
        """The same from finite `data`, which the factors take over."""
        if self._sparse:
            return self._sparse.factor(data, lenient)
        if not self.size:
            return _DenseFactors(data, data)
        factors, pivots, failure = dgetrf(data.reshape(self.size, self.size).T, 1)
        if failure and lenient:
            np.fill_diagonal(factors, np.where(factors.diagonal() == 0, TINY_PIVOT, factors.diagonal()))
        return None if failure and not lenient else _DenseFactors(factors, pivots)


class _SparseFactoriser:
    """SuperLU chooses the pivots, which later matrices keep for as long as they suit."""

    def __init__(self, places: np.ndarray, size: int) -> None:
        self._size, self._rows = size, (places % size).astype(np.int32)
        self._starts = np.searchsorted(places, np.arange(size + 1) * size).astype(np.int32)
        # Entries that have been zero in every mode so far would only add fill.
        self._unused = np.arange(len(places))
        self._numbered: csc_array | None = None
        self._chosen: tuple[np.ndarray, np.ndarray, int] | None = None
        self._plan: Elimination | None = None
        self._lacks_pivots = False

    def kept_pivots(self, data: np.ndarray) -> "Elimination | None":
        if self._numbered is None or (len(self._unused) and data[self._unused].any()):
            self._numbered, self._chosen, self._plan = self._entries_in_use(data), None, None
        if self._chosen and not self._plan:
            # Numba is loaded only once a second matrix comes.
            from pyomo_daeo.numerics.fixed_pivots import elimination_of

            self._plan = elimination_of(self._numbered, *self._chosen)
        return self._plan

    def factor(self, data: np.ndarray, lenient: bool) -> Factors | None:
        if (plan := self.kept_pivots(data)) and (factors := plan.factors_of(data)):
            return factors
        return self.factor_anew(data, lenient)

    def factor_anew(self, data: np.ndarray, lenient: bool) -> Factors | None:
        assert self._numbered is not None
        self._chosen = self._plan = None
        matrix = self._numbered.copy()
        matrix.data = data[matrix.data - 1]
        # SuperLU may crash on a matrix whose very pattern is singular.
        for shift in (0.0, TINY_PIVOT)[self._lacks_pivots : 1 + lenient]:
            with contextlib.suppress(RuntimeError):
                return self._with_new_pivots(matrix, shift)
        return None

    def _entries_in_use(self, data: np.ndarray) -> csc_array:
        """Their matrix, in which each holds 1 + its place in the data."""
        self._unused, numbers = self._unused[data[self._unused] == 0], np.arange(1, len(data) + 1)
        numbers[self._unused] = 0
        numbered = csc_array((numbers, self._rows, self._starts), shape=(self._size, self._size), copy=True)
        numbered.eliminate_zeros()
        rows, cols = numbered.nonzero()
        has_diagonal = np.count_nonzero(rows == cols) == self._size
        self._lacks_pivots = not has_diagonal and bool((matched_columns(rows, cols, numbered.shape) < 0).any())
        return numbered

    def _with_new_pivots(self, matrix: csc_array, shift: float) -> Factors:
        from scipy.sparse.linalg import splu

        factors = splu(matrix + shift * eye_array(self._size, format="csc") if shift else matrix, relax=1, panel_size=1)
        self._chosen = None if shift else (np.argsort(factors.perm_r), np.argsort(factors.perm_c), factors.nnz)
        return factors
