"""Covering the whole domain at once, where the Lagrangian is convex or level but for a shortfall within the ceiling.

That is so at a flat minimum, and where a whole curve of points ties, which would take ever more boxes.
"""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN, SMOOTH
from pyomo_daeo.bounds.rounding import add, down, mul
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature, evaluate, lagrangian_slope, objective
from pyomo_daeo.search.reference.comparison import grants
from pyomo_daeo.search.small_matrices import copy_box, magnitude, product
from pyomo_daeo.search.tolerances import CEILING, TIE
from pyomo_daeo.search.workspace import (
    DEFER,
    DISCARD,
    EPS,
    GRADIENT,
    GUESS,
    GUESS_RATE_HIGH,
    GUESS_RATE_LOW,
    HESSIAN,
    MIXED,
    SCRATCH,
    SETTLED,
    SIZE,
    VALUE,
    Program,
    Work,
)

CAP, SLOPE = SCRATCH + 11, SCRATCH + 12
# The most that the objective is expected to curve beside its height.
STEEP = 1e3


@kernel
def _cap_slopes(program: Program, work: Work, state: np.void, slots: np.ndarray) -> None:
    """Bound the slopes at the guess in `slots` by those at the span's middle, in SLOPE, and their rates.

    At a flat minimum those rates all but vanish, while each term of a slope moves.
    """
    n, base = len(program.entropy), 2 * state["parameters"]
    is_smooth = evaluate(program, slots, VALUE, MIXED) == SMOOTH
    for i in range(n):
        low, high = curvature(program, slots, base, i, n)
        for j in range(n):
            if program.integer[j]:
                continue
            bend = curvature(program, slots, base, i, j)
            term = mul(bend[0], bend[1], work.vectors[GUESS_RATE_LOW, j], work.vectors[GUESS_RATE_HIGH, j])
            low, high = add(low, high, term[0], term[1])
        cap = work.vectors[SLOPE, i] + product(magnitude(low, high), state["reach"])
        work.vectors[CAP, i] = cap if is_smooth and cap < math.inf else math.inf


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
        work.vectors[SLOPE, i] = min(magnitude(low, high), work.vectors[CAP, i])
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
def _load(program: Program, work: Work, state: np.void, reference: np.ndarray, source: int) -> None:
    n, base = len(program.entropy), 2 * state["parameters"]
    copy_box(reference, work.narrowed)
    for k in range(n, n + len(program.value) - 1):
        least = -math.inf if k - n < state["equalities"] else 0.0
        work.narrowed[base + k, 0] = work.narrowed[base + k, 1] = max(work.vectors[source, k], least)


@kernel
def _cover_by_value(program: Program, work: Work, state: np.void, allowed: float) -> int:
    """The same by the objective's interval over the domain, which is exact for a sum of even powers that all vanish."""
    n, base, slots, travel = len(program.entropy), 2 * state["parameters"], work.narrowed, 0.0
    copy_box(work.wide, slots)
    if evaluate(program, slots, VALUE, VALUE) >= BROKEN:
        return SETTLED
    highest = objective(program, slots, base)[1]
    for i in range(n):
        travel = max(travel, (slots[base + i, 1] - slots[base + i, 0]) / work.vectors[SIZE, i])
        slots[base + i, 0], slots[base + i, 1] = work.domain[i, 0], work.domain[i, 1]
    if evaluate(program, slots, VALUE, VALUE) >= BROKEN:
        return SETTLED
    lowest = objective(program, slots, base)[0]
    if grants(state, down(lowest - highest), allowed):
        return DISCARD
    # Halving the span pays only if the excess falls with the square of the guess's travel.
    is_quadratic = highest - lowest < STEEP * allowed / CEILING * travel**2
    return DEFER if state["moving"] and is_quadratic and state["reference_high"] - lowest < 0.5 * allowed else SETTLED


@kernel
def cover_domain(program: Program, work: Work, state: np.void, source: int) -> int:
    """For the reference in `wide` and `centre`, with the multipliers in the row `source` of the vectors.

    Returns DISCARD if that disposes of all boxes, DEFER if it would at the span's middle, and otherwise SETTLED.
    """
    n, base, slots = len(program.entropy), 2 * state["parameters"], work.narrowed
    # At an instant, the caller would rather learn of a lower point.
    allowed = state["max_gap"] if state["duration"] > 0 else max(state["gap"], TIE * state["max_gap"])
    if state["rough"]:
        return SETTLED
    for i in range(n):
        work.vectors[CAP, i] = math.inf
    _load(program, work, state, work.centre, source)
    at_middle, bent = _shortfall(program, work, slots, base, source != GUESS)
    _load(program, work, state, work.wide, source)
    if source == GUESS and state["moving"] and at_middle <= allowed:
        _cap_slopes(program, work, state, slots)
    over_span = _shortfall(program, work, slots, base, source != GUESS)[0]
    if grants(state, -over_span, allowed):
        return DISCARD
    fate = _cover_by_value(program, work, state, allowed) if source == GUESS else SETTLED
    if fate != SETTLED:
        return fate
    # Where the span's length is most to blame, its halves will be covered, or have tubes.
    return DEFER if state["moving"] and bent < 0.5 * allowed and at_middle < 0.5 * max(allowed, over_span) else SETTLED
