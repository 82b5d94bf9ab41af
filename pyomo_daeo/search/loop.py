"""Branch and bound over time and decisions. It can be resumed, so that Python sees Ctrl-C.

Spans are taken earliest first. A box whose bound suffers more from the span's length than from its own
width is left to the span's halves, so everything before the current span is done.
"""

import math

import numpy as np

from ..compiled import entry, kernel
from .comparison import wider_gap
from .dense import copy_box, magnitude, product
from .examine import examine
from .layout import (
    AGAIN,
    BELOW,
    COLLECT,
    DEFER,
    DISCARD,
    FINISHED,
    FULL,
    KEEP,
    LEFT_MODE,
    OUT_OF_BUDGET,
    PAUSED,
    SUSPECT,
    Agenda,
    Program,
    Work,
)
from .reference import open_span
from .timeline import can_halve, piece_at
from .tube import trim

# After this many boxes close to the reference, something ties, and the gap is widened.
CLOSE_CALLS = 1000
# A minimum is isolated once its box is this fraction of the domain.
ISOLATED = 1e-10


@kernel
def _doubt(ledger: np.void) -> None:
    """Give up on the current span, and go on to the next."""
    ledger["doubt_start"] = min(ledger["doubt_start"], ledger["start"])
    ledger["doubt_end"] = max(ledger["doubt_end"], ledger["end"])
    ledger["opened"], ledger["stacked"] = False, 0


@kernel
def _halve_span(ledger: np.void, spans: np.ndarray, times: np.ndarray, first: int, last: int) -> None:
    """Push the current span's halves, cut at a step's end if it has one, with the boxes `first` to `last`."""
    if not can_halve(ledger):
        _doubt(ledger)
        return
    cut, piece = ledger["middle"], piece_at(times, ledger["middle"])
    if times[piece] > ledger["start"] or times[piece + 1] < ledger["end"]:
        nearer_start = cut - times[piece] <= times[piece + 1] - cut or times[piece + 1] >= ledger["end"]
        cut = times[piece] if nearer_start and times[piece] > ledger["start"] else times[piece + 1]
    for half in range(2):
        span = spans[ledger["spans"]]
        ledger["spans"] += 1
        span["start"], span["end"] = (ledger["start"], cut) if half else (cut, ledger["end"])
        span["first"], span["last"], span["depth"] = first, last, ledger["depth"] + 1
        span["anchored"], span["pending"] = ledger["anchored"], ledger["pending"]
    ledger["opened"] = False


@kernel
def _pop_span(ledger: np.void, spans: np.ndarray) -> None:
    ledger["spans"] -= 1
    span = spans[ledger["spans"]]
    ledger["start"], ledger["end"], ledger["depth"] = span["start"], span["end"], span["depth"]
    ledger["next"], ledger["last"], ledger["top"] = span["first"], span["last"], span["last"]
    ledger["anchored"], ledger["pending"], ledger["opened"] = span["anchored"], span["pending"], True


@kernel
def _uncertainty(program: Program, work: Work, axis: int) -> float:
    """What the Taylor bound loses along an axis to the Hessian's width, and a little for the gradient."""
    slot = program.jacobian[0, axis]
    low, high = work.wide[slot, 0], work.wide[slot, 1]
    loss = 0.01 * (high - low + 0.01 * magnitude(low, high))
    for j in range(len(work.box)):
        slot = program.hessian[axis, j]
        loss += product(work.wide[slot, 1] - work.wide[slot, 0], work.box[j, 1] - work.box[j, 0])
    return product(loss, work.box[axis, 1] - work.box[axis, 0])


@kernel
def _branching_axis(program: Program, work: Work, smallest: float) -> int:
    """The least certain axis, or at a constraint the widest; -1 if all are below the share `smallest`.

    The widest also takes over once it is far wider, since a step or the edge of a domain has no slope.
    """
    sharp, wide, most, widest, sharp_share, constrained = -1, -1, 0.0, 0.0, 0.0, False
    for j in range(1, len(program.value)):
        constrained = constrained or work.live[j]
    for i in range(len(work.box)):
        low, high = work.box[i, 0], work.box[i, 1]
        share = (high - low) / (work.domain[i, 1] - work.domain[i, 0])
        if low < 0.5 * low + 0.5 * high < high and share > smallest:
            loss = _uncertainty(program, work, i)
            if share > widest:
                wide, widest = i, share
            if not loss <= most:
                sharp, most, sharp_share = i, loss, share
    return sharp if not constrained and 0 < most < math.inf and sharp_share > 1e-9 * widest else wide


@kernel
def _split(program: Program, work: Work, ledger: np.void, stack: np.ndarray) -> bool:
    """Push the box's halves, the downhill one on top. False if it is too small."""
    axis = _branching_axis(program, work, ISOLATED if ledger["goal"] == COLLECT else 1e-40)
    if axis < 0:
        return False
    slot = program.jacobian[0, axis]
    upper_first = work.centre[slot, 0] < 0
    for half in range(2):
        box = stack[ledger["stacked"] + half]
        copy_box(work.box, box)
        box[axis, int(upper_first != (half == 1))] = 0.5 * work.box[axis, 0] + 0.5 * work.box[axis, 1]
    ledger["stacked"] += 2
    return True


@kernel
def _take_box(program: Program, work: Work, ledger: np.void, stack: np.ndarray, shelf: np.ndarray) -> int:
    """Examine the top box and file what is left of it. Returns what the caller must see, or DISCARD."""
    ledger["stacked"] -= 1
    copy_box(stack[ledger["stacked"]], work.box)
    if not trim(work, ledger):
        return DISCARD
    ledger["boxes"] += 1
    fate = examine(program, work, ledger)
    if fate == DISCARD:
        return DISCARD
    if fate == BELOW:
        return BELOW
    if fate == AGAIN:
        copy_box(work.box, stack[ledger["stacked"]])
        ledger["stacked"] += 1
    elif (fate == DEFER and can_halve(ledger)) or not _split(program, work, ledger, stack):
        if ledger["goal"] == COLLECT:
            return KEEP
        copy_box(work.box, shelf[ledger["top"]])
        ledger["top"] += 1
        if not can_halve(ledger):
            _doubt(ledger)
    return SUSPECT if fate == SUSPECT else DISCARD


@entry
def resume(program: Program, work: Work, agenda: Agenda) -> int:
    """Go on with a search until it ends or needs its caller."""
    ledger, times = agenda.ledger[0], agenda.times
    spans, stack, shelf = agenda.spans, agenda.stack, agenda.shelf
    pause = ledger["boxes"] + ledger["slice"]
    while ledger["boxes"] < pause:
        if ledger["boxes"] - ledger["boxes_before_piece"] >= ledger["max_boxes"]:
            return OUT_OF_BUDGET
        if ledger["stacked"] + 2 > len(stack) or ledger["top"] >= len(shelf):
            return FULL
        if ledger["close_calls"] >= CLOSE_CALLS:
            ledger["close_calls"] = 0
            ledger["gap"] = wider_gap(ledger)
        if not ledger["opened"]:
            if ledger["spans"] == 0:
                return FINISHED
            _pop_span(ledger, spans)
            verdict = open_span(program, work, agenda)
            if verdict == LEFT_MODE:
                return LEFT_MODE
            if verdict == DEFER:
                _halve_span(ledger, spans, times, ledger["next"], ledger["last"])
        elif ledger["stacked"] > 0:
            fate = _take_box(program, work, ledger, stack, shelf)
            if fate != DISCARD:
                return fate
        elif ledger["next"] < ledger["last"]:
            copy_box(shelf[ledger["next"]], stack[0])
            ledger["next"] += 1
            ledger["stacked"] = 1
        elif ledger["top"] > ledger["last"] or ledger["pending"]:
            ledger["close_calls"] += ledger["pending"] and ledger["short"]
            _halve_span(ledger, spans, times, ledger["last"], ledger["top"])
        else:
            ledger["opened"] = False
    return PAUSED
