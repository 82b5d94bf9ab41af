"""Successive substitution for a feed split among phases: quick from rough starts. An amount may become zero."""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.numerics.elimination import eliminate
from pyomo_daeo.thermo.flash.tolerances import ROUNDING
from pyomo_daeo.thermo.local.fluids import (
    FIRST_INPUT,
    PRESSURE,
    VALUES,
    Fluids,
    SplitArrays,
    copy_rows,
    molar_gibbs,
    normalize,
    relax,
    run,
    set_conditions,
    set_phase,
    size_of,
    value,
)

# The rows of `SplitArrays.vectors`.
FEED, AMOUNTS, TRIAL, BLEND, GRADIENT = range(5)
AMOUNT_STEPS = 5
LEAST_LOG_RATIO = -150.0


@kernel
def _objective(scratch: SplitArrays, size: int, row: int) -> float:
    """Return the convex sum(b) - z.ln(ratios b) of Rachford and Rice for amounts b, and keep ratios b in BLEND."""
    vectors, total = scratch.vectors, 0.0
    for k in range(len(scratch.fractions)):
        total += vectors[row, k]
    for i in range(size):
        blend = 0.0
        for k in range(len(scratch.fractions)):
            blend += scratch.fractions[k, i] * vectors[row, k]
        vectors[BLEND, i] = blend
        total -= vectors[FEED, i] * math.log(blend)
    return total


@kernel
def _amount_step(scratch: SplitArrays, size: int) -> float:
    """Solve for Newton's step in the amounts that are free. Returns how much of it keeps them all >= 0."""
    vectors, system, count, length = scratch.vectors, scratch.system, len(scratch.fractions), 1.0
    for k in range(count):
        vectors[GRADIENT, k] = 1.0
        for i in range(size):
            vectors[GRADIENT, k] -= vectors[FEED, i] * scratch.fractions[k, i] / vectors[BLEND, i]
    for k in range(count):
        free = vectors[AMOUNTS, k] > 0 or vectors[GRADIENT, k] < 0
        for other in range(count):
            system[k, other] = 0.0
            for i in range(size if free else 0):
                share = scratch.fractions[k, i] / vectors[BLEND, i]
                system[k, other] += vectors[FEED, i] * share * scratch.fractions[other, i] / vectors[BLEND, i]
        # With more phases than components the Hessian is singular, and the step runs until a phase is empty.
        system[k, k] = system[k, k] * (1 + 1e-12) if free else 1.0
        system[k, count] = -vectors[GRADIENT, k] if free else 0.0
    eliminate(system, count, False)
    for k in range(count):
        if vectors[AMOUNTS, k] > 0 and system[k, count] < 0:
            length = min(length, -vectors[AMOUNTS, k] / system[k, count])
    return length


@kernel
def _find_amounts(scratch: SplitArrays, size: int) -> None:
    """Each step takes the first that goes downhill of Newton's, half of it, and a rescaling that always does."""
    vectors, count = scratch.vectors, len(scratch.fractions)
    lowest = _objective(scratch, size, AMOUNTS)
    for _ in range(AMOUNT_STEPS):
        length, earlier = _amount_step(scratch, size), lowest
        for trial in range(3):
            for k in range(count):
                amount, step = vectors[AMOUNTS, k], scratch.system[k, count]
                emptied = trial == 0 and step < 0 and -amount / step <= length
                moved = 0.0 if emptied else max(amount + length * step / (1 + trial), 0.0)
                vectors[TRIAL, k] = moved if trial < 2 else amount * (1 - vectors[GRADIENT, k])
            lowest = _objective(scratch, size, TRIAL)
            if lowest <= earlier + 1e-15:
                break
        for k in range(count):
            vectors[AMOUNTS, k] = vectors[TRIAL, k]
        if abs(earlier - lowest) < 1e-15:
            break


@kernel
def _step(fluids: Fluids, scratch: SplitArrays, rows: np.ndarray, lighter: int, log_z: np.ndarray) -> float:
    """Move the rows to the equilibrium at the ln phi in `potentials`, and renew those. Returns the Gibbs energy."""
    size, gibbs = size_of(fluids), 0.0
    for i in range(size):
        least = math.inf
        for k in range(len(rows)):
            least = min(least, scratch.potentials[k, i])
        for k in range(len(rows)):
            rows[k, i] = least - scratch.potentials[k, i]
            scratch.fractions[k, i] = math.exp(max(rows[k, i], LEAST_LOG_RATIO))
    for k in range(len(rows)):
        scratch.vectors[AMOUNTS, k] = rows[k, size + 1]
    _find_amounts(scratch, size)
    for i in range(size):
        shift = log_z[i] - math.log(scratch.vectors[BLEND, i])
        for k in range(len(rows)):
            rows[k, i] += shift
    for k in range(len(rows)):
        kind, row = int(k >= lighter), rows[k]
        row[size + 1] = scratch.vectors[AMOUNTS, k] * math.exp(normalize(row, size))
        relax(fluids, kind, row)
        gibbs += row[size + 1] * molar_gibbs(fluids, kind, row)
        for i in range(size):
            scratch.potentials[k, i] = value(fluids, kind, i)
    return gibbs


@entry
def substitute(
    fluids: Fluids, scratch: SplitArrays, rows: np.ndarray, lighter: int, log_z: np.ndarray, state: tuple, steps: int
) -> float:
    """Take steps while they go downhill from the `state` (T, P, Gibbs energy). Returns the last Gibbs energy."""
    size, gibbs = size_of(fluids), state[2]
    set_conditions(fluids, state[0], state[1])
    for i in range(size):
        scratch.vectors[FEED, i] = math.exp(log_z[i])
    for k in range(len(rows)):
        set_phase(fluids, int(k >= lighter), rows[k], FIRST_INPUT)
        run(fluids, int(k >= lighter), PRESSURE, VALUES)
        for i in range(size):
            scratch.potentials[k, i] = value(fluids, int(k >= lighter), i)
    for _ in range(steps):
        copy_rows(rows, scratch.earlier, len(rows))
        moved = _step(fluids, scratch, rows, lighter, log_z)
        if not moved <= gibbs + ROUNDING * (1 + abs(gibbs)):
            copy_rows(scratch.earlier, rows, len(rows))
            break
        gibbs, earlier = moved, gibbs
        if gibbs == earlier:
            break
    return gibbs
