"""How far the functions keep the shape that they have at a point.

A decision's magnitude says nothing of that: (y - 350)^4 is no other problem than y^4, and a well at 0 may have any
width. So they are sampled on a ladder of distances. The reach only ever narrows a tolerance, and proves nothing.
"""

from functools import cached_property

import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.search.local.derivatives import Derivatives
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.scales import Evaluation, finite
from pyomo_daeo.search.tolerances import APART_RELATIVE

# The distances, in sizes. The first is some thousand roundings of the point.
RUNGS = np.logspace(-12, 0, 25)
LADDER = np.array([RUNGS, -RUNGS])[:, :, None]
# A curvature that has grown by this factor is another one.
GROWTH = 10.0
# A change follows a power of the distance once its growth repeats to within STEADY, until it is off by ASTRAY.
STEADY, ASTRAY = 1.1, 2.0
# Until a slope has changed by this many times what is left of it at the point, the shape is that of the point's error.
OWN_ERROR = 1e3


class Reach:
    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives

    @cached_property
    def _evaluate(self) -> Buffered:
        return self._derivatives.evaluate.repeated(LADDER.size)

    @np.errstate(all="ignore")
    def at(self, face: Face, here: Evaluation, may_be_flat: bool) -> np.ndarray:
        """For each decision, one rung beyond the first at which the shape has changed, but at most its size.

        A point that `may_be_flat` may have missed its minimum, whose shape is then taken from further out.
        """
        moving = ~face.pinned
        reach = self._along(face, here, moving, may_be_flat)
        # All move at once, to begin with. But one's shape may depend on another's place.
        for axis in np.flatnonzero(reach < face.width) if np.count_nonzero(moving) > 1 else ():
            reach[axis] = self._along(face, here, np.arange(face.n) == axis, may_be_flat)[axis]
        return self._of_constraints(face, here, reach) if face.is_curved else reach

    def _climb(self, face: Face, here: Evaluation, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances, or NaN beyond a bound, and the functions there. Both are by side and rung."""
        steps, evaluate, first = LADDER * face.width, self._evaluate, len(face.values)
        is_inside = moving & (steps > face.lower - here.point) & (steps < face.upper - here.point)
        evaluate.argument[:] = np.concatenate([face.values, here.point, face.multipliers])
        evaluate.argument[:, first : first + face.n] += (steps * is_inside).reshape(-1, face.n)
        return np.where(is_inside, np.abs(steps), np.nan), evaluate()[0].reshape(2, len(RUNGS), -1)

    def _along(self, face: Face, here: Evaluation, moving: np.ndarray, may_be_flat: bool) -> np.ndarray:
        """The Lagrangian's shape has changed where its curvature outweighs the slope's terms, and has turned or grown.

        Growth by one power of the distance, as that of y^4, is the same shape at any scale. It has no length of its
        own, and gets one of about 1.
        """
        n, m, bend = face.n, face.m, here.hessian.diagonal()
        distances, samples = self._climb(face, here, moving)
        bends = samples[:, :, (1 + m) * (1 + n) : -1 - m - n : n + 1]
        slopes = (finite(here.gradient) + np.abs(face.multipliers) @ finite(here.jacobian)) / distances
        has_turned, has_grown = bends < -slopes, bends > GROWTH * (np.abs(bend) + slopes)
        if not (has_turned.any() or has_grown.any()):
            return face.width.copy()
        error = np.abs(here.gradient + face.multipliers @ here.jacobian) * face.free * may_be_flat
        is_sharp = np.logical_or.accumulate(~(np.fmax(*np.abs(bends * distances)) < OWN_ERROR * error))
        changes = np.where(is_sharp, np.abs(bends - bend), np.nan)
        first = is_sharp.argmax(axis=0), np.arange(n)
        is_flat = (changes[:, *first] > np.abs(bend)).any(axis=0)
        # What curves down from the start has no turn to show.
        is_concave = has_turned[:, *first].any(axis=0) & ~is_flat
        has_turned = np.where(is_concave, changes > GROWTH * np.abs(bend), has_turned & is_sharp)
        is_astray = _is_astray(changes) | (distances > np.maximum(0.1, APART_RELATIVE * face.width))
        return face.width * _first_rung((has_turned & ~is_flat) | ((has_turned | has_grown) & is_astray))

    def _of_constraints(self, face: Face, here: Evaluation, reach: np.ndarray) -> np.ndarray:
        """A constraint's shape has changed where its bend outweighs its slack, and its slopes over the reach."""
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


def _is_astray(changes: np.ndarray) -> np.ndarray:
    """By side, rung and decision, whether the changes have left the first power that they followed."""
    logarithms = np.log(changes)
    growth = np.diff(logarithms, axis=1)
    is_steady = np.abs(np.diff(growth, axis=1)) < np.log(STEADY)
    is_steady = is_steady[:, 1:] & is_steady[:, :-1] & (growth[:, 2:] > np.log(ASTRAY))
    start = is_steady.argmax(axis=1, keepdims=True) + 2
    rungs = np.arange(len(RUNGS))[:, None] - start
    expected = np.take_along_axis(logarithms, start, 1) + rungs * np.take_along_axis(growth, start, 1)
    is_off = (np.abs(logarithms - expected) > np.log(ASTRAY)) & (rungs > 0) & is_steady.any(axis=1, keepdims=True)
    return np.logical_or.accumulate(is_off, axis=1)


def _first_rung(has_changed: np.ndarray) -> np.ndarray:
    """By decision, the rung after the first at which either side has changed."""
    either = np.logical_or(*has_changed)[:-1]
    return np.where(either.any(axis=0), RUNGS[either.argmax(axis=0) + 1], 1.0)
