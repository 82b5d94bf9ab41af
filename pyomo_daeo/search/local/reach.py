"""How far the functions keep the shape that they have at a point.

A decision's magnitude says nothing of that: (y - 350)^4 is no other problem than y^4, and a well at 0 may have any
width. So they are sampled on a ladder of distances. The reach only ever narrows a tolerance, and proves nothing.
"""

import math
from functools import cached_property

import numpy as np

from pyomo_daeo.compiled import entry
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.search.local.derivatives import Derivatives
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.formulas import Formulas
from pyomo_daeo.search.local.scales import Evaluation, finite, magnitude_of
from pyomo_daeo.search.tolerances import APART_RELATIVE

# The distances, in sizes. The first is some thousand roundings of the point.
RUNGS = np.logspace(-12, 0, 25)
# A curvature that has grown by this factor is another one.
GROWTH = 10.0
# A change follows a power of the distance once its growth repeats to within STEADY, until it is off by ASTRAY.
STEADY, ASTRAY = 1.1, 2.0
# Until a slope has changed by this many times what is left of it at the point, the shape is that of the point's error.
OWN_ERROR = 1e3


class Reach:
    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives
        self.formulas: Formulas | None = None

    @cached_property
    def _evaluate(self) -> Buffered:
        return self._derivatives.evaluate.repeated(2 * len(RUNGS))

    def at(self, face: Face, here: Evaluation, may_be_flat: bool) -> np.ndarray:
        """For each decision, one rung beyond the first at which the shape has changed, but at most its size.

        A point that `may_be_flat` may have missed its minimum, whose shape is then taken from further out.
        """
        moving = ~face.pinned
        reach = self._along(face, here, moving, may_be_flat)
        # All move at once, to begin with. But one's shape may depend on another's place.
        for axis in np.flatnonzero(reach < face.width) if np.count_nonzero(moving) > 1 else ():
            reach[axis] = self._along(face, here, np.arange(face.n) == axis, may_be_flat)[axis]
        return self.of_constraints(face, here, reach) if face.is_curved or self.formulas else reach

    def _climb(self, face: Face, here: Evaluation, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances, or NaN beyond a bound, and the functions there. Both are by side and rung."""
        state, distances = (
            np.concatenate((face.values, here.point, face.multipliers)),
            np.empty((2, len(RUNGS), face.n)),
        )
        _place_rungs(
            state, len(face.values), face.lower, face.upper, face.width, moving, self._evaluate.argument, distances
        )
        return distances, self._evaluate()[0].reshape(2, len(RUNGS), -1)

    def _along(self, face: Face, here: Evaluation, moving: np.ndarray, may_be_flat: bool) -> np.ndarray:
        reach, may_be_off = face.width.copy(), face.free & may_be_flat
        derivatives = here.gradient, here.jacobian, here.hessian
        _cut_by_curvature(*self._climb(face, here, moving), *derivatives, face.multipliers, may_be_off, reach)
        return reach

    @np.errstate(all="ignore")
    def of_constraints(self, face: Face, here: Evaluation, reach: np.ndarray) -> np.ndarray:
        """A constraint's shape has changed where its bend outweighs its slack, and its slopes over the reach.

        An equation that the presolve has solved counts through its formula.
        """
        if self.formulas:
            reach = np.minimum(reach, self.formulas.reach(face.values, here.point))
        if not face.is_curved:
            return reach
        n, m, slopes = face.n, face.m, finite(here.jacobian)
        distances, samples = self._climb(face, here, ~face.pinned)
        moved = samples[:, :, 1 + m + n : (1 + m) * (1 + n)].reshape(2, len(RUNGS), m, n)
        bends = np.abs(moved - here.jacobian) * distances[:, :, None]
        # A degenerate one, such as (y - 1)^2 <= 0, has no slope but that of the point's error.
        is_past = bends * (bends > slopes * distances[:, :, None]) > 0
        least = np.where(is_past, bends, np.inf).min(axis=(0, 1, 3))
        bends[:, :, face.active[:m] & (least < OWN_ERROR * np.abs(here.constraints))] = 0.0
        for _ in range(len(RUNGS)):
            changes = np.abs(here.constraints) + slopes @ np.where(face.pinned, 0.0, reach)
            shorter = face.width * _first_rung((bends > changes[:, None] / GROWTH).any(axis=2))
            if not (shorter < reach).any():
                break
            reach = np.minimum(reach, shorter)
        return reach


@entry
def _place_rungs(
    state: np.ndarray,
    first: int,
    lower: np.ndarray,
    upper: np.ndarray,
    sizes: np.ndarray,
    moving: np.ndarray,
    states: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Fill in the `states` above and then below a `state`, whose decisions begin at the `first` entry."""
    for row in range(len(states)):
        side, rung = row // len(RUNGS), row % len(RUNGS)
        for k in range(len(state)):
            states[row, k] = state[k]
        for i in range(len(sizes)):
            y, step = state[first + i], (1 - 2 * side) * RUNGS[rung] * sizes[i]
            is_inside = moving[i] and lower[i] - y < step < upper[i] - y
            states[row, first + i] = y + step if is_inside else y
            distances[side, rung, i] = abs(step) if is_inside else math.nan


@entry
def _cut_by_curvature(
    distances: np.ndarray,
    samples: np.ndarray,
    gradient: np.ndarray,
    jacobian: np.ndarray,
    hessian: np.ndarray,
    multipliers: np.ndarray,
    may_be_off: np.ndarray,
    reach: np.ndarray,
) -> None:
    """The Lagrangian's shape has changed where its curvature outweighs the slope's terms, and has turned or grown.

    Growth by one power of the distance, as that of y^4, is the same shape at any scale. It has no length of its own,
    and gets one of about 1.
    """
    n, m, top = len(gradient), len(multipliers), len(RUNGS) - 1
    for i in range(n):
        column, bend = (1 + m) * (1 + n) + i * (n + 1), hessian[i, i]
        slope, terms = gradient[i], magnitude_of(gradient[i])
        for j in range(m):
            slope += multipliers[j] * jacobian[j, i]
            terms += magnitude_of(multipliers[j] * jacobian[j, i])
        first, last, longest = 0, top, max(0.1, APART_RELATIVE * reach[i])
        while may_be_off[i] and first < top:
            above, below = samples[0, first, column], samples[1, first, column]
            if not max(abs(above), abs(below)) * RUNGS[first] * reach[i] < OWN_ERROR * abs(slope):
                break
            first += 1
        is_flat = max(abs(samples[0, first, column] - bend), abs(samples[1, first, column] - bend)) > abs(bend)
        # What curves down from the start has no turn to show.
        is_concave = not is_flat and bend < -terms / (RUNGS[first] * reach[i])
        for side in range(2):
            before = growth = expected = math.nan
            steady, is_astray = 0, False
            for rung in range(first, last):
                there, distance = samples[side, rung, column], distances[side, rung, i]
                if not distance > 0:
                    break
                change = abs(there - bend)
                if expected > 0:
                    expected *= growth
                    is_astray = is_astray or change > ASTRAY * expected or ASTRAY * change < expected
                else:
                    steady = steady + 1 if 1 / STEADY < change / before / growth < STEADY else 0
                    before, growth = change, change / before
                    expected = change if steady > 1 and growth > ASTRAY else math.nan
                has_turned = change > GROWTH * abs(bend) if is_concave else there < -terms / distance
                has_changed = has_turned or there > GROWTH * (abs(bend) + terms / distance)
                # A ripple may turn it in a direction that is no axis. What a pole on a bound does is no ripple.
                is_clear = distances[1 - side, min(rung + 2, top), i] > 0
                has_changed = has_changed or (is_astray and is_clear and GROWTH * change > abs(bend) + terms / distance)
                if (has_turned and not is_flat) or (has_changed and (is_astray or distance > longest)):
                    last = rung + 1
                    break
        reach[i] *= RUNGS[last]


def _first_rung(has_changed: np.ndarray) -> np.ndarray:
    """By decision, the rung after the first at which either side has changed."""
    either = np.logical_or(*has_changed)[:-1]
    return np.where(either.any(axis=0), RUNGS[either.argmax(axis=0) + 1], 1.0)
