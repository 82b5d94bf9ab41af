"""Newton's method for the stages of a step, compiled. It solves a small system itself, and asks Python for others."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numba import types

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrix, Floats, bundle_type
from pyomo_daeo.integrate.evaluation.sweeps import EquationTape, differentiate, evaluate
from pyomo_daeo.integrate.steps.stage_arithmetic import correct, stage_residual
from pyomo_daeo.integrate.steps.step_matrix import Recipe, factor_if_small, solve_small

# Newton's method to full precision, as a fraction of each unknown's size.
EXACT = 1e-15
# A correction below this fraction of an unknown's size is rounding, whatever it does to a root.
ROUNDED = 1e-13
# An iteration whose residual grows by this much has run away, to where its corrections are lost in rounding.
RUNAWAY = 1e16
# So has one whose unknown grows by this much. It has divided by a tiny pivot, where a function such as tanh is flat.
LEAP = 1e50

# The outcomes, and the requests: to factorise the Jacobians and solve, just to solve, and to measure the rounding
# errors. To solve is to replace the `residual` by its correction. An iteration starts with BEGIN.
SOLVED, FAILED, FACTORISE, SOLVE, MEASURE_NOISE, BEGIN, _GO_ON = range(7)

# The last correction, and the first and last residual, by their sizes; counts; and flags.
PROGRESS = np.dtype(
    [(name, float) for name in ("previous", "first", "largest")]
    + [
        (name, np.int64)
        for name in ("states", "iterations", "limit", "jacobians", "has_factors", "is_small", "knows_noise")
    ]
)


@dataclass(frozen=True, eq=False)
class StageWork(Bundle):
    """`points`, `rhs` and `jacobians` have a row for each stage. `nonzeros` is `jacobians`, flattened."""

    progress: Annotated[np.ndarray, PROGRESS, 1]
    weights: FloatMatrix
    start: Floats
    points: FloatMatrix
    rhs: FloatMatrix
    jacobians: FloatMatrix
    nonzeros: Floats
    residual: Floats
    floor: Floats
    noise: Floats
    last_correction: Floats


ARGUMENTS = (
    *map(bundle_type, (EquationTape, StageWork, Recipe)),
    types.int64,
    types.float64,
    types.int64,
    types.float64,
)


@entry
def iterate(
    tape: EquationTape, work: StageWork, recipe: Recipe, done: int, tolerance: float, jacobians: int, contraction: float
) -> int:
    """Go on after the request that is `done`, with so many `jacobians` at most. Returns an outcome or a request.

    With a finite `contraction` the factors are only approximate: Python's, from no more than the first two stages.
    They fail once a correction exceeds that fraction of the one before.
    """
    progress, points, is_exact = work.progress[0], work.points, contraction == math.inf
    if done == BEGIN:
        progress.previous, progress.first, progress.jacobians = math.inf, 0.0, jacobians
        progress.has_factors, progress.is_small, progress.knows_noise = jacobians == 0, False, False
        progress.limit = progress.iterations + 4 * jacobians + (4 if is_exact else 8)
    outcome = _apply(work, tolerance, contraction) if (done == FACTORISE) | (done == SOLVE) else _GO_ON
    while outcome == _GO_ON:
        if progress.iterations == progress.limit or not progress.has_factors + progress.jacobians:
            return FAILED
        progress.iterations += 1
        evaluate(tape, points, work.rhs)
        progress.largest = stage_residual(work.start, points, work.rhs, work.weights, progress.states, work.residual)
        progress.first = progress.first if progress.first != 0 else 1 + progress.largest
        if not progress.has_factors:
            progress.has_factors, progress.jacobians = True, progress.jacobians - 1
            differentiate(tape, work.jacobians, len(points) if is_exact else 2)
            length = points[len(points) - 1, 0] - work.start[0]
            progress.is_small = factor_if_small(recipe, work.nonzeros, length, 1.0, points)
            if not progress.is_small:
                return FACTORISE
        if not progress.is_small:
            return SOLVE
        solve_small(recipe, work.residual)
        outcome = _apply(work, tolerance, contraction)
    return outcome


@kernel
def _apply(work: StageWork, tolerance: float, contraction: float) -> int:
    """Apply the correction, and judge it. A Jacobian is kept while it serves."""
    progress = work.progress[0]
    error, floored = correct(work.points, work.residual, work.floor, work.noise, progress.states, work.last_correction)
    rate, progress.previous = error / progress.previous, error
    if (rate > contraction) & (floored > ROUNDED):
        return FAILED
    stalled = (rate > 0.5) & (floored <= max(1e-11, 1e-3 * tolerance))
    # After a correction beyond the unknown's own size, the rate flatters. Convergence is at best quadratic.
    is_close = (rate > 0) & (rate < 0.3) & (max(rate * error, floored * floored) <= 0.3 * tolerance)
    if not error < math.inf:
        return FAILED
    if (error <= 2 * EXACT) | stalled | is_close:
        return FAILED if _has_run_away(work) else SOLVED
    if rate > 0.1:
        # The factors of an iteration that is running away would magnify the rounding errors.
        is_due = (progress.knows_noise == 0) & (progress.largest <= progress.first)
        progress.has_factors, progress.knows_noise = False, True
        return MEASURE_NOISE if is_due else _GO_ON
    return _GO_ON


@kernel
def _has_run_away(work: StageWork) -> bool:
    progress = work.progress[0]
    has_leapt = False
    for i in range(len(work.points)):
        for k in range(1, 1 + len(work.floor)):
            has_leapt |= abs(work.points[i, k]) > LEAP * (progress.first + abs(work.start[k]))
    return has_leapt | (progress.largest > RUNAWAY * progress.first)
