"""Bounds from McCormick relaxations, which are affine in the decisions and in time.

The constraints, or the conditions on the gradient at a minimum, make a small linear program. It suggests
multipliers, and the bound is computed from those alone, so it holds however poorly the program was solved.
"""

import math

import numpy as np

from pyomo_daeo.bounds.mccormick import relax
from pyomo_daeo.bounds.rounding import down, up
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import entropy_slope
from pyomo_daeo.search.reference.comparison import grants
from pyomo_daeo.search.rules.faces import faces, is_loose, keep
from pyomo_daeo.search.rules.simplex import DUAL, ROWS, dual_simplex
from pyomo_daeo.search.small_matrices import magnitude, midpoint_radius, product
from pyomo_daeo.search.workspace import EPS, GRADIENT, MIDDLE, UNDERSTATED, VALUE, Program, Work


@kernel
def relax_span(program: Program, work: Work, state: np.void) -> None:
    """Relax all that depends on time alone, from p(t) in p(middle) + [dp/dt] (t - middle)."""
    n, count = len(program.entropy), state["parameters"]
    for k in range(count):
        rate, doubt = midpoint_radius(work.wide[count + k, 0], work.wide[count + k, 1])
        stray = up(product(doubt, state["reach"]))
        work.affine[k, 0, n] = work.affine[k, 1, n] = rate
        work.affine[k, 0, n + 1] = down(work.centre[k, 0] - stray)
        work.affine[k, 1, n + 1] = up(work.centre[k, 1] + stray)
    for i in range(n):
        work.radius[i] = 0.0
        work.affine[2 * count + i, 0, i] = work.affine[2 * count + i, 1, i] = 1.0
    work.radius[n] = state["reach"]
    for group in range(VALUE, GRADIENT + 1):
        first, last = program.sections[group, 0, 0], program.sections[group, 0, 1]
        relax(program.code, first, last, work.wide, work.affine, work.radius)


@kernel
def relax_box(program: Program, work: Work, state: np.void, group: int) -> None:
    """Relax a group over the box, which also sharpens its enclosures in `wide`."""
    n, base = len(program.entropy), 2 * state["parameters"]
    for i in range(n):
        work.affine[base + i, 0, n + 1] = work.affine[base + i, 1, n + 1] = work.vectors[MIDDLE, i]
    first, last = program.sections[group, 1, 0], program.sections[group, 1, 1]
    relax(program.code, first, last, work.wide, work.affine, work.radius)


@kernel
def _load_row(work: Work, row: int, slot: int, side: int) -> bool:
    """Put a minorant of a slot, or for side 1 of its negative, into ROWS, in units of the radii.

    Returns whether it is finite.
    """
    rows, axes, size = work.matrices[ROWS], len(work.radius), 0.0
    for i in range(axes + 1):
        rows[row, i] = (1.0 - 2 * side) * work.affine[slot, side, i] * (work.radius[i] if i < axes else 1.0)
        size += abs(rows[row, i])
    rows[row, axes] -= 4 * EPS * size
    return size < math.inf


@kernel
def _objective_row(program: Program, work: Work, state: np.void) -> bool:
    """Make row 0 a minorant of objective - reference. Returns whether it is finite."""
    n, row, radius = len(program.entropy), work.matrices[ROWS, 0], work.radius
    _load_row(work, 0, program.value[0], 0)
    rate, doubt = midpoint_radius(state["rate_low"], state["rate_high"])
    size = abs(row[n + 1]) + abs(row[n]) + abs(state["reference_high"]) + abs(rate) * radius[n]
    row[n] -= rate * radius[n]
    row[n + 1] -= state["reference_high"] + product(doubt, radius[n]) * (1 + 4 * EPS)
    for i in range(n):
        weight, middle = program.entropy[i], work.vectors[MIDDLE, i]
        if weight > 0 and middle > 0:
            # The tangent at the middle, where y log y = y (1 + log y) - y.
            low, high = entropy_slope(weight, middle, middle)
            size += abs(row[i]) + (magnitude(low, high) + weight) * (middle + radius[i])
            row[i] += low * radius[i]
            row[n + 1] += (low - weight) * middle - (high - low) * radius[i]
    row[n + 1] -= 4 * (n + 2) * EPS * size
    return row[n + 1] > -math.inf


@kernel
def _slope_row(program: Program, work: Work, base: int, index: int, axis: int, side: int) -> bool:
    """Make a row a minorant of the objective's slope, or of its negative. Returns whether it is finite.

    The slope of an entropy term is concave: above its secant and below its tangent.
    """
    row, weight, last = work.matrices[ROWS, index], program.entropy[axis], len(work.radius)
    finite = _load_row(work, index, program.jacobian[0, axis], side)
    if weight == 0 or not finite:
        return finite
    if side == 0:
        left = entropy_slope(weight, work.wide[base + axis, 0], work.wide[base + axis, 0])[0]
        right = entropy_slope(weight, work.wide[base + axis, 1], work.wide[base + axis, 1])[0]
        level, tilt = 0.5 * (left + right), 0.5 * (right - left)
    else:
        middle = work.vectors[MIDDLE, axis]
        level, tilt = -entropy_slope(weight, middle, middle)[1], -weight * work.radius[axis] / middle
    size = abs(row[axis]) + abs(row[last]) + abs(level) + abs(tilt) + weight
    row[axis] += tilt
    row[last] += level - 16 * EPS * size
    return size < math.inf


@kernel
def _condition_rows(program: Program, work: Work, state: np.void, stationary: bool) -> int:
    """From row 1 on, add minorants of what must be <= 0 at a minimum. Returns the number of rows."""
    count = 1
    for j in range(1, len(program.value)):
        for side in range(work.live[j] * (2 if j <= state["equalities"] else 1)):
            count += _load_row(work, count, program.value[j], side)
    for i in range(len(program.entropy) if stationary else 0):
        on_low, on_high = faces(work, i, True)
        for side in range(2 if is_loose(program, work, i) else 0):
            if not ((on_high or work.vectors[UNDERSTATED, i] != 0) if side else on_low):
                count += _slope_row(program, work, 2 * state["parameters"], count, i, side)
    return count


@kernel
def _combine(work: Work, count: int) -> float:
    """Replace row 0 by the weighted sum of the rows, and return a lower bound of it over the box."""
    axes, rows = len(work.radius), work.matrices[ROWS]
    bound = size = 0.0
    for i in range(axes + 1):
        total = 0.0
        for r in range(count):
            total += work.vectors[DUAL, r] * rows[r, i]
            size += abs(work.vectors[DUAL, r] * rows[r, i])
        rows[0, i] = total
        bound += total if i == axes else -abs(total)
    return bound - 2 * (count + axes + 4) * EPS * size


@kernel
def cut_by_relaxation(program: Program, work: Work, state: np.void, stationary: bool) -> bool:
    """Shrink the box to where a feasible point may be below the reference. False if nothing is left.

    With `stationary` the point must be a minimum too: the gradient is relaxed, and the objective is smooth.
    """
    axes, row = len(work.radius), work.matrices[ROWS, 0]
    known = _objective_row(program, work, state)
    for i in range(0 if known else axes + 1):
        row[i] = 0.0
    count = _condition_rows(program, work, state, stationary)
    work.vectors[DUAL, 0] = 1.0
    if count > 1:
        dual_simplex(work, count, axes)
    # At a feasible point, objective - reference is at least the weighted sum over the objective's weight.
    weight, least = work.vectors[DUAL, 0] if known else 0.0, _combine(work, count)
    if least > 0 or (weight > 0 and grants(state, down(least / weight), state["tolerance"])):
        return False
    # A cut grants no slack: it removes only points at which the sum is positive.
    room = -least
    for i in range(axes - 1):
        share = room / abs(row[i])
        if share < 2:
            middle, radius = work.vectors[MIDDLE, i], work.radius[i]
            reach = radius * (share - 1) + 8 * EPS * (abs(middle) + radius)
            low, high = (-math.inf, middle + reach) if row[i] > 0 else (middle - reach, math.inf)
            if not keep(work, i, low, high, False, False):
                return False
    return True
