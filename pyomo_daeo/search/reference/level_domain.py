"""Covering the whole domain at once, where the Lagrangian is convex or level but for a shortfall within the ceiling.

That is so at a flat minimum, and where a whole curve of points ties, which would take ever more boxes.
"""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature, evaluate, lagrangian_slope
from pyomo_daeo.search.reference.comparison import grants
from pyomo_daeo.search.small_matrices import copy_box, magnitude, product
from pyomo_daeo.search.tolerances import TIE
from pyomo_daeo.search.workspace import (
    DEFER,
    DISCARD,
    EPS,
    GRADIENT,
    GUESS,
    HESSIAN,
    SCRATCH,
    SETTLED,
    VALUE,
    Program,
    Work,
)

SLOPE = SCRATCH + 12


@kernel
def _shortfall(program: Program, work: Work, slots: np.ndarray, base: int, is_exact: bool) -> tuple[float, float]:
    """Bound how far any feasible point is below the reference in `slots`, by the Lagrangian with its multipliers.

    With d the way from the reference r, h - h(r) >= multiplier c(r) + g d + d H d / 2. Gershgorin's circles bound H.
    The first term vanishes if r `is_exact`, a point on its active constraints. Also returns the last term's part.
    """
    n, total, bent = len(program.entropy), 0.0, 0.0
    if evaluate(program, slots, VALUE, GRADIENT) >= BROKEN:
        return math.inf, math.inf
    for j in range(1, 1 if is_exact else len(program.value)):
        slot, own = program.value[j], base + n + j - 1
        total += product(magnitude(slots[own, 0], slots[own, 1]), magnitude(slots[slot, 0], slots[slot, 1]))
    for i in range(n):
        low, high = lagrangian_slope(program, slots, base, i)
        work.vectors[SLOPE, i] = magnitude(low, high)
    for i in range(n):
        slots[base + i, 0], slots[base + i, 1] = (
            min(slots[base + i, 0], work.domain[i, 0]),
            max(slots[base + i, 1], work.domain[i, 1]),
        )
        total += product(work.vectors[SLOPE, i], slots[base + i, 1] - slots[base + i, 0])
    if evaluate(program, slots, VALUE, HESSIAN) >= BROKEN:
        return math.inf, math.inf
    for i in range(n):
        width, others = slots[base + i, 1] - slots[base + i, 0], 0.0
        for j in range(n):
            low, high = curvature(program, slots, base, i, j)
            others += 0.0 if j == i else product(magnitude(low, high), slots[base + j, 1] - slots[base + j, 0])
        own = product(curvature(program, slots, base, i, i)[0], width)
        deficit = others * (1 + 4 * (n + 2) * EPS) - own + 4 * EPS * min(abs(own), others)
        bent += 0.0 if deficit <= 0 else product(deficit, 0.5 * width)
    return 1.001 * (total + bent), bent


@kernel
def cover_domain(program: Program, work: Work, state: np.void, source: int) -> int:
    """For the reference in `wide` and `centre`, with the multipliers in the row `source` of the vectors.

    Returns DISCARD if that disposes of all boxes, DEFER if it would at the span's middle, and otherwise SETTLED.
    """
    n, base, slots = len(program.entropy), 2 * state["parameters"], work.narrowed
    # At an instant, the caller would rather learn of a lower point.
    allowed = state["max_gap"] if state["duration"] > 0 else max(state["gap"], TIE * state["max_gap"])
    over_span = math.inf
    for attempt in range(0 if state["rough"] else 2):
        copy_box(work.centre if attempt else work.wide, slots)
        for k in range(n, n + len(program.value) - 1):
            least = -math.inf if k - n < state["equalities"] else 0.0
            slots[base + k, 0] = slots[base + k, 1] = max(work.vectors[source, k], least)
        shortfall, bent = _shortfall(program, work, slots, base, source != GUESS)
        if attempt == 0 and grants(state, -shortfall, allowed):
            return DISCARD
        # Where the span's length is most to blame, its halves will be covered, or have tubes.
        if attempt == 1 and state["moving"] and bent < 0.5 * allowed and shortfall < 0.5 * max(allowed, over_span):
            return DEFER
        over_span = shortfall
    return SETTLED
