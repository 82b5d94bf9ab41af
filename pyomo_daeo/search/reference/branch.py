"""Enclosing the tracked minimiser over a span of time.

With z = (decisions, multipliers), the KKT equations F(t, z) = 0 of a fixed active set define a branch z(t).
Krawczyk's test shows that it exists, is unique, and stays within `error` of z + velocity (t - middle).
`active` has a flag for each constraint, then for each lower bound, then for each upper bound.
"""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN
from pyomo_daeo.bounds.machine import floor
from pyomo_daeo.bounds.rounding import add, down, mul, up
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature, evaluate, lagrangian_slope, objective, sharpen
from pyomo_daeo.search.small_matrices import invert, midpoint_radius, product
from pyomo_daeo.search.workspace import (
    EPS,
    GRADIENT,
    GUESS,
    MIXED,
    REST_HIGH,
    REST_LOW,
    SCRATCH,
    TINY,
    VALUE,
    Program,
    Work,
)

POINT, VELOCITY, ERROR, RESIDUAL, RESIDUAL_RADIUS, DRIFT, NEXT_ERROR, ROW = range(SCRATCH, SCRATCH + 8)
# The rounding error of each row of F, and the part of the ERROR that no shorter span would remove.
NOISE, LEAST_ERROR = SCRATCH + 8, SCRATCH + 9
# The error at the span's middle, which is all that the reference's value needs.
MIDDLE_ERROR = SCRATCH + 10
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
def residual(program: Program, values: np.ndarray, base: int, row: int) -> tuple[float, float]:
    n = len(program.entropy)
    if row < n:
        return lagrangian_slope(program, values, base, row)
    return values[program.value[1 + row - n], 0], values[program.value[1 + row - n], 1]


@kernel
def _start(program: Program, work: Work, active: np.ndarray) -> int:
    """Set POINT from the integrator's guess, list the active set's unknowns in `order`, and count them."""
    n, m = len(program.entropy), len(program.value) - 1
    count = 0
    for k in range(n + m):
        work.vectors[VELOCITY, k] = work.vectors[ERROR, k] = work.vectors[LEAST_ERROR, k] = 0.0
        if k < n and program.integer[k]:
            work.vectors[POINT, k] = floor(work.vectors[GUESS, k] + 0.5)
        elif k < n and (active[m + k] or active[m + n + k]):
            work.vectors[POINT, k] = work.vectors[REST_LOW if active[m + k] else REST_HIGH, k]
        elif k >= n and not active[k - n]:
            work.vectors[POINT, k] = 0.0
        else:
            work.vectors[POINT, k] = work.vectors[GUESS, k]
            work.order[0, count] = k
            count += 1
    return count


@kernel
def _polish(program: Program, work: Work, state: np.void, count: int) -> bool:
    """Newton's method at the span's middle. Leaves F there in RESIDUAL, and VELOCITY and a first ERROR.

    Compiled code cannot call `numerics.newton`, and this runs once for each span, on the tape's intervals.
    """
    total, base = len(program.entropy) + len(program.value) - 1, 2 * state["parameters"]
    vectors, matrices, order = work.vectors, work.matrices, work.order
    previous = math.inf
    for iteration in range(8):
        for k in range(total):
            work.centre[base + k, 0] = work.centre[base + k, 1] = vectors[POINT, k]
        if evaluate(program, work.centre, VALUE, MIXED) >= BROKEN:
            return False
        if state["blurred"]:
            sharpen(program, work, base, GRADIENT)
        for k in range(total):
            low, high = residual(program, work.centre, base, k)
            vectors[RESIDUAL, k], vectors[RESIDUAL_RADIUS, k] = midpoint_radius(low, high)
            if state["blurred"]:
                low, high = residual(program, work.sharp, base, k)
            vectors[NOISE, k] = midpoint_radius(low, high)[1]
        if iteration == 0 or count <= 8:
            _linearise(program, work, work.centre, base)
            for a in range(count):
                for b in range(count):
                    matrices[SPARE, a, b] = matrices[CENTRES, order[0, a], order[0, b]]
            if not invert(matrices[SPARE], matrices[INVERSE], count):
                return False
        largest = 0.0
        for a in range(count):
            step = velocity = noise = doubt = 0.0
            for b in range(count):
                step += matrices[INVERSE, a, b] * vectors[RESIDUAL, order[0, b]]
                noise += product(abs(matrices[INVERSE, a, b]), vectors[NOISE, order[0, b]])
                left = abs(vectors[RESIDUAL, order[0, b]]) + vectors[RESIDUAL_RADIUS, order[0, b]]
                doubt += product(abs(matrices[INVERSE, a, b]), left)
                velocity -= matrices[INVERSE, a, b] * matrices[CENTRES, order[0, b], total]
            k = order[0, a]
            rounding = EPS * abs(vectors[POINT, k]) + TINY
            vectors[ROW, a], vectors[VELOCITY, k] = step, velocity
            # Krawczyk's test lets no residuals cancel, as they may in the step.
            vectors[ERROR, k] = vectors[LEAST_ERROR, k] = 2 * (doubt + rounding)
            if not vectors[ERROR, k] + abs(velocity) < math.inf:
                return False
            largest = max(largest, abs(step) / (noise + rounding))
        if largest < 32 or largest > previous or iteration == 7:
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
    """Krawczyk's test: with C the INVERSE, |C| (|F| + drift) + |I - C dF/dz| error < error.

    At the middle there is no drift. So if the error there is s times the whole at most, then for some row
    s <= |C| |F| / (error - |I - C dF/dz| error).
    """
    vectors, matrices, order = work.vectors, work.matrices, work.order
    rounding = (2 * count + 8) * EPS
    inside, share = True, 0.0
    for a in range(count):
        for c in range(count):
            vectors[ROW, c] = -1.0 if a == c else 0.0
        bound = own = TINY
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
                own += abs(weight) * (abs(vectors[RESIDUAL, row]) + vectors[RESIDUAL_RADIUS, row])
        for c in range(count):
            bound += abs(vectors[ROW, c]) * vectors[ERROR, order[0, c]]
        vectors[NEXT_ERROR, a] = bound * (1 + rounding)
        inside = inside and vectors[NEXT_ERROR, a] < vectors[ERROR, order[0, a]]
        share = max(share, own / (vectors[ERROR, order[0, a]] - vectors[NEXT_ERROR, a] + own))
    for a in range(count):
        k = order[0, a]
        vectors[MIDDLE_ERROR, k] = min(1.001 * share * vectors[ERROR, k] + TINY, vectors[NEXT_ERROR, a])
        vectors[ERROR, k] = vectors[NEXT_ERROR, a] if inside else 2 * vectors[NEXT_ERROR, a] + vectors[ERROR, k]
    return inside


@kernel
def _lift_errors(work: Work, count: int) -> None:
    """Unknowns that are exactly zero pass rounding errors down a chain, which would take a test for each link."""
    largest = 0.0
    for a in range(count):
        largest = max(largest, work.vectors[ERROR, work.order[0, a]])
    for a in range(count):
        work.vectors[ERROR, work.order[0, a]] += 1e-24 * largest


@kernel
def response(work: Work, row: int, count: int, error: int) -> float:
    """Bound the change of a row of F within the row `error` of the vectors, with its rounding."""
    change = work.vectors[RESIDUAL_RADIUS, row]
    for b in range(count):
        k = work.order[0, b]
        size = abs(work.matrices[CENTRES, row, k]) + work.matrices[RADII, row, k]
        change += size * work.vectors[error, k]
    return change * (1 + (count + 4) * EPS)


@kernel
def _load_enclosure(program: Program, work: Work, state: np.void, active: np.ndarray) -> bool:
    """Put into `wide` all that is within the ERROR of the predictor. False if that is unbounded."""
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * state["parameters"]
    for k in range(n + m):
        point = work.vectors[POINT, k]
        spread = (abs(work.vectors[VELOCITY, k]) * state["reach"] + work.vectors[ERROR, k]) * (1 + 4 * EPS)
        if not spread < math.inf:
            return False
        # A slope that is infinite on an active bound, as that of a root is, shows its sign next to it.
        steep = k < n and not program.integer[k] and work.vectors[RESIDUAL_RADIUS, k] == math.inf
        below, above = steep and active[m + n + k], steep and active[m + k]
        work.wide[base + k, 0] = down(point - spread) if spread > 0 or below else point
        work.wide[base + k, 1] = up(point + spread) if spread > 0 or above else point
    return True


@kernel
def enclose_branch(program: Program, work: Work, state: np.void, active: np.ndarray) -> int:
    """Enclose the branch in `wide` and make its value the reference. Returns its number of unknowns, or -1.

    By the envelope theorem the value's rate of change is the Lagrangian's partial derivative in time.
    """
    n, base = len(program.entropy), 2 * state["parameters"]
    total, vectors = n + len(program.value) - 1, work.vectors
    count = _start(program, work, active)
    if state["rough"] or not _polish(program, work, state, count):
        return -1
    for attempt in range(6):
        if not _load_enclosure(program, work, state, active):
            return -1
        if evaluate(program, work.wide, VALUE, MIXED) >= BROKEN:
            return -1
        _linearise(program, work, work.wide, base)
        _drift(work, total, count, state["reach"])
        if _contracts(work, count):
            break
        if attempt == 5:
            return -1
        if attempt > 0:
            _lift_errors(work, count)
    low, high = objective(program, work.centre, base)
    sharp_low, sharp_high = objective(program, work.sharp, base) if state["blurred"] else (low, high)
    shift, noise = 0.0, sharp_high - sharp_low
    for a in range(count):
        k = work.order[0, a]
        shift += (abs(vectors[RESIDUAL, k]) + response(work, k, count, MIDDLE_ERROR)) * vectors[MIDDLE_ERROR, k]
        noise += 0.0 if state["blurred"] else 4 * response(work, k, count, LEAST_ERROR) * vectors[LEAST_ERROR, k]
        if k >= n:
            noise += 2 * product(abs(vectors[POINT, k]), vectors[NOISE, k])
            residual_low, residual_high = residual(program, work.centre, base, k)
            term = mul(vectors[POINT, k], vectors[POINT, k], residual_low, residual_high)
            low, high = add(low, high, term[0], term[1])
    state["reference_low"], state["reference_high"] = add(low, high, -2 * shift, 2 * shift)
    state["reference_noise"] = noise
    state["rate_low"], state["rate_high"] = lagrangian_slope(program, work.wide, base, n)
    return count if state["reference_high"] < math.inf else -1
