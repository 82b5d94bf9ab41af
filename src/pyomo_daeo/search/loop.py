"""Branch and bound over time and decisions. It can be resumed, so that Python sees Ctrl-C.

Spans are taken earliest first. A box whose bound suffers more from the span's length than from its own
width is left to the span's halves, so everything before the current span is done.
"""

import math

import numpy as np

from ..compiled import entry, kernel
from .branch import POINT, check_guards, enclose_branch, use_guess
from .dense import magnitude, product
from .examine import examine, propagate
from .layout import (
    ABOVE_BRANCH,
    AGAIN,
    BELOW,
    COLLECT,
    DEFER,
    DISCARD,
    FINISHED,
    FULL,
    GUESS_HIGH,
    GUESS_LOW,
    KEEP,
    LEFT_MODE,
    MAX_DEPTH,
    OUT_OF_BUDGET,
    PAUSED,
    SETTLED,
    SPLIT,
    SUSPECT,
    TUBE,
    UNSURE,
    VALUE,
    Agenda,
    Program,
    Work,
)
from .relaxation import relax_span
from .slots import evaluate
from .timeline import load_span, piece_at
from .tube import grow_tube, note_pushes, trim

# A span below this fraction of its step is short: halving it further is not expected to yield a tube.
SHORT = 1 / 256
# After this many boxes within `max_gap` of the reference, something ties, and the gap is widened.
CLOSE_CALLS = 3000
# A minimum is isolated once its box is this fraction of the domain.
ISOLATED = 1e-10


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i, 0], target[i, 1] = source[i, 0], source[i, 1]


@kernel
def _track_branch(program: Program, work: Work, ledger: np.void, active: np.ndarray) -> int:
    """Make the tracked minimiser the span's reference. Returns SETTLED, DEFER (halve the span) or LEFT_MODE.

    `tubes[1 + depth]` remembers the tube of the span, or of its nearest ancestor. It must hold both the
    branch and the integrator's guess, which shows that the two are the same minimiser at every depth.
    """
    n, base, depth = len(program.entropy), 2 * ledger["parameters"], ledger["depth"]
    tube, inherited = work.tubes[0], work.tubes[depth]
    count = enclose_branch(program, work, ledger, active)
    for i in range(n if ledger["anchored"] else 0):
        if not inherited[i, 0] <= work.vectors[POINT, i] <= inherited[i, 1]:
            count = -1
    if count >= 0:
        verdict = check_guards(program, work, ledger, active, count)
        for i in range(n):
            tube[i, 0] = min(work.wide[base + i, 0], work.vectors[GUESS_LOW, i])
            tube[i, 1] = max(work.wide[base + i, 1], work.vectors[GUESS_HIGH, i])
        if ledger["anchored"] and (ledger["next"] == ledger["last"] or not ledger["rules"] & TUBE):
            _copy(inherited, tube)
            found = True
        else:
            note_pushes(program, work, base, active)
            found = grow_tube(program, work, ledger, active, 0)
            ledger["tubes"] = found and ledger["rules"] & TUBE != 0
            if not found and ledger["anchored"]:
                _copy(inherited, tube)
        if found or ledger["anchored"] or verdict == LEFT_MODE:
            _copy(tube, work.tubes[1 + depth])
            ledger["pending"] = (
                ledger["pending"] and verdict == UNSURE if ledger["anchored"] else verdict == UNSURE
            )
            ledger["anchored"] = True
            return LEFT_MODE if verdict == LEFT_MODE else SETTLED
    _copy(inherited, work.tubes[1 + depth])
    if not ledger["short"]:
        return DEFER
    verdict = use_guess(program, work, ledger)
    ledger["pending"] = ledger["pending"] and ledger["anchored"]
    return DEFER if verdict == UNSURE else verdict


@kernel
def _track_anchors(program: Program, work: Work, ledger: np.void, active: np.ndarray) -> None:
    """Grow a tube round each anchor that comes near the domain. The span is `loose` if one has none."""
    for anchor in range(len(program.anchors)):
        tube, near = work.tubes[ledger["tubes"]], True
        for i in range(len(program.entropy)):
            slot, extent = program.anchors[anchor, i], work.domain[i, 1] - work.domain[i, 0]
            tube[i, 0], tube[i, 1] = work.wide[slot, 0], work.wide[slot, 1]
            if program.entropy[i] > 0:
                tube[i, 0], tube[i, 1] = max(tube[i, 0], 0.0), max(tube[i, 1], 0.0)
            if extent == 0:
                tube[i, 0] = tube[i, 1] = work.domain[i, 0]
            elif (
                tube[i, 0] > work.domain[i, 1] + 0.1 * extent or tube[i, 1] < work.domain[i, 0] - 0.1 * extent
            ):
                near = False
        if near and grow_tube(program, work, ledger, active, ledger["tubes"]):
            ledger["tubes"] += 1
        elif near and not ledger["short"]:
            ledger["loose"] = True


@kernel
def _open_span(
    program: Program,
    work: Work,
    ledger: np.void,
    active: np.ndarray,
    times: np.ndarray,
    coefficients: np.ndarray,
) -> int:
    """Prepare the reference and the tubes of the span in the ledger. Returns SETTLED, DEFER or LEFT_MODE."""
    piece = piece_at(times, ledger["start"])
    if piece > ledger["piece"]:
        ledger["boxes_before_piece"] = ledger["boxes"]
    ledger["piece"] = piece
    ledger["boxes"] += 1
    load_span(program, work, ledger, times, coefficients)
    length = ledger["end"] - ledger["start"]
    ledger["short"] = length <= SHORT * (times[piece + 1] - times[piece]) or not _can_halve(ledger)
    ledger["tubes"], ledger["loose"] = 0, False
    if ledger["goal"] == ABOVE_BRANCH:
        verdict = _track_branch(program, work, ledger, active)
        if verdict != SETTLED:
            return verdict
    else:
        ledger["reference_low"] = ledger["reference_high"] = ledger["level"]
        _track_anchors(program, work, ledger, active)
    first = 2 * ledger["parameters"] + len(program.entropy)
    for k in range(first, first + len(program.value) - 1):
        work.wide[k, 0] = work.wide[k, 1] = work.centre[k, 0] = work.centre[k, 1] = 0.0
    relax_span(program, work, ledger)
    return SETTLED


@kernel
def _can_halve(ledger: np.void) -> bool:
    long_enough = ledger["end"] - ledger["start"] > ledger["resolution"] / 64
    return ledger["moving"] and long_enough and ledger["depth"] < MAX_DEPTH - 2


@kernel
def _doubt(ledger: np.void) -> None:
    """Give up on the current span, and go on to the next."""
    ledger["doubt_start"] = min(ledger["doubt_start"], ledger["start"])
    ledger["doubt_end"] = max(ledger["doubt_end"], ledger["end"])
    ledger["opened"], ledger["stacked"] = False, 0


@kernel
def _halve_span(ledger: np.void, spans: np.ndarray, times: np.ndarray, first: int, last: int) -> None:
    """Push the current span's halves, cut at a step's end if it has one, with the boxes `first` to `last`."""
    if not _can_halve(ledger):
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
def _branching_axis(program: Program, work: Work, smallest: float) -> int:
    """The axis along which the gradient is least certain, else the widest; -1 if none is wider than `smallest`."""
    sharp, wide, most, widest, constrained = -1, -1, 0.0, 0.0, False
    for j in range(1, len(program.value)):
        constrained = constrained or work.live[j]
    for i in range(len(work.box)):
        low, high = work.box[i, 0], work.box[i, 1]
        share = (high - low) / (work.domain[i, 1] - work.domain[i, 0])
        if low < 0.5 * low + 0.5 * high < high and share > smallest:
            slot = program.jacobian[0, i]
            slope_low, slope_high = work.wide[slot, 0], work.wide[slot, 1]
            smear = product(slope_high - slope_low + 0.01 * magnitude(slope_low, slope_high), high - low)
            if share > widest:
                wide, widest = i, share
            if not smear <= most:
                sharp, most = i, smear
    return sharp if not constrained and 0 < most < math.inf else wide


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
        _copy(work.box, box)
        box[axis, int(upper_first != (half == 1))] = 0.5 * work.box[axis, 0] + 0.5 * work.box[axis, 1]
    ledger["stacked"] += 2
    return True


@kernel
def _take_box(program: Program, work: Work, ledger: np.void, stack: np.ndarray, shelf: np.ndarray) -> int:
    """Examine the box on top of the stack, and file what is left. Returns what the caller must see, or DISCARD."""
    ledger["stacked"] -= 1
    _copy(stack[ledger["stacked"]], work.box)
    if not trim(work, ledger):
        return DISCARD
    ledger["boxes"] += 1
    fate = examine(program, work, ledger)
    if fate == DISCARD or fate == BELOW:
        return fate
    if fate == AGAIN:
        _copy(work.box, stack[ledger["stacked"]])
        ledger["stacked"] += 1
    elif (fate == DEFER and _can_halve(ledger)) or not _split(program, work, ledger, stack):
        if ledger["goal"] == COLLECT:
            return KEEP
        _copy(work.box, shelf[ledger["top"]])
        ledger["top"] += 1
        if not _can_halve(ledger):
            _doubt(ledger)
    return DISCARD if fate == SPLIT or fate == AGAIN or fate == DEFER else SUSPECT


@entry
def resume(program: Program, work: Work, agenda: Agenda) -> int:
    """Go on with a search until it ends or needs its caller."""
    ledger, active, times, coefficients = agenda.ledger[0], agenda.active, agenda.times, agenda.coefficients
    spans, stack, shelf = agenda.spans, agenda.stack, agenda.shelf
    pause = ledger["boxes"] + ledger["slice"]
    while ledger["boxes"] < pause:
        if ledger["boxes"] - ledger["boxes_before_piece"] >= ledger["max_boxes"]:
            return OUT_OF_BUDGET
        if ledger["stacked"] + 2 > len(stack) or ledger["top"] >= len(shelf):
            return FULL
        if ledger["close_calls"] >= CLOSE_CALLS:
            ledger["close_calls"] = 0
            ledger["gap"] = min(max(30 * ledger["gap"], 1e-6 * ledger["max_gap"]), ledger["max_gap"])
        if not ledger["opened"]:
            if ledger["spans"] == 0:
                return FINISHED
            _pop_span(ledger, spans)
            verdict = _open_span(program, work, ledger, active, times, coefficients)
            if verdict == LEFT_MODE:
                return LEFT_MODE
            if verdict == DEFER:
                _halve_span(ledger, spans, times, ledger["next"], ledger["last"])
        elif ledger["stacked"] > 0:
            fate = _take_box(program, work, ledger, stack, shelf)
            if fate != DISCARD:
                return fate
        elif ledger["next"] < ledger["last"]:
            _copy(shelf[ledger["next"]], stack[0])
            ledger["next"] += 1
            ledger["stacked"] = 1
        elif ledger["top"] > ledger["last"] or ledger["pending"]:
            ledger["close_calls"] += ledger["pending"] and ledger["short"]
            _halve_span(ledger, spans, times, ledger["last"], ledger["top"])
        else:
            ledger["opened"] = False
    return PAUSED


@entry
def imply_bounds(program: Program, work: Work, agenda: Agenda) -> bool:
    """Shrink `work.box`, which may be unbounded, to what the constraints allow along the whole path.

    False if they allow nothing.
    """
    ledger = agenda.ledger[0]
    base = 2 * ledger["parameters"]
    load_span(program, work, ledger, agenda.times, agenda.coefficients)
    for _ in range(len(work.box) + 4):
        for i in range(len(work.box)):
            work.wide[base + i, 0], work.wide[base + i, 1] = work.box[i, 0], work.box[i, 1]
        evaluate(program, work.wide, VALUE, VALUE)
        if not propagate(program, work, ledger):
            return False
    return True
