"""What the enclosures of the constraints say about a box."""

import numpy as np

from pyomo_daeo.bounds.propagate import narrow
from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.search.evaluation import evaluate
from pyomo_daeo.search.path_enclosure import load_span
from pyomo_daeo.search.workspace import VALUE, Agenda, Program, Work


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
    """Shrink the box to what the constraints allow, from the values in `wide`. False if nothing is left."""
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


@entry
def imply_bounds(program: Program, work: Work, agenda: Agenda) -> bool:
    """Shrink `work.box`, which may be unbounded, to what the constraints allow along the whole path.

    False if they allow nothing.
    """
    state = agenda.state[0]
    base = 2 * state["parameters"]
    load_span(program, work, state, agenda.times, agenda.coefficients)
    for _ in range(len(work.box) + 4):
        for i in range(len(work.box)):
            work.wide[base + i, 0], work.wide[base + i, 1] = work.box[i, 0], work.box[i, 1]
        evaluate(program, work.wide, VALUE, VALUE)
        if not propagate(program, work, state):
            return False
    return True
