"""Local minimisation by an active-set Newton method that stays feasible.

It ends on a set of independent active constraints that leaves no flat direction where a vertex exists, so
the KKT equations of that set can be followed in time. On a linear program it is the simplex method.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.release import row_to_release
from pyomo_daeo.search.local.scales import Evaluation, finite
from pyomo_daeo.search.tolerances import HORIZON, POINT_ROUNDING, ROUNDING

MAX_ITERATIONS = 200
# The length, in sizes, of a step along which the objective does not curve.
STRIDE = 1e3
# Within this many sizes of a bound, steps are measured against that distance.
TINY_DISTANCE = 1e-9
# After a Newton step below CONVERGED of the point, the next is rounding. One below LAST_DIGIT of a size is already.
CONVERGED, LAST_DIGIT = 1e-9, 1e-15
# That does not hold in a well that is narrower than the step. So many more may follow there.
MAX_LAST_STEPS = 40
# A step of so many sizes changes the value by less than its rounding; and one of SHORTEST does not move the point.
SMALL_STEP, SHORTEST = 1e-9, 1e-16
# Within so many sizes of a minimum, a Newton step counts if it cuts the slope to the share FLATTER.
CLOSE, FLATTER = 1e-4, 0.7
# That step may change the curvature by this share, which leaves room for a flat minimum's.
SAME_SHAPE = 0.7
# An eigenvalue this small, of a Hessian that is scaled to a unit diagonal, is no curvature.
LEVEL = 1e-12
# The least step, in sizes, along a direction that curves down: at a saddle the slope gives none.
OFF_SADDLE = 1e-3
# The distances, in sizes, at which a direction without curvature is tried.
PROBES = (1e-2, 1e-4, 1e-6)
# A slope of so many times the value's rounding, at which no step gains anything, is that of a pole.
STEEP = 1e9


@dataclass
class KktPoint:
    """A KKT point. `active` has a flag for each constraint, then each lower bound, then each upper bound."""

    point: np.ndarray
    multipliers: np.ndarray
    active: np.ndarray
    value: float
    # Whether Newton's method was seen to converge quadratically, so that it is not flat.
    is_curved: bool = False


@dataclass
class Move:
    """A direction in units of the decisions' sizes. `newton`: the objective is strictly convex on the face.

    A stride along level directions leaves out the others, whose move is the `rest`.
    """

    step: np.ndarray
    newton: bool
    weakest: np.ndarray | None = None
    rest: "Move | None" = None
    # Of a Newton step: directions of unit curvature, along which a weak decision's slope shows beside a stiff one's.
    axes: np.ndarray | None = None


def descend(face: Face, start: np.ndarray, negligible: float = np.inf) -> KktPoint | None:
    """Find a local minimum from `start` and the face's active set; None if the descent has no feasible end.

    However short its steps are, it goes on while they gain more than what is `negligible`.
    """
    here, releases = face.enter(start), 0
    if here is None:
        return None
    for _ in range(MAX_ITERATIONS + 10 * len(face.active)):
        if (np.abs(here.point) > HORIZON)[np.isinf(face.upper - face.lower)].any():
            return None
        here, basis = face.resolve(face.rescale(here))
        if face.is_singular:
            face.active = face.independent(here, face.active)
            here, basis = face.resolve(here)
        move = _choose_move(face, here, basis)
        tolerance = CONVERGED * np.abs(here.point) / face.width + LAST_DIGIT
        if move.newton and (np.abs(move.step) <= tolerance).all() and not _leaves_bounds(face, here, move):
            here, there = _last_steps(face, here, move, negligible)
        else:
            there = _search_line(face, here, move)
            there = there or (_search_line(face, here, move.rest) if move.rest else None)
        there = there or (_approach_bounds(face, here, move, basis) if move.newton else None)
        if there is None and (row := row_to_release(face, here, steepest=releases < face.n)) is not None:
            face.active[row], releases = False, releases + 1
        elif there is None:
            there = _probe(face, here, move.weakest) if not move.newton or _is_flat(face, here, move) else None
            if there is None:
                # Beside a pole the steps run out of digits, while the objective still falls.
                stalled = not (move.newton or face.m) and _still_falls(face, here, basis)
                minimum = KktPoint(here.point, face.multipliers.copy(), face.active.copy(), here.value)
                return None if stalled else minimum
        here = there or here
    return None


def _last_steps(face: Face, here: Evaluation, move: Move, negligible: float) -> tuple[Evaluation, Evaluation | None]:
    """Take a short Newton step, and more while they gain something: a narrow well may be smaller than that step.

    Returns the last point, and a lower one if the descent must go on.
    """
    for _ in range(MAX_LAST_STEPS):
        there = face.project(here.point + move.step * face.width) if move.step.any() else None
        if there is None:
            break
        rounding = ROUNDING * (abs(there.value) + finite(there.gradient) @ np.abs(there.point))
        is_settled = abs(here.value - there.value) <= negligible + rounding
        here, basis = face.resolve(there)
        if is_settled:
            break
        length, move = np.abs(move.step).max(), _choose_move(face, here, basis)
        if not (move.newton and np.abs(move.step).max() < length) or _leaves_bounds(face, here, move):
            return here, _search_line(face, here, move)
    return here, None


def _choose_move(face: Face, here: Evaluation, basis: np.ndarray) -> Move:
    """Newton's step along the directions of positive curvature, and a long step downhill along the others."""
    if basis.shape[1] == 0:
        return Move(np.zeros(len(basis)), True)
    free = face.free
    if basis.shape[1] > 1 and face.active[: face.m].any():
        # Directions that all moved a stiff decision would lose a weak one's curvature in its rounding.
        stiffness = np.sqrt(finite(here.hessian.diagonal())) * face.width
        basis = basis @ np.linalg.svd(stiffness[:, None] * basis, full_matrices=False)[2].T
    tangent = basis[free] * face.width[free, None]
    slope = here.gradient[free] @ tangent
    curvature = tangent.T @ (here.hessian if free.all() else here.hessian[np.ix_(free, free)]) @ tangent
    diagonal = np.abs(curvature.diagonal())
    scale = np.maximum(diagonal, ROUNDING * np.abs(curvature).max())
    scale = 1 / np.sqrt(np.where(scale > 0, scale, 1.0))
    values, vectors = np.linalg.eigh(curvature * scale * scale[:, None])
    directions = basis @ (vectors * scale[:, None])
    slopes = (slope * scale) @ vectors
    lengths = np.abs(directions).max(axis=0)
    weakest = directions[:, 0] / lengths[0]
    if values[0] > LEVEL:
        return Move(directions @ (-slopes / values), True, weakest, axes=directions / np.sqrt(values))
    noise = ROUNDING * np.abs(here.gradient[free] * face.width[free]).max() * lengths
    slopes = np.where(np.abs(slopes) > noise, slopes, 0.0)
    sizes = np.abs(slopes) / np.maximum(np.abs(values), 1e-300)
    sizes = np.where(values < -LEVEL, np.clip(sizes, OFF_SADDLE / lengths, 1 / lengths), sizes)
    level = np.abs(values) <= LEVEL
    rest = Move(directions @ (-np.sign(slopes) * np.where(level, 0.0, sizes)), False, weakest)
    if not (level & (slopes != 0)).any():
        return rest
    step = directions @ (-np.sign(slopes) * np.where(level, np.abs(slopes) / lengths**2, 0.0))
    return Move(STRIDE * step / np.abs(step).max(), False, weakest, rest)


def _search_line(face: Face, here: Evaluation, move: Move) -> Evaluation | None:
    """Backtrack along the move to a lower feasible point, and activate the constraint that stops it."""
    reach = np.abs(move.step).max()
    if not reach > 0:
        return None
    length, blocker = face.room(here, move.step)
    if length > 1:
        length, blocker = 1.0, None
    for _ in range(60):
        there = face.project(here.point + length * move.step * face.width, blocker)
        if there is not None:
            small = length * reach < SMALL_STEP
            # Along a flat valley that bends, straight steps would gain mere rounding for ever.
            is_lower = there.value < here.value if move.newton else not _ties(face, there, here)
            if is_lower or (blocker is not None and (small or _ties(face, here, there))):
                face.activate(blocker)
                return there
            # Close to the minimum the value drowns in rounding before the slope does.
            is_close = _ties(face, here, there) or (reach < CLOSE and _keeps_shape(face, here, there))
            if move.axes is not None and length == 1 and is_close and _is_flatter(face, here, there, move.axes):
                return there
        length *= 0.5 if blocker is None else 0.9
        blocker = None
        if length * reach < SHORTEST or (move.newton and there is not None and reach < SMALL_STEP):
            break
    return None


def _approach_bounds(face: Face, here: Evaluation, move: Move, basis: np.ndarray) -> Evaluation | None:
    """Newton's step in the logarithm of a tiny distance from a bound, where y log y has lost the value in rounding."""
    bounds = np.where(here.point - face.lower < face.upper - here.point, face.lower, face.upper)
    distances, step = here.point - bounds, move.step * face.width
    is_close = (np.abs(distances) < TINY_DISTANCE * face.width) & (np.abs(step) > TINY_DISTANCE * np.abs(distances))
    if not (is_close := is_close & (distances != 0)).any():
        return None
    there = face.project(np.where(is_close, bounds + distances * np.exp(step / distances), here.point + step))
    return there if there and _ties(face, here, there) and _is_flatter(face, here, there, basis) else None


def _is_flatter(face: Face, here: Evaluation, there: Evaluation, basis: np.ndarray) -> bool:
    return face.slope(there, basis) < FLATTER * face.slope(here, basis)


def _keeps_shape(face: Face, here: Evaluation, there: Evaluation) -> bool:
    """Whether the curvature along the way is still about the same. Far from zero, a short step may change wells."""
    step, free = (there.point - here.point)[face.free], np.ix_(face.free, face.free)
    before, after = (step @ each.hessian[free] @ step for each in (here, there))
    return bool(abs(after - before) <= SAME_SHAPE * before)


def _still_falls(face: Face, here: Evaluation, basis: np.ndarray) -> bool:
    rounding = ROUNDING * face.width @ finite(here.hessian) @ np.abs(here.point)
    return face.slope(here, basis) - rounding > STEEP * face.noise(here) > 0


def _ties(face: Face, here: Evaluation, there: Evaluation) -> bool:
    """Whether `there` is no higher than `here`, but for rounding."""
    return there.value <= here.value + face.noise(here)


def _leaves_bounds(face: Face, here: Evaluation, move: Move) -> bool:
    """Whether a step, however short, passes a bound by more than rounding."""
    point = here.point + move.step * face.width
    return bool((np.maximum(face.lower - point, point - face.upper) > POINT_ROUNDING * face.width).any())


def _is_flat(face: Face, here: Evaluation, move: Move) -> bool:
    """Whether the weakest curvature doubles in size within the nearest of the PROBES, as at an inflection."""
    if move.weakest is None:
        return False
    step, free = move.weakest * face.width, np.ix_(face.free, face.free)
    there = face.sample(here.point + PROBES[-1] * step)
    bend, nearby = (step[face.free] @ at.hessian[free] @ step[face.free] for at in (here, there))
    return bool(abs(nearby) > 2 * bend)


def _probe(face: Face, here: Evaluation, direction: np.ndarray | None) -> Evaluation | None:
    """Look both ways along a direction without curvature: for a lower point, or for a vertex that ties."""
    if direction is None:
        return None
    for step in (direction, -direction):
        length, blocker = face.room(here, step)
        for trial in PROBES:
            there = face.project(here.point + trial * step * face.width) if trial < length else None
            if there is not None and not _ties(face, there, here):
                return there
            if there is not None and trial == PROBES[-1] and not _ties(face, here, there):
                blocker = None
        halfway = face.project(here.point + 0.4 * min(length, 1) * step * face.width)
        if blocker is not None and halfway is not None and _ties(face, here, halfway):
            there = face.project(here.point + length * step * face.width, blocker)
            if there is not None and _ties(face, here, there):
                face.activate(blocker)
                return there
    return None


def has_level_edge(face: Face, minimum: KktPoint, tolerance: float) -> bool:
    """Whether the objective stays within `tolerance` along an edge that leaves a weakly active inequality."""
    face.multipliers[:] = minimum.multipliers
    here = face.sample(minimum.point)
    for row in np.flatnonzero(face.releasable() & (np.abs(face.forces(here)) <= tolerance)):
        face.active = minimum.active.copy()
        face.active[row] = False
        basis = face.resolve(here)[1]
        step = -basis @ (face.normals(here)[row] @ basis)
        length = min(face.room(here, step)[0], 1.0)
        there = face.project(here.point + 0.5 * length * step * face.width) if length > PROBES[-1] else None
        if (
            there is not None
            and step.any()
            and abs(there.value - here.value) <= 1e-3 * length**2 * tolerance + face.noise(here)
        ):
            return True
    return False
