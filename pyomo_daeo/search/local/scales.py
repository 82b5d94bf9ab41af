"""How large things are at one point: the sizes of the decisions, and the height of the objective.

Every tolerance is a fraction of these. They come from the terms of the functions at the point. The bounds can only
make them smaller.
"""

from typing import NamedTuple

import numpy as np

from pyomo_daeo.search.tolerances import LEAST_HEIGHT, LEAST_SIZE, POINT_ROUNDING, ROUNDING


class Evaluation(NamedTuple):
    """The functions at a point. The `hessian` is the Lagrangian's.

    `inputs` holds sum |df/dp| |p| over the parameters p, for the objective, the constraints and the gradient.
    """

    point: np.ndarray
    value: float
    gradient: np.ndarray
    constraints: np.ndarray
    jacobian: np.ndarray
    hessian: np.ndarray
    inputs: np.ndarray


def finite(values: np.ndarray) -> np.ndarray:
    """The magnitudes, with 0 where there is none, as for the slope of a root at 0."""
    values = np.abs(values)
    return np.where(values < np.inf, values, 0.0)


def constraint_terms(here: Evaluation) -> np.ndarray:
    """The size of what each constraint adds up."""
    return finite(here.jacobian) @ np.abs(here.point) + finite(here.inputs[1 : 1 + len(here.constraints)])


def sizes_at(here: Evaluation, widths: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """A decision's magnitude or, near zero, the change in it that would match the other terms of its equations.

    That change is unbounded where a slope vanishes, so it counts only up to 1 or the decision's peak so far.
    """
    magnitudes, bends = np.abs(here.point), finite(here.hessian)
    largest = max(magnitudes.max(), 1.0)
    terms = finite(here.gradient) + bends @ magnitudes + finite(here.inputs[-len(magnitudes) :])
    change = finite(terms / bends.diagonal())
    if len(here.constraints):
        terms = np.abs(here.constraints) + constraint_terms(here)
        change = np.maximum(change, finite(terms[:, None] / here.jacobian).max(axis=0))
    unit, most = np.minimum(widths, largest), np.maximum(peaks, max(1.0, 10 * LEAST_SIZE * largest))
    change = np.where(change > POINT_ROUNDING * unit, np.minimum(change, most), most)
    return np.minimum(np.maximum(np.maximum(change, LEAST_SIZE * unit), magnitudes), widths)


def with_pinned_capped(slopes: np.ndarray, sizes: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """The constraints' slopes, such that what cannot move does not set their sizes, as k would in y <= 1e10 k.

    It counts no more than the row's other decisions together or, if there are none, than its least term.
    """
    changes = finite(slopes) * sizes
    rest, least = changes @ ~pinned, np.where(changes > 0, changes, np.inf).min(axis=1)
    most = np.where(pinned, np.where(rest > 0, rest, least)[:, None] / sizes, np.inf)
    return slopes.clip(-most, most)


def height_at(here: Evaluation, sizes: np.ndarray, free: np.ndarray) -> float:
    """What it costs to move the `free` decisions by their sizes, the cheap way; or the others, if that is nothing.

    The cheap way leaves out penalties, which say nothing of the differences that matter.
    """
    bends, inputs = 0.1 * here.hessian * sizes * sizes[:, None], finite(here.inputs[-len(sizes) :]) * sizes
    diagonal, slopes = finite(bends.diagonal()), finite(here.gradient)
    # A price that passes through zero keeps the size of its terms.
    costs = slopes * sizes + np.where(diagonal > 0, 0.0, inputs)
    curvatures, prices = diagonal[free], np.sort(costs[free & (costs > 0)])
    if len(curvatures) > 1 and (block := bends[free][:, free]).any() and np.isfinite(block).all():
        curvatures = np.abs(np.linalg.eigvalsh(block))
    weakest = _least(curvatures[curvatures > ROUNDING * curvatures.max(initial=0.0)])
    height = max(weakest, prices[(len(prices) - 1) // 2] if len(prices) else 0.0) or _least(costs + diagonal)
    terms = abs(here.value) + slopes @ np.abs(here.point) + finite(here.inputs[0]) + inputs.min()
    return float(max(height, LEAST_HEIGHT * finite(terms)))


def _least(values: np.ndarray) -> float:
    """The least positive value, or 0."""
    return min((value for value in values.tolist() if value > 0), default=0.0)
