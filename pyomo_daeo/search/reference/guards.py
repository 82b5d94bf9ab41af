"""Checking that the tracked minimiser stays feasible and keeps its active set over a span."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN
from pyomo_daeo.bounds.rounding import add, mul
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import evaluate, objective, set_point, slope
from pyomo_daeo.search.reference.branch import (
    DRIFT,
    ERROR,
    POINT,
    RESIDUAL,
    RESIDUAL_RADIUS,
    VELOCITY,
    residual,
    response,
)
from pyomo_daeo.search.small_matrices import magnitude, midpoint_radius, product
from pyomo_daeo.search.workspace import (
    EPS,
    GUESS,
    GUESS_HIGH,
    GUESS_LOW,
    GUESS_RATE_HIGH,
    GUESS_RATE_LOW,
    LEFT_MODE,
    RATE,
    SETTLED,
    UNSURE,
    VALUE,
    Program,
    Work,
)


@kernel
def _extent(program: Program, work: Work, row: int) -> float:
    """How much a constraint's linearisation at the minimiser varies over the domain."""
    extent = 0.0
    for i in range(len(program.entropy)):
        slot = program.jacobian[1 + row, i]
        size = magnitude(work.centre[slot, 0], work.centre[slot, 1])
        extent += size * (work.domain[i, 1] - work.domain[i, 0]) if size < math.inf else 0.0
    return extent


@kernel
def _judge(verdict: int, centre: float, error: float, drift: float, tolerance: float) -> int:
    """Fold in a guard that must be >= 0: centre +- error at the middle, and +- drift more elsewhere."""
    if verdict == LEFT_MODE or centre + error < -tolerance:
        return LEFT_MODE
    return verdict if centre - error - drift >= -tolerance else UNSURE


@kernel
def _tolerances(state: np.void) -> tuple[float, float]:
    """What a multiplier of the wrong sign may cost, and the relative violation allowed of a constraint."""
    gap = max(state["gap"], 1e-3 * state["max_gap"])
    if 0 < state["reach"] < 1e3 * state["resolution"]:  # at an event, a guard is lost in its own rounding
        gap = state["max_gap"]
    return gap, max(1e-8 * gap / state["max_gap"], state["slack"])


@kernel
def check_guards(program: Program, work: Work, state: np.void, active: np.ndarray, count: int) -> int:
    """Whether the branch is feasible, with multipliers of the right sign: SETTLED, UNSURE or LEFT_MODE.

    It must also be within `fidelity` of the integrator's guess, which may have stepped over a feature.
    """
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * state["parameters"]
    vectors = work.vectors
    gap, feasibility = _tolerances(state)
    gap /= n + m
    verdict = SETTLED
    for k in range(n + m):
        point, error = vectors[POINT, k], vectors[ERROR, k]
        travel = abs(vectors[VELOCITY, k]) * state["reach"]
        extent = work.domain[k, 1] - work.domain[k, 0] if k < n else _extent(program, work, k - n)
        fixed = active[m + k] or active[m + n + k] if k < n else not active[k - n]
        if fixed:
            tolerance = gap / extent if k < n else feasibility * extent
            if vectors[RESIDUAL_RADIUS, k] < math.inf:
                tolerance += 64 * min(vectors[RESIDUAL_RADIUS, k], 1e3 * tolerance)
            low, high = residual(program, work.wide, base, k)
            centre, change = vectors[RESIDUAL, k], response(work, k, count)
            # Of an infinite slope, only the enclosure over the span tells the sign.
            if k < n and not change < math.inf and (-high if active[m + k] else low) > tolerance:
                return LEFT_MODE
            # An equality outside the active set follows from the others, and must keep doing so.
            if (active[m + k] if k < n else k - n < state["equalities"]) and not low >= -tolerance:
                verdict = _judge(verdict, centre, change, vectors[DRIFT, k], tolerance)
            if (k >= n or active[m + n + k]) and not high <= tolerance:
                verdict = _judge(verdict, -centre, change, vectors[DRIFT, k], tolerance)
        elif k < n:
            tolerance = feasibility * extent + 4 * EPS * abs(point)
            verdict = _judge(verdict, point - work.domain[k, 0], error, travel, tolerance)
            verdict = _judge(verdict, work.domain[k, 1] - point, error, travel, tolerance)
            stray = abs(point - vectors[GUESS, k])
            verdict = _judge(verdict, -stray, error, 0.0, state["fidelity"] * extent + tolerance)
        elif k - n >= state["equalities"]:
            verdict = _judge(verdict, point, error, travel, gap / extent)
    return verdict


@kernel
def _along_guess(program: Program, work: Work, base: int, function: int) -> tuple[float, float]:
    """Enclose a function's total rate of change along the integrator's guess."""
    n = len(program.entropy)
    low, high = work.wide[program.jacobian[function, n], 0], work.wide[program.jacobian[function, n], 1]
    for i in range(n):
        slot = program.jacobian[function, i]
        part = slope(program, work.wide, base, i) if function == 0 else (work.wide[slot, 0], work.wide[slot, 1])
        term = mul(part[0], part[1], work.vectors[GUESS_RATE_LOW, i], work.vectors[GUESS_RATE_HIGH, i])
        low, high = add(low, high, term[0], term[1])
    return low, high


@kernel
def use_guess(program: Program, work: Work, state: np.void) -> int:
    """Where the KKT system is singular, make the value of the integrator's own guess the reference.

    Returns whether that guess is feasible over the span: SETTLED, UNSURE or LEFT_MODE.
    """
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * state["parameters"]
    verdict = SETTLED
    for k in range(n + m):
        set_point(work, base + k, 0.0)
    for i in range(n):
        low, high, guess = work.vectors[GUESS_LOW, i], work.vectors[GUESS_HIGH, i], work.vectors[GUESS, i]
        rounding = 0.0 if low == high else 32 * EPS * (abs(guess) + high - low)
        work.wide[base + i, 0], work.wide[base + i, 1] = low, high
        work.centre[base + i, 0], work.centre[base + i, 1] = guess - rounding, guess + rounding
        tolerance = 1e-8 * (work.domain[i, 1] - work.domain[i, 0])
        verdict = _judge(verdict, guess - work.domain[i, 0], 0.0, guess - low, tolerance)
        verdict = _judge(verdict, work.domain[i, 1] - guess, 0.0, high - guess, tolerance)
    broken = evaluate(program, work.wide, VALUE, RATE) >= BROKEN or state["rough"]
    if evaluate(program, work.centre, VALUE, RATE) >= BROKEN:
        return LEFT_MODE
    for j in range(m):
        slot = program.value[1 + j]
        centre, error = midpoint_radius(work.centre[slot, 0], work.centre[slot, 1])
        low, high = _along_guess(program, work, base, 1 + j)
        drift = math.inf if broken else product(magnitude(low, high), state["reach"])
        tolerance = 1e-8 * _extent(program, work, j) + 4 * error if error < math.inf else 0.0
        verdict = _judge(verdict, -centre, error, drift, tolerance)
        if j < state["equalities"]:
            verdict = _judge(verdict, centre, error, drift, tolerance)
    if broken:
        state["reference_low"], state["reference_high"] = objective(program, work.wide, base)
        state["rate_low"] = state["rate_high"] = 0.0
    else:
        state["reference_low"], state["reference_high"] = objective(program, work.centre, base)
        state["rate_low"], state["rate_high"] = _along_guess(program, work, base, 0)
    return verdict
