"""Taylor's bound on objective - reference, plain or with the tracked minimiser's multipliers.

At a feasible point the objective is at least the Lagrangian, whatever the multipliers are. Near the tracked minimiser,
its own cancel the slope across the active constraints. Unlike a linear relaxation, that also works beside a penalty.
"""

import math

import numpy as np

from pyomo_daeo.bounds.rounding import add, down, mul, sub, up, xlogx
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.rules.taylor import TILT, taylor_bound
from pyomo_daeo.search.small_matrices import magnitude, midpoint_radius, product
from pyomo_daeo.search.workspace import EPS, GUESS, MIDDLE, Program, Work


@kernel
def _tilted_bound(program: Program, work: Work, state: np.void, target: float) -> float:
    """Bound objective - reference from below over the box, at the span's middle, by Taylor's theorem."""
    start = work.centre[program.value[0], 0]
    for i in range(len(work.box)):
        weight, middle = program.entropy[i], work.vectors[MIDDLE, i]
        if weight > 0 and not work.radius[i] > 0:
            start = down(start + down(weight * xlogx(middle, middle)[0]))
    start = down(start - state["reference_high"])
    return down(start + taylor_bound(program, work, target - start))


@kernel
def plain_bound(program: Program, work: Work, state: np.void, target: float) -> float:
    for i in range(len(work.box)):
        work.vectors[TILT, i] = 0.0
    return _tilted_bound(program, work, state, target)


@kernel
def lagrangian_bound(program: Program, work: Work, state: np.void) -> tuple[float, float]:
    """For a smooth box: a bound at the span's middle, and its drift. It is -inf if no live row has a multiplier.

    Each constraint is at least its value at the middle, plus its central slopes, less their radii.
    """
    n, vectors, shift, is_tilted = len(work.box), work.vectors, 0.0, False
    slot = program.jacobian[0, n]
    low, high = sub(work.wide[slot, 0], work.wide[slot, 1], state["rate_low"], state["rate_high"])
    for i in range(n):
        vectors[TILT, i] = 0.0
    for j in range(1, len(program.value)):
        weight, value, slot = vectors[GUESS, n + j - 1], program.value[j], program.jacobian[j, n]
        if not (work.live[j] and (weight > 0 or (weight < 0 and j <= state["equalities"]))):
            continue
        is_tilted = True
        shift = down(shift + mul(weight, weight, work.centre[value, 0], work.centre[value, 1])[0])
        rate = mul(weight, weight, work.wide[slot, 0], work.wide[slot, 1])
        low, high = add(low, high, rate[0], rate[1])
        for i in range(n):
            slot = program.jacobian[j, i]
            centre, radius = midpoint_radius(work.wide[slot, 0], work.wide[slot, 1])
            vectors[TILT, i] += weight * centre
            doubt = abs(weight) * (radius + 2 * EPS * abs(centre)) + 2 * EPS * abs(vectors[TILT, i])
            shift = down(shift - (1 + 4 * EPS) * product(doubt, work.radius[i]))
    if not (is_tilted and shift > -math.inf):
        return -math.inf, 0.0
    drift = up(product(magnitude(low, high), state["reach"])) if state["moving"] else 0.0
    return down(shift + _tilted_bound(program, work, state, drift - shift - state["tolerance"])), drift
