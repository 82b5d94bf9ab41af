"""The integrator's own minimiser as the reference, where the KKT equations are singular."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN
from pyomo_daeo.bounds.machine import floor
from pyomo_daeo.bounds.rounding import add, mul
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import evaluate, objective, set_point, sharpen, slope
from pyomo_daeo.search.reference.guards import extent, guard_of, judge, row_excess, row_price, row_tolerance, within_gap
from pyomo_daeo.search.small_matrices import magnitude, midpoint_radius, product
from pyomo_daeo.search.tolerances import AT_EVENT, FEASIBILITY, GUARD_NOISE
from pyomo_daeo.search.workspace import (
    BLURRED,
    EPS,
    GUESS,
    GUESS_HIGH,
    GUESS_LOW,
    GUESS_RATE_HIGH,
    GUESS_RATE_LOW,
    LEFT_MODE,
    RATE,
    SETTLED,
    UNSURE,
    VALUE,
    Program,
    Work,
)


@kernel
def _along_guess(program: Program, work: Work, base: int, function: int) -> tuple[float, float]:
    """Enclose a function's total rate of change along the integrator's guess."""
    n = len(program.entropy)
    low, high = work.wide[program.jacobian[function, n], 0], work.wide[program.jacobian[function, n], 1]
    for i in range(n):
        slot = program.jacobian[function, i]
        part = slope(program, work.wide, base, i) if function == 0 else (work.wide[slot, 0], work.wide[slot, 1])
        term = mul(part[0], part[1], work.vectors[GUESS_RATE_LOW, i], work.vectors[GUESS_RATE_HIGH, i])
        low, high = add(low, high, term[0], term[1])
    return low, high


@kernel
def use_guess(program: Program, work: Work, state: np.void) -> int:
    """Make the value of the guess the reference. Returns the verdict on its feasibility over the span."""
    n, m, base = len(program.entropy), len(program.value) - 1, 2 * state["parameters"]
    verdict, feasibility, excess = SETTLED, max(FEASIBILITY, state["slack"]), 0.0
    for k in range(n + m):
        set_point(work, base + k, 0.0)
    for i in range(n):
        low, high, guess = work.vectors[GUESS_LOW, i], work.vectors[GUESS_HIGH, i], work.vectors[GUESS, i]
        if program.integer[i]:
            low = high = guess = floor(guess + 0.5)
        rounding = 0.0 if low == high else 32 * EPS * (abs(guess) + high - low)
        work.wide[base + i, 0], work.wide[base + i, 1] = low, high
        work.centre[base + i, 0], work.centre[base + i, 1] = guess - rounding, guess + rounding
        tolerance = feasibility * extent(program, work, i)
        verdict = judge(state, verdict, guard_of(guess - work.domain[i, 0], 0.0, 0.0, guess - low), tolerance)
        verdict = judge(state, verdict, guard_of(work.domain[i, 1] - guess, 0.0, 0.0, high - guess), tolerance)
    broken = evaluate(program, work.wide, VALUE, RATE) >= BROKEN or state["rough"]
    # It may be undefined somewhere in the span.
    if broken and state["reach"] > AT_EVENT * state["resolution"]:
        verdict = min(verdict, UNSURE)
    if evaluate(program, work.centre, VALUE, RATE) >= BROKEN:
        return BLURRED if state["blurred"] and sharpen(program, work, base, VALUE) < BROKEN else LEFT_MODE
    sharp = work.sharp if state["blurred"] else work.centre
    if state["blurred"]:
        sharpen(program, work, base, VALUE)
    for j in range(m):
        slot = program.value[1 + j]
        centre, error = midpoint_radius(work.centre[slot, 0], work.centre[slot, 1])
        low, high = _along_guess(program, work, base, 1 + j)
        drift = math.inf if broken else product(magnitude(low, high), state["reach"])
        noise = midpoint_radius(sharp[slot, 0], sharp[slot, 1])[1]
        price = row_price(program, work, base, n + j)
        tolerance = row_tolerance(program, work, state, n + j, 1.0, price)
        tolerance = within_gap(state, tolerance + GUARD_NOISE * noise, price, excess) if noise < math.inf else 0.0
        for side in range(2 if j < state["equalities"] else 1):
            guard = guard_of((2 * side - 1) * centre, error, 2 * error, drift)
            verdict = judge(state, verdict, guard, tolerance)
            excess += row_excess(price, guard, tolerance)
    state["excess"] = max(state["excess"], excess)
    low, high = objective(program, sharp, base)
    state["reference_noise"] = high - low
    if broken:
        state["reference_low"], state["reference_high"] = objective(program, work.wide, base)
        state["rate_low"] = state["rate_high"] = 0.0
    else:
        state["reference_low"], state["reference_high"] = objective(program, work.centre, base)
        state["rate_low"], state["rate_high"] = _along_guess(program, work, base, 0)
    return verdict
