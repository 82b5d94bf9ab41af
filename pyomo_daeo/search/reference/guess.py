"""The integrator's own minimiser as the reference, where the KKT equations are singular."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN
from pyomo_daeo.bounds.machine import floor
from pyomo_daeo.bounds.rounding import add, mul
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.evaluation import curvature, evaluate, lagrangian_slope, objective, set_point, sharpen, slope
from pyomo_daeo.search.reference.comparison import grants
from pyomo_daeo.search.reference.guards import extent, guard_of, judge
from pyomo_daeo.search.small_matrices import copy_box, magnitude, midpoint_radius, product
from pyomo_daeo.search.tolerances import FEASIBILITY, GUARD_NOISE
from pyomo_daeo.search.workspace import (
    BLURRED,
    DEFER,
    EPS,
    GRADIENT,
    GUESS,
    GUESS_HIGH,
    GUESS_LOW,
    GUESS_RATE_HIGH,
    GUESS_RATE_LOW,
    HESSIAN,
    LEFT_MODE,
    RATE,
    SCRATCH,
    SETTLED,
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
    verdict, feasibility = SETTLED, max(FEASIBILITY, state["slack"])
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
        tolerance = feasibility * extent(program, work, n + j) + GUARD_NOISE * noise if noise < math.inf else 0.0
        for side in range(2 if j < state["equalities"] else 1):
            verdict = judge(state, verdict, guard_of((2 * side - 1) * centre, error, 2 * error, drift), tolerance)
    low, high = objective(program, sharp, base)
    state["reference_noise"] = high - low
    if broken:
        state["reference_low"], state["reference_high"] = objective(program, work.wide, base)
        state["rate_low"] = state["rate_high"] = 0.0
    else:
        state["reference_low"], state["reference_high"] = objective(program, work.centre, base)
        state["rate_low"], state["rate_high"] = _along_guess(program, work, base, 0)
    return verdict


@kernel
def _shortfall(program: Program, work: Work, slots: np.ndarray, base: int) -> float:
    """Bound how far any feasible point is below the guess in `slots`, by the Lagrangian with its multipliers.

    With d the way from the guess, h - h(guess) >= multiplier c(guess) + g d + d H d / 2. Gershgorin's circles bound H.
    """
    n, total = len(program.entropy), 0.0
    if evaluate(program, slots, VALUE, GRADIENT) >= BROKEN:
        return math.inf
    for j in range(1, len(program.value)):
        slot, own = program.value[j], base + n + j - 1
        total += product(magnitude(slots[own, 0], slots[own, 1]), magnitude(slots[slot, 0], slots[slot, 1]))
    for i in range(n):
        low, high = lagrangian_slope(program, slots, base, i)
        work.vectors[SCRATCH, i] = magnitude(low, high)
    for i in range(n):
        slots[base + i, 0], slots[base + i, 1] = (
            min(slots[base + i, 0], work.domain[i, 0]),
            max(slots[base + i, 1], work.domain[i, 1]),
        )
        total += product(work.vectors[SCRATCH, i], slots[base + i, 1] - slots[base + i, 0])
    if evaluate(program, slots, VALUE, HESSIAN) >= BROKEN:
        return math.inf
    for i in range(n):
        width, others = slots[base + i, 1] - slots[base + i, 0], 0.0
        for j in range(n):
            low, high = curvature(program, slots, base, i, j)
            others += 0.0 if j == i else product(magnitude(low, high), slots[base + j, 1] - slots[base + j, 0])
        own = product(curvature(program, slots, base, i, i)[0], width)
        deficit = others * (1 + 4 * (n + 2) * EPS) - own + 4 * EPS * min(abs(own), others)
        total += 0.0 if deficit <= 0 else product(deficit, 0.5 * width)
    return 1.001 * total


@kernel
def cover_domain(program: Program, work: Work, state: np.void) -> int:
    """After `use_guess`: where the Lagrangian is convex or level but for the ceiling, make the domain one tube.

    That is so at a flat minimum, and where a whole curve of points ties, which would take ever more boxes.
    Returns DEFER if it holds at the span's middle only, and otherwise SETTLED.
    """
    n, base, slots = len(program.entropy), 2 * state["parameters"], work.narrowed
    for attempt in range(0 if state["rough"] else 2):
        copy_box(work.centre if attempt else work.wide, slots)
        for k in range(n, n + len(program.value) - 1):
            least = -math.inf if k - n < state["equalities"] else 0.0
            slots[base + k, 0] = slots[base + k, 1] = max(work.vectors[GUESS, k], least)
        shortfall = _shortfall(program, work, slots, base)
        if attempt == 0 and grants(state, -shortfall, state["max_gap"]):
            copy_box(work.domain, work.tubes[0])
            state["tubes"] = 1
            return SETTLED
        if attempt == 1 and shortfall < 0.5 * state["max_gap"]:
            return DEFER
    return SETTLED
