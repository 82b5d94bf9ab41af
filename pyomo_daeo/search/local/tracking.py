"""Newton's method for the common case: an interior minimum, from a start in its convex neighbourhood."""

import numpy as np
from scipy.linalg.lapack import dposv

from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.local.face import Derivatives

MAX_ITERATIONS = 8


def track(derivatives: Derivatives, values: np.ndarray, start: np.ndarray, box: np.ndarray) -> KktPoint | None:
    """For a problem without constraints. None unless the steps stay in the box and shrink quadratically."""
    n, evaluate = len(start), derivatives.evaluate
    evaluate.argument[: len(values)] = values
    point, out = evaluate.argument[len(values) :], evaluate.results[0]
    point[:] = start
    gradient, hessian = out[1 : 1 + n], out[1 + n :].reshape(n, n)
    limits = list(zip(*box.tolist(), strict=True))
    previous, first = np.inf, np.inf
    for iteration in range(MAX_ITERATIONS):
        evaluate()
        _, step, indefinite = dposv(hessian, gradient)
        if indefinite:
            return None
        first = first if iteration else out[0]
        point -= step
        size = 0.0
        for y, move, (low, high) in zip(point.tolist(), step.tolist(), limits, strict=True):
            if not low < y < high:
                return None
            size = max(size, abs(move) / (min(y - low, high - y, abs(y) + 1e-6 * (high - low))))
        # A first step that is tiny already might be that of an inflection, so it takes a second to be sure.
        if iteration and size <= 1e-9 and (size <= 0.01 * previous or size <= 1e-14):
            lower = out[0] <= first + 1e-13 * abs(first) or iteration == 1
            return KktPoint(point.copy(), np.zeros(0), np.zeros(2 * n, dtype=bool), float(out[0])) if lower else None
        if not size <= 0.5 * previous:
            return None
        previous = size
    return None
