"""The nearest point of a polyhedron."""

import numpy as np


def least_distance(
    normals: np.ndarray, distances: np.ndarray, equalities: int, slack: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The shortest step d with distances + normals d <= 0 (= 0 for equalities), and the rows that it touches.

    It is the residual of a non-negative least-squares problem (Lawson and Hanson, 1974). If there is no such
    step, the rows may be violated by `slack`.
    """
    from scipy.optimize import nnls

    rows = np.vstack([normals, -normals[:equalities]])
    target = np.zeros(rows.shape[1] + 1)
    target[-1] = 1.0
    for allowed in (0.0, slack):
        excess = np.concatenate([distances, -distances[:equalities]]) - allowed
        scale = excess.max()
        matrix = np.vstack([-rows.T, np.maximum(excess / scale, -1e6)])
        try:
            weights = nnls(matrix / np.abs(matrix).max(axis=0).clip(1e-300), target, maxiter=50 * len(rows))[0]
        except RuntimeError:
            continue
        residual = matrix @ (weights / np.abs(matrix).max(axis=0).clip(1e-300)) - target
        if residual[-1] < -1e-11:
            return -residual[:-1] / residual[-1] * scale, weights[: len(normals)] > 0
    return None
