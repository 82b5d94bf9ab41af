"""Damped Newton steps that only go downhill: of one phase's distance from a plane, or of a split's Gibbs energy.

The steps are in the logarithms of the amounts, so that a trace counts as much as the bulk. The matrix is then a
Hessian with scaled rows and columns, which is positive definite if its pivots are positive. A shift of each phase's
diagonal makes it so, and then the step goes downhill, also from beside a saddle.

In a split, the phase that has most of a component is its *holder*. It takes up what the others give, so that the
balances always hold.
"""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.numerics.elimination import eliminate
from pyomo_daeo.thermo.flash.tolerances import SOLVED
from pyomo_daeo.thermo.local.fluids import (
    FIRST_INPUT,
    PRESSURE,
    SLOPES,
    Fluids,
    SplitArrays,
    copy_rows,
    fraction,
    molar_gibbs,
    normalize,
    run,
    set_conditions,
    set_phase,
    size_of,
    value,
)

LONGEST_STEP = 10.0
LEAST_SHIFT, MOST_SHIFT = 1e-13, 1e8
FLAT = 1e-13  # a residual that no step can improve
NOISE = 1e-14  # a relative rise that is put down to rounding


@kernel
def _linearize(fluids: Fluids, scratch: SplitArrays, rows: np.ndarray, lighter: int, given: np.ndarray) -> float:
    """Fill in each phase's potentials and their slopes in ln n and the packing. Returns the value to be lowered."""
    size, total = size_of(fluids), 0.0
    for k in range(len(rows)):
        kind, row = int(k >= lighter), rows[k]
        set_phase(fluids, kind, row, FIRST_INPUT)
        run(fluids, kind, PRESSURE, SLOPES)
        total += row[size + 1] * molar_gibbs(fluids, kind, row)
        for i in range(size + 1):
            scratch.potentials[k, i] = value(fluids, kind, i) + (row[i] if i < size else 0.0)
            scratch.fractions[k, i] = fraction(fluids, kind, i) * row[size + 1] if i < size else 1.0
            for j in range(size + 1):
                slope = fluids.numbers[fluids.slope_slots[kind, i, j]]
                if i == size and j < size:  # of the whole phase's residual, which makes the Hessian symmetric
                    slope += value(fluids, kind, size)
                elif i < size and j < size:  # of ln x. A lone phase does without, and so has no flat direction.
                    slope -= 1.0 if len(rows) > 1 else 0.0
                scratch.slopes[k, i, j] = slope * (fraction(fluids, kind, j) if j < size else 1.0) + (i == j < size)
    for i in range(size if len(rows) == 1 else 0):
        total -= scratch.fractions[0, i] * given[i]
    for i in range(size if len(rows) == 1 else 0):
        scratch.potentials[0, i] -= given[i] + total
    return total


@kernel
def _choose_holders(scratch: SplitArrays, size: int) -> None:
    """The packing has none, and neither has anything of a lone phase."""
    count = len(scratch.potentials)
    for i in range(size + 1):
        holder = 0
        for k in range(count):
            holder = k if scratch.fractions[k, i] > scratch.fractions[holder, i] else holder
        scratch.holders[i] = holder if count > 1 and i < size else -1


@kernel
def _response(scratch: SplitArrays, k: int, i: int, other: int, j: int, shift: float) -> float:
    """Return how potential i of phase k moves with unknown j of the `other` phase."""
    if k < 0 or (k != other and k != scratch.holders[j]):
        return 0.0
    slope = scratch.slopes[k, i, j] + (shift if i == j else 0.0)
    return slope if k == other else -slope * scratch.fractions[other, j] / scratch.fractions[k, j]


@kernel
def _assemble(scratch: SplitArrays, size: int, shift: float) -> float:
    """Fill in the system for a step, and return its largest residual."""
    count, width, error = len(scratch.potentials), size + 1, 0.0
    for k in range(count):
        for i in range(width):
            holder, row = scratch.holders[i], scratch.system[k * width + i]
            for other in range(count):
                for j in range(width):
                    slope = _response(scratch, k, i, other, j, shift) - _response(scratch, holder, i, other, j, shift)
                    row[other * width + j] = 0.0 if other == scratch.holders[j] else slope
            row[k * width + i] += 1.0 if k == holder else 0.0
            row[count * width] = (scratch.potentials[holder, i] if holder >= 0 else 0.0) - scratch.potentials[k, i]
            error = max(error, abs(row[count * width]))
    return error


@kernel
def _solve_shifted(scratch: SplitArrays, size: int, damping: float) -> float:
    """Solve for a step, with a shift well above the least that makes the matrix definite. Returns the shift."""
    extra, is_last = 0.0, True
    while extra < MOST_SHIFT:
        _assemble(scratch, size, damping + extra + LEAST_SHIFT)
        if not eliminate(scratch.system, len(scratch.potentials) * (size + 1), True):
            extra, is_last = max(4 * extra, 1e-8), False
        elif is_last:
            break
        else:
            extra, is_last = 1.5 * extra, True
    return damping + extra + LEAST_SHIFT


@kernel
def _move(scratch: SplitArrays, rows: np.ndarray, size: int) -> None:
    count, length = len(rows), LONGEST_STEP
    right = count * (size + 1)
    for i in range(right):
        length = max(length, abs(scratch.system[i, right]))
    for i in range(size + 1):
        for k in range(count):
            step, holder = scratch.system[k * (size + 1) + i, right] * (LONGEST_STEP / length), scratch.holders[i]
            rows[k, i] += step
            if holder >= 0:
                rows[holder, i] -= step * scratch.fractions[k, i] / scratch.fractions[holder, i]


@kernel
def _balance(scratch: SplitArrays, rows: np.ndarray, size: int, log_z: np.ndarray) -> None:
    """Scale each component of a split to its feed, and then each phase's fractions to 1."""
    count, shares = len(rows), scratch.vectors[0]
    for i in range(size if count > 1 else 0):
        for k in range(count):
            shares[k] = rows[k, i] + math.log(rows[k, size + 1])
        normalize(shares, count)
        for k in range(count):
            rows[k, i] = shares[k] + log_z[i]
    for k in range(count):
        total = math.exp(normalize(rows[k], size))
        rows[k, size + 1] = total if count > 1 else 1.0


@entry
def descend(
    fluids: Fluids,
    scratch: SplitArrays,
    rows: np.ndarray,
    lighter: int,
    given: np.ndarray,
    T: float,
    P: float,
    steps: int,
) -> float:
    """Move the rows downhill, and return their value. `given` is the plane for one row, and ln z for several."""
    size, damping = size_of(fluids), 0.0
    set_conditions(fluids, T, P)
    _balance(scratch, rows, size, given)
    lowest = _linearize(fluids, scratch, rows, lighter, given)
    for _ in range(steps):
        _choose_holders(scratch, size)
        error = _assemble(scratch, size, 0.0)
        if not (FLAT < error < math.inf and abs(lowest) < math.inf):
            break
        shift = _solve_shifted(scratch, size, damping)
        if not shift < MOST_SHIFT:
            break
        copy_rows(rows, scratch.earlier, len(rows))
        _move(scratch, rows, size)
        _balance(scratch, rows, size, given)
        moved = _linearize(fluids, scratch, rows, lighter, given)
        if moved <= lowest + NOISE * (1 + abs(lowest)):
            lowest, damping = moved, damping / 8
            if error < SOLVED:
                break
        else:
            damping = max(4 * damping, shift, min(error, 0.1))
            copy_rows(scratch.earlier, rows, len(rows))
            _linearize(fluids, scratch, rows, lighter, given)
    return lowest
