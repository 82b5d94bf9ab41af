"""Approximate factors of a large model's Newton matrix, which take one Jacobian J for all three stages.

The eigenvectors of the inverse of Radau's matrix then split the system in two of a third of its size, with
(lambda M / h - J) for the real eigenvalue and for one of the complex pair (Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.8). M is the identity on the states. The two share their pivots, and are treated
side by side, so that neither waits for its own divisions and sums. Their layout is that of `fixed_pivots`.
"""

import math

import numpy as np

from pyomo_daeo.compiled import entry
from pyomo_daeo.numerics.fixed_pivots import MAX_MULTIPLIER, Elimination


class Eigenbasis:
    """Of the inverse of the `weights`. A complex number counts as two real ones.

    `changes` has the matrices into it, for a state's row in a step of length 1 and for any other row, and the one back.
    """

    def __init__(self, weights: np.ndarray) -> None:
        values, vectors = np.linalg.eig(np.linalg.inv(weights))
        real, pair, _ = values.imag.argsort()[[1, 2, 0]]
        self.real, self.pair = float(values[real].real), complex(values[pair])
        back = np.column_stack([vectors[:, real].real, 2 * vectors[:, pair].real, -2 * vectors[:, pair].imag])
        self.changes = np.array([np.linalg.inv(weights @ back), -np.linalg.inv(back), back])


@entry
def _eliminate(
    plan: Elimination,
    data: np.ndarray,
    masses: np.ndarray,
    shift: complex,
    reals: np.ndarray,
    pairs: np.ndarray,
    real_column: np.ndarray,
    pair_column: np.ndarray,
) -> bool:
    """Factorise `data` and `data + shift * masses`. False if a pivot is too small. The columns start as zeros."""
    rows = plan.rows
    for j in range(len(plan.pivots)):
        for k in range(plan.entry_starts[j], plan.entry_starts[j + 1]):
            row, source = np.uint32(plan.entry_rows[k]), np.uint32(plan.sources[k])
            real_column[row] = data[source]
            pair_column[row] = complex(data[source] + shift.real * masses[source], shift.imag * masses[source])
        for k in range(plan.starts[j], plan.pivots[j]):
            above = np.uint32(rows[k])
            reals[np.uint32(k)] = real = real_column[above]
            pairs[np.uint32(k)] = pair = pair_column[above]
            real_column[above], pair_column[above] = 0.0, 0j
            for i in range(plan.pivots[above] + 1, plan.starts[above + 1]):
                real_column[np.uint32(rows[i])] -= real * reals[np.uint32(i)]
                pair_column[np.uint32(rows[i])] -= pair * pairs[np.uint32(i)]
        pair = pair_column[j]
        real, scale = 1 / real_column[j], 1 / (pair.real * pair.real + pair.imag * pair.imag)
        if not 0 < abs(real) * scale < math.inf:
            return False
        pair, pivot = complex(scale * pair.real, -scale * pair.imag), np.uint32(plan.pivots[j])
        reals[pivot], pairs[pivot], real_column[j], pair_column[j] = real, pair, 0.0, 0j
        for k in range(plan.pivots[j] + 1, plan.starts[j + 1]):
            below = np.uint32(rows[k])
            reals[np.uint32(k)] = first = real_column[below] * real
            pairs[np.uint32(k)] = second = pair_column[below] * pair
            real_column[below], pair_column[below] = 0.0, 0j
            if not (abs(first) <= MAX_MULTIPLIER) & (abs(second.real) + abs(second.imag) <= MAX_MULTIPLIER):
                return False
    return True


@entry
def _substitute(
    plan: Elimination,
    reals: np.ndarray,
    pairs: np.ndarray,
    scales: np.ndarray,
    states: int,
    changes: np.ndarray,
    rhs: np.ndarray,
    out: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
) -> None:
    """Solve for the stages' rows of the `rhs`, with the `changes` of an `Eigenbasis` for this step's length."""
    rows = plan.rows
    for j in range(len(x)):
        row = np.uint32(plan.row_order[j])
        a, b, c = scales[row] * rhs[0, row], scales[row] * rhs[1, row], scales[row] * rhs[2, row]
        into = np.uint32(row >= states)
        x[j] = changes[into, 0, 0] * a + changes[into, 0, 1] * b + changes[into, 0, 2] * c
        z[j] = complex(
            changes[into, 1, 0] * a + changes[into, 1, 1] * b + changes[into, 1, 2] * c,
            changes[into, 2, 0] * a + changes[into, 2, 1] * b + changes[into, 2, 2] * c,
        )
    for j in range(len(x)):
        real, pair = x[j], z[j]
        for k in range(plan.pivots[j] + 1, plan.starts[j + 1]):
            x[np.uint32(rows[k])] -= reals[np.uint32(k)] * real
            z[np.uint32(rows[k])] -= pairs[np.uint32(k)] * pair
    for back in range(len(x)):
        last = np.uint32(len(x) - 1 - back)
        pivot, col = np.uint32(plan.pivots[last]), np.uint32(plan.col_order[last])
        real, pair = x[last] * reals[pivot], z[last] * pairs[pivot]
        for k in range(plan.starts[last], plan.pivots[last]):
            x[np.uint32(rows[k])] -= reals[np.uint32(k)] * real
            z[np.uint32(rows[k])] -= pairs[np.uint32(k)] * pair
        out[0, col] = changes[2, 0, 0] * real + changes[2, 0, 1] * pair.real + changes[2, 0, 2] * pair.imag
        out[1, col] = changes[2, 1, 0] * real + changes[2, 1, 1] * pair.real + changes[2, 1, 2] * pair.imag
        out[2, col] = changes[2, 2, 0] * real + changes[2, 2, 1] * pair.real + changes[2, 2, 2] * pair.imag


class SplitFactors:
    """For a step of this `length`, with the rows multiplied by their `scales`. A vector has a column for each stage."""

    def __init__(self, basis: Eigenbasis, length: float, scales: np.ndarray, states: int) -> None:
        changes = basis.changes.copy()
        changes[0] /= length
        self._shift, self._fixed = (basis.pair - basis.real) / length, (scales, states, changes)
        self._scratch = np.zeros(len(scales)), np.zeros(len(scales), complex)

    def eliminate(self, plan: Elimination, data: np.ndarray, masses: np.ndarray) -> bool:
        """From the entries of the real matrix and of M. False if the plan's pivots do not suit them."""
        self._plan, self.reals, self._pairs = plan, np.empty(plan.starts[-1]), np.empty(plan.starts[-1], complex)
        for column in self._scratch:
            column.fill(0)
        return _eliminate(plan, data, masses, self._shift, self.reals, self._pairs, *self._scratch)

    def solve(self, rhs: np.ndarray, trans: str = "N") -> np.ndarray:
        assert trans == "N"
        solution = np.empty(rhs.shape[::-1])
        _substitute(self._plan, self.reals, self._pairs, *self._fixed, rhs.T, solution, *self._scratch)
        return solution.T
