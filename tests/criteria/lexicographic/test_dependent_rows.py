"""No scale makes a row pass for a combination of others. The references are whole numbers, and closed forms."""

import numpy as np
import pytest
from pytest import approx

from pyomo_daeo import simulate
from pyomo_daeo.criteria.lexicographic.dependence import independent_rows, spanned
from ranked_models import ranked, samples


@pytest.mark.parametrize("seed", range(40))
def test_rank_is_that_of_the_unscaled_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    rank = rng.integers(1, 6)
    whole = rng.integers(-2, 3, (7, rank)) @ (rng.integers(-3, 4, (rank, 6)) * (rng.random((rank, 6)) < 0.6))
    rank, powers = np.linalg.matrix_rank(whole), rng.integers(-60, 61, (7, 1)) + rng.integers(-60, 61, 6)
    chosen = independent_rows(matrix := whole * 2.0**powers)
    assert chosen.sum() == rank == np.linalg.matrix_rank(whole * chosen[:, None])
    expected = [np.linalg.matrix_rank(np.vstack([whole, unit])) == rank for unit in np.eye(6)]
    assert spanned(np.eye(6), matrix).tolist() == expected
    # Rounded entries may leave a spare row among the chosen ones, but none is missing.
    assert np.linalg.matrix_rank(whole * independent_rows(whole * 3.0**powers)[:, None]) == rank


def test_decimals_depend_on_each_other_but_for_rounding():
    assert independent_rows(np.array([[0.1, 0.7, 0], [0.2, 0, 1.1], [0.3, 0.7, 1.1]])).sum() == 2


def test_large_weights_do_not_drown_a_row():
    assert not spanned(np.array([[0, 1, 0.05]]), np.array([[1, 1, 1], [1, 1 + 1e-14, 1]])).any()


def test_large_dense_matrix_determines_all():
    assert spanned(np.eye(60), np.random.default_rng(0).normal(size=(60, 60))).all()


@pytest.mark.parametrize("large", [2e13, 6.022e23])
def test_equation_beside_a_large_coefficient_is_kept(large):
    """The equations make y[1] = y[2], so the squares want both at 1.05."""

    def rows(x, y):
        return [y[0] + y[1] == 1 + x, y[0] + y[2] == 1 + x, y[3] == large * (y[1] + y[2]), y[4] >= y[0] - 0.5]

    bounds = [(0, 1), (0, 3), (0, 3), (0, None), (0, 1)]
    result = simulate(ranked(lambda x, y: [y[4], (y[1] - 2) ** 2 + (y[2] - 0.1) ** 2], bounds, rows))
    assert result.proved
    for x, y in samples(result):
        assert y[1:3] == approx([np.clip(1.05, 0.5 + x, 1 + x)] * 2)


def test_decision_beside_a_large_coefficient_stays_free():
    def objectives(x, y):
        return [(y[0] + y[1] - 1 - x) ** 2 + (y[2] - 1e14 * y[0]) ** 2 / 1e28, (y[0] - 0.8) ** 2]

    result = simulate(ranked(objectives, [(0, 1), (0, 3), (0, 1e14)]))
    assert result.proved
    for x, y in samples(result):
        assert y == approx([0.8, 0.2 + x, 0.8e14])
