"""Enclosing the tracked minimiser over a span of time, and checking that it keeps its active set.

With z = (decisions, multipliers), the KKT equations F(t, z) = 0 of a fixed active set define a branch z(t).
Krawczyk's test shows that it exists, is unique, and stays within `error` of z + velocity (t - middle).
`active` has a flag for each constraint, then for each lower bound, then for each upper bound.
"""

import math

import numpy as np

from ..bounds.interval import BROKEN
from ..bounds.rounding import add, down, mul, up
from ..compiled import kernel
from .dense import invert, magnitude, midpoint_radius, product
from .layout import (
    EPS,
    GUESS,
    GUESS_HIGH,
    GUESS_LOW,
    GUESS_RATE_HIGH,
    GUESS_RATE_LOW,
    LEFT_MODE,
    MIXED,
    RATE,
    SCRATCH,
    SETTLED,
    TINY,
    UNSURE,
    VALUE,
    Program,
    Work,
)
from .slots import curvature, evaluate, lagrangian_slope, objective, slope

POINT, VELOCITY, ERROR, RESIDUAL, RESIDUAL_RADIUS, DRIFT, NEXT_ERROR, ROW = range(SCRATCH, SCRATCH + 8)
CENTRES, RADII, INVERSE, SPARE = range(4)


@kernel
def _linearise(program: Program, work: Work, values: np.ndarray, base: int) -> None:
    """Copy dF/dz, with dF/dt as its last column, into the CENTRES and RADII matrices."""
    n, total = len(program.entropy), len(program.entropy) + len(program.value) - 1
    for row in range(total):
        for col in range(total + 1):
            axis = n if col == total else col
            low = high = 0.0
            if row < n and (col < n or col == total):
                low, high = curvature(program, values, base, row, axis)
            elif row < n or col < n or col == total:
                slot = program.jacobian[1 + col - n, row] if row < n else program.jacobian[1 + row - n, axis]
                low, high = values[slot, 0], values[slot, 1]
            work.matrices[CENTRES, row, col], work.matrices[RADII, row, col] = midpoint_radius(low, high)


@kernel
def _residual(program: Program, values: np.ndarray, base: int, row: int) -> tuple[float, float]:
    n = len(program.entropy)
    if row < n:
        return lagrangian_slope(program, values, base, row)
    return values[program.value[1 + row - n], 0], values[program.value[1 + row - n], 1]


@kernel
def _start(program: Program, work: Work, active: np.ndarray) -> int:
    """Set POINT from the integrator's guess, list the unknowns of the active set in `order`, and count them."""
    n, m = len(program.entropy), len(program.value) - 1
    count = 0
    for k in range(n + m):
        work.vectors[VELOCITY, k] = work.vectors[ERROR, k] = 0.0
        if k < n and (active[m + k] or active[m + n + k]):
            work.vectors[POINT, k] = work.domain[k, 0] if active[m + k] else work.domain[k, 1]
        elif k >= n and not active[k - n]:
            work.vectors[POINT, k] = 0.0
        else:
            work.vectors[POINT, k] = work.vectors[GUESS, k]
            work.order[0, count] = k
            count += 1
    return count


@kernel
def _polish(program: Program, work: Work, base: int, count: int) -> bool:
    """Newton's method at the span's middle. Leaves F there in RESIDUAL, and VELOCITY and a first ERROR."""
    total = len(program.entropy) + len(program.value) - 1
    vectors, matrices, order = work.vectors, work.matrices, work.order
    previous = math.inf
    for iteration in range(8):
        for k in range(total):
            work.centre[base + k, 0] = work.centre[base + k, 1] = vectors[POINT, k]
        if evaluate(program, work.centre, VALUE, MIXED) >= BROKEN:
            return False
        for k in range(total):
            low, high = _residual(program, work.centre, base, k)
            vectors[RESIDUAL, k], vectors[RESIDUAL_RADIUS, k] = midpoint_radius(low, high)
        if iteration == 0 or count <= 8:
            _linearise(program, work, work.centre, base)
            for a in range(count):
                for b in range(count):
                    matrices[SPARE, a, b] = matrices[CENTRES, order[0, a], order[0, b]]
            if not invert(matrices[SPARE], matrices[INVERSE], count):
                return False
        largest = 0.0
        for a in range(count):
            step = velocity = noise = 0.0
            for b in range(count):
                step += matrices[INVERSE, a, b] * vectors[RESIDUAL, order[0, b]]
                noise += product(abs(matrices[INVERSE, a, b]), vectors[RESIDUAL_RADIUS, order[0, b]])
                velocity -= matrices[INVERSE, a, b] * matrices[CENTRES, order[0, b], total]
            k = order[0, a]
            noise += EPS * abs(vectors[POINT, k]) + TINY
            vectors[ROW, a], vectors[VELOCITY, k], vectors[ERROR, k] = step, velocity, 2 * (abs(step) + noise)
            if not vectors[ERROR, k] + abs(velocity) < math.inf:
                return False
            largest = max(largest, abs(step) / noise)
        if largest < 1e4 or largest > previous or iteration == 7:
            break
        previous = largest
        for a in range(count):
            vectors[POINT, order[0, a]] -= vectors[ROW, a]
    return True


@kernel
def _drift(work: Work, total: int, count: int, reach: float) -> None:
    """Bound, for each row, how far F moves along the predictor: |dF/dt + dF/dz velocity| reach."""
    for row in range(total):
        centre, radius = work.matrices[CENTRES, row, total], work.matrices[RADII, row, total]
        size = abs(centre)
        for b in range(count):
            k = work.order[0, b]
            term = work.matrices[CENTRES, row, k] * work.vectors[VELOCITY, k]
            centre += term
            size += abs(term)
            radius += product(work.matrices[RADII, row, k], abs(work.vectors[VELOCITY, k]))
        rounding = (count + 4) * EPS
        work.vectors[DRIFT, row] = product((abs(centre) + radius + rounding * size) * (1 + rounding), reach)


@kernel
def _contracts(work: Work, count: int) -> bool:
    """Krawczyk's test: with C the INVERSE, |C| (|F| + drift) + |I - C dF/dz| error < error."""
    vectors, matrices, order = work.vectors, work.matrices, work.order
    rounding = (2 * count + 8) * EPS
    inside = True
    for a in range(count):
        for c in range(count):
            vectors[ROW, c] = -1.0 if a == c else 0.0
        bound = TINY
        for b in range(count):
            weight, row = matrices[INVERSE, a, b], order[0, b]
            if weight != 0:
                spread = abs(vectors[RESIDUAL, row]) + vectors[RESIDUAL_RADIUS, row] + vectors[DRIFT, row]
                for c in range(count):
                    centre = matrices[CENTRES, row, order[0, c]]
                    vectors[ROW, c] += weight * centre
                    radius = matrices[RADII, row, order[0, c]] + rounding * abs(centre)
                    spread += radius * vectors[ERROR, order[0, c]]
                bound += abs(weight) * spread
        for c in range(count):
            bound += abs(vectors[ROW, c]) * vectors[ERROR, order[0, c]]
        vectors[NEXT_ERROR, a] = bound * (1 + rounding)
        inside = inside and vectors[NEXT_ERROR, a] < vectors[ERROR, order[0, a]]
    for a in range(count):
        k = order[0, a]
        vectors[ERROR, k] = (
            vectors[NEXT_ERROR, a] if inside else 2 * vectors[NEXT_ERROR, a] + vectors[ERROR, k]
        )
    return inside


@kernel
def _response(work: Work, row: int, count: int) -> float:
    """Bound the change of a row of F within the ERROR, with its rounding."""
    change = work.vectors[RESIDUAL_RADIUS, row]
    for b in range(count):
        k = work.order[0, b]
        size = abs(work.matrices[CENTRES, row, k]) + work.matrices[RADII, row, k]
        change += size * work.vectors[ERROR, k]
    return change * (1 + (count + 4) * EPS)


@kernel
def enclose_branch(program: Program, work: Work, ledger: np.void, active: np.ndarray) -> int:
    """Enclose the branch in `wide` and make its value the reference. Returns its number of unknowns, or -1.

    By the envelope theorem the value's rate of change is the Lagrangian's partial derivative in time.
    """
    n, base = len(program.entropy), 2 * ledger["parameters"]
    total = n + len(program.value) - 1
    vectors = work.vectors
    count = _start(program, work, active)
    if ledger["rough"] or not _polish(program, work, base, count):
        return -1
    for attempt in range(6):
        for k in range(total):
            point = vectors[POINT, k]
            spread = (abs(vectors[VELOCITY, k]) * ledger["reach"] + vectors[ERROR, k]) * (1 + 4 * EPS)
            if not spread < math.inf:
                return -1
            work.wide[base + k, 0] = down(point - spread) if spread > 0 else point
            work.wide[base + k, 1] = up(point + spread) if spread > 0 else point
        if evaluate(program, work.wide, VALUE, MIXED) >= BROKEN:
            return -1
        _linearise(program, work, work.wide, base)
        _drift(work, total, count, ledger["reach"])
        if _contracts(work, count):
            break
        if attempt == 5:
            return -1
    low, high = objective(program, work.centre, base)
    shift = 0.0
    for a in range(count):
        k = work.order[0, a]
        shift += (abs(vectors[RESIDUAL, k]) + _response(work, k, count)) * vectors[ERROR, k]
        if k >= n:
            residual_low, residual_high = _residual(program, work.centre, base, k)
            term = mul(vectors[POINT, k], vectors[POINT, k], residual_low, residual_high)
            low, high = add(low, high, term[0], term[1])
    ledger["reference_low"], ledger["reference_high"] = add(low, high, -2 * shift, 2 * shift)
    ledger["rate_low"], ledger["rate_high"] = lagrangian_slope(program, work.wide, base, n)
    return count if ledger["reference_high"] < math.inf else -1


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
    """Fold in a guard, which must not be negative: centre +- error at the middle, and +- drift more elsewhere."""
    if verdict == LEFT_MODE or centre + error < -tolerance:
        return LEFT_MODE
    return verdict if centre - error - drift >= -tolerance else UNSURE


@kernel
def _tolerances(ledger: np.void) -> tuple[float, float]:
    """What a multiplier of the wrong sign may cost, and the relative violation allowed of a constraint."""
    gap = max(ledger["gap"], 1e-3 * ledger["max_gap"])
    return gap, max(1e-8 * gap / ledger["max_gap"], ledger["slack"])


@kernel
def check_guards(program: Program, work: Work, ledger: np.void, active: np.ndarray, count: int) -> int:
    """Whether the enclosed branch is feasible, with multipliers of the right sign: SETTLED, UNSURE or LEFT_MODE.

    The branch must also be within `fidelity` of the integrator's guess, which may have stepped over a feature.
    """
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * ledger["parameters"]
    vectors = work.vectors
    gap, feasibility = _tolerances(ledger)
    gap /= n + m
    verdict = SETTLED
    for k in range(n + m):
        point, error = vectors[POINT, k], vectors[ERROR, k]
        travel = abs(vectors[VELOCITY, k]) * ledger["reach"]
        extent = work.domain[k, 1] - work.domain[k, 0] if k < n else _extent(program, work, k - n)
        fixed = active[m + k] or active[m + n + k] if k < n else not active[k - n]
        if fixed:
            tolerance = gap / extent if k < n else feasibility * extent
            tolerance += 64 * min(vectors[RESIDUAL_RADIUS, k], 1e3 * tolerance)
            low, high = _residual(program, work.wide, base, k)
            centre, response = vectors[RESIDUAL, k], _response(work, k, count)
            # An equality outside the active set follows from the others, and must keep doing so.
            if (active[m + k] if k < n else k - n < ledger["equalities"]) and not low >= -tolerance:
                verdict = _judge(verdict, centre, response, vectors[DRIFT, k], tolerance)
            if (k >= n or active[m + n + k]) and not high <= tolerance:
                verdict = _judge(verdict, -centre, response, vectors[DRIFT, k], tolerance)
        elif k < n:
            tolerance = feasibility * extent + 4 * EPS * abs(point)
            verdict = _judge(verdict, point - work.domain[k, 0], error, travel, tolerance)
            verdict = _judge(verdict, work.domain[k, 1] - point, error, travel, tolerance)
            stray = abs(point - vectors[GUESS, k])
            verdict = _judge(verdict, -stray, error, 0.0, ledger["fidelity"] * extent + tolerance)
        elif k - n >= ledger["equalities"]:
            verdict = _judge(verdict, point, error, travel, gap / extent)
    return verdict


@kernel
def _along_guess(program: Program, work: Work, base: int, function: int) -> tuple[float, float]:
    """Enclose a function's total rate of change along the integrator's guess."""
    n = len(program.entropy)
    low, high = work.wide[program.jacobian[function, n], 0], work.wide[program.jacobian[function, n], 1]
    for i in range(n):
        slot = program.jacobian[function, i]
        part = (
            slope(program, work.wide, base, i) if function == 0 else (work.wide[slot, 0], work.wide[slot, 1])
        )
        term = mul(part[0], part[1], work.vectors[GUESS_RATE_LOW, i], work.vectors[GUESS_RATE_HIGH, i])
        low, high = add(low, high, term[0], term[1])
    return low, high


@kernel
def use_guess(program: Program, work: Work, ledger: np.void) -> int:
    """Where the KKT system is singular, make the value of the integrator's own guess the reference.

    Returns whether that guess is feasible over the span: SETTLED, UNSURE or LEFT_MODE.
    """
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * ledger["parameters"]
    verdict = SETTLED
    for k in range(n + m):
        work.wide[base + k, 0] = work.wide[base + k, 1] = work.centre[base + k, 0] = work.centre[
            base + k, 1
        ] = 0.0
    for i in range(n):
        low, high, guess = work.vectors[GUESS_LOW, i], work.vectors[GUESS_HIGH, i], work.vectors[GUESS, i]
        rounding = 0.0 if low == high else 32 * EPS * (abs(guess) + high - low)
        work.wide[base + i, 0], work.wide[base + i, 1] = low, high
        work.centre[base + i, 0], work.centre[base + i, 1] = guess - rounding, guess + rounding
        tolerance = 1e-8 * (work.domain[i, 1] - work.domain[i, 0])
        verdict = _judge(verdict, guess - work.domain[i, 0], 0.0, guess - low, tolerance)
        verdict = _judge(verdict, work.domain[i, 1] - guess, 0.0, high - guess, tolerance)
    broken = evaluate(program, work.wide, VALUE, RATE) >= BROKEN or ledger["rough"]
    if evaluate(program, work.centre, VALUE, RATE) >= BROKEN:
        return LEFT_MODE
    for j in range(m):
        slot = program.value[1 + j]
        centre, error = midpoint_radius(work.centre[slot, 0], work.centre[slot, 1])
        low, high = _along_guess(program, work, base, 1 + j)
        drift = math.inf if broken else product(magnitude(low, high), ledger["reach"])
        tolerance = 1e-8 * _extent(program, work, j) + 4 * error if error < math.inf else 0.0
        verdict = _judge(verdict, -centre, error, drift, tolerance)
        if j < ledger["equalities"]:
            verdict = _judge(verdict, centre, error, drift, tolerance)
    if broken:
        ledger["reference_low"], ledger["reference_high"] = objective(program, work.wide, base)
        ledger["rate_low"] = ledger["rate_high"] = 0.0
    else:
        ledger["reference_low"], ledger["reference_high"] = objective(program, work.centre, base)
        ledger["rate_low"], ledger["rate_high"] = _along_guess(program, work, base, 0)
    return verdict
