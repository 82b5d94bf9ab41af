"""Matchings against the rank of random matrices, and the factors of a pattern that has none."""

import numpy as np
import pytest

from pyomo_daeo.numerics.bipartite import matched_columns
from pyomo_daeo.numerics.factors import Pattern


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (30, 30), (20, 35), (35, 20)])
def test_a_matching_is_as_large_as_the_generic_rank(shape):
    random = np.random.default_rng(1)
    for density in (0.02, 0.06, 0.2):
        matrix = random.normal(size=shape) * (random.random(shape) < density)
        matched = matched_columns(*matrix.nonzero(), shape)
        rows = np.flatnonzero(matched >= 0)
        assert matrix[rows, matched[rows]].all()
        assert len(set(matched[rows])) == len(rows) == (np.linalg.matrix_rank(matrix) if matrix.size else 0)


def test_a_sparse_matrix_with_empty_columns_is_singular_until_they_fill():
    size = 200
    rows, cols = np.r_[:size, 1:size], np.r_[:size, : size - 1]
    pattern = Pattern(rows, cols, size)
    assert pattern.factor(np.where(cols % 7 == 3, 0.0, 1.0)) is None
    assert pattern.factor(np.ones(len(rows))).solve(np.r_[1.0, np.full(size - 1, 2.0)]) == pytest.approx(np.ones(size))
