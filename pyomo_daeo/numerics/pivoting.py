"""Which unknowns some equations are best solved for, where there are more unknowns than equations.

The matrices hold the slopes by unknowns that must be solved for, and then those by the candidates, which have `sizes`.
"""

import numpy as np
from scipy.linalg import qr

LEAST_SIZE = 1e-3
"""A candidate counts as at least this fraction of the largest. One that passes through zero is no smaller for it."""


def _scaled(slopes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The equations among the candidates alone, by relative changes."""
    count = slopes.shape[1] - len(sizes)
    sizes = np.maximum(sizes, LEAST_SIZE * sizes.max()) if sizes.any() else np.ones(len(sizes))
    slopes = slopes * np.append(np.ones(count), sizes)
    slopes = slopes / (np.abs(slopes).max(axis=1, keepdims=True) + 1e-300)
    return qr(slopes[:, :count], check_finite=False)[0][:, count:].T @ slopes[:, count:] if count else slopes


def magnification(slopes: np.ndarray, sizes: np.ndarray, chosen: np.ndarray) -> float:
    """The largest relative change of a chosen candidate, for one of another. It is infinite at a singular choice."""
    equations = _scaled(slopes, sizes)
    try:
        return float(np.abs(np.linalg.solve(equations[:, chosen], equations)).max())
    except np.linalg.LinAlgError:
        return np.inf


def best_columns(slopes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A choice whose magnification is about 1: pivoted QR, and then exchanges that enlarge the determinant."""
    equations = np.nan_to_num(_scaled(slopes, sizes))
    equations = qr(equations.T, mode="economic")[0].T
    chosen = qr(equations, mode="r", pivoting=True)[1][: len(equations)]
    for _ in sizes:
        responses = np.abs(np.linalg.solve(equations[:, chosen], equations))
        row, col = np.unravel_index(responses.argmax(), responses.shape)
        if responses[row, col] < 1.1:
            break
        chosen[row] = col
    return np.sort(chosen)
