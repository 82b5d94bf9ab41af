"""How large things are at one point: the sizes of the decisions, and the height of the objective.

Every tolerance is a fraction of these. They come from the terms of the functions at the point. The bounds can only
make them smaller.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_daeo.compiled import entry, inlined
from pyomo_daeo.search.tolerances import LEAST_CURVATURE, LEAST_HEIGHT, LEAST_SIZE, POINT_ROUNDING, ROUNDING

# A constraint is tight within this share of its terms.
TIGHT = 1e-3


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


@inlined
def magnitude_of(value: float) -> float:
    return abs(value) if abs(value) < math.inf else 0.0


def sizes_at(here: Evaluation, widths: np.ndarray, peaks: np.ndarray, auxiliary: np.ndarray) -> np.ndarray:
    """A decision's magnitude or, near zero, the change in it that would match the other terms of its equations.

    That change is unbounded where a slope vanishes, so it counts only up to 1 or the decision's peak so far.
    A large decision, unless `auxiliary`, raises that limit for the sake of its rounding. It adds to no other's size.
    """
    sizes, point = np.empty(len(widths)), np.array(here.point, dtype=float)
    functions = here.gradient, here.constraints, here.jacobian, here.hessian, here.inputs
    _find_sizes(point, *functions, widths, peaks, auxiliary, sizes)
    return sizes


@entry
def _find_sizes(
    point: np.ndarray,
    gradient: np.ndarray,
    constraints: np.ndarray,
    jacobian: np.ndarray,
    hessian: np.ndarray,
    inputs: np.ndarray,
    widths: np.ndarray,
    peaks: np.ndarray,
    auxiliary: np.ndarray,
    sizes: np.ndarray,
) -> None:
    count, rows, largest = len(point), len(constraints), 1.0
    for i in range(count):
        terms = magnitude_of(gradient[i]) + magnitude_of(inputs[1 + rows + i])
        for j in range(count):
            terms += magnitude_of(hessian[i, j]) * abs(point[j])
        sizes[i] = magnitude_of(terms / magnitude_of(hessian[i, i]))
        largest = largest if auxiliary[i] else max(largest, abs(point[i]))
    usual = max(1.0, 10 * LEAST_SIZE * largest)
    for row in range(rows):
        terms = abs(constraints[row]) + magnitude_of(inputs[1 + row])
        for i in range(count):
            terms += magnitude_of(jacobian[row, i]) * abs(point[i])
        # A constraint that is far from tight says nothing of how large a decision is.
        most = math.inf if abs(constraints[row]) < TIGHT * terms else usual
        for i in range(count):
            sizes[i] = max(sizes[i], min(magnitude_of(terms / jacobian[row, i]), most))
    for i in range(count):
        unit = min(widths[i], 1.0)
        change = min(sizes[i], max(peaks[i], usual)) if sizes[i] > POINT_ROUNDING * unit else 1.0
        sizes[i] = min(max(change, LEAST_SIZE * unit, abs(point[i])), widths[i])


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
    weakest = math.nan
    if np.count_nonzero(free) > 1:
        block = (0.1 * here.hessian * sizes * sizes[:, None])[free][:, free]
        if block.any() and np.isfinite(block).all():
            units, values, vectors = balanced_spectrum(block)
            roots = (units[:, None] * vectors * np.sqrt(values))[:, values > ROUNDING * values.max()]
            curvatures = np.linalg.svd(roots, compute_uv=False) ** 2
            positive = curvatures[curvatures > 0].tolist() or [0.0]
            weakest = max(min(positive), LEAST_CURVATURE * max(positive))
    functions = here.value, here.gradient, here.hessian, here.inputs
    return _find_height(np.array(here.point, dtype=float), *functions, sizes, free, weakest, np.empty(len(sizes)))


@entry
def _find_height(
    point: np.ndarray,
    value: float,
    gradient: np.ndarray,
    hessian: np.ndarray,
    inputs: np.ndarray,
    sizes: np.ndarray,
    free: np.ndarray,
    weakest: float,
    prices: np.ndarray,
) -> float:
    """If the `weakest` curvature is NaN, it is taken from the diagonal. `prices` is room to sort the free ones in."""
    least_bend = least_cost = least_input = math.inf
    most_bend, terms, count = 0.0, abs(value) + magnitude_of(inputs[0]), 0
    for i in range(len(sizes)):
        slope, bend = magnitude_of(gradient[i]), magnitude_of(0.1 * hessian[i, i] * sizes[i] * sizes[i])
        given = magnitude_of(inputs[len(inputs) - len(sizes) + i]) * sizes[i]
        # A price that passes through zero keeps the size of its terms.
        price = slope * sizes[i] + (0.0 if bend > 0 else given)
        terms, least_input = terms + abs(slope * point[i]), min(least_input, given)
        if price + bend > 0:
            least_cost = min(least_cost, price + bend)
        if free[i] and bend > 0:
            least_bend, most_bend = min(least_bend, bend), max(most_bend, bend)
        if free[i] and price > 0:
            place, count = count, count + 1
            while place > 0 and prices[place - 1] > price:
                prices[place] = prices[place - 1]
                place -= 1
            prices[place] = price
    if math.isnan(weakest):
        weakest = max(magnitude_of(least_bend), LEAST_CURVATURE * most_bend)
    height = max(weakest, prices[(count - 1) // 2] if count else 0.0)
    return max(height if height > 0 else magnitude_of(least_cost), LEAST_HEIGHT * magnitude_of(terms + least_input))


def balanced_spectrum(bends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Units u, and the eigenvalues' magnitudes and the eigenvectors of bends[i, j] / (u[i] u[j]).

    Those entries are at most about 1, so a weak decision's curvature is not lost in a stiff one's rounding.
    """
    sizes = np.abs(bends)
    couplings = sizes * (sizes / sizes.max(axis=0, initial=1e-300))
    units = np.sqrt(np.maximum(sizes.diagonal(), couplings.max(axis=1, initial=1e-300)))
    values, vectors = np.linalg.eigh(bends / units / units[:, None])
    return units, np.abs(values), vectors
