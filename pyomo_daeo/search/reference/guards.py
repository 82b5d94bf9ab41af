"""Checking that the tracked minimiser stays feasible and keeps its active set over a span."""

import math

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import slope
from pyomo_daeo.search.reference.branch import (
    CENTRES,
    DRIFT,
    ERROR,
    LEAST_ERROR,
    NOISE,
    POINT,
    RESIDUAL,
    VELOCITY,
    residual,
    response,
)
from pyomo_daeo.search.reference.comparison import grants
from pyomo_daeo.search.small_matrices import magnitude, product
from pyomo_daeo.search.tolerances import AT_EVENT, CEILING, FEASIBILITY, GUARD_NOISE, NEAR_ZERO, ROUNDING, STRICT_SHARE
from pyomo_daeo.search.workspace import (
    BLURRED,
    COMPLIANCE,
    EPS,
    EXCURSION,
    GIVE_UP,
    GUESS,
    LEFT_MODE,
    MARKER,
    PEAK,
    PRICE,
    REST_HIGH,
    REST_LOW,
    SETTLED,
    SIGN_BLURRED,
    SIGN_HIGH,
    SIGN_LEEWAY,
    SIGN_LOW,
    SIZE,
    STRICTNESS,
    UNSURE,
    Program,
    Work,
)

# Of a guard that must not be negative: its least value over the span, its greatest at the span's middle, and
# the least that any shorter span round that middle is likely to show.
Guard = tuple[float, float, float]


@kernel
def extent(program: Program, work: Work, k: int) -> float:
    """The size of a decision, or for the constraints after them, their change over the decisions' sizes."""
    n = len(program.entropy)
    if k < n:
        return work.vectors[SIZE, k]
    change = 0.0
    for i in range(n):
        slot = program.jacobian[1 + k - n, i]
        steepness = magnitude(work.centre[slot, 0], work.centre[slot, 1])
        change += steepness * work.vectors[SIZE, i] if steepness < math.inf else 0.0
    return min(change, work.vectors[SIZE, k])


@kernel
def guard_of(centre: float, error: float, least_error: float, drift: float) -> Guard:
    """For a value of centre +- error at the middle, and +- drift more elsewhere."""
    if not error + drift < math.inf:
        return -math.inf, centre + error, centre - least_error
    low = centre - error - drift - 4 * EPS * (abs(centre) + error + drift)
    return low, centre + error, centre - least_error


@kernel
def judge(state: np.void, verdict: int, guard: Guard, tolerance: float) -> int:
    """Fold a guard into the verdict. From worst to best, that is LEFT_MODE, BLURRED, UNSURE or SETTLED."""
    if guard[0] >= -tolerance:
        return verdict
    if guard[1] < -tolerance:
        return LEFT_MODE
    is_blurred = state["blurred"] and not state["several_pieces"] and guard[2] < -tolerance
    return min(verdict, BLURRED if is_blurred else UNSURE)


@kernel
def _is_at_event(state: np.void) -> bool:
    return 0 < state["reach"] < AT_EVENT * state["resolution"]


@kernel
def _share(state: np.void) -> float:
    """The share of the ceiling, and of FEASIBILITY, that the guards get."""
    return 1.0 if _is_at_event(state) else max(state["gap"] / state["max_gap"], STRICT_SHARE)


@kernel
def row_price(program: Program, work: Work, base: int, k: int) -> float:
    """A bound over the span on what a unit of a constraint's violation adds to the user's objective."""
    if work.vectors[MARKER, k] == 0:
        return work.vectors[PRICE, k]
    low, high = slope(program, work.wide, base, int(work.vectors[MARKER, k]) - 1)
    return magnitude(low, high) if high - low < math.inf else work.vectors[PRICE, k]


@kernel
def row_tolerance(program: Program, work: Work, state: np.void, k: int, share: float, price: float) -> float:
    """The violation allowed of a constraint. One that the presolve has made gets less, down to its rounding."""
    n, size, strictness = len(program.entropy), extent(program, work, k), work.vectors[STRICTNESS, k]
    usual = max(share * FEASIBILITY, state["slack"]) * size
    if (price == 0 and strictness == 0) or _is_at_event(state):
        return usual
    tolerance = max(share * FEASIBILITY / max(product(size, strictness), 1.0), state["slack"]) * size
    if price > 0:
        tolerance = min(tolerance, share * state["max_gap"] / (n + len(program.value) - 1) / price)
    # Narrow bounds make a size small, but leave the point's last digit as it is.
    terms, base = 0.0, 2 * state["parameters"]
    for i in range(n):
        slot = program.jacobian[1 + k - n, i]
        term = magnitude(work.centre[slot, 0], work.centre[slot, 1]) * abs(work.centre[base + i, 0])
        terms += term if term < math.inf and not program.integer[i] else 0.0
    return max(tolerance, min(ROUNDING * max(size, terms), usual))


@kernel
def within_gap(state: np.void, tolerance: float, price: float, excess: float) -> float:
    """Not even rounding may cost more than the `excess` of the other rows has left of the ceiling."""
    return min(tolerance, (state["max_gap"] - excess) / (1.002 * price)) if 0 < price < math.inf else tolerance


@kernel
def row_excess(price: float, guard: Guard, tolerance: float) -> float:
    """How far above the reference a violation that is let pass may put the user's objective.

    The side of a condition has no price. It is wrong by rounding at most, as any condition may be.
    """
    return -1.001 * price * guard[0] if -tolerance <= guard[0] < 0 and price < math.inf else 0.0


@kernel
def _row_guard(program: Program, work: Work, base: int, k: int, count: int, sign: float) -> Guard:
    """The guard sign F[k] >= 0, of a row of F that is not among the branch's equations."""
    low, high = residual(program, work.wide, base, k)
    low, high = (low, high) if sign > 0 else (-high, -low)
    error, least_error = response(work, k, count, ERROR), response(work, k, count, LEAST_ERROR)
    guard = guard_of(sign * work.vectors[RESIDUAL, k], error, least_error, work.vectors[DRIFT, k])
    # Of an infinite slope, only the enclosure over the span tells the sign.
    if not error < math.inf:
        return low, high, high
    return max(guard[0], low), guard[1], guard[2]


@kernel
def _span_gap(program: Program, work: Work, state: np.void) -> float:
    """A ceiling from this span alone, as a large price may lapse between the samples that the other comes from.

    The height here is the most that a decision's slope changes over the sizes, the multipliers or the time, times its
    size. It is not needed where the gap is given or has widened.
    """
    n, total, height = len(program.entropy), len(program.entropy) + len(program.value) - 1, 0.0
    for i in range(n):
        change = abs(work.matrices[CENTRES, i, total]) * (state["duration"] + state["resolution"] / FEASIBILITY)
        for k in range(total):
            change += product(abs(work.matrices[CENTRES, i, k]), abs(work.vectors[SIZE if k < n else POINT, k]))
        height = max(height, change * work.vectors[SIZE, i]) if change < math.inf else math.inf
    return CEILING * height if state["gap"] == 0 and height > 0 else math.inf


@kernel
def _last_digit_force(program: Program, work: Work, k: int) -> float:
    """A constraint is met when its decisions round onto it, which may be before its multiplier has reached zero."""
    force = 0.0
    for i in range(len(program.entropy)):
        change = EPS * abs(work.matrices[CENTRES, i, i] * work.vectors[POINT, i])
        force += change * work.vectors[SIZE, i] if work.matrices[CENTRES, k, i] != 0 and change < math.inf else 0.0
    return force


@kernel
def check_guards(program: Program, work: Work, state: np.void, active: np.ndarray, count: int) -> int:
    """Whether the branch is feasible. The signs of its multipliers are noted, for `check_signs`.

    It must also be within `fidelity` of the integrator's guess, which may have stepped over a feature.
    """
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * state["parameters"]
    vectors, share = work.vectors, _share(state)
    feasibility, verdict, excess = max(share * FEASIBILITY, state["slack"]), SETTLED, 0.0
    allowed = min(share * state["max_gap"], _span_gap(program, work, state)) / (n + m)
    for k in range(n + m):
        point, error, least_error = vectors[POINT, k], vectors[ERROR, k], vectors[LEAST_ERROR, k]
        travel, size = abs(vectors[VELOCITY, k]) * state["reach"], extent(program, work, k)
        # The rounding of a guard that is far from zero says nothing of where it is near zero.
        is_near = abs(vectors[RESIDUAL, k]) < NEAR_ZERO * vectors[NOISE, k] < math.inf
        noise = GUARD_NOISE * vectors[NOISE, k] if is_near else 0.0
        sign, leeway = (math.inf, math.inf, math.inf), allowed / size
        if k < n and (active[m + k] or active[m + n + k]):
            if work.domain[k, 0] < work.domain[k, 1] and not program.integer[k]:
                sign = _row_guard(program, work, base, k, count, 1.0 if active[m + k] else -1.0)
            leeway += noise
        elif k < n:
            tolerance = feasibility * size + 4 * EPS * abs(point)
            # Where a decision rests inside its bound, it must come to rest before it reaches the bound itself.
            inset = max(vectors[REST_LOW, k] - work.domain[k, 0], work.domain[k, 1] - vectors[REST_HIGH, k])
            tolerance = min(tolerance, 0.5 * inset) if inset > 0 else tolerance
            for room in (point - vectors[REST_LOW, k], vectors[REST_HIGH, k] - point):
                verdict = judge(state, verdict, guard_of(room, error, least_error, travel), tolerance)
            stray = guard_of(-abs(point - vectors[GUESS, k]), error, least_error, 0.0)
            # Next to a singular instant, rounding alone leaves the point in more doubt than that.
            tolerance += 0.0 if state["blurred"] else 4 * least_error
            verdict = judge(state, verdict, stray, product(state["fidelity"], vectors[PEAK, k]) + tolerance)
        elif not active[k - n]:
            price = row_price(program, work, base, k)
            tolerance = row_tolerance(program, work, state, k, share, price)
            tolerance = within_gap(state, tolerance + noise, price, excess)
            # An equality outside the active set follows from the others, and must keep doing so.
            for side in range(2 if k - n < state["equalities"] else 1):
                guard = _row_guard(program, work, base, k, count, 2.0 * side - 1)
                verdict = judge(state, verdict, guard, tolerance)
                excess += row_excess(price, guard, tolerance)
        elif k - n >= state["equalities"]:
            sign = guard_of(point, error, least_error, travel)
            leeway += _last_digit_force(program, work, k) / size
        vectors[SIGN_LOW, k], vectors[SIGN_HIGH, k], vectors[SIGN_BLURRED, k] = sign
        # Far from zero, the point's own rounding moves a multiplier by more than that.
        doubt = response(work, k, count, LEAST_ERROR) if k < n else least_error
        is_near = abs(sign[2]) < NEAR_ZERO * doubt < math.inf and not state["blurred"]
        vectors[SIGN_LEEWAY, k] = leeway + (GUARD_NOISE * doubt if is_near else 0.0)
    state["excess"] = max(state["excess"], excess)
    return verdict


@kernel
def check_signs(program: Program, work: Work, state: np.void) -> int:
    """Whether the multipliers have the right signs, but for a cost within the ceiling, which is recorded.

    A multiplier of -d lets the objective fall by d e, where e is the distance from its row. In the tubes, e is at
    most the EXCURSION, and their curvature gives back e^2 / (2 COMPLIANCE), to be shared among the rows.
    GIVE_UP: the rounding of a multiplier alone would cost more than the ceiling.
    """
    vectors, rows = work.vectors, len(program.entropy) + len(program.value) - 1
    budget, verdict, cost = 0.99 * state["max_gap"] / rows, SETTLED, 0.0
    for k in range(rows):
        guard = vectors[SIGN_LOW, k], vectors[SIGN_HIGH, k], vectors[SIGN_BLURRED, k]
        if guard[0] >= 0:
            continue
        excursion, give = vectors[EXCURSION, k], 0.5 * rows * vectors[COMPLIANCE, k]
        affordable = max(budget / excursion, math.sqrt(budget / give))
        verdict = judge(state, verdict, guard, min(vectors[SIGN_LEEWAY, k], affordable))
        if verdict == UNSURE and state["short"] and -vectors[SIGN_LEEWAY, k] <= guard[2] < -affordable:
            return GIVE_UP
        cost += -guard[0] * min(excursion, -guard[0] * give)
    return UNSURE if verdict == SETTLED and not grants(state, -1.001 * cost, state["max_gap"]) else verdict
