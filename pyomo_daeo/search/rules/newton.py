"""A minimum away from the bounds is a root of the gradient."""

import math

import numpy as np

from pyomo_daeo.bounds.rounding import add, div, down, up
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature, slope
from pyomo_daeo.search.rules.faces import faces, is_loose, keep
from pyomo_daeo.search.small_matrices import invert, magnitude, midpoint_radius, product
from pyomo_daeo.search.workspace import EPS, MIDDLE, SCRATCH, UNDERSTATED, Program, Work

RIGHT, RIGHT_RADIUS = SCRATCH, SCRATCH + 1


@kernel
def newton(program: Program, work: Work, state: np.void) -> bool:
    """One preconditioned interval Newton step on the gradient, along the axes that touch no bound."""
    n, base = len(program.entropy), 2 * state["parameters"]
    vectors, matrices, order = work.vectors, work.matrices, work.order
    count = 0
    for i in range(n):
        on_low, on_high = faces(work, i, True)
        if not (on_low or on_high or vectors[UNDERSTATED, i] != 0) and is_loose(program, work, i):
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
