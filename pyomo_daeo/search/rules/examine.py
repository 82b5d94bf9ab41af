"""The tests that one box goes through, cheapest first.

Every comparison that discards a box is written so that a NaN keeps it.
"""

import math

import numpy as np

from ..bounds.interval import BROKEN, EMPTY, SMOOTH
from ..bounds.rounding import down, up
from ..compiled import kernel, routine
from .comparison import (
    WIDENING,
    compare_middle,
    is_suspect,
    note_witness,
    relative_rate,
    time_is_wider,
    wider_gap,
)
from .dense import magnitude, midpoint_radius, product
from .feasibility import count_live, is_feasible, propagate
from .layout import (
    AGAIN,
    BELOW,
    COLLECT,
    CONCAVITY,
    DEFER,
    DISCARD,
    EPS,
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
    UNSURE,
    VALUE,
    Program,
    Work,
)
from .relaxation import cut_by_relaxation, relax_box
from .slots import evaluate, objective
from .stationarity import concavity, may_hold_kkt_point, monotonicity, newton
from .taylor import mean_value_drop, taylor_bound

# At most this many relaxations that gain nothing follow the last one that did.
MAX_CREDIT = 100


@kernel
def _load_box(work: Work, base: int) -> None:
    for i in range(len(work.box)):
        work.wide[base + i, 0], work.wide[base + i, 1] = work.box[i, 0], work.box[i, 1]
        middle, radius = midpoint_radius(work.box[i, 0], work.box[i, 1])
        work.vectors[MIDDLE, i], work.radius[i] = middle, radius
        work.centre[base + i, 0] = work.centre[base + i, 1] = middle


@kernel
def _shrank(work: Work, ledger: np.void, factor: float) -> bool:
    """Whether the box is below `factor` times its width when loaded, along an axis that was not thin."""
    base, widest, shrunk = 2 * ledger["parameters"], 0.0, 0.0
    for i in range(len(work.box)):
        width = work.wide[base + i, 1] - work.wide[base + i, 0]
        share = width / (work.domain[i, 1] - work.domain[i, 0])
        widest = max(widest, share)
        if work.box[i, 1] - work.box[i, 0] < factor * width:
            shrunk = max(shrunk, share)
    return shrunk > 0.1 * widest


@kernel
def _space_bound(program: Program, work: Work, ledger: np.void, target: float) -> float:
    """Bound objective - reference from below over the box, at the span's middle, by Taylor's theorem."""
    base = 2 * ledger["parameters"]
    for i in range(len(work.box)):
        if work.radius[i] > 0:
            work.centre[base + i, 0] = work.centre[base + i, 1] = 0.0  # leaves out its entropy term
    start = down(objective(program, work.centre, base)[0] - ledger["reference_high"])
    for i in range(len(work.box)):
        work.centre[base + i, 0] = work.centre[base + i, 1] = work.vectors[MIDDLE, i]
    return down(start + taylor_bound(program, work, target - start))


@kernel
def _relax(program: Program, work: Work, ledger: np.void, status: int, live: int) -> bool:
    """Relax the objective and the constraints, and then the gradient. False if they leave nothing."""
    ledger["relaxations"] += 1
    relax_box(program, work, ledger, VALUE)
    if not cut_by_relaxation(program, work, ledger, False):
        return False
    if status >= BROKEN or live > 0:
        return True
    relax_box(program, work, ledger, GRADIENT)
    smooth, base = status == SMOOTH, 2 * ledger["parameters"]
    if ledger["rules"] & MONOTONICITY and not monotonicity(program, work, base, smooth):
        return False
    return not smooth or cut_by_relaxation(program, work, ledger, True)


@kernel
def _relaxation_keeps(program: Program, work: Work, ledger: np.void, status: int, live: int) -> bool:
    """Relaxations are dear. Away from constraints they run while they pay, and now and then to find out."""
    if live > 0:
        return _relax(program, work, ledger, status, live)
    ledger["relaxation_credit"] += 1 / 32
    if ledger["relaxation_credit"] < 1:
        return True
    kept = _relax(program, work, ledger, status, live)
    earned = 3 if not kept else 2 if _shrank(work, ledger, 0.5) else 0
    ledger["relaxation_credit"] = min(ledger["relaxation_credit"] + earned - 1, MAX_CREDIT)
    return kept


@kernel
def _first_order(program: Program, work: Work, ledger: np.void, status: int, live: int) -> int:
    """Shrink the box by its constraints and by the gradient. Returns DISCARD, AGAIN or UNSURE."""
    rules, smooth = ledger["rules"], status == SMOOTH
    if live > 0 and rules & PROPAGATION:
        if not propagate(program, work, ledger):
            return DISCARD
        if _shrank(work, ledger, 0.25):
            return AGAIN
    evaluate(program, work.wide, GRADIENT, GRADIENT)
    if status < BROKEN and rules & MONOTONICITY and not monotonicity(program, work, 2 * ledger["parameters"], smooth):
        return DISCARD
    if smooth and live > 0 and rules & KKT and not may_hold_kkt_point(program, work, ledger):
        return DISCARD
    return AGAIN if _shrank(work, ledger, 0.25) else UNSURE


@kernel
def _second_order(program: Program, work: Work, ledger: np.void, smooth: bool, middle: float, target: float) -> float:
    """Bound objective - reference from below at the span's middle, and shrink the box by the Hessian.

    Returns inf if nothing is left of it. The work ends as soon as the bound reaches `target`.
    """
    rules = ledger["rules"]
    bound = down(middle - mean_value_drop(program, work))
    if bound >= target:
        return math.inf
    evaluate(program, work.wide, HESSIAN, HESSIAN)
    evaluate(program, work.centre, GRADIENT, GRADIENT)
    if rules & TAYLOR and middle > -math.inf:
        bound = max(bound, _space_bound(program, work, ledger, target))
        if bound >= target:
            return math.inf
    if rules & CONCAVITY and not concavity(program, work, 2 * ledger["parameters"], smooth):
        return math.inf
    if smooth and rules & NEWTON and not (ledger["rough"] and ledger["moving"]):
        evaluate(program, work.wide, MIXED, MIXED)
        if not newton(program, work, ledger):
            return math.inf
    return bound


@routine(ON_BOX)
def examine(program: Program, work: Work, ledger: np.void) -> int:
    """Shrink `work.box`, and decide its fate: DISCARD, AGAIN, SPLIT, DEFER, BELOW or SUSPECT."""
    base = 2 * ledger["parameters"]
    _load_box(work, base)
    status = evaluate(program, work.wide, VALUE, VALUE)
    live = count_live(program, work, ledger)
    if status == EMPTY or live < 0:
        return DISCARD
    rise = product(magnitude(ledger["rate_low"], ledger["rate_high"]), ledger["reach"])
    natural = down(objective(program, work.wide, base)[0] - up(ledger["reference_high"] + up(rise)))
    if abs(natural) <= ledger["max_gap"]:
        note_witness(work, ledger)
    if natural >= -ledger["gap"]:
        return DISCARD
    fate = _first_order(program, work, ledger, status, live)
    if fate != UNSURE:
        return fate

    _load_box(work, base)
    broken, searching = status >= BROKEN, ledger["goal"] != COLLECT
    rate_low, rate_high = relative_rate(program, work, ledger, broken)
    drift = product(magnitude(rate_low, rate_high), ledger["reach"]) * (1 + 4 * EPS)
    middle_low, middle_high = compare_middle(program, work, ledger, max(rate_low, -rate_high, 0.0))
    if searching and middle_high < -ledger["tolerance"] and is_feasible(program, work, ledger):
        return DEFER if ledger["loose"] else BELOW
    distance = max(-middle_low, middle_high) if searching else math.inf
    if distance <= ledger["max_gap"] and rate_low <= 0 <= rate_high:
        note_witness(work, ledger)
    if natural >= -ledger["tolerance"]:
        return DISCARD

    if ledger["rules"] & MCCORMICK and not _relaxation_keeps(program, work, ledger, status, live):
        return DISCARD
    bound = -math.inf
    if not broken and (middle_low > -math.inf or middle_high < math.inf):
        target = up(drift - ledger["tolerance"])
        bound = _second_order(program, work, ledger, status == SMOOTH, middle_low, target)
        if bound == math.inf:
            return DISCARD

    ledger["close_calls"] += distance <= min(WIDENING * wider_gap(ledger), ledger["max_gap"])
    if searching and live > 0 and is_suspect(program, work, ledger, middle_high):
        return SUSPECT
    if live > 0 or not drift - bound < math.inf:
        if time_is_wider(program, work, ledger, rate_low, rate_high, broken):
            return DEFER
    elif drift > middle_low - bound:
        return DEFER
    return AGAIN if _shrank(work, ledger, 0.5) else SPLIT
