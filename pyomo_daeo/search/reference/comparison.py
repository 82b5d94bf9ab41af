"""Comparing the objective in a box with the reference: their rates, the tolerance, and ties."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN
from pyomo_daeo.bounds.rounding import down, sub
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import evaluate, objective, sharpen, slope
from pyomo_daeo.search.small_matrices import magnitude, product
from pyomo_daeo.search.tolerances import CLOSE_CALLS, NEAR_TIE, NOISE_FACTOR, TIE, WIDENING
from pyomo_daeo.search.workspace import EPS, MIDDLE, RATE, TINY, UNIT, VALUE, WITNESS, Program, Work


@kernel
def grants(state: np.void, bound: float, tolerance: float) -> bool:
    """The comparison behind every discard by value. `bound` is below objective - reference in what is discarded.

    It records the slack that it grants, so that the largest is a true gap. A NaN is refused.
    """
    if not bound >= -tolerance:
        return False
    state["granted"] = max(state["granted"], -bound)
    return True


@kernel
def relative_rate(program: Program, work: Work, state: np.void, broken: bool) -> tuple[float, float]:
    """Enclose the rate of change of objective - reference over the box and span."""
    # Also while nothing moves, since the Hessian's instructions may read what this group was the first to need.
    evaluate(program, work.wide, RATE, RATE)
    if not state["moving"]:
        return 0.0, 0.0
    if broken or state["rough"]:
        return -math.inf, math.inf
    slot = program.jacobian[0, len(program.entropy)]
    return sub(work.wide[slot, 0], work.wide[slot, 1], state["rate_low"], state["rate_high"])


@kernel
def time_is_wider(
    program: Program, work: Work, state: np.void, rate: tuple[float, float], broken: bool, on_floor: bool
) -> bool:
    """Whether the span changes the objective or a live constraint more than the box does.

    That is not believed of a wide box in a short span, since an error in space falls with the width's square.
    If `centre` is `on_floor` of the objective's valley, the slopes there count, not those of the walls.
    """
    n, share = len(program.entropy), 2 * state["reach"] / state["duration"]
    for i in range(n):
        if work.radius[i] > max(share, 0.06 * math.sqrt(share)) * work.vectors[UNIT, i]:
            return False
    if not state["moving"] or broken or state["rough"]:
        return state["moving"]
    for j in range(len(program.value)):
        across, slots = 0.0, work.centre if on_floor and j == 0 else work.wide
        for i in range(n):
            slot = program.jacobian[j, i]
            across += product(work.radius[i], magnitude(slots[slot, 0], slots[slot, 1]))
        slot = program.jacobian[j, n]
        low, high = rate if j == 0 else (work.wide[slot, 0], work.wide[slot, 1])
        along = magnitude(low, high) * state["reach"]
        if (j == 0 or work.live[j]) and (along > across or along == math.inf):
            return True
    return False


@kernel
def compare_middle(program: Program, work: Work, state: np.void, least_rate: float) -> tuple[float, float]:
    """Enclose objective - reference at the middle of the box and span, and set the box's tolerance.

    Only what holds at a tie may raise it: the noise of a middle that is far above the reference, or the
    highest rate in a span, says nothing about a dip elsewhere in the box.
    """
    state["tolerance"], base = state["gap"], 2 * state["parameters"]
    if evaluate(program, work.centre, VALUE, VALUE) >= BROKEN:
        return -math.inf, math.inf
    low, high = objective(program, work.centre, base)
    if state["blurred"]:
        sharpen(program, work, base, VALUE)
    sharp_low, sharp_high = objective(program, work.sharp, base) if state["blurred"] else (low, high)
    low, high = sub(low, high, state["reference_low"], state["reference_high"])
    # Even where the arithmetic is exact, as with integers, the comparison itself rounds outward.
    own = EPS * (magnitude(low, high) + magnitude(sharp_low, sharp_high)) + TINY
    noise = sharp_high - sharp_low + state["reference_noise"] + own
    if low > NEAR_TIE * noise:
        noise = state["reference_noise"]
    noise = NOISE_FACTOR * (noise + product(least_rate, state["resolution"]))
    if state["gap"] < noise < math.inf:
        state["tolerance"] = min(noise, state["max_gap"])
    return low, high


@kernel
def is_blurred(program: Program, work: Work, state: np.void) -> bool:
    """Whether the radii alone leave it open if the box's middle, outside every tube, is feasible and lower."""
    base = 2 * state["parameters"]
    low = down(objective(program, work.centre, base)[0] - state["reference_high"])
    if low >= -state["tolerance"] or state["reference_low"] == math.inf:
        return False
    for j in range(1, len(program.value)):
        slot = program.value[j]
        if work.centre[slot, 0] > 0 or (j <= state["equalities"] and work.centre[slot, 1] < 0):
            return False
    for index in range(state["tubes"]):
        inside = True
        for i in range(len(work.box)):
            inside = inside and work.tubes[index, i, 0] <= work.vectors[MIDDLE, i] <= work.tubes[index, i, 1]
        if inside:
            return False
    return sharpen(program, work, base, VALUE) < BROKEN


@kernel
def wider_gap(state: np.void) -> float:
    """The gap to allow next if something keeps tying. Without a limit it stays, or it would grow for ever."""
    if state["max_gap"] == math.inf or not state["ties_widen"]:
        return state["gap"]
    return min(max(WIDENING * state["gap"], TIE * state["max_gap"]), state["max_gap"])


@kernel
def note_witness(work: Work, state: np.void) -> None:
    state["witnessed"] = True
    for i in range(len(work.box)):
        work.vectors[WITNESS, i] = work.vectors[MIDDLE, i]


@kernel
def is_suspect(program: Program, work: Work, state: np.void, middle: float) -> bool:
    """Whether to ask the caller, ever more rarely, for a feasible point near a box that is all lower.

    A long search asks anyway, since a constraint may keep its boxes from ever being all lower. So does a box
    that is a single point, which no split could make clearer.
    """
    if state["boxes"] > 4 * (CLOSE_CALLS + state["boxes_at_suspect"]):
        state["boxes_at_suspect"] = state["boxes"]
        return True
    is_point = True
    for i in range(len(work.box)):
        is_point = is_point and work.radius[i] == 0
        low, high = slope(program, work.wide, 2 * state["parameters"], i)
        middle += product(magnitude(low, high), work.radius[i])
    if not (middle < -state["tolerance"] or state["reference_low"] == math.inf):
        return False
    state["suspects"] += 1
    if state["suspects"] < state["next_suspect"] and not is_point:
        return False
    state["next_suspect"] = state["suspects"] + 1 + state["suspects"] // 2
    return True
