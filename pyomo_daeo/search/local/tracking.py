"""Newton's method for the common case: an interior minimum, from a start in its convex neighbourhood."""

import operator

import numpy as np
from scipy.linalg.lapack import dposv

from pyomo_daeo.numerics.newton import Solve, newton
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
    n, evaluate = len(start), derivatives.evaluate
    evaluate.argument[: len(values)] = values
    point, out = evaluate.argument[len(values) :], evaluate.results[0]
    point[:] = start
    gradient, hessian = out[1 : 1 + n], out[1 + n : -1 - n].reshape(n, n)
    limits = list(zip(*bounds.tolist(), sizes.tolist(), strict=True))
    heights: list[float] = []
    moves = [np.inf]

    def residual(_: np.ndarray) -> np.ndarray:
        heights.append(evaluate()[0][0])
        return gradient

    def factorise(_: np.ndarray) -> Solve | None:
        _, step, indefinite = dposv(hessian, gradient)
        return None if indefinite else lambda _: step

    def test(point: np.ndarray, step: np.ndarray) -> bool | None:
        size = 0.0
        for y, move, (low, high, unit) in zip(point.tolist(), step.tolist(), limits, strict=True):
            if not low < y < high:
                return False
            size = max(size, abs(move) / (min(y - low, high - y, abs(y) + NEAR_ZERO * unit)))
        moves.append(size)
        # A first step that is tiny already might be that of an inflection, so it takes a second to be sure.
        if len(heights) > 1 and size <= CONVERGED and (size <= 0.01 * moves[-2] or size <= ROUNDING):
            return len(heights) == 2 or heights[-1] <= heights[0] + POINT_ROUNDING * abs(heights[0])
        return None if size <= 0.5 * moves[-2] else False

    solved = newton(point, residual, factorise, MAX_ITERATIONS, damp=operator.isub, test_step=test)[1]
    return KktPoint(point.copy(), np.zeros(0), np.zeros(2 * n, dtype=bool), float(out[0]), True) if solved else None
