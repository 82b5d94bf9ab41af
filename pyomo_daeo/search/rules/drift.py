"""The objective's rate of change over a box and span, by the mean value theorem in the decisions.

Near a minimum the terms of that rate all but cancel. Its plain enclosure is then as wide as the box, and this one as
its square.
"""

import numpy as np

from pyomo_daeo.bounds.rounding import Interval, down, sub, up
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import evaluate
from pyomo_daeo.search.small_matrices import magnitude, product
from pyomo_daeo.search.workspace import EPS, MIDDLE, RATE, VALUE, Program, Work


@kernel
def drift_at(state: np.void, rate: Interval) -> float:
    """How far a value can move at this rate, from the span's middle."""
    return product(magnitude(rate[0], rate[1]), state["reach"]) * (1 + 4 * EPS)


@kernel
def centred_rate(program: Program, work: Work, state: np.void, plain: Interval) -> Interval:
    """Narrow the `plain` rate of objective - reference. The box is smooth, and `wide` is evaluated up to MIXED."""
    n, base, slots, spread = len(work.box), 2 * state["parameters"], work.narrowed, 0.0
    for i in range(n):
        slot = program.hessian[i, n]
        spread += product(magnitude(work.wide[slot, 0], work.wide[slot, 1]), work.radius[i])
    spread = up(spread * (1 + (n + 2) * EPS))
    if not spread < magnitude(plain[0], plain[1]):
        return plain
    for slot in range(len(slots)):
        slots[slot, 0], slots[slot, 1] = work.wide[slot, 0], work.wide[slot, 1]
    for i in range(n):
        slots[base + i, 0] = slots[base + i, 1] = work.vectors[MIDDLE, i]
    evaluate(program, slots, VALUE, RATE)
    slot = program.jacobian[0, n]
    low, high = sub(down(slots[slot, 0] - spread), up(slots[slot, 1] + spread), state["rate_low"], state["rate_high"])
    return low if low > plain[0] else plain[0], high if high < plain[1] else plain[1]
