"""Tubes: boxes round a tracked minimiser in which, throughout a span of time, nothing is lower than it."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN
from pyomo_daeo.bounds.rounding import down, mul
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature, evaluate, lagrangian_slope, slope
from pyomo_daeo.search.small_matrices import is_semidefinite, magnitude, midpoint_radius, product
from pyomo_daeo.search.tolerances import FIRMNESS, SMALLEST_BOX
from pyomo_daeo.search.workspace import (
    COMPLIANCE,
    EPS,
    EXCURSION,
    HESSIAN,
    REST_HIGH,
    REST_LOW,
    SCRATCH,
    UNIT,
    VALUE,
    Program,
    Work,
)

PUSH, WIDTH, FIRM = range(SCRATCH + 10, SCRATCH + 13)
MINORANT, TRIAL = range(2)


@kernel
def note_pushes(program: Program, work: Work, base: int, active: np.ndarray) -> None:
    """Keep a lower bound of each active bound's multiplier, from the branch's enclosure in `wide`."""
    n, m = len(program.entropy), len(program.value) - 1
    for i in range(n):
        low, high = lagrangian_slope(program, work.wide, base, i)
        work.vectors[PUSH, i] = max(low, 0.0) if active[m + i] else max(-high, 0.0) if active[m + n + i] else 0.0


@kernel
def _rises(program: Program, work: Work, base: int, axis: int, sign: float) -> bool:
    """Whether the Lagrangian rises in a direction by at least half of each |multiplier constraint|'s change."""
    low, high = slope(program, work.wide, base, axis)
    least, first = low if sign > 0 else -high, base + len(program.entropy) - 1
    for j in range(1, len(program.value)):
        slot = program.jacobian[j, axis]
        low, high = mul(work.wide[first + j, 0], work.wide[first + j, 1], work.wide[slot, 0], work.wide[slot, 1])
        term = low if sign > 0 else -high
        least = least if term == 0 else down(least + (0.499 if term > 0 else 1.501) * term)
    return least >= 0


@kernel
def _moving_axes(program: Program, work: Work, base: int, active: np.ndarray) -> int:
    """List in `order` the axes of `wide`, but for those where the Lagrangian rises from an active bound.

    The constraints that involve those are marked `live`.
    """
    n, m = len(program.entropy), len(program.value) - 1
    count = 0
    for j in range(m):
        work.live[1 + j] = False
    for i in range(n):
        width = (work.wide[base + i, 1] - work.wide[base + i, 0]) * (1 + 2 * EPS)
        if width > 0 and (active[m + i] or active[m + n + i]):
            # Leaving an axis out halves the penalties of its constraints, which pays only beside a root's curvature.
            may_leave = True
            for j in range(m if curvature(program, work.wide, base, i, i)[0] > -math.inf else 0):
                may_leave = may_leave and not (active[j] and program.involves[1 + j, i])
            if may_leave and _rises(program, work, base, i, 1.0 if active[m + i] else -1.0):
                for j in range(m):
                    work.live[1 + j] = work.live[1 + j] or program.involves[1 + j, i]
                continue
        if width > 0:
            work.order[1, count], work.vectors[WIDTH, count] = i, width
            count += 1
    return count


@kernel
def _minorant(program: Program, work: Work, base: int, count: int, balanced: bool) -> float:
    """Fill MINORANT with a matrix below every Hessian in `wide`, in units of the widths; return its size.

    It is the midpoint, with the radii moved to the diagonal by 2 |d_a d_b| <= s d_a^2 + d_b^2 / s. If `balanced`,
    s charges the stiffer axis more. That fails where the stiffness is a penalty's, which vanishes along a valley.
    """
    matrix, size = work.matrices[MINORANT], 0.0
    for a in range(count):
        low = curvature(program, work.wide, base, work.order[1, a], work.order[1, a])[0]
        matrix[a, a] = work.matrices[TRIAL, 0, a] = low * work.vectors[WIDTH, a] ** 2
        matrix[a, a] -= 8 * (count + 4) * EPS * abs(matrix[a, a])
    for a in range(count):
        for b in range(a):
            low, high = curvature(program, work.wide, base, work.order[1, a], work.order[1, b])
            centre, radius = midpoint_radius(low, high)
            scale = work.vectors[WIDTH, a] * work.vectors[WIDTH, b]
            radius = (radius + 4 * EPS * abs(centre)) * scale * (1 + 4 * (count + 4) * EPS)
            first, second = work.matrices[TRIAL, 0, a], work.matrices[TRIAL, 0, b]
            balance = math.sqrt(first / second) if balanced and first > 0 and second > 0 else 1.0
            matrix[a, b] = centre * scale
            matrix[a, a] -= radius * balance
            matrix[b, b] -= radius / balance
    for a in range(count):
        for b in range(a + 1):
            size += abs(matrix[a, b])
    return size


@kernel
def _penalise(program: Program, work: Work, state: np.void, active: np.ndarray, count: int, most: float) -> None:
    """Add to TRIAL the curvature, at most `most`, that the active constraints lend to feasible points.

    At a feasible point, h - L = sum(multiplier |c|), which is at least sum(multiplier c^2 / max|c|), and any
    multiple of an equality's c^2 is zero. With c = (a + e) d, c^2 >= (a d)^2 / 2 - (e d)^2.
    """
    n, base = len(program.entropy), 2 * state["parameters"]
    matrix = work.matrices[TRIAL]
    # Rounding is charged to each axis by its own terms, since the widths may differ by many orders.
    rounding = 2 * (count + 2) * (len(program.value) + 4) * EPS
    for a in range(count):
        push = 1.999 * work.vectors[PUSH, work.order[1, a]] * work.vectors[WIDTH, a]
        matrix[a, a] += min(push, most) * (1 - rounding) - rounding * abs(matrix[a, a])
    for j in range(len(program.value) - 1):
        extent = doubt = 0.0
        for a in range(count if active[j] else 0):
            slot = program.jacobian[1 + j, work.order[1, a]]
            centre, radius = midpoint_radius(work.wide[slot, 0], work.wide[slot, 1])
            work.matrices[2, 0, a] = centre * work.vectors[WIDTH, a]
            work.matrices[2, 1, a] = (radius + 1e-7 * abs(centre)) * work.vectors[WIDTH, a]
            extent += magnitude(work.wide[slot, 0], work.wide[slot, 1]) * work.vectors[WIDTH, a]
            doubt += work.matrices[2, 1, a]
        if not 0 < extent < math.inf:
            continue
        weight, is_equality = most / extent**2, j < state["equalities"]
        if not is_equality:
            weight = min(weight, 1.999 * max(work.wide[base + n + j, 0], 0.0) / extent)
        if work.live[1 + j]:  # it involves an axis that was left out
            least = max(work.wide[base + n + j, 0], -work.wide[base + n + j, 1] if is_equality else 0.0, 0.0)
            weight = min(weight, 0.999 * least / extent)
        for a in range(count):
            matrix[a, a] -= weight * (1.001 * doubt * work.matrices[2, 1, a] + rounding * work.matrices[2, 0, a] ** 2)
            for b in range(a + 1):
                matrix[a, b] += 0.499 * weight * work.matrices[2, 0, a] * work.matrices[2, 0, b]


@kernel
def _note_leverage(program: Program, work: Work, active: np.ndarray, count: int) -> None:
    """Raise each active row's EXCURSION and COMPLIANCE to those of the tube in `wide`; see `check_signs`."""
    n, vectors = len(program.entropy), work.vectors
    for a in range(count):
        i, width = work.order[1, a], vectors[WIDTH, a]
        vectors[EXCURSION, i] = max(vectors[EXCURSION, i], width)
        vectors[COMPLIANCE, i] = max(vectors[COMPLIANCE, i], _yielding(width, vectors[FIRM, a]))
    for j in range(len(program.value) - 1):
        if active[j]:
            compliance = math.inf if work.live[1 + j] else 0.0
            for a in range(count):
                slot = program.jacobian[1 + j, work.order[1, a]]
                change = magnitude(work.wide[slot, 0], work.wide[slot, 1]) * vectors[WIDTH, a]
                compliance += _yielding(change, vectors[FIRM, a])
            vectors[EXCURSION, n + j] = max(vectors[EXCURSION, n + j], -work.wide[program.value[1 + j], 0])
            vectors[COMPLIANCE, n + j] = max(vectors[COMPLIANCE, n + j], compliance)


@kernel
def _yielding(change: float, curvature: float) -> float:
    return 0.0 if change == 0 else change * (change / curvature) if curvature > 0 else math.inf


@kernel
def _is_convex(program: Program, work: Work, state: np.void, active: np.ndarray, count: int, size: float) -> bool:
    """Whether the MINORANT is semidefinite, if need be with the penalties."""
    constrained = False
    for k in range(len(active)):
        constrained = constrained or active[k]
    for attempt in range(3 if constrained and size < math.inf else 1):
        for a in range(count):
            for b in range(a + 1):
                work.matrices[TRIAL, a, b] = work.matrices[MINORANT, a, b]
        if attempt > 0:
            _penalise(program, work, state, active, count, size * 20.0**attempt)
        for a in range(count if constrained else 0):
            work.vectors[FIRM, a] = 0.99 * FIRMNESS * work.matrices[TRIAL, a, a]
            work.matrices[TRIAL, a, a] *= 1 - FIRMNESS
        if is_semidefinite(work.matrices[TRIAL], count):
            _note_leverage(program, work, active, count if constrained else 0)
            return True
    return False


@kernel
def _is_tube(program: Program, work: Work, state: np.void, active: np.ndarray) -> bool:
    """Whether a KKT point in the box in `wide`, with the multipliers there, is its lowest feasible point."""
    base = 2 * state["parameters"]
    if evaluate(program, work.wide, VALUE, HESSIAN) >= BROKEN:
        return False
    count = _moving_axes(program, work, base, active)
    if _is_convex(program, work, state, active, count, _minorant(program, work, base, count, True)):
        return True
    return count > 2 and _is_convex(program, work, state, active, count, _minorant(program, work, base, count, False))


@kernel
def grow_tube(program: Program, work: Work, state: np.void, active: np.ndarray, index: int) -> bool:
    """Widen `tubes[index]`, which holds the minimiser, as far as it stays a tube. False if it is none.

    The margin is a multiple of the units. It starts from the last one that worked, or from the whole domain.
    """
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * state["parameters"]
    tube = work.tubes[index]
    best, margin, whole = -1.0, 0.0, 1.0
    for i in range(n):
        if work.vectors[UNIT, i] < work.domain[i, 1] - work.domain[i, 0]:
            whole = math.inf
    for _ in range(24):
        for i in range(n):
            low = work.vectors[REST_LOW, i] if active[m + i] else work.domain[i, 0]
            high = work.vectors[REST_HIGH, i] if active[m + n + i] else work.domain[i, 1]
            width = 0.0 if program.integer[i] else product(max(margin, SMALLEST_BOX), work.vectors[UNIT, i])
            work.wide[base + i, 0] = min(max(tube[i, 0] - width, low), tube[i, 0])
            work.wide[base + i, 1] = max(min(tube[i, 1] + width, high), tube[i, 1])
        if _is_tube(program, work, state, active):
            best = margin
            if margin > 0:
                break
            margin = 2 * state["tube_size"] if state["tube_size"] < 0.5 else whole
        elif margin == 0:
            return False
        else:
            margin = 0.4 * margin if margin < math.inf else 1.0
    state["tube_size"] = best if best > 0 else 1.0
    for i in range(n if best > 0 else 0):
        tube[i, 0], tube[i, 1] = work.wide[base + i, 0], work.wide[base + i, 1]
    return True


@kernel
def trim(program: Program, work: Work, state: np.void) -> bool:
    """Cut the span's tubes off the box where what is left is a box. False if nothing is left."""
    box = work.box
    for index in range(state["tubes"]):
        outside, axis = 0, 0
        for i in range(len(box)):
            beyond = (box[i, 0] < work.tubes[index, i, 0]) + (box[i, 1] > work.tubes[index, i, 1])
            if beyond:
                outside, axis = outside + beyond, i
        if outside == 0:
            return False
        step = 1.0 if program.integer[axis] else 0.0
        if outside == 1 and box[axis, 0] < work.tubes[index, axis, 0]:
            box[axis, 1] = min(box[axis, 1], work.tubes[index, axis, 0] - step)
        elif outside == 1:
            box[axis, 0] = max(box[axis, 0], work.tubes[index, axis, 1] + step)
    return True
