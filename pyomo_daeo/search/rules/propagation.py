"""What the enclosures of the constraints say about a box."""

import numpy as np

from pyomo_daeo.bounds.propagate import narrow
from pyomo_daeo.bounds.rounding import up
from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.search.evaluation import evaluate, objective
from pyomo_daeo.search.path_enclosure import load_span
from pyomo_daeo.search.small_matrices import copy_box
from pyomo_daeo.search.workspace import ABOVE_BRANCH, GUESS_HIGH, GUESS_LOW, SIZE, VALUE, Agenda, Program, Work

# Enough to halve a box from the horizon down to nothing.
MAX_SWEEPS = 150


@kernel
def count_live(program: Program, work: Work, state: np.void) -> int:
    """Mark and count the constraints that may be active in the box; -1 if one cannot hold there."""
    count = 0
    for j in range(1, len(program.value)):
        low, high = work.wide[program.value[j], 0], work.wide[program.value[j], 1]
        equality = j <= state["equalities"]
        if low > 0 or (equality and high < 0):
            return -1
        work.live[j] = equality or not high < 0
        count += work.live[j]
    return count


@kernel
def propagate(program: Program, work: Work, state: np.void) -> bool:
    """Shrink the box to what is feasible and no higher than the reference, from `wide`. False if that is nothing."""
    slots, base = work.narrowed, 2 * state["parameters"]
    for k in range(len(slots)):
        slots[k, 0], slots[k, 1] = work.wide[k, 0], work.wide[k, 1]
    for j in range(1, len(program.value)):
        slot = program.value[j]
        slots[slot, 1] = min(slots[slot, 1], 0.0)
        if j <= state["equalities"]:
            slots[slot, 0] = max(slots[slot, 0], 0.0)
        if slots[slot, 0] > slots[slot, 1]:
            return False
    # No y log y is below -1/e.
    highest, slot = state["highest"], program.value[0]
    for i in range(len(work.box)):
        highest = up(highest + 0.37 * program.entropy[i]) if program.entropy[i] > 0 else highest
    slots[slot, 1] = min(slots[slot, 1], highest)
    if slots[slot, 0] > slots[slot, 1]:
        return False
    if not narrow(program.code, program.sections[VALUE, 1, 0], program.sections[VALUE, 1, 1], slots):
        return False
    for i in range(len(work.box)):
        work.box[i, 0], work.box[i, 1] = slots[base + i, 0], slots[base + i, 1]
    return True


@kernel
def is_feasible(program: Program, work: Work, state: np.void) -> bool:
    """Whether the box's middle certainly satisfies the constraints at the span's middle."""
    for j in range(1, len(program.value)):
        low, high = work.centre[program.value[j], 0], work.centre[program.value[j], 1]
        if not (high <= 0 and (j > state["equalities"] or low >= 0)):
            return False
    return True


@kernel
def _allows(program: Program, work: Work, state: np.void) -> bool:
    base = 2 * state["parameters"]
    for i in range(len(work.box)):
        work.wide[base + i, 0], work.wide[base + i, 1] = work.box[i, 0], work.box[i, 1]
    evaluate(program, work.wide, VALUE, VALUE)
    return propagate(program, work, state)


@kernel
def _contract(program: Program, work: Work, state: np.void) -> bool:
    """Propagate for as long as it gains. False if nothing is left."""
    base = 2 * state["parameters"]
    for _ in range(len(work.box) + MAX_SWEEPS):
        if not _allows(program, work, state):
            return False
        gains = False
        for i in range(len(work.box)):
            gains = gains or work.box[i, 1] - work.box[i, 0] < 0.95 * (work.wide[base + i, 1] - work.wide[base + i, 0])
        if not gains:
            break
    return True


@kernel
def _shave(program: Program, work: Work, state: np.void, axis: int, side: int) -> None:
    """Cut slices off a far side of the box while they hold nothing. Propagation alone misses (y - a) (y - b) <= 0."""
    kept = work.tubes[0]
    copy_box(work.box, kept)
    for _ in range(MAX_SWEEPS):
        outer, cut = kept[axis, side], 0.25 * kept[axis, side]
        if not (kept[axis, 0] < cut < kept[axis, 1] and (2 * side - 1) * outer > work.vectors[SIZE, axis]):
            break
        work.box[axis, 1 - side] = cut
        if _allows(program, work, state):
            break
        kept[axis, side] = cut
        copy_box(kept, work.box)
    copy_box(kept, work.box)


@entry
def imply_bounds(program: Program, work: Work, agenda: Agenda) -> bool:
    """Shrink `work.box` to what is feasible and below the level along the whole path.

    For ABOVE_BRANCH the level is first raised by the highest value of the guess. False if nothing is left.
    """
    state, n = agenda.state[0], len(work.box)
    base = 2 * state["parameters"]
    load_span(program, work, agenda)
    if state["goal"] == ABOVE_BRANCH:
        for i in range(n):
            work.wide[base + i, 0], work.wide[base + i, 1] = work.vectors[GUESS_LOW, i], work.vectors[GUESS_HIGH, i]
        evaluate(program, work.wide, VALUE, VALUE)
        state["level"] = up(state["level"] + objective(program, work.wide, base)[1])
    state["highest"] = state["level"]
    if not _contract(program, work, state):
        return False
    for i in range(n):
        for side in range(2):
            _shave(program, work, state, i, side)
    return _contract(program, work, state)
