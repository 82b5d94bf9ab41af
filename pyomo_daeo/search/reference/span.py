"""Opening a span of time: what its boxes are compared with, and the tubes that they leave out."""

import numpy as np

from ..compiled import kernel, routine
from .branch import POINT, enclose_branch
from .dense import copy_box
from .guards import check_guards, use_guess
from .layout import (
    ABOVE_BRANCH,
    DEFER,
    GUESS_HIGH,
    GUESS_LOW,
    LEFT_MODE,
    MCCORMICK,
    ON_SPAN,
    SETTLED,
    TUBE,
    UNSURE,
    Agenda,
    Program,
    Work,
)
from .relaxation import relax_span
from .timeline import can_halve, load_span, piece_at
from .tube import grow_tube, note_pushes

# A span below this fraction of its step is short: halving it further is not expected to yield a tube.
SHORT = 1 / 256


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
        rounding = 1e-13 * (work.domain[i, 1] - work.domain[i, 0])  # by which POINT may miss the branch
        if not inherited[i, 0] - rounding <= work.vectors[POINT, i] <= inherited[i, 1] + rounding:
            count = -1
    if count >= 0:
        verdict = check_guards(program, work, ledger, active, count)
        for i in range(n):
            tube[i, 0] = min(work.wide[base + i, 0], work.vectors[GUESS_LOW, i])
            tube[i, 1] = max(work.wide[base + i, 1], work.vectors[GUESS_HIGH, i])
        if ledger["anchored"] and (ledger["next"] == ledger["last"] or not ledger["rules"] & TUBE):
            copy_box(inherited, tube)
            found = True
        else:
            note_pushes(program, work, base, active)
            # With other multipliers, the guess could be another KKT point in the same box.
            for k in range(n, n + len(program.value) - 1):
                if active[k - n]:
                    work.wide[base + k, 0] = min(work.wide[base + k, 0], work.vectors[GUESS_LOW, k])
                    work.wide[base + k, 1] = max(work.wide[base + k, 1], work.vectors[GUESS_HIGH, k])
            found = grow_tube(program, work, ledger, active, 0)
            ledger["tubes"] = found and ledger["rules"] & TUBE != 0
            if not found and ledger["anchored"]:
                copy_box(inherited, tube)
        if found or ledger["anchored"] or verdict == LEFT_MODE:
            copy_box(tube, work.tubes[1 + depth])
            ledger["pending"] = ledger["pending"] and verdict == UNSURE if ledger["anchored"] else verdict == UNSURE
            ledger["anchored"] = True
            return LEFT_MODE if verdict == LEFT_MODE else SETTLED
    copy_box(inherited, work.tubes[1 + depth])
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
            elif tube[i, 0] > work.domain[i, 1] + 0.1 * extent or tube[i, 1] < work.domain[i, 0] - 0.1 * extent:
                near = False
        if near and grow_tube(program, work, ledger, active, ledger["tubes"]):
            ledger["tubes"] += 1
        elif near and not ledger["short"]:
            ledger["loose"] = True


@routine(ON_SPAN)
def open_span(program: Program, work: Work, agenda: Agenda) -> int:
    """Prepare the reference and the tubes of the span in the ledger. Returns SETTLED, DEFER or LEFT_MODE."""
    ledger, active, times = agenda.ledger[0], agenda.active, agenda.times
    piece = piece_at(times, ledger["start"])
    if piece > ledger["piece"]:
        ledger["boxes_before_piece"] = ledger["boxes"]
    ledger["piece"] = piece
    ledger["boxes"] += 1
    load_span(program, work, ledger, times, agenda.coefficients)
    length = ledger["end"] - ledger["start"]
    ledger["short"] = length <= SHORT * (times[piece + 1] - times[piece]) or not can_halve(ledger)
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
    if ledger["rules"] & MCCORMICK:
        relax_span(program, work, ledger)
    return SETTLED
