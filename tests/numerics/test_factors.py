"""Sparse factors, with new pivots and with kept ones, against LAPACK."""

import numpy as np
import pytest

from pyomo_daeo.numerics.factors import Pattern
from pyomo_daeo.numerics.fixed_pivots import FixedPivotFactors

SIZE = 150


def random_pattern(random):
    """Three entries in a row, some of them twice, round a permutation that keeps the matrix regular."""
    rows = np.tile(np.arange(SIZE), 3)
    return rows, np.concatenate([random.permutation(SIZE), random.integers(SIZE, size=2 * SIZE)])


def dense(rows, cols, entries):
    matrix = np.zeros((SIZE, SIZE))
    np.add.at(matrix, (rows, cols), entries)
    return matrix


@pytest.mark.parametrize("seed", range(4))
def test_a_drifting_matrix_is_solved_to_rounding_whether_or_not_its_pivots_last(seed):
    random = np.random.default_rng(seed)
    rows, cols = random_pattern(random)
    pattern, entries, kept = Pattern(rows, cols, SIZE), random.normal(size=len(rows)), []
    entries[-20:] = 0.0
    for count in range(12):
        entries = entries * np.exp(random.normal(size=len(rows)) * (3.0 if count % 4 == 3 else 0.02))
        entries[-20:] += count == 6  # a new mode
        factors, matrix, rhs = pattern.factor(entries), dense(rows, cols, entries), random.normal(size=(SIZE, 3))
        kept.append(isinstance(factors, FixedPivotFactors))
        for trans, operator in (("N", matrix), ("T", matrix.T)):
            for given in (rhs, rhs[:, 0]):
                solution = factors.solve(given, trans)
                assert np.abs(operator @ solution - given).max() < 1e-12 * (np.abs(operator) @ np.abs(solution)).max()
    assert 4 <= sum(kept) < 11


def test_kept_pivots_do_not_hide_a_singular_matrix():
    rows, cols = np.r_[:SIZE, 1:SIZE], np.r_[:SIZE, : SIZE - 1]
    pattern, entries = Pattern(rows, cols, SIZE), np.ones(len(rows))
    assert pattern.factor(entries) and isinstance(pattern.factor(entries), FixedPivotFactors)
    assert pattern.factor(np.where(cols == 7, 0.0, entries)) is None
