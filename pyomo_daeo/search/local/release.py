"""Choosing the inequality that a descent lets go of."""

import numpy as np

from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.scales import Evaluation, finite
from pyomo_daeo.search.tolerances import ROUNDING


def row_to_release(face: Face, here: Evaluation, steepest: bool) -> int | None:
    """One that pulls the wrong way: the `steepest`, which is quicker, or by Bland's rule, which cannot cycle."""
    releasable = face.releasable()
    if not releasable.any():
        return None
    forces, noise = _forces_with_noise(face, here, releasable)
    wrong = forces < -noise
    if not wrong.any() and not face.active[: face.m].any():
        wrong[face.m :] = (forces[face.m :] <= 0) & np.tile(here.hessian.diagonal() < 0, 2)
    if not wrong.any():
        return None
    return int(np.where(wrong, forces, np.inf).argmin() if steepest else wrong.argmax())


def _forces_with_noise(face: Face, here: Evaluation, releasable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multipliers balance the free decisions' slopes, so a price on a bound is rounded against that bound alone.

    A stiff decision's rounding leaves it a slope, which reaches a force only as far as the KKT equations say.
    """
    slopes, bends = 10 * finite(here.gradient * face.width), 0.1 * finite(here.hessian.diagonal() * face.width**2)
    of_free, own = ROUNDING * (slopes + bends)[face.free], ROUNDING * np.pad(np.tile(slopes + bends, 2), (face.m, 0))
    forces, most = face.forces(here), of_free.max(initial=0.0)
    left, forces = forces[face.m : face.m + face.n][face.free], np.where(releasable, forces, np.inf)
    responses = _responses(face, here) if (np.abs(forces) < most + own).any() else None
    if responses is None or not np.isfinite(responses).all():
        return forces, most + own
    involved = here.jacobian[face.active[: face.m]].any(axis=0)
    balanced = ROUNDING * np.concatenate([np.ones(face.m), involved, involved]) * slopes[face.free].max(initial=0.0)
    shared = (np.minimum(np.abs(responses), 1.0) * of_free).max(axis=1, initial=0.0)
    return forces - (responses @ left).clip(-most, most), balanced + shared + own


def _responses(face: Face, here: Evaluation) -> np.ndarray | None:
    """By row, how its force changes as a Newton step adds to each free decision's slope. None if that is singular."""
    free, held = face.free, face.active[: face.m]
    normals, count = face.normals(here)[: face.m][held], np.count_nonzero(free)
    slopes = np.hstack([(here.hessian * face.width * face.width[:, None])[:, free], normals.T])
    matrix = np.vstack([slopes[free], np.hstack([normals[:, free], np.zeros((len(normals), len(normals)))])])
    try:
        moves = np.linalg.inv(matrix)[:, :count]
    except np.linalg.LinAlgError:
        return None
    of_constraints, of_bounds = np.zeros((face.m, count)), slopes @ moves
    of_constraints[held] = moves[count:]
    return np.vstack([of_constraints, of_bounds, -of_bounds])
