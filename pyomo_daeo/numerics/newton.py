"""Newton's method, for every set of equations that is solved outside compiled code."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

Solve = Callable[[np.ndarray], np.ndarray]
"""Turns a residual into the step that removes it."""

Test = Callable[[np.ndarray, np.ndarray], bool | None]
"""Given the point and its residual or last step: True if it is a solution, False to give up, None to go on."""


def newton(
    point: np.ndarray,
    residual: Callable[[np.ndarray], np.ndarray],
    factorise: Callable[[np.ndarray], Solve | None],
    budget: int,
    *,
    test_residual: Test | None = None,
    damp: Callable[[np.ndarray, np.ndarray], np.ndarray | None] = np.subtract,
    test_step: Test | None = None,
) -> tuple[np.ndarray, bool]:
    """Repeat point <- damp(point, J^-1 residual(point)). Returns the last point, and whether a test accepted it.

    `factorise` follows `residual` at the same point, so they may share their work, and it may keep old factors.
    It gives None where J is singular, and `damp` gives None if no part of the step helps. Both end the iteration.
    """
    for _ in range(budget):
        values = residual(point)
        if test_residual and (solved := test_residual(point, values)) is not None:
            return point, solved
        solve = factorise(point)
        if solve is None or (moved := damp(point, step := solve(values))) is None:
            break
        point = moved
        if test_step and (solved := test_step(point, step)) is not None:
            return point, solved
    return point, False


def lu(matrix: np.ndarray) -> Solve | None:
    """Factorise a small dense matrix."""
    factors, pivots, singular = dgetrf(matrix)
    return None if singular else lambda values: dgetrs(factors, pivots, values)[0]


def least_squares(matrix: np.ndarray) -> Solve | None:
    """For the shortest step, where the equations are fewer than the unknowns or depend on each other."""
    return (lambda values: np.linalg.lstsq(matrix, values, rcond=None)[0]) if np.isfinite(matrix).all() else None
