"""Gaussian elimination for compiled code, which has no LAPACK because it never allocates."""

import math

import numpy as np

from pyomo_daeo.compiled import kernel


@kernel
def eliminate(matrix: np.ndarray, size: int, definite: bool) -> bool:
    """Solve the leading block for the right side in column `size`, in place. False if no solution is finite.

    If `definite`, no rows are exchanged, and it is also false unless every pivot is positive.
    """
    for k in range(size):
        pivot = k
        if definite and not matrix[k, k] > 0:
            return False
        for i in range(k + 1, 0 if definite else size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        scale = 1 / matrix[pivot, k]
        for j in range(k, size + 1):
            matrix[pivot, j], matrix[k, j] = matrix[k, j], matrix[pivot, j] * scale
        for i in range(k + 1, size):
            factor = matrix[i, k]
            for j in range(k + 1, size + 1 if factor != 0 else 0):
                matrix[i, j] -= factor * matrix[k, j]
    total = 0.0
    for back in range(size):
        k = size - 1 - back
        for j in range(k + 1, size):
            matrix[k, size] -= matrix[k, j] * matrix[j, size]
        total += abs(matrix[k, size])
    return total < math.inf
