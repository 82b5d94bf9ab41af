"""Small dense matrices in compiled code, which has no LAPACK because it never allocates."""

import math

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.workspace import EPS, TINY


@kernel
def midpoint_radius(low: float, high: float) -> tuple[float, float]:
    """A centre and a radius that cover the interval; (0, inf) if it is unbounded."""
    if low == high and abs(low) < math.inf:
        return low, 0.0
    middle = 0.5 * low + 0.5 * high
    radius = max(high - middle, middle - low) * (1 + 2 * EPS)
    return (middle, radius) if abs(middle) < math.inf and radius < math.inf else (0.0, math.inf)


@kernel
def magnitude(low: float, high: float) -> float:
    return max(abs(low), abs(high))


@kernel
def product(a: float, b: float) -> float:
    """a b, with 0 inf = 0."""
    return 0.0 if a == 0 or b == 0 else a * b


@kernel
def invert(matrix: np.ndarray, inverse: np.ndarray, size: int) -> bool:
    """Approximately invert the leading block of `matrix`, which is destroyed. False if it is singular."""
    for i in range(size):
        largest = 0.0
        for j in range(size):
            largest = max(largest, abs(matrix[i, j]))
        if not 0 < largest < math.inf:
            return False
        for j in range(size):
            matrix[i, j] /= largest
            inverse[i, j] = 0.0
        inverse[i, i] = 1 / largest
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        if not abs(matrix[pivot, k]) > TINY:
            return False
        scale = 1 / matrix[pivot, k]
        for j in range(size):
            matrix[pivot, j], matrix[k, j] = matrix[k, j], matrix[pivot, j] * scale
            inverse[pivot, j], inverse[k, j] = inverse[k, j], inverse[pivot, j] * scale
        for i in range(size):
            factor = matrix[i, k]
            if i != k and factor != 0:
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
                    inverse[i, j] -= factor * inverse[k, j]
    return True


@kernel
def is_semidefinite(matrix: np.ndarray, size: int) -> bool:
    """Whether the symmetric leading block, which is destroyed, is certainly positive semidefinite.

    Elimination that succeeds in floating point is exact for a matrix within (n + 1) eps sqrt(a_ii a_jj) of
    the given one, so it runs on a diagonal lowered by more than that can matter. Zero rows are exact.
    """
    for k in range(size):
        matrix[k, k] *= 1 - 4 * (size + 2) * size * EPS
    for k in range(size):
        pivot = matrix[k, k]
        if not 0 <= pivot < math.inf:
            return False
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                if pivot == 0:
                    return False
                factor = matrix[i, k] / pivot
                for j in range(k + 1, i + 1):
                    matrix[i, j] -= factor * matrix[j, k]
    return True


@kernel
def copy_box(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i, 0], target[i, 1] = source[i, 0], source[i, 1]
