"""Keeping penalties out of the objective's height.

Where a penalty holds the only decisions that can move, the height says what it costs. What matters is the cost of
leaving the bounds and constraints. A degenerate constraint, such as (y - 1)^2 <= 0, acts as one too: its multiplier
has no bound.
"""

import copy
import math

import numpy as np

from pyomo_daeo.search.local.face import INWARD, Face
from pyomo_daeo.search.local.scales import Evaluation, balanced_spectrum, constraint_terms, finite, height_at
from pyomo_daeo.search.tolerances import LEAST_CURVATURE, LEAST_HEIGHT, PENALTY_RATIO, ROUNDING


def height_without_penalties(face: Face, here: Evaluation) -> float:
    """The Lagrangian's height over the face's `width`, but at most PENALTY_RATIO times the objective's own change."""
    if face.is_curved and (is_idle := _idle_multipliers(face, here)).any():
        face = copy.copy(face)
        face.multipliers = np.where(is_idle, 0.0, face.multipliers)
        here = face.sample(here.point)
    height = _lagrangian_height(face, _with_usual_curvature(face, here))
    if not np.count_nonzero(face.multipliers):
        return height
    # The constraints' rounding reaches the value through their multipliers.
    least = LEAST_HEIGHT * float(finite(face.multipliers) @ constraint_terms(here))
    if height <= PENALTY_RATIO * finite(here.gradient) @ face.width:
        return max(height, least)
    alone = copy.copy(face)
    alone.multipliers = np.zeros(face.m)
    own = _with_usual_curvature(alone, alone.sample(here.point))
    change = (finite(own.gradient) + finite(own.inputs[-face.n :]) + finite(own.hessian) @ face.width) @ face.width
    return max(min(height, max(PENALTY_RATIO * float(change), height_at(own, face.width, face.free)) or height), least)


def _idle_multipliers(face: Face, here: Evaluation) -> np.ndarray:
    """Those that are rounding errors. The curvature that they lend would pass for that of a weak decision."""
    terms = (finite(here.gradient) + finite(here.hessian.diagonal()) * face.width) * face.width
    noise = PENALTY_RATIO * ROUNDING * ((here.jacobian != 0) * terms)[:, face.free].max(axis=1, initial=0.0)
    return (face.multipliers != 0) & (np.abs(face.multipliers) * face.norms(here) < noise)


def _with_usual_curvature(face: Face, here: Evaluation) -> Evaluation:
    """The same with the curvature further in, where it vanishes here, or has a pole as y log y has at 0."""
    if face.is_flat:
        return here._replace(hessian=face.sample(here.point + 0.3 * face.width).hessian)
    room = np.minimum(here.point - face.lower, face.upper - here.point)
    if not np.count_nonzero(room < INWARD * face.width) or not here.hessian.any():
        return here
    inner = face.sample(face.inward(here.point, INWARD))
    if not np.abs(inner.hessian).trace() < np.abs(here.hessian).trace():
        return here
    # Beside the edge of a root, the slope has a pole too.
    is_steep = finite(here.gradient).max() > PENALTY_RATIO * np.abs(inner.gradient).max()
    return inner if is_steep else here._replace(hessian=inner.hessian)


def _lagrangian_height(face: Face, here: Evaluation) -> float:
    """The height, but at most PENALTY_RATIO times the median cost of moving a held decision by its size."""
    height = height_at(here, face.width, face.free)
    if not np.count_nonzero(face.active):
        return height
    held = ~face.free | here.jacobian[face.active[: face.m]].any(axis=0)
    # A price that passes through zero keeps the size of its terms.
    prices = (finite(here.gradient) + finite(here.inputs[-face.n :])) * face.width
    if height <= PENALTY_RATIO * prices[held].min(initial=math.inf):
        return height
    bends = 0.1 * here.hessian * face.width * face.width[:, None]
    if not np.isfinite(bends).all():
        return height
    costs = prices + _eased(bends, face.free)
    costs = np.sort(costs[held & (costs > PENALTY_RATIO * ROUNDING * np.abs(bends.diagonal()))])
    if not len(costs):
        return height
    least = height_at(here._replace(hessian=np.zeros_like(bends)), face.width, np.zeros(face.n, dtype=bool))
    least = max(least, LEAST_CURVATURE * float(np.abs(bends).max()))
    return min(height, max(PENALTY_RATIO * float(costs[(len(costs) - 1) // 2]), least))


def _eased(bends: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The curvature along each decision while the other free ones follow it, which is a Schur complement."""
    units, values, vectors = balanced_spectrum(bends[np.ix_(free, free)])
    inverse, couplings = vectors / np.maximum(values, ROUNDING) @ vectors.T, bends[:, free] / units
    eased = bends.diagonal() - (couplings @ inverse * couplings).sum(axis=1)
    eased[free] = np.where(bends[np.ix_(free, free)].any(axis=0), units**2 / inverse.diagonal(), 0.0)
    return np.abs(eased)
