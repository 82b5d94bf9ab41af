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
    forces = np.where(releasable, face.forces(here), np.inf)
    if forces.min() > 0:
        return None
    wrong = forces < -ROUNDING * _terms_of_forces(face, here)
    if not wrong.any() and not face.active[: face.m].any():
        wrong[face.m :] = (forces[face.m :] <= 0) & np.tile(here.hessian.diagonal() < 0, 2)
    if not wrong.any():
        return None
    return int(np.where(wrong, forces, np.inf).argmin() if steepest else wrong.argmax())


def _terms_of_forces(face: Face, here: Evaluation) -> np.ndarray:
    """What each row's multiplier is rounded against.

    The constraints' multipliers balance all free decisions' slopes. A price on a bound counts for that bound alone.
    """
    slopes, bends = 10 * finite(here.gradient * face.width), 0.1 * finite(here.hessian.diagonal() * face.width**2)
    involved = here.jacobian[face.active[: face.m]].any(axis=0)
    balanced = np.concatenate([np.ones(face.m), involved, involved]) * slopes[face.free].max(initial=0.0)
    shared = (_responses(face, here) * (slopes + bends)[face.free]).max(axis=1, initial=0.0)
    return balanced + shared + np.concatenate([np.zeros(face.m), slopes + bends, slopes + bends])


def _responses(face: Face, here: Evaluation) -> np.ndarray:
    """By row, the share of an error in each free decision's slope that reaches its force, by the KKT equations."""
    free, held = face.free, face.active[: face.m]
    normals, count = face.normals(here)[: face.m][held], np.count_nonzero(free)
    slopes = np.hstack([(here.hessian * face.width * face.width[:, None])[:, free], normals.T])
    matrix = np.vstack([slopes[free], np.hstack([normals[:, free], np.zeros((len(normals), len(normals)))])])
    try:
        moves = np.linalg.inv(matrix)[:, :count]
    except np.linalg.LinAlgError:
        return np.ones((len(face.active), count))
    of_constraints, of_bounds = np.zeros((face.m, count)), slopes @ moves
    of_constraints[held] = moves[count:]
    return np.fmin(np.abs(np.vstack([of_constraints, of_bounds, of_bounds])), 1.0)
