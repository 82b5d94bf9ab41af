"""Bounds from McCormick relaxations, which are affine in the decisions and in time.

With constraints, a small linear program suggests multipliers. The bound is then computed from the
multipliers alone, so it holds however poorly the program was solved.
"""

import math

import numpy as np

from ..bounds.mccormick import relax
from ..bounds.rounding import down, up
from ..compiled import kernel
from .dense import magnitude, midpoint_radius, product
from .layout import EPS, GRADIENT, MIDDLE, SCRATCH, VALUE, Program, Work
from .slots import entropy_slope

DUAL = SCRATCH
ROWS, TABLEAU = range(2)


@kernel
def relax_span(program: Program, work: Work, ledger: np.void) -> None:
    """Relax all that depends on time alone, from p(t) in p(middle) + [dp/dt] (t - middle)."""
    n, count = len(program.entropy), ledger["parameters"]
    for k in range(count):
        rate, doubt = midpoint_radius(work.wide[count + k, 0], work.wide[count + k, 1])
        stray = up(product(doubt, ledger["reach"]))
        work.affine[k, 0, n] = work.affine[k, 1, n] = rate
        work.affine[k, 0, n + 1] = down(work.centre[k, 0] - stray)
        work.affine[k, 1, n + 1] = up(work.centre[k, 1] + stray)
    for i in range(n):
        work.radius[i] = 0.0
        work.affine[2 * count + i, 0, i] = work.affine[2 * count + i, 1, i] = 1.0
    work.radius[n] = ledger["reach"]
    for group in range(VALUE, GRADIENT + 1):
        first, last = program.sections[group, 0, 0], program.sections[group, 0, 1]
        relax(program.code, first, last, work.wide, work.affine, work.radius)


@kernel
def relax_box(program: Program, work: Work, ledger: np.void, group: int) -> None:
    """Relax a group over the box, which also sharpens its enclosures in `wide`."""
    n, base = len(program.entropy), 2 * ledger["parameters"]
    for i in range(n):
        work.affine[base + i, 0, n + 1] = work.affine[base + i, 1, n + 1] = work.vectors[MIDDLE, i]
    first, last = program.sections[group, 1, 0], program.sections[group, 1, 1]
    relax(program.code, first, last, work.wide, work.affine, work.radius)


@kernel
def _gather(program: Program, work: Work, ledger: np.void) -> int:
    """Fill ROWS, in units of the radii, with minorants: of objective - reference, then of what must be <= 0."""
    n, rows, radius = len(program.entropy), work.matrices[ROWS], work.radius
    count = 0
    for j in range(len(program.value)):
        for side in range(2 if 0 < j <= ledger["equalities"] else 1):
            sign, size = 1.0 - 2 * side, 0.0
            for i in range(n + 2):
                rows[count, i] = (
                    sign * work.affine[program.value[j], side, i] * (radius[i] if i <= n else 1.0)
                )
                size += abs(rows[count, i])
            rows[count, n + 1] -= 4 * EPS * size
            if j == 0 or (work.live[j] and size < math.inf):
                count += 1
    rate, doubt = midpoint_radius(ledger["rate_low"], ledger["rate_high"])
    size = abs(rows[0, n + 1]) + abs(rows[0, n]) + abs(ledger["reference_high"]) + abs(rate) * radius[n]
    rows[0, n] -= rate * radius[n]
    rows[0, n + 1] -= ledger["reference_high"] + product(doubt, radius[n]) * (1 + 4 * EPS)
    for i in range(n):
        weight, middle = program.entropy[i], work.vectors[MIDDLE, i]
        if weight > 0 and middle > 0:
            # The tangent at the middle, where y log y = y (1 + log y) - y.
            low, high = entropy_slope(weight, middle, middle)
            size += abs(rows[0, i]) + (magnitude(low, high) + weight) * (middle + radius[i])
            rows[0, i] += low * radius[i]
            rows[0, n + 1] += (low - weight) * middle - (high - low) * radius[i]
    rows[0, n + 1] -= 4 * (n + 2) * EPS * size
    return count


@kernel
def _pivot(tableau: np.ndarray, rows: int, columns: int, row: int, col: int) -> None:
    scale = 1 / tableau[row, col]
    for k in range(columns):
        tableau[row, k] *= -scale
    tableau[row, col] = scale
    for r in range(rows):
        factor = tableau[r, col]
        if r != row and factor != 0:
            tableau[r, col] = 0.0
            for k in range(columns):
                tableau[r, k] += factor * tableau[row, k]


@kernel
def _dual_simplex(work: Work, count: int, axes: int) -> None:
    """Put weights for the ROWS into DUAL: the optimal multipliers, or a certificate of infeasibility.

    Each row of the tableau gives the cost or a slack in terms of variables x in [0, 2], which measure the
    distance from the corner that is best without constraints.
    """
    rows, tableau, label = work.matrices[ROWS], work.matrices[TABLEAU], work.order
    height = count + axes
    for r in range(height):
        size = 0.0
        tableau[r, axes] = -rows[r, axes] if r < count else 2.0
        for i in range(axes):
            direction = 1.0 if rows[0, i] >= 0 else -1.0
            if r < count:
                tableau[r, i] = rows[r, i] * (direction if r == 0 else -direction)
                tableau[r, axes] += rows[r, i] * direction
            else:
                tableau[r, i] = -1.0 if r - count == i else 0.0
            size += abs(tableau[r, i])
            label[1, i] = -1
        work.vectors[DUAL + 1, r] = 1 / size if size > 0 else 1.0
        for i in range(axes + 1):
            tableau[r, i] *= work.vectors[DUAL + 1, r]
        label[0, r] = r if r < count else -1
    source = 0
    for _ in range(4 * height):
        row, worst = -1, -1e-12
        for r in range(1, height):
            if tableau[r, axes] < worst:
                row, worst = r, tableau[r, axes]
        if row < 0:
            break
        col, best = -1, math.inf
        for i in range(axes):
            if tableau[row, i] > 1e-11 and tableau[0, i] / tableau[row, i] < best:
                col, best = i, tableau[0, i] / tableau[row, i]
        if col < 0:
            source = row
            break
        _pivot(tableau, height, axes + 1, row, col)
        label[0, row], label[1, col] = label[1, col], label[0, row]
    for r in range(count):
        work.vectors[DUAL, r] = work.vectors[DUAL + 1, r] if r == label[0, source] else 0.0
    for i in range(axes):
        weight = tableau[0, i] if source == 0 else -tableau[source, i]
        if label[1, i] > 0 and weight > 0:
            work.vectors[DUAL, label[1, i]] = weight * work.vectors[DUAL + 1, label[1, i]]


@kernel
def relaxed_bound(program: Program, work: Work, ledger: np.void) -> float:
    """Bound objective - reference from below over the feasible part of the box and span; inf if there is none."""
    axes, rows = len(program.entropy) + 1, work.matrices[ROWS]
    count = _gather(program, work, ledger)
    if not rows[0, axes] > -math.inf:
        for i in range(axes + 1):
            rows[0, i] = 0.0
        known = False
    else:
        known = True
    work.vectors[DUAL, 0] = 1.0
    if count > 1:
        _dual_simplex(work, count, axes)
    bound = size = 0.0
    for i in range(axes + 1):
        total = 0.0
        for r in range(count):
            total += work.vectors[DUAL, r] * rows[r, i]
            size += abs(work.vectors[DUAL, r] * rows[r, i])
        bound += total if i == axes else -abs(total)
    bound -= 2 * (count + axes + 4) * EPS * size
    if work.vectors[DUAL, 0] == 0:
        return math.inf if bound > 0 else -math.inf
    bound /= work.vectors[DUAL, 0]
    return bound - 2 * EPS * abs(bound) if known and abs(bound) < math.inf else -math.inf
