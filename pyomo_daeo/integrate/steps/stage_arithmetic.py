"""The arithmetic of a step, compiled, since for a small model NumPy's overhead would be most of the run.

Rows of `points` are whole points, with the unknowns from column 1 on. Other arrays hold the unknowns alone.
"""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel


@entry
def predict(
    start: np.ndarray,
    end_time: float,
    nodes: np.ndarray,
    guide: np.ndarray,
    size: int,
    points: np.ndarray,
    origin: np.ndarray,
) -> None:
    """Set the stages' points from the coefficients of a `guide` step, or from the start if it has no length.

    The `origin` gets a copy of the start.
    """
    for k in range(len(start)):
        origin[k] = start[k]
    guide_length = guide[1, 0] - guide[0, 0]
    for i in range(len(nodes)):
        for k in range(len(start)):
            points[i, k] = start[k]
        points[i, 0] = end_time if nodes[i] == 1 else start[0] + nodes[i] * (end_time - start[0])
        s = (start[0] - guide[0, 0] + nodes[i] * (end_time - start[0])) / guide_length
        for k in range(1, 1 + size if guide_length > 0 else 0):
            rise = guide[1, k] - guide[0, k]
            points[i, k] = guide[0, k] + s * (rise + (1 - s) * (guide[2, k] + s * guide[3, k]))


@kernel
def stage_residual(
    start: np.ndarray, points: np.ndarray, rhs: np.ndarray, matrix: np.ndarray, states: int, out: np.ndarray
) -> float:
    """X_i - x_0 - h sum_j A_ij f_j for the states, and g_i for the rest, stage by stage. Returns the largest."""
    count, size = len(rhs), len(rhs[0])
    length, largest = points[count - 1, 0] - start[0], 0.0
    for i in range(count):
        # The trapezoidal rule has no third stage.
        first, second, third = matrix[i, 0], matrix[i, 1], matrix[i, 2] if count > 2 else 0.0
        for k in range(size):
            value = rhs[i, k]
            if k < states:
                slope = first * rhs[0, k] + second * rhs[1, k] + third * rhs[count - 1, k]
                value = points[i, 1 + k] - start[1 + k] - length * slope
            out[i * size + k], largest = value, max(largest, abs(value))
    return largest


@kernel
def correct(
    points: np.ndarray,
    correction: np.ndarray,
    floor: np.ndarray,
    noise: np.ndarray,
    states: int,
    out: np.ndarray,
) -> tuple[float, float]:
    """Apply Newton's correction. Returns its largest relative size, and the same with the `floor` in full.

    For an algebraic unknown the first hardly heeds the floor, so a trace at a domain's edge keeps its digits.
    `out` gets each unknown's share of the first.
    """
    size = len(floor)
    strict = loose = spread = 0.0
    for k in range(len(correction)):  # pivoting spreads the rounding of the largest to unknowns that should be zero
        spread = max(spread, 1e-14 * abs(correction[k]))
    for k in range(size):
        moved = reached = 0.0
        for i in range(len(points)):
            points[i, 1 + k] -= correction[i * size + k]
            change = abs(correction[i * size + k])
            moved = max(moved, change - noise[k] - spread) if change < math.inf else math.inf
            reached = max(reached, abs(points[i, 1 + k]))
        out[k] = moved / max(reached, floor[k] if k < states else 1e-12 * floor[k]) if moved < math.inf else moved
        strict, loose = max(strict, out[k]), max(loose, moved / max(reached, floor[k]))
    return strict, loose


# The same for Python.
residual_of_stages, correct_stages = entry(stage_residual), entry(correct)


@entry
def fit_polynomial(
    start: np.ndarray, points: np.ndarray, rhs: np.ndarray, bulge: np.ndarray, states: int, out: np.ndarray
) -> None:
    """The step's coefficients. Without interior stages, a state's parabola takes its slope at the start."""
    count, size = rhs.shape
    for k in range(len(start)):
        out[0, k], out[1, k], out[2, k], out[3, k] = start[k], points[count - 1, k], 0.0, 0.0
    for row in range(len(bulge)):
        for i in range(count):
            for k in range(size):
                out[2 + row, 1 + k] += bulge[row, i] * (points[i, 1 + k] - start[1 + k])
    for k in range(0 if len(bulge) else states):
        out[2, 1 + k] = (out[1, 0] - out[0, 0]) * rhs[0, k] - (out[1, 1 + k] - out[0, 1 + k])


@kernel
def sample(step: np.ndarray, fractions: np.ndarray, points: np.ndarray) -> float:
    """Set the points at these fractions of a step with these coefficients. Returns its length."""
    for i in range(len(fractions)):
        s = fractions[i]
        for k in range(len(points[0])):
            inner = step[0, k] + s * (step[1, k] - step[0, k] + (1 - s) * (step[2, k] + s * step[3, k]))
            points[i, k] = step[1, k] if s == 1 else inner
    return step[1, 0] - step[0, 0]


@kernel
def take_defects(step: np.ndarray, fractions: np.ndarray, rhs: np.ndarray, states: int, out: np.ndarray) -> bool:
    """The defects (f - p', g) of a step's polynomial p at some fractions. False if one is not finite."""
    per_length, finite = 1 / (step[1, 0] - step[0, 0]), True
    for i in range(len(fractions)):
        s = fractions[i]
        for k in range(len(rhs[0])):
            rise, a, b = step[1, 1 + k] - step[0, 1 + k], step[2, 1 + k], step[3, 1 + k]
            slope = (rise + a * (1 - 2 * s) + b * s * (2 - 3 * s)) * per_length
            out[i, k] = rhs[i, k] - slope if k < states else rhs[i, k]
            finite &= abs(out[i, k]) < math.inf
    return finite
