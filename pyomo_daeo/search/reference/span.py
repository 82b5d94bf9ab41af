"""Opening a span of time: what its boxes are compared with, and the tubes that they leave out."""

import math

import numpy as np

from pyomo_daeo.bounds.rounding import up
from pyomo_daeo.compiled import kernel, routine
from pyomo_daeo.search.evaluation import set_point
from pyomo_daeo.search.path_enclosure import can_halve, load_span, piece_at
from pyomo_daeo.search.reference.branch import POINT, enclose_branch
from pyomo_daeo.search.reference.comparison import grants
from pyomo_daeo.search.reference.guards import check_guards, check_signs
from pyomo_daeo.search.reference.guess import use_guess
from pyomo_daeo.search.reference.level_domain import cover_domain
from pyomo_daeo.search.reference.tube import grow_tube, note_pushes
from pyomo_daeo.search.rules.mccormick import relax_span
from pyomo_daeo.search.small_matrices import copy_box, magnitude, product
from pyomo_daeo.search.tolerances import POINT_ROUNDING
from pyomo_daeo.search.workspace import (
    ABOVE_BRANCH,
    BLURRED,
    DEFER,
    DISCARD,
    GIVE_UP,
    GUESS,
    GUESS_HIGH,
    GUESS_LOW,
    LEFT_MODE,
    MCCORMICK,
    ON_SPAN,
    SETTLED,
    SIZE,
    TUBE,
    UNIT,
    UNSURE,
    Agenda,
    Program,
    Work,
)

# A span below this fraction of its step is short: halving it further is not expected to yield a tube.
SHORT = 1 / 256


@kernel
def _covered(work: Work, state: np.void, fate: int) -> int:
    """The span's verdict, given what `cover_domain` returned. One without halves is left to its boxes."""
    if fate != DISCARD:
        return fate if can_halve(state) else SETTLED
    copy_box(work.domain, work.tubes[0])
    state["tubes"] = 1
    return SETTLED


@kernel
def _track_branch(program: Program, work: Work, state: np.void, active: np.ndarray) -> int:
    """Make the tracked minimiser the span's reference. Returns what `open_span` does.

    `tubes[1 + depth]` remembers the tube of the span, or of its nearest ancestor. It must hold both the
    branch and the integrator's guess, which shows that the two are the same minimiser at every depth.
    """
    n, base, depth = len(program.entropy), 2 * state["parameters"], state["depth"]
    tube, inherited = work.tubes[0], work.tubes[depth]
    count = enclose_branch(program, work, state, active) if state["fidelity"] > 0 else -1
    for i in range(n if state["anchored"] else 0):
        rounding = POINT_ROUNDING * work.vectors[SIZE, i]
        if not inherited[i, 0] - rounding <= work.vectors[POINT, i] <= inherited[i, 1] + rounding:
            count = -1
    if count >= 0:
        verdict = check_guards(program, work, state, active, count)
        # The branch's own tubes do well enough, unless a constraint's curvature cancels the objective's.
        may_be_level = state["short"] and state["moving"] and state["equalities"] > 0
        is_covered = may_be_level and cover_domain(program, work, state, POINT) == DISCARD
        for i in range(n):
            tube[i, 0] = min(work.wide[base + i, 0], work.vectors[GUESS_LOW, i])
            tube[i, 1] = max(work.wide[base + i, 1], work.vectors[GUESS_HIGH, i])
            if program.integer[i]:
                tube[i, 0] = tube[i, 1] = work.vectors[POINT, i]
        if state["anchored"] and (state["next"] == state["last"] or not state["rules"] & TUBE):
            copy_box(inherited, tube)
            found = True
        else:
            note_pushes(program, work, base, active)
            # With other multipliers, the guess could be another KKT point in the same box.
            for k in range(n, n + len(program.value) - 1):
                if active[k - n]:
                    work.wide[base + k, 0] = min(work.wide[base + k, 0], work.vectors[GUESS_LOW, k])
                    work.wide[base + k, 1] = max(work.wide[base + k, 1], work.vectors[GUESS_HIGH, k])
            found = grow_tube(program, work, state, active, 0)
            state["tubes"] = found and state["rules"] & TUBE != 0
            if not found and state["anchored"]:
                copy_box(inherited, tube)
        signs = check_signs(program, work, state)
        if verdict == LEFT_MODE or signs == LEFT_MODE:
            return LEFT_MODE
        if state["anchored"] and not state["pending"]:
            verdict = SETTLED  # as it was for a longer span
        verdict = min(verdict, signs)
        if found or state["anchored"] or verdict == BLURRED:
            copy_box(tube, work.tubes[1 + depth])
            state["pending"], state["anchored"] = verdict == UNSURE, True
            if verdict == BLURRED or signs == GIVE_UP:
                return BLURRED if verdict == BLURRED else GIVE_UP
            return _covered(work, state, DISCARD if is_covered else SETTLED)
    copy_box(inherited, work.tubes[1 + depth])
    # Tubes of the branch say nothing of a guess that is lower than it for being slightly infeasible.
    if not state["short"] or (state["anchored"] and len(program.value) > 1):
        return DEFER
    verdict = use_guess(program, work, state)
    state["pending"] = state["pending"] and state["anchored"]
    if verdict == SETTLED:
        return _covered(work, state, cover_domain(program, work, state, GUESS))
    return DEFER if verdict == UNSURE else verdict


@kernel
def _track_anchors(program: Program, work: Work, state: np.void, active: np.ndarray) -> None:
    """Grow a tube round each anchor that comes near the domain. The span is `loose` if one has none.

    An anchor that also goes further out than the domain is wide gets none, which limits the cost of an error in it.
    """
    for anchor in range(len(program.anchors)):
        tube, near, stays = work.tubes[state["tubes"]], True, True
        for i in range(len(program.entropy)):
            slot, extent = program.anchors[anchor, i], work.vectors[UNIT, i]
            tube[i, 0], tube[i, 1] = work.wide[slot, 0], work.wide[slot, 1]
            if program.entropy[i] > 0:
                tube[i, 0], tube[i, 1] = max(tube[i, 0], 0.0), max(tube[i, 1], 0.0)
            if extent == 0:
                tube[i, 0] = tube[i, 1] = work.domain[i, 0]
            elif tube[i, 0] > work.domain[i, 1] + 0.1 * extent or tube[i, 1] < work.domain[i, 0] - 0.1 * extent:
                near = False
            stays = stays and tube[i, 1] <= work.domain[i, 1] + extent
        if near and stays and grow_tube(program, work, state, active, state["tubes"]):
            state["tubes"] += 1
        elif near and not state["short"]:
            state["loose"] = True


@routine(ON_SPAN)
def open_span(program: Program, work: Work, agenda: Agenda) -> int:
    """Prepare the reference and the tubes of the span in the state.

    Returns SETTLED, DEFER (halve the span), GIVE_UP, LEFT_MODE or BLURRED.
    """
    state, active, times = agenda.state[0], agenda.active, agenda.times
    piece = piece_at(times, state["start"])
    if piece > state["piece"]:
        state["boxes_before_piece"] = state["boxes"]
    state["piece"] = piece
    state["boxes"] += 1
    load_span(program, work, agenda)
    length = state["end"] - state["start"]
    state["short"] = length <= SHORT * (times[piece + 1] - times[piece]) or not can_halve(state)
    state["tubes"], state["loose"] = 0, False
    if state["goal"] == ABOVE_BRANCH:
        verdict = _track_branch(program, work, state, active)
        if verdict != SETTLED:
            return verdict
        rise = product(magnitude(state["rate_low"], state["rate_high"]), state["reach"])
        state["highest"] = up(state["reference_high"] + up(rise))
        if not state["highest"] <= state["level"]:
            return LEFT_MODE if state["reference_low"] > state["level"] else DEFER
        grants(state, -min(state["reference_noise"], state["max_gap"]), math.inf)
    else:
        state["reference_low"] = state["reference_high"] = state["highest"] = state["level"]
        _track_anchors(program, work, state, active)
    first = 2 * state["parameters"] + len(program.entropy)
    for k in range(first, first + len(program.value) - 1):
        set_point(work, k, 0.0)
    if state["rules"] & MCCORMICK:
        relax_span(program, work, state)
    return SETTLED
