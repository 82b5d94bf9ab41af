"""The tests that one box goes through, cheapest first.

Every comparison that discards a box is written so that a NaN keeps it.
"""

import math

import numpy as np

from ..bounds.interval import BROKEN, EMPTY, SMOOTH
from ..bounds.propagate import narrow
from ..bounds.rounding import down, sub, up
from ..compiled import kernel
from .dense import magnitude, midpoint_radius, product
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
    PROPAGATION,
    RATE,
    SPLIT,
    SUSPECT,
    TAYLOR,
    VALUE,
    WITNESS,
    Program,
    Work,
)
from .relaxation import relax_box, relaxed_bound
from .slots import evaluate, objective, slope
from .stationarity import concavity, may_hold_kkt_point, monotonicity, newton
from .taylor import mean_value_drop, taylor_bound

# A difference within this many times the rounding error of its evaluation counts as a tie.
NOISE_FACTOR = 32


@kernel
def _load_box(work: Work, base: int) -> None:
    for i in range(len(work.box)):
        work.wide[base + i, 0], work.wide[base + i, 1] = work.box[i, 0], work.box[i, 1]
        middle, radius = midpoint_radius(work.box[i, 0], work.box[i, 1])
        work.vectors[MIDDLE, i], work.radius[i] = middle, radius
        work.centre[base + i, 0] = work.centre[base + i, 1] = middle


@kernel
def _shrank(work: Work, factor: float) -> bool:
    """Whether some axis is now less than `factor` times as wide as when the box was loaded."""
    for i in range(len(work.box)):
        if work.box[i, 1] - work.box[i, 0] < 2 * factor * work.radius[i]:
            return True
    return False


@kernel
def _count_live(program: Program, work: Work, ledger: np.void) -> int:
    """Mark and count the constraints that may be active in the box; -1 if one cannot hold there."""
    count = 0
    for j in range(1, len(program.value)):
        low, high = work.wide[program.value[j], 0], work.wide[program.value[j], 1]
        equality = j <= ledger["equalities"]
        if low > 0 or (equality and high < 0):
            return -1
        work.live[j] = equality or not high < 0
        count += work.live[j]
    return count


@kernel
def propagate(program: Program, work: Work, ledger: np.void) -> bool:
    """Shrink the box to what the constraints allow, from the values in `wide`. False if nothing is left."""
    slots, base = work.narrowed, 2 * ledger["parameters"]
    for k in range(len(slots)):
        slots[k, 0], slots[k, 1] = work.wide[k, 0], work.wide[k, 1]
    for j in range(1, len(program.value)):
        slot = program.value[j]
        slots[slot, 1] = min(slots[slot, 1], 0.0)
        if j <= ledger["equalities"]:
            slots[slot, 0] = max(slots[slot, 0], 0.0)
        if slots[slot, 0] > slots[slot, 1]:
            return False
    if not narrow(program.code, program.sections[VALUE, 1, 0], program.sections[VALUE, 1, 1], slots):
        return False
    for i in range(len(work.box)):
        work.box[i, 0], work.box[i, 1] = slots[base + i, 0], slots[base + i, 1]
    return True


@kernel
def _is_feasible(program: Program, work: Work, ledger: np.void) -> bool:
    """Whether the box's middle certainly satisfies the constraints at the span's middle."""
    for j in range(1, len(program.value)):
        low, high = work.centre[program.value[j], 0], work.centre[program.value[j], 1]
        if not (high <= 0 and (j > ledger["equalities"] or low >= 0)):
            return False
    return True


@kernel
def _relative_rate(program: Program, work: Work, ledger: np.void) -> tuple[float, float]:
    """Enclose the rate of change of objective - reference over the box and span."""
    if not ledger["moving"]:
        return 0.0, 0.0
    if ledger["rough"]:
        return -math.inf, math.inf
    slot = program.jacobian[0, len(program.entropy)]
    return sub(work.wide[slot, 0], work.wide[slot, 1], ledger["rate_low"], ledger["rate_high"])


@kernel
def _time_is_wider(program: Program, work: Work, ledger: np.void, broken: bool) -> bool:
    """Compare the box's relative width with how far the span moves the functions' level sets."""
    n = len(program.entropy)
    width, travel = 0.0, math.inf if broken or ledger["rough"] else 0.0
    for j in range(len(program.value)):
        across = 0.0
        for i in range(n):
            extent = work.domain[i, 1] - work.domain[i, 0]
            slot = program.jacobian[j, i]
            across += product(extent, magnitude(work.wide[slot, 0], work.wide[slot, 1]))
            if extent > 0:
                width = max(width, work.radius[i] / extent)
        slot = program.jacobian[j, n]
        low, high = (
            _relative_rate(program, work, ledger) if j == 0 else (work.wide[slot, 0], work.wide[slot, 1])
        )
        along = magnitude(low, high) * ledger["reach"]
        if (j == 0 or work.live[j]) and along > 0:
            travel = max(travel, along / across if along < math.inf else math.inf)
    return ledger["moving"] and width < min(travel, 2 * ledger["reach"] / ledger["duration"])


@kernel
def _compare_middle(program: Program, work: Work, ledger: np.void, rate: float) -> tuple[float, float]:
    """Enclose objective - reference at the middle of the box and span, and set the box's tolerance."""
    ledger["tolerance"] = ledger["gap"]
    if evaluate(program, work.centre, VALUE, VALUE) >= BROKEN:
        return -math.inf, math.inf
    low, high = objective(program, work.centre, 2 * ledger["parameters"])
    low, high = sub(low, high, ledger["reference_low"], ledger["reference_high"])
    noise = NOISE_FACTOR * (high - low + product(rate, ledger["resolution"]))
    if ledger["gap"] < noise < math.inf:
        ledger["tolerance"] = min(noise, ledger["max_gap"])
    return low, high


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
def _worth_relaxing(ledger: np.void) -> bool:
    """Relaxations are dear, so they run while they discard boxes, and now and then to find out."""
    ledger["relaxation_credit"] += 1 / 32
    if not ledger["rules"] & MCCORMICK or ledger["relaxation_credit"] < 1:
        return False
    ledger["relaxation_credit"] -= 1
    return True


@kernel
def _relaxation_discards(program: Program, work: Work, ledger: np.void, status: int, live: int) -> bool:
    ledger["relaxations"] += 1
    relax_box(program, work, ledger, VALUE)
    if relaxed_bound(program, work, ledger) >= -ledger["tolerance"]:
        return True
    if status >= BROKEN or live > 0 or not ledger["rules"] & MONOTONICITY:
        return False
    relax_box(program, work, ledger, GRADIENT)
    return not monotonicity(program, work, 2 * ledger["parameters"], status == SMOOTH)


@kernel
def _note_witness(work: Work, ledger: np.void) -> None:
    ledger["witnessed"] = True
    for i in range(len(work.box)):
        work.vectors[WITNESS, i] = work.vectors[MIDDLE, i]


@kernel
def _is_suspect(program: Program, work: Work, ledger: np.void, middle: float) -> bool:
    """Whether to ask the caller for a feasible point near a box that is lower throughout. It asks ever less."""
    for i in range(len(work.box)):
        low, high = slope(program, work.wide, 2 * ledger["parameters"], i)
        middle += product(magnitude(low, high), work.radius[i])
    if not (middle < -ledger["tolerance"] or ledger["reference_low"] == math.inf):
        return False
    ledger["suspects"] += 1
    if ledger["suspects"] < ledger["next_suspect"]:
        return False
    ledger["next_suspect"] = ledger["suspects"] + 1 + ledger["suspects"] // 2
    return True


@kernel
def examine(program: Program, work: Work, ledger: np.void) -> int:
    """Decide what becomes of `work.box`, which it may shrink: DISCARD, AGAIN, SPLIT, DEFER, BELOW or SUSPECT."""
    base, rules = 2 * ledger["parameters"], ledger["rules"]
    _load_box(work, base)
    status = evaluate(program, work.wide, VALUE, VALUE)
    live = _count_live(program, work, ledger)
    rise = product(magnitude(ledger["rate_low"], ledger["rate_high"]), ledger["reach"])
    natural = down(objective(program, work.wide, base)[0] - up(ledger["reference_high"] + up(rise)))
    if status == EMPTY or live < 0:
        return DISCARD
    if abs(natural) <= ledger["max_gap"]:
        _note_witness(work, ledger)
    if natural >= -ledger["gap"]:
        return DISCARD
    if live > 0 and rules & PROPAGATION:
        if not propagate(program, work, ledger):
            return DISCARD
        if _shrank(work, 0.25):
            return AGAIN
    smooth, broken = status == SMOOTH, status >= BROKEN
    evaluate(program, work.wide, GRADIENT, GRADIENT)
    if not broken and rules & MONOTONICITY and not monotonicity(program, work, base, smooth):
        return DISCARD
    if smooth and live > 0 and rules & KKT and not may_hold_kkt_point(program, work, ledger):
        return DISCARD
    if _shrank(work, 0.25):
        return AGAIN

    _load_box(work, base)
    evaluate(program, work.wide, RATE, RATE)
    rate_low, rate_high = _relative_rate(program, work, ledger)
    rate = math.inf if broken and ledger["moving"] else magnitude(rate_low, rate_high)
    drift = product(rate, ledger["reach"]) * (1 + 4 * EPS)
    middle_low, middle_high = _compare_middle(program, work, ledger, rate)
    target = up(drift - ledger["tolerance"])
    searching = ledger["goal"] != COLLECT
    if searching and middle_high < -ledger["tolerance"] and _is_feasible(program, work, ledger):
        return DEFER if ledger["loose"] else BELOW
    close = searching and max(-middle_low, middle_high) <= ledger["max_gap"]
    if close and rate_low <= 0 <= rate_high:
        _note_witness(work, ledger)
    if natural >= -ledger["tolerance"]:
        return DISCARD

    bound = -math.inf
    if not broken and middle_low > -math.inf:
        bound = down(middle_low - mean_value_drop(program, work))
        if bound >= target:
            return DISCARD
        evaluate(program, work.wide, HESSIAN, HESSIAN)
        evaluate(program, work.centre, GRADIENT, GRADIENT)
        if rules & TAYLOR:
            bound = max(bound, _space_bound(program, work, ledger, target))
            if bound >= target:
                return DISCARD
        if rules & CONCAVITY and not concavity(program, work, base, smooth):
            return DISCARD
        if smooth and rules & NEWTON and not (ledger["rough"] and ledger["moving"]):
            evaluate(program, work.wide, MIXED, MIXED)
            if not newton(program, work, ledger):
                return DISCARD
    if live > 0 and rules & MCCORMICK or _worth_relaxing(ledger):
        if _relaxation_discards(program, work, ledger, status, live):
            ledger["relaxation_credit"] += 0.0 if live > 0 else 3.0
            return DISCARD

    ledger["close_calls"] += close
    if searching and live > 0 and _is_suspect(program, work, ledger, middle_high):
        return SUSPECT
    if live > 0 or not drift - bound < math.inf:
        if _time_is_wider(program, work, ledger, broken):
            return DEFER
    elif drift > middle_low - bound:
        return DEFER
    return AGAIN if _shrank(work, 0.25) else SPLIT
