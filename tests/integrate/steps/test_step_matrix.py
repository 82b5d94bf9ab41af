"""The matrices of a step, against exact solutions."""

import numpy as np
import pytest

from pyomo_daeo.compiled import entry
from pyomo_daeo.integrate.steps.step_matrix import factor_if_small, shifted_matrix, solve_small


@entry
def solve_compiled(recipe, entries, points, vector):
    is_factorised = factor_if_small(recipe, entries, 0.0, 0.0, points)
    if is_factorised:
        solve_small(recipe, vector)
    return is_factorised


def correction(matrix, unknowns, residuals):
    """By the compiled factors, or None if they leave the matrix to Python."""
    (rows, cols), vector = matrix.nonzero(), residuals.copy()
    recipe = shifted_matrix(rows, cols, len(matrix), 0).recipe
    return vector if solve_compiled(recipe, -matrix[rows, cols], np.append(1.0, unknowns)[None], vector) else None


@pytest.mark.parametrize(("size", "share"), [(5, 1.0), (30, 0.5), (66, 0.08), (99, 0.05)])
def test_an_equation_of_one_zero_keeps_it_exactly_while_it_holds(size, share):
    rng = np.random.default_rng(size)
    for _ in range(20):
        matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < share) + 3 * np.eye(size)
        matrix[:3] = 0.01 * np.eye(size)[:3]  # too small to be pivots
        unknowns, solution = rng.normal(size=(2, size))
        unknowns[:3] = solution[:2] = 0
        rows, cols = rng.permutation(size), rng.permutation(size)
        found = correction(matrix[rows][:, cols], unknowns[cols], (matrix @ solution)[rows])
        assert found == pytest.approx(solution[cols], rel=1e-7, abs=0)


def test_zeros_that_determine_each_other_are_left_to_python():
    matrix = np.array([[1.0, 2.0, 0.0], [3.0, 1.0, 0.0], [7.0, 9.0, 1.0]])
    assert correction(matrix, np.array([0.0, 0.0, 1.0]), np.eye(3)[2]) is None
    assert correction(matrix, np.array([0.0, 1.0, 1.0]), matrix[:, 0]) == pytest.approx([1, 0, 0])


@pytest.mark.parametrize("unit", [1.0, 1e-8, 1e-30])
def test_an_equation_in_small_units_keeps_its_unknown_clear_of_the_others_rounding(unit):
    matrix = np.array([[unit, 0.0, 0.0], [0.3, 0.7, 0.1], [0.2, 0.9, 1.3]])
    rows, cols = matrix.nonzero()
    factors = shifted_matrix(rows, cols, 3, 0).factor(-matrix[rows, cols], 0.0, 0.0, lenient=False)
    solution = np.array([1e-40, 1 / 3, 1 / 7])
    assert factors.solve(matrix @ solution) == pytest.approx(solution, rel=1e-14, abs=0)
    weights = np.array([[1 / unit, 2 / unit], [1.0, 0.0], [3.0, 1.0]])
    assert factors.solve(matrix.T @ weights, "T") == pytest.approx(weights, rel=1e-13, abs=1e-14)
