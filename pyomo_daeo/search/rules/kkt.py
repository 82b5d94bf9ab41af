"""A minimum on the constraints has multipliers of the right sign."""

import numpy as np

from pyomo_daeo.bounds.rounding import div, mul, sub
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import slope
from pyomo_daeo.search.rules.faces import faces
from pyomo_daeo.search.workspace import UNIT, Program, Work


@kernel
def may_hold_kkt_point(program: Program, work: Work, state: np.void) -> bool:
    """Solve for the live constraints' multipliers by interval elimination, and check the KKT conditions.

    Pivots that exclude zero show that the constraints' gradients are independent, so multipliers exist.
    """
    n, base = len(program.entropy), 2 * state["parameters"]
    lows, highs, pivot_of = work.matrices[0], work.matrices[1], work.order
    count = 0
    for j in range(1, len(program.value)):
        if work.live[j]:
            for i in range(n):
                slot = program.jacobian[j, i]
                lows[i, count], highs[i, count] = work.wide[slot, 0], work.wide[slot, 1]
            pivot_of[1, count] = j
            count += 1
    for i in range(n):
        lows[i, count], highs[i, count] = slope(program, work.wide, base, i)
        pivot_of[0, i] = -1
    for c in range(count):
        row, best = -1, 0.0
        for i in range(n):
            on_low, on_high = faces(work, i, True)
            size = max(lows[i, c], -highs[i, c]) * work.vectors[UNIT, i]
            if pivot_of[0, i] < 0 and not (on_low or on_high or program.integer[i]) and size > best:
                row, best = i, size
        if row < 0:
            return True
        pivot_of[0, row] = c
        for k in range(c + 1, count + 1):
            lows[row, k], highs[row, k] = div(lows[row, k], highs[row, k], lows[row, c], highs[row, c])
            for i in range(n):
                if i != row:
                    term = mul(lows[i, c], highs[i, c], lows[row, k], highs[row, k])
                    lows[i, k], highs[i, k] = sub(lows[i, k], highs[i, k], term[0], term[1])
    for i in range(n):
        # A pivot's row now holds minus its multiplier; any other row, the Lagrangian's slope.
        if pivot_of[0, i] >= 0:
            if pivot_of[1, pivot_of[0, i]] > state["equalities"] and lows[i, count] > 0:
                return False
        elif not program.integer[i]:
            on_low, on_high = faces(work, i, True)
            if (lows[i, count] > 0 and not on_low) or (highs[i, count] < 0 and not on_high):
                return False
    return True
