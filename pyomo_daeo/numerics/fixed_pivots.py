"""Sparse LU factors with the pivots of an earlier matrix of the same pattern, which spares all searching.

The matrix B = A[row_order][:, col_order] is eliminated down its diagonal, one column after another. The factors
share one array, in which column j is sorted by rows: U's entries, then the pivot at `pivots[j]`, then L's.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.sparse import csc_array

from pyomo_daeo.compiled import entry
from pyomo_daeo.compiled.bundle import Bundle

# Old pivots serve until they need a multiplier above this. A search for pivots keeps all of them within 1.
MAX_MULTIPLIER = 100.0

Indices = Annotated[np.ndarray, np.int32, 1]


@dataclass(frozen=True, eq=False)
class Elimination(Bundle):
    """Entry k of B is in row `entry_rows[k]`, and its value is `data[sources[k]]`."""

    row_order: Indices
    col_order: Indices
    entry_starts: Indices
    entry_rows: Indices
    sources: Indices
    starts: Indices
    pivots: Indices
    rows: Indices

    def factors_of(self, data: np.ndarray) -> "FixedPivotFactors | None":
        """None if the pivots do not suit these entries."""
        values = np.empty(self.starts[-1])
        return FixedPivotFactors(self, values) if _eliminate(self, data, values, np.zeros(len(self.pivots))) else None


def elimination_of(numbered: csc_array, row_order: np.ndarray, col_order: np.ndarray, room: int) -> Elimination:
    """`numbered` has the pattern, and holds 1 + each entry's source. The factors may need more than the `room`."""
    ordered, size = numbered[:, col_order], len(col_order)
    entry_rows = np.argsort(row_order)[ordered.indices]
    given = [each.astype(np.int32) for each in (row_order, col_order, ordered.indptr, entry_rows, ordered.data - 1)]
    while True:
        plan = Elimination(*given, *(np.zeros(length, np.int32) for length in (size + 1, size, room)))
        if _find_fill(plan, np.zeros(size + 1, np.int32)):
            return plan
        room *= 2


@entry
def _find_fill(plan: Elimination, following: np.ndarray) -> bool:
    """Column j has the rows of B's, and those of L's column k for each of its rows k < j. False if out of room.

    Its rows are kept as a sorted ring, which starts and ends at `size`.
    """
    size, count = len(plan.pivots), 0
    for j in range(size):
        following[size], following[j] = j, size
        for k in range(plan.entry_starts[j], plan.entry_starts[j + 1]):
            row, before = plan.entry_rows[k], size
            while following[before] < row:
                before = following[before]
            if following[before] != row:
                following[row], following[before] = following[before], row
        current = following[size]
        while current < size:
            if count == len(plan.rows):
                return False
            plan.rows[count] = before = current
            if current == j:
                plan.pivots[j] = count
            count += 1
            if current < j:
                for k in range(plan.pivots[current] + 1, plan.starts[current + 1]):
                    row = plan.rows[k]
                    while following[before] < row:
                        before = following[before]
                    if following[before] != row:
                        following[row], following[before] = following[before], row
            current = following[current]
        plan.starts[j + 1] = count
    return True


@entry
def _eliminate(plan: Elimination, data: np.ndarray, values: np.ndarray, column: np.ndarray) -> bool:
    """Write the factors' `values`. False if a pivot is too small. The scratch `column` starts as zeros."""
    rows = plan.rows
    for j in range(len(plan.pivots)):
        for k in range(plan.entry_starts[j], plan.entry_starts[j + 1]):
            column[np.uint32(plan.entry_rows[k])] = data[np.uint32(plan.sources[k])]
        for k in range(plan.starts[j], plan.pivots[j]):
            above = np.uint32(rows[k])
            values[np.uint32(k)] = factor = column[above]
            column[above] = 0.0
            if factor != 0:
                for i in range(plan.pivots[above] + 1, plan.starts[above + 1]):
                    column[np.uint32(rows[i])] -= factor * values[np.uint32(i)]
        inverse, column[j] = 1 / column[j], 0.0
        if not 0 < abs(inverse) < math.inf:
            return False
        values[plan.pivots[j]] = inverse
        for k in range(plan.pivots[j] + 1, plan.starts[j + 1]):
            below = np.uint32(rows[k])
            values[np.uint32(k)] = multiplier = column[below] * inverse
            column[below] = 0.0
            if not abs(multiplier) <= MAX_MULTIPLIER:
                return False
    return True


@entry
def _substitute(plan: Elimination, values: np.ndarray, vectors: np.ndarray, transposed: bool, x: np.ndarray) -> None:
    """Replace each row b of `vectors` by the solution of A x = b, or of the `transposed` system."""
    size, rows = len(x), plan.rows
    for number in range(len(vectors)):
        if transposed:
            for j in range(size):
                total = vectors[number, plan.col_order[j]]
                for k in range(plan.starts[j], plan.pivots[j]):
                    total -= values[np.uint32(k)] * x[np.uint32(rows[k])]
                x[j] = total * values[plan.pivots[j]]
            for j in range(size - 1, -1, -1):
                total = x[j]
                for k in range(plan.pivots[j] + 1, plan.starts[j + 1]):
                    total -= values[np.uint32(k)] * x[np.uint32(rows[k])]
                vectors[number, plan.row_order[j]] = x[j] = total
        else:
            for j in range(size):
                x[j] = vectors[number, plan.row_order[j]]
            for j in range(size):
                known = x[j]
                for k in range(plan.pivots[j] + 1, plan.starts[j + 1]):
                    x[np.uint32(rows[k])] -= values[np.uint32(k)] * known
            for j in range(size - 1, -1, -1):
                vectors[number, plan.col_order[j]] = known = x[j] * values[plan.pivots[j]]
                for k in range(plan.starts[j], plan.pivots[j]):
                    x[np.uint32(rows[k])] -= values[np.uint32(k)] * known


class FixedPivotFactors:
    """The pivots' places in `values` hold their inverses."""

    def __init__(self, plan: Elimination, values: np.ndarray) -> None:
        self._plan, self._values = plan, values

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        size = len(rhs)
        vectors = np.array(rhs.T, dtype=float, order="C")
        _substitute(self._plan, self._values, vectors.reshape(-1, size), trans != "N", np.empty(size))
        return vectors.T
