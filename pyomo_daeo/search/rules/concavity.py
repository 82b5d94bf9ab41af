"""No minimum lies where the objective curves down along an axis, but on a face."""

import math

from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature
from pyomo_daeo.search.rules.faces import faces, is_loose, keep
from pyomo_daeo.search.workspace import Program, Work


@kernel
def concavity(program: Program, work: Work, base: int, smooth: bool) -> bool:
    for i in range(len(program.entropy)):
        if work.wide[program.hessian[i, i], 1] < 0 and is_loose(program, work, i):
            on_low, on_high = faces(work, i, smooth)
            concave = curvature(program, work.wide, base, i, i)[1] < 0
            if concave and not keep(work, i, math.inf, -math.inf, on_low, on_high):
                return False
    return True
