"""The tests that one box goes through, cheapest first.

Every comparison that discards a box is written so that a NaN keeps it.
"""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN, EMPTY, SMOOTH
from pyomo_daeo.bounds.machine import floor
from pyomo_daeo.bounds.rounding import Interval, down, up
from pyomo_daeo.compiled import kernel, routine
from pyomo_daeo.search.evaluation import evaluate, objective
from pyomo_daeo.search.reference.comparison import (
    compare_middle,
    grants,
    is_blurred,
    is_suspect,
    note_witness,
    relative_rate,
    time_is_wider,
    wider_gap,
)
from pyomo_daeo.search.rules.concavity import concavity
from pyomo_daeo.search.rules.drift import centred_rate, drift_at
from pyomo_daeo.search.rules.kkt import may_hold_kkt_point
from pyomo_daeo.search.rules.lagrangian import lagrangian_bound, plain_bound
from pyomo_daeo.search.rules.mccormick import cut_by_relaxation, relax_box
from pyomo_daeo.search.rules.monotonicity import monotonicity
from pyomo_daeo.search.rules.newton import newton
from pyomo_daeo.search.rules.propagation import count_live, is_feasible, propagate
from pyomo_daeo.search.rules.taylor import LOWEST, mean_value_drop
from pyomo_daeo.search.small_matrices import magnitude, midpoint_radius, product
from pyomo_daeo.search.tolerances import WIDENING
from pyomo_daeo.search.workspace import (
    AGAIN,
    BELOW,
    BLURRED,
    COLLECT,
    CONCAVITY,
    DEFER,
    DISCARD,
    GRADIENT,
    HESSIAN,
    KKT,
    MCCORMICK,
    MIDDLE,
    MIXED,
    MONOTONICITY,
    NEWTON,
    ON_BOX,
    PROPAGATION,
    SPLIT,
    SUSPECT,
    TAYLOR,
    UNIT,
    UNSURE,
    VALUE,
    Program,
    Work,
)

# At most this many relaxations that gain nothing follow the last one that did.
MAX_CREDIT = 100
# A drift of this share of the middle's height is worth another evaluation, to narrow it.
DRIFT_SHARE = 0.25
# A box is split until its bound loses less than this share of what the radii hide. Only then are they to blame.
BLUR_SHARE = 1 / 32


@kernel
def _load_box(program: Program, work: Work, base: int) -> bool:
    """Put the box into `wide` and its middle into `centre`, both at whole numbers for an integer. False if empty."""
    for i in range(len(work.box)):
        if program.integer[i]:
            work.box[i, 0], work.box[i, 1] = -floor(-work.box[i, 0]), floor(work.box[i, 1])
            if work.box[i, 0] > work.box[i, 1]:
                return False
        work.wide[base + i, 0], work.wide[base + i, 1] = work.box[i, 0], work.box[i, 1]
        middle, radius = midpoint_radius(work.box[i, 0], work.box[i, 1])
        if program.integer[i]:
            middle, radius = floor(middle), work.box[i, 1] - floor(middle)
        work.vectors[MIDDLE, i], work.vectors[LOWEST, i], work.radius[i] = middle, middle, radius
        work.centre[base + i, 0] = work.centre[base + i, 1] = middle
    return True


@kernel
def _shrank(work: Work, state: np.void, factor: float) -> bool:
    """Whether the box is below `factor` times its width when loaded, along an axis that was not thin."""
    base, widest, shrunk = 2 * state["parameters"], 0.0, 0.0
    for i in range(len(work.box)):
        width = work.wide[base + i, 1] - work.wide[base + i, 0]
        share = width / work.vectors[UNIT, i]
        widest = max(widest, share)
        if work.box[i, 1] - work.box[i, 0] < factor * width:
            shrunk = max(shrunk, share)
    return shrunk > 0.1 * widest


@kernel
def _is_wide(work: Work) -> bool:
    wide = False
    for i in range(len(work.box)):
        wide = wide or work.box[i, 1] - work.box[i, 0] > work.vectors[UNIT, i]
    return wide


@kernel
def _relax(program: Program, work: Work, state: np.void, status: int, live: int) -> bool:
    """Relax the objective and the constraints, and then the gradient. False if they leave nothing."""
    state["relaxations"] += 1
    relax_box(program, work, state, VALUE)
    if not cut_by_relaxation(program, work, state, False):
        return False
    if status >= BROKEN or live > 0:
        return True
    relax_box(program, work, state, GRADIENT)
    smooth, base = status == SMOOTH, 2 * state["parameters"]
    if state["rules"] & MONOTONICITY and not monotonicity(program, work, base, smooth):
        return False
    return not smooth or cut_by_relaxation(program, work, state, True)


@kernel
def _relaxation_keeps(program: Program, work: Work, state: np.void, status: int, live: int) -> bool:
    """Relaxations are dear. Away from constraints they run while they pay, and now and then to find out."""
    if live > 0:
        return _relax(program, work, state, status, live)
    state["relaxation_credit"] += 1 / 32
    if state["relaxation_credit"] < 1:
        return True
    kept = _relax(program, work, state, status, live)
    earned = 3 if not kept else 2 if _shrank(work, state, 0.5) else 0
    state["relaxation_credit"] = min(state["relaxation_credit"] + earned - 1, MAX_CREDIT)
    return kept


@kernel
def _first_order(program: Program, work: Work, state: np.void, status: int, live: int) -> int:
    """Shrink the box by its constraints and by the gradient. Returns DISCARD, AGAIN or UNSURE."""
    rules, smooth = state["rules"], status == SMOOTH
    if rules & PROPAGATION and (live > 0 or _is_wide(work)):
        if not propagate(program, work, state):
            return DISCARD
        if _shrank(work, state, 0.25):
            return AGAIN
    evaluate(program, work.wide, GRADIENT, GRADIENT)
    if status < BROKEN and rules & MONOTONICITY and not monotonicity(program, work, 2 * state["parameters"], smooth):
        return DISCARD
    if smooth and live > 0 and rules & KKT and not may_hold_kkt_point(program, work, state):
        return DISCARD
    return AGAIN if _shrank(work, state, 0.25) else UNSURE


@kernel
def _second_order(
    program: Program, work: Work, state: np.void, smooth: bool, middle: float, rate: Interval
) -> tuple[float, Interval]:
    """Bound objective - reference from below at the span's middle, and shrink the box by the Hessian.

    Returns inf if nothing is left of it. The work ends as soon as the bound, less its drift in time, will do.
    The `rate` of that drift is returned too, narrowed.
    """
    rules = state["rules"]
    bound = down(middle - mean_value_drop(program, work))
    if grants(state, down(bound - drift_at(state, rate)), state["tolerance"]):
        return math.inf, rate
    evaluate(program, work.wide, HESSIAN, HESSIAN)
    is_steady = smooth and not (state["rough"] and state["moving"])
    is_centred = is_steady and len(work.box) > 0 and drift_at(state, rate) > DRIFT_SHARE * abs(middle)
    if is_centred:
        evaluate(program, work.wide, MIXED, MIXED)
        rate = centred_rate(program, work, state, rate)
    drift = drift_at(state, rate)
    evaluate(program, work.centre, GRADIENT, GRADIENT)
    if rules & TAYLOR and middle > -math.inf:
        bound = max(bound, plain_bound(program, work, state, up(drift - state["tolerance"])))
        if grants(state, down(bound - drift), state["tolerance"]):
            return math.inf, rate
        if is_steady:
            tilted, tilted_drift = lagrangian_bound(program, work, state)
            if grants(state, down(tilted - tilted_drift), state["tolerance"]):
                return math.inf, rate
            bound = max(bound, tilted)
    if rules & CONCAVITY and not concavity(program, work, 2 * state["parameters"], smooth):
        return math.inf, rate
    if is_steady and rules & NEWTON:
        if not is_centred:
            evaluate(program, work.wide, MIXED, MIXED)
        if not newton(program, work, state):
            return math.inf, rate
    return bound, rate


@kernel
def _objection(program: Program, work: Work, state: np.void, highest: float, may_blur: bool) -> int:
    """What the point in `centre`, at most `highest` above the reference, says against the claim; else UNSURE."""
    if state["goal"] == COLLECT:
        return UNSURE
    if highest < -state["tolerance"] and is_feasible(program, work, state):
        return DEFER if state["loose"] else BELOW
    if may_blur and state["blurred"] and is_blurred(program, work, state):
        return DEFER if state["loose"] or state["several_pieces"] else BLURRED
    return UNSURE


@kernel
def _move_to_lowest(program: Program, work: Work, base: int) -> bool:
    """Let the LOWEST point stand for the box. Entropy terms make no valleys, and one axis has none."""
    n = len(work.box)
    for i in range(n):
        if program.entropy[i] > 0:
            return False
    for i in range(n if n > 1 else 0):
        if not program.integer[i]:
            work.centre[base + i, 0] = work.centre[base + i, 1] = work.vectors[MIDDLE, i] = work.vectors[LOWEST, i]
    return n > 1


@kernel
def _next_cut(
    program: Program, work: Work, state: np.void, live: int, broken: bool, rate: Interval, bound: float, loss: float
) -> int:
    """Whether to cut time or space, where the `bound` is `loss` below the box's middle. Or else an objection."""
    drift, least_rate = drift_at(state, rate), max(rate[0], -rate[1], 0.0)
    # The bound knows no constraints, so beside one it tells what matters only if it would do but for the drift.
    is_telling = drift - bound < math.inf and (live == 0 or bound >= -state["tolerance"])
    if is_telling and drift > loss:
        return DEFER
    # In a narrow valley the middle is far above the bound, however good that is. The valley's floor tells more.
    is_needed = state["goal"] != COLLECT and (is_telling or (state["moving"] and drift - bound < math.inf))
    on_floor = is_needed and _move_to_lowest(program, work, 2 * state["parameters"])
    if on_floor:
        lowest = compare_middle(program, work, state, least_rate)
        fate = _objection(program, work, state, lowest[1], True)
        if fate != UNSURE:
            return fate
        # Where the rate varies over the box, a split would lessen the drift too.
        spread = 0.0
        for i in range(len(work.box)):
            slot = program.hessian[i, len(work.box)]
            spread += product(magnitude(work.wide[slot, 0], work.wide[slot, 1]), work.radius[i] * state["reach"])
        if is_telling and drift > lowest[0] - bound and drift > 3 * spread:
            return DEFER
        if live > 0:
            evaluate(program, work.centre, GRADIENT, GRADIENT)
    if (live > 0 or not is_telling) and time_is_wider(program, work, state, rate, broken, on_floor):
        return DEFER
    return AGAIN if _shrank(work, state, 0.5) else SPLIT


@routine(ON_BOX)
def examine(program: Program, work: Work, state: np.void) -> int:
    """Shrink `work.box`, and decide its fate: DISCARD, AGAIN, SPLIT, DEFER, BELOW, BLURRED or SUSPECT."""
    base = 2 * state["parameters"]
    if not _load_box(program, work, base):
        return DISCARD
    status = evaluate(program, work.wide, VALUE, VALUE)
    live = count_live(program, work, state)
    if status == EMPTY or live < 0:
        return DISCARD
    natural = down(objective(program, work.wide, base)[0] - state["highest"])
    if abs(natural) <= state["max_gap"]:
        note_witness(work, state)
    if grants(state, natural, state["gap"]):
        return DISCARD
    fate = _first_order(program, work, state, status, live)
    if fate != UNSURE:
        return fate

    if not _load_box(program, work, base):
        return DISCARD
    broken, searching = status >= BROKEN, state["goal"] != COLLECT
    rate = relative_rate(program, work, state, broken)
    least_rate = max(rate[0], -rate[1], 0.0)
    middle_low, middle_high = compare_middle(program, work, state, least_rate)
    distance = max(-middle_low, middle_high) if searching else math.inf
    if distance <= state["max_gap"] and rate[0] <= 0 <= rate[1]:
        note_witness(work, state)
    if grants(state, natural, state["tolerance"]):
        return DISCARD
    # Radii that hide a point's height need not hide its slope, so the rules for derivatives come first.
    has_slopes = status == SMOOTH and live == 0 and len(work.box) > 0
    fate = _objection(program, work, state, middle_high, not has_slopes)
    if fate != UNSURE:
        return fate

    if state["rules"] & MCCORMICK and not _relaxation_keeps(program, work, state, status, live):
        return DISCARD
    bound = -math.inf
    if not broken and (middle_low > -math.inf or middle_high < math.inf):
        bound, rate = _second_order(program, work, state, status == SMOOTH, middle_low, rate)
        if bound == math.inf:
            return DISCARD

    if has_slopes and not BLUR_SHARE * (middle_high - middle_low) < middle_low - bound < math.inf:
        fate = _objection(program, work, state, middle_high, True)
        if fate != UNSURE:
            return fate
    if searching and not state["blurred"]:
        distance = min(distance, drift_at(state, rate) - bound)
    state["close_calls"] += distance <= min(WIDENING * wider_gap(state), state["max_gap"])
    if searching and live > 0 and is_suspect(program, work, state, middle_high):
        return SUSPECT
    return _next_cut(program, work, state, live, broken, rate, bound, middle_low - bound)
