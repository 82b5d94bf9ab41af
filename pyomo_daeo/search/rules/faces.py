"""What the rules share that remove a part of a box because no local minimum can lie in it.

Each holds at every time of the span. They apply to a continuous axis, if no `live` constraint, one that may be
active in the box, involves it. Unless the objective is `smooth` on a neighbourhood of the box, a minimum
may lie on any face; if it is, only on the faces of the domain.
"""

import math

from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.workspace import Program, Work


@kernel
def is_loose(program: Program, work: Work, axis: int) -> bool:
    for j in range(1, len(program.value)):
        if work.live[j] and program.involves[j, axis]:
            return False
    return work.domain[axis, 0] < work.domain[axis, 1] and not program.integer[axis]


@kernel
def keep(work: Work, axis: int, low: float, high: float, keep_low: bool, keep_high: bool) -> bool:
    """Shrink an axis to [low, high] and the faces to keep. False if that leaves nothing."""
    box_low, box_high = work.box[axis, 0], work.box[axis, 1]
    low, high = max(low, box_low), min(high, box_high)
    if low > high:
        low, high = math.inf, -math.inf
    if keep_low:
        low, high = box_low, max(high, box_low)
    if keep_high:
        low, high = min(low, box_high), box_high
    work.box[axis, 0], work.box[axis, 1] = low, high
    return low <= high


@kernel
def faces(work: Work, axis: int, smooth: bool) -> tuple[bool, bool]:
    """Whether a minimum that is not stationary may lie on the lower face, and on the upper one."""
    if not smooth:
        return True, True
    return work.box[axis, 0] <= work.domain[axis, 0], work.box[axis, 1] >= work.domain[axis, 1]
