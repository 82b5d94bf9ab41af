"""No minimum lies where the objective rises or falls along an axis, but on a face."""

import math

from pyomo_daeo.bounds.rounding import div, exp, sub
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.rules.faces import faces, is_loose, keep
from pyomo_daeo.search.workspace import UNDERSTATED, Program, Work


@kernel
def monotonicity(program: Program, work: Work, base: int, smooth: bool) -> bool:
    """Use the gradient's sign. With an entropy term, stationarity reads y = exp(-1 - d rest/dy / weight)."""
    for i in range(len(program.entropy)):
        if not is_loose(program, work, i):
            continue
        slot, weight = program.jacobian[0, i], program.entropy[i]
        low, high = work.wide[slot, 0], work.wide[slot, 1]
        if weight > 0:
            low, high = div(low, high, weight, weight)
            low, high = sub(-1.0, -1.0, low, high)
            low, high = exp(low, high)
        elif low > 0 or high < 0:
            low = high = -math.inf if low > 0 else math.inf
        else:
            continue
        if work.vectors[UNDERSTATED, i] != 0:
            low = -math.inf
        # The objective falls up to [low, high], and rises beyond it.
        on_low, on_high = faces(work, i, smooth)
        keep_low, keep_high = on_low and high < work.box[i, 0], on_high and low > work.box[i, 1]
        if not keep(work, i, low, high, keep_low, keep_high):
            return False
    return True
