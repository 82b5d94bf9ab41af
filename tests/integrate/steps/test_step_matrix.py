"""The matrices of a step, against exact solutions."""

import numpy as np
import pytest

from pyomo_daeo.integrate.steps.step_matrix import shifted_matrix


@pytest.mark.parametrize("unit", [1.0, 1e-8, 1e-30])
def test_an_equation_in_small_units_keeps_its_unknown_clear_of_the_others_rounding(unit):
    matrix = np.array([[unit, 0.0, 0.0], [0.3, 0.7, 0.1], [0.2, 0.9, 1.3]])
    rows, cols = matrix.nonzero()
    factors = shifted_matrix(rows, cols, 3, 0).factor(-matrix[rows, cols], 0.0, 0.0, lenient=False)
    solution = np.array([1e-40, 1 / 3, 1 / 7])
    assert factors.solve(matrix @ solution) == pytest.approx(solution, rel=1e-14, abs=0)
    weights = np.array([[1 / unit, 2 / unit], [1.0, 0.0], [3.0, 1.0]])
    assert factors.solve(matrix.T @ weights, "T") == pytest.approx(weights, rel=1e-13, abs=1e-14)
