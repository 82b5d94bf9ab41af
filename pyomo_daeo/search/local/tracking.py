"""Newton's method for the common case: an interior minimum, from a start in its convex neighbourhood."""

import math

import numpy as np

from pyomo_daeo.compiled import entry
from pyomo_daeo.search.local.derivatives import Derivatives
from pyomo_daeo.search.local.descent import CONVERGED, KktPoint
from pyomo_daeo.search.tolerances import POINT_ROUNDING, ROUNDING

MAX_ITERATIONS = 8
# Steps are measured against the magnitude of a decision, but at least this share of its size.
NEAR_ZERO = 1e-6


def track(
    derivatives: Derivatives, values: np.ndarray, start: np.ndarray, bounds: np.ndarray, sizes: np.ndarray
) -> KktPoint | None:
    """For a problem without constraints. None unless the steps stay in the bounds and shrink quadratically."""
    evaluate, heights, last = derivatives.evaluate, list[float](), math.inf
    evaluate.argument[: len(values)] = values
    point, out = evaluate.argument[len(values) :], evaluate.results[0]
    point[:] = start
    for _ in range(MAX_ITERATIONS):
        heights.append(evaluate()[0].item(0))
        size = _take_step(point, out, bounds, sizes)
        # A first step that is tiny already might be that of an inflection, so it takes a second to be sure.
        if len(heights) > 1 and size <= CONVERGED and (size <= 0.01 * last or size <= ROUNDING):
            if len(heights) == 2 or heights[-1] <= heights[0] + POINT_ROUNDING * abs(heights[0]):
                return KktPoint(point.copy(), np.zeros(0), np.zeros(2 * len(point), dtype=bool), heights[-1], True)
            break
        if not size <= 0.5 * last:
            break
        last = size
    return None


@entry
def _take_step(point: np.ndarray, out: np.ndarray, bounds: np.ndarray, sizes: np.ndarray) -> float:
    """The step's relative size. NaN if the Hessian is not positive definite, or the point leaves the bounds.

    `out` holds the value, the gradient and the Hessian. The elimination overwrites the last two.
    """
    n, size = len(point), 0.0
    for k in range(n):
        row = 1 + n + k * n
        if not out[row + k] > 0:
            return math.nan
        for i in range(k + 1, n):
            factor = out[row + i] / out[row + k]
            out[1 + i] -= factor * out[1 + k]
            for j in range(i, n):
                out[1 + n + i * n + j] -= factor * out[row + j]
    for k in range(n - 1, -1, -1):
        row = 1 + n + k * n
        for j in range(k + 1, n):
            out[1 + k] -= out[row + j] * out[1 + j]
        out[1 + k] /= out[row + k]
        point[k] = y = point[k] - out[1 + k]
        if not bounds[0, k] < y < bounds[1, k]:
            return math.nan
        size = max(size, abs(out[1 + k]) / min(y - bounds[0, k], bounds[1, k] - y, abs(y) + NEAR_ZERO * sizes[k]))
    return size
