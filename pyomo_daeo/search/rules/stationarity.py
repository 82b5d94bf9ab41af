"""Rules that shrink or discard a box because no local minimum can lie in the part removed.

Each holds at every time of the span. They apply to an axis only if no `live` constraint, one that may be
active in the box, involves it. Unless the objective is `smooth` on a neighbourhood of the box, a minimum
may lie on any face; if it is, only on the faces of the domain.
"""

import math

import numpy as np

from pyomo_daeo.bounds.rounding import add, div, down, exp, mul, sub, up
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature, slope
from pyomo_daeo.search.small_matrices import invert, magnitude, midpoint_radius, product
from pyomo_daeo.search.workspace import EPS, MIDDLE, SCRATCH, Program, Work

RIGHT, RIGHT_RADIUS = SCRATCH, SCRATCH + 1


@kernel
def is_loose(program: Program, work: Work, axis: int) -> bool:
    for j in range(1, len(program.value)):
        if work.live[j] and program.involves[j, axis]:
            return False
    return work.domain[axis, 0] < work.domain[axis, 1]


@kernel
def keep(work: Work, axis: int, low: float, high: float, keep_low: bool, keep_high: bool) -> bool:
    """Shrink an axis to [low, high] and the faces to keep. False if that leaves nothing."""
    box_low, box_high = work.box[axis, 0], work.box[axis, 1]
    low, high = max(low, box_low), min(high, box_high)
    if low > high:
        low, high = math.inf, -math.inf
    if keep_low:
        low, high = box_low, max(high, box_low)
    if keep_high:
        low, high = min(low, box_high), box_high
    work.box[axis, 0], work.box[axis, 1] = low, high
    return low <= high


@kernel
def faces(work: Work, axis: int, smooth: bool) -> tuple[bool, bool]:
    """Whether a minimum that is not stationary may lie on the lower face, and on the upper one."""
    if not smooth:
        return True, True
    return work.box[axis, 0] <= work.domain[axis, 0], work.box[axis, 1] >= work.domain[axis, 1]


@kernel
def monotonicity(program: Program, work: Work, base: int, smooth: bool) -> bool:
    """Use the gradient's sign. With an entropy term, stationarity reads y = exp(-1 - d rest/dy / weight)."""
    for i in range(len(program.entropy)):
        if not is_loose(program, work, i):
            continue
        slot, weight = program.jacobian[0, i], program.entropy[i]
        low, high = work.wide[slot, 0], work.wide[slot, 1]
        if weight > 0:
            low, high = div(low, high, weight, weight)
            low, high = sub(-1.0, -1.0, low, high)
            low, high = exp(low, high)
        elif low > 0 or high < 0:
            low = high = -math.inf if low > 0 else math.inf
        else:
            continue
        # The objective falls up to [low, high], and rises beyond it.
        on_low, on_high = faces(work, i, smooth)
        keep_low, keep_high = on_low and high < work.box[i, 0], on_high and low > work.box[i, 1]
        if not keep(work, i, low, high, keep_low, keep_high):
            return False
    return True


@kernel
def concavity(program: Program, work: Work, base: int, smooth: bool) -> bool:
    """Along an axis of negative curvature, minima lie on the faces only."""
    for i in range(len(program.entropy)):
        if work.wide[program.hessian[i, i], 1] < 0 and is_loose(program, work, i):
            on_low, on_high = faces(work, i, smooth)
            concave = curvature(program, work.wide, base, i, i)[1] < 0
            if concave and not keep(work, i, math.inf, -math.inf, on_low, on_high):
                return False
    return True


@kernel
def newton(program: Program, work: Work, state: np.void) -> bool:
    """One preconditioned interval Newton step on the gradient, along the axes that touch no bound."""
    n, base = len(program.entropy), 2 * state["parameters"]
    vectors, matrices, order = work.vectors, work.matrices, work.order
    count = 0
    for i in range(n):
        on_low, on_high = faces(work, i, True)
        if not (on_low or on_high) and is_loose(program, work, i):
            order[0, count] = i
            count += 1
    for a in range(count):
        low, high = slope(program, work.centre, base, order[0, a])
        vectors[RIGHT, a], vectors[RIGHT_RADIUS, a] = midpoint_radius(low, high)
        if state["moving"]:
            slot = program.hessian[order[0, a], n]
            vectors[RIGHT_RADIUS, a] += magnitude(work.wide[slot, 0], work.wide[slot, 1]) * state["reach"]
        for j in range(n):
            low, high = curvature(program, work.wide, base, order[0, a], j)
            matrices[0, a, j], matrices[1, a, j] = midpoint_radius(low, high)
        for b in range(count):
            matrices[2, a, b] = matrices[0, a, order[0, b]]
    if not invert(matrices[2], matrices[3], count):
        return True
    rounding = (2 * n + 8) * EPS
    for a in range(count):
        i = order[0, a]
        right = spread = pivot = pivot_radius = 0.0
        for b in range(count):
            right -= matrices[3, a, b] * vectors[RIGHT, b]
            spread += product(abs(matrices[3, a, b]), vectors[RIGHT_RADIUS, b] + rounding * abs(vectors[RIGHT, b]))
        for j in range(n):
            centre = radius = 0.0
            for b in range(count):
                centre += matrices[3, a, b] * matrices[0, b, j]
                radius += product(abs(matrices[3, a, b]), matrices[1, b, j] + rounding * abs(matrices[0, b, j]))
            if j == i:
                pivot, pivot_radius = centre, radius * (1 + rounding)
            else:
                spread += product(abs(centre) + radius, work.radius[j])
        spread *= 1 + rounding
        if pivot_radius < pivot < math.inf and abs(right) + spread < math.inf:
            step = div(down(right - spread), up(right + spread), down(pivot - pivot_radius), up(pivot + pivot_radius))
            low, high = add(vectors[MIDDLE, i], vectors[MIDDLE, i], step[0], step[1])
            if not keep(work, i, low, high, False, False):
                return False
    return True


@kernel
def may_hold_kkt_point(program: Program, work: Work, state: np.void) -> bool:
    """Solve for the live constraints' multipliers by interval elimination, and check the KKT conditions.

    Pivots that exclude zero show that the constraints' gradients are independent, so multipliers exist.
    """
    n, base = len(program.entropy), 2 * state["parameters"]
    lows, highs, pivot_of = work.matrices[0], work.matrices[1], work.order
    count = 0
    for j in range(1, len(program.value)):
        if work.live[j]:
            for i in range(n):
                slot = program.jacobian[j, i]
                lows[i, count], highs[i, count] = work.wide[slot, 0], work.wide[slot, 1]
            pivot_of[1, count] = j
            count += 1
    for i in range(n):
        lows[i, count], highs[i, count] = slope(program, work.wide, base, i)
        pivot_of[0, i] = -1
    for c in range(count):
        row, best = -1, 0.0
        for i in range(n):
            on_low, on_high = faces(work, i, True)
            size = max(lows[i, c], -highs[i, c]) * (work.domain[i, 1] - work.domain[i, 0])
            if pivot_of[0, i] < 0 and not (on_low or on_high) and size > best:
                row, best = i, size
        if row < 0:
            return True
        pivot_of[0, row] = c
        for k in range(c + 1, count + 1):
            lows[row, k], highs[row, k] = div(lows[row, k], highs[row, k], lows[row, c], highs[row, c])
            for i in range(n):
                if i != row:
                    term = mul(lows[i, c], highs[i, c], lows[row, k], highs[row, k])
                    lows[i, k], highs[i, k] = sub(lows[i, k], highs[i, k], term[0], term[1])
    for i in range(n):
        # A pivot's row now holds minus its multiplier; any other row, the Lagrangian's slope.
        if pivot_of[0, i] >= 0:
            if pivot_of[1, pivot_of[0, i]] > state["equalities"] and lows[i, count] > 0:
                return False
        else:
            on_low, on_high = faces(work, i, True)
            if (lows[i, count] > 0 and not on_low) or (highs[i, count] < 0 and not on_high):
                return False
    return True
