"""Which rows of coefficients are combinations of others.

Elimination only proposes a combination. It counts if it gives each entry to the rounding of that entry's own terms,
so no scale of a row or a column can hide a difference. In doubt a row is independent, which no proof suffers from.
"""

import numpy as np

from pyomo_daeo.criteria.linear_program.tolerances import CEILING
from pyomo_daeo.search.tolerances import DECIMAL_ROUNDING

# Of the pivots within this factor of the largest, that with the fewest neighbours keeps a network's rows sparse.
PIVOT_SHARE = 0.1
SCALING_SWEEPS = 20
# Elimination magnifies the coefficients' rounding, so its proposals leave out what is this fraction of its terms.
SPREAD_ROUNDING = 1e-13


def independent_rows(matrix: np.ndarray) -> np.ndarray:
    """Flags rows of which all others are combinations. One with a NaN is always among them."""
    chosen = np.isnan(matrix).any(axis=1)
    chosen[~chosen] = ~_combinations(matrix[~chosen], int(np.count_nonzero(~chosen)))
    return chosen


def spanned(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Flags the rows that are combinations of those `known` ones that have no NaN."""
    known = known[~np.isnan(known).any(axis=1)]
    return _combinations(np.vstack([known, rows]), len(known))[len(known) :]


def _combinations(matrix: np.ndarray, count: int) -> np.ndarray:
    """Flags the rows that are combinations of unflagged ones among the first `count`."""
    width, flags = matrix.shape[1], np.count_nonzero(matrix, axis=1) == 0
    # What is left of each row, and then the weights of the rows that leave it.
    work = np.hstack([matrix, np.eye(len(matrix))], dtype=np.longdouble)
    terms, units = np.abs(work).astype(float), _units(matrix)
    sizes = (np.abs(matrix) / units).max(axis=1, initial=1e-300)
    # The share of each row that is left, or -1 once it is settled.
    shares = np.where(flags, -1.0, 1.0)
    lengths, heights = np.count_nonzero(matrix, axis=1), np.count_nonzero(matrix[:count], axis=0)
    while shares[:count].max(initial=-1.0) > 0:
        shares[row := _sparsest(shares[:count], lengths[:count])] = -1
        if _cancels(work[row, width:], matrix, row):
            flags[row] = True
            continue
        pivot, used = _sparsest(np.abs(work[row, :width]) / units, heights), np.flatnonzero(work[row])
        others = np.flatnonzero((work[:, pivot] != 0) & (shares > 0))
        place, change = np.ix_(others, used), np.outer(work[others, pivot] / work[row, pivot], work[row, used])
        terms[place] += np.abs(change)
        left = work[place] - change
        work[place] = np.where(np.abs(left) > SPREAD_ROUNDING * terms[place], left, 0.0)
        scaled = np.abs(work[others, :width].astype(float)) / units
        shares[others], lengths[others] = scaled.max(axis=1) / sizes[others], np.count_nonzero(scaled, axis=1)
    for row in np.flatnonzero(shares == 0).tolist():
        flags[row] = _cancels(work[row, width:], matrix, row)
    return flags


def _units(matrix: np.ndarray) -> np.ndarray:
    """Sizes of the columns that, with sizes of the rows, bring the entries' logarithms close to zero."""
    (rows, columns), width = np.nonzero(matrix), matrix.shape[1]
    logs, of_columns = np.log(np.abs(matrix[rows, columns])), np.zeros(width)
    for _ in range(SCALING_SWEEPS):
        of_rows = np.bincount(rows, logs - of_columns[columns])[rows] / np.bincount(rows)[rows]
        of_columns = np.bincount(columns, logs - of_rows, width) / np.bincount(columns, minlength=width).clip(1)
    return np.exp(of_columns)


def _sparsest(sizes: np.ndarray, counts: np.ndarray) -> int:
    return int(np.where(sizes >= PIVOT_SHARE * sizes.max(), counts, np.inf).argmin())


def _cancels(weights: np.ndarray, matrix: np.ndarray, row: int) -> bool:
    """Whether the weighted rows add up to zero, with terms that do not drown an entry of this `row`."""
    weights, rows, own = weights[weights != 0], matrix[weights != 0], np.abs(matrix[row])
    rounding = DECIMAL_ROUNDING * (np.abs(weights) @ np.abs(rows))
    return bool((np.abs(weights @ rows) <= rounding).all() and (rounding <= CEILING * own)[own > 0].all())
