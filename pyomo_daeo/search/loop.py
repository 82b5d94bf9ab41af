"""Branch and bound over time and decisions. It can be resumed, so that Python sees Ctrl-C.

Spans are taken earliest first. A box whose bound suffers more from the span's length than from its own
width is left to the span's halves, so everything before the current span is done.
"""

import math

import numpy as np

from pyomo_daeo.bounds.machine import floor
from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.search.path_enclosure import can_halve, piece_at
from pyomo_daeo.search.reference.comparison import wider_gap
from pyomo_daeo.search.reference.span import open_span
from pyomo_daeo.search.reference.tube import trim
from pyomo_daeo.search.rules.examine import examine
from pyomo_daeo.search.small_matrices import copy_box, magnitude, product
from pyomo_daeo.search.tolerances import CLOSE_CALLS, ISOLATED, SMALLEST_BOX, STALLED_BOXES
from pyomo_daeo.search.workspace import (
    ABOVE_BRANCH,
    AGAIN,
    BELOW,
    BLURRED,
    COLLECT,
    DEFER,
    DISCARD,
    FINISHED,
    FULL,
    GIVE_UP,
    KEEP,
    LEFT_MODE,
    OUT_OF_BUDGET,
    PAUSED,
    SUSPECT,
    UNIT,
    Agenda,
    Program,
    Work,
)


@kernel
def _give_up(state: np.void) -> None:
    """Give up on the current span, and go on to the next. If the path has radii, they may be to blame."""
    if state["blurred"]:
        state["stuck"] = True
        return
    state["unproved_start"] = min(state["unproved_start"], state["start"])
    state["unproved_end"] = max(state["unproved_end"], state["end"])
    state["opened"], state["stacked"] = False, 0


@kernel
def _halve_span(state: np.void, spans: np.ndarray, times: np.ndarray, first: int, last: int) -> None:
    """Push the current span's halves, cut at a step's end if it has one, with the boxes `first` to `last`."""
    if not can_halve(state):
        _give_up(state)
        return
    cut, piece = state["middle"], piece_at(times, state["middle"])
    if times[piece] > state["start"] or times[piece + 1] < state["end"]:
        nearer_start = cut - times[piece] <= times[piece + 1] - cut or times[piece + 1] >= state["end"]
        cut = times[piece] if nearer_start and times[piece] > state["start"] else times[piece + 1]
    for half in range(2):
        span = spans[state["spans"]]
        state["spans"] += 1
        span["start"], span["end"] = (state["start"], cut) if half else (cut, state["end"])
        span["first"], span["last"], span["depth"] = first, last, state["depth"] + 1
        span["anchored"], span["pending"] = state["anchored"], state["pending"]
    state["opened"] = False


@kernel
def _pop_span(state: np.void, spans: np.ndarray) -> None:
    state["spans"] -= 1
    span = spans[state["spans"]]
    state["start"], state["end"], state["depth"] = span["start"], span["end"], span["depth"]
    state["next"], state["last"], state["top"] = span["first"], span["last"], span["last"]
    state["anchored"], state["pending"], state["opened"] = span["anchored"], span["pending"], True


@kernel
def _taylor_loss(program: Program, work: Work, axis: int) -> float:
    """What the Taylor bound loses along an axis to the Hessian's width."""
    loss = 0.0
    for j in range(len(work.box)):
        slot = program.hessian[axis, j]
        loss += product(work.wide[slot, 1] - work.wide[slot, 0], work.box[j, 1] - work.box[j, 0])
    return product(loss, work.box[axis, 1] - work.box[axis, 0])


@kernel
def _uncertainty(program: Program, work: Work, axis: int, total: float) -> float:
    """That loss and a little for the gradient, unless this exceeds the `total` loss, as a penalty's would."""
    slot = program.jacobian[0, axis]
    low, high = work.wide[slot, 0], work.wide[slot, 1]
    extra = product(0.01 * (high - low + 0.01 * magnitude(low, high)), work.box[axis, 1] - work.box[axis, 0])
    return _taylor_loss(program, work, axis) + (0.0 if 0 < total < extra < math.inf else extra)


@kernel
def _branching_axis(program: Program, work: Work, smallest: float) -> int:
    """The least certain axis, or at a constraint the widest; -1 if all are below the share `smallest`.

    The widest also takes over once it is far wider, since a step or the edge of a domain has no slope.
    """
    sharp, wide, most, widest, sharp_share, constrained = -1, -1, 0.0, 0.0, 0.0, False
    total, whole, whole_share = 0.0, -1, 0.0
    for i in range(len(work.box)):
        total += _taylor_loss(program, work, i)
    for j in range(1, len(program.value)):
        constrained = constrained or work.live[j]
    for i in range(len(work.box)):
        low, high = work.box[i, 0], work.box[i, 1]
        share = (high - low) / work.vectors[UNIT, i]
        if low < 0.5 * low + 0.5 * high < high and share > smallest:
            loss = _uncertainty(program, work, i, total)
            if program.integer[i] and share > whole_share:
                whole, whole_share = i, share
            if share > widest:
                wide, widest = i, share
            if not loss <= most:
                sharp, most, sharp_share = i, loss, share
    # No rule for derivatives serves an integer, so it goes first, unless it is narrow beside the others.
    if whole >= 0 and whole_share > 0.25 * widest:
        return whole
    return sharp if not constrained and 0 < most < math.inf and sharp_share > 1e-9 * widest else wide


@kernel
def _split(program: Program, work: Work, state: np.void, stack: np.ndarray) -> bool:
    """Push the box's halves, the downhill one on top. False if it is too small."""
    axis = _branching_axis(program, work, ISOLATED if state["goal"] == COLLECT else SMALLEST_BOX)
    if axis < 0:
        return False
    slot = program.jacobian[0, axis]
    upper_first = work.centre[slot, 0] < 0
    for half in range(2):
        box = stack[state["stacked"] + half]
        copy_box(work.box, box)
        side, cut = int(upper_first != (half == 1)), 0.5 * work.box[axis, 0] + 0.5 * work.box[axis, 1]
        box[axis, side] = floor(cut) + 1 - side if program.integer[axis] else cut
    state["stacked"] += 2
    return True


@kernel
def _take_box(program: Program, work: Work, state: np.void, stack: np.ndarray, shelf: np.ndarray) -> int:
    """Examine the top box and file what is left of it. Returns what the caller must see, or DISCARD."""
    state["stacked"] -= 1
    copy_box(stack[state["stacked"]], work.box)
    if not trim(program, work, state):
        return DISCARD
    state["boxes"] += 1
    is_stalled = state["short"] and state["moving"] and state["goal"] == ABOVE_BRANCH
    state["close_calls"] += is_stalled and state["boxes"] % STALLED_BOXES == 0
    fate = examine(program, work, state)
    if fate in (DISCARD, BELOW, BLURRED):
        return fate
    if fate == AGAIN:
        copy_box(work.box, stack[state["stacked"]])
        state["stacked"] += 1
    elif (fate == DEFER and can_halve(state)) or not _split(program, work, state, stack):
        if state["goal"] == COLLECT:
            return KEEP
        if state["moving"] and not (can_halve(state) or state["blurred"]) and wider_gap(state) > state["gap"]:
            # Neither time nor the box can be cut, so it ties as far as floats can tell.
            state["gap"] = wider_gap(state)
            copy_box(work.box, stack[state["stacked"]])
            state["stacked"] += 1
            return DISCARD
        copy_box(work.box, shelf[state["top"]])
        state["top"] += 1
        if not can_halve(state):
            _give_up(state)
    return SUSPECT if fate == SUSPECT else DISCARD


@entry
def resume(program: Program, work: Work, agenda: Agenda) -> int:
    """Go on with a search until it ends or needs its caller."""
    state, times = agenda.state[0], agenda.times
    spans, stack, shelf = agenda.spans, agenda.stack, agenda.shelf
    pause = state["boxes"] + state["slice"]
    while state["boxes"] < pause:
        if state["stuck"]:
            return BLURRED
        if state["boxes"] - state["boxes_before_piece"] >= state["max_boxes"]:
            return OUT_OF_BUDGET
        if state["stacked"] + 2 > len(stack) or state["top"] >= len(shelf):
            return FULL
        if state["close_calls"] >= CLOSE_CALLS:
            state["close_calls"] = 0
            state["gap"] = wider_gap(state)
        if not state["opened"]:
            if state["spans"] == 0:
                return FINISHED
            _pop_span(state, spans)
            verdict = open_span(program, work, agenda)
            if verdict in (LEFT_MODE, BLURRED):
                return verdict
            if verdict == GIVE_UP:
                _give_up(state)
            elif verdict == DEFER:
                _halve_span(state, spans, times, state["next"], state["last"])
        elif state["stacked"] > 0:
            fate = _take_box(program, work, state, stack, shelf)
            if fate != DISCARD:
                return fate
        elif state["next"] < state["last"]:
            copy_box(shelf[state["next"]], stack[0])
            state["next"] += 1
            state["stacked"] = 1
        elif state["top"] > state["last"] or state["pending"]:
            state["close_calls"] += state["pending"] and state["short"]
            _halve_span(state, spans, times, state["last"], state["top"])
        else:
            state["opened"] = False
    return PAUSED
