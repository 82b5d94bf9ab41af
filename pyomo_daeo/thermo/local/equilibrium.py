"""Newton's method on the equations of equilibrium. An amount may come out negative.

The unknowns are the rows, and a shift of ln T or ln P. The equations of a phase are its potentials less those of
the phase before it, or for the first phase the balances; its pressure residual; and the sum of its fractions.
"""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.numerics.elimination import eliminate
from pyomo_daeo.thermo.flash.tolerances import EXACT, SOLVED
from pyomo_daeo.thermo.local.fluids import (
    FIRST_INPUT,
    GIVEN_ENTHALPY,
    GIVEN_VOLUME,
    NOTHING,
    PRESSURE,
    SLOPES,
    Fluids,
    SplitArrays,
    fraction,
    run,
    set_conditions,
    set_phase,
    size_of,
    value,
)

MAX_STEPS = 30
LONGEST_STEP = 2.0


@kernel
def _add_value(fluids: Fluids, scratch: SplitArrays, kind: int, k: int, i: int, equation: int, weight: float) -> None:
    """Add the i-th value of phase k, which was computed last, to an equation."""
    size, row = size_of(fluids), scratch.system[equation]
    first, last = k * (size + 2), len(scratch.potentials) * (size + 2)
    for j in range(size + 1):
        scale = fraction(fluids, kind, j) if j < size else 1.0
        row[first + j] += weight * scale * fluids.numbers[fluids.slope_slots[kind, i, j]]
    row[last] += weight * fluids.numbers[fluids.slope_slots[kind, i, size + 1]]
    row[last + 1] += weight * value(fluids, kind, i)


@kernel
def _add_phase(fluids: Fluids, scratch: SplitArrays, row: np.ndarray, kind: int, k: int, log_z: np.ndarray) -> None:
    size, system, count = size_of(fluids), scratch.system, len(scratch.potentials)
    first, right = k * (size + 2), count * (size + 2) + 1
    set_phase(fluids, kind, row, FIRST_INPUT)
    run(fluids, kind, PRESSURE, SLOPES)
    for i in range(size):
        scratch.potentials[k, i] = row[i] + value(fluids, kind, i)
        for other in range(max(k, 1), min(k + 2, count)):
            equation, sign = other * (size + 2) + i, 1.0 if other == k else -1.0
            _add_value(fluids, scratch, kind, k, i, equation, sign)
            system[equation, first + i] += sign
            system[equation, right] += sign * row[i]
        share = math.exp(row[i] - log_z[i])  # the balances are relative, for traces
        system[i, first + i], system[i, first + size + 1] = share * row[size + 1], share
        system[i, right] += share * row[size + 1] - (1.0 if k == 0 else 0.0)
        system[first + size + 1, first + i] = fraction(fluids, kind, i)
        system[first + size + 1, right] += fraction(fluids, kind, i)
    system[first + size + 1, right] -= 1
    _add_value(fluids, scratch, kind, k, size, first + size, 1.0)


@kernel
def _linearize(
    fluids: Fluids, scratch: SplitArrays, rows: np.ndarray, lighter: int, log_z: np.ndarray, goal: tuple
) -> float:
    """Fill in the Jacobian and the residual, and return the norm of that. The `goal` is (kind, value, unit)."""
    size, system = size_of(fluids), scratch.system
    last = len(rows) * (size + 2)
    for i in range(last + 1):
        for j in range(last + 2):
            system[i, j] = 0.0
    for k in range(len(rows)):
        kind = int(k >= lighter)
        _add_phase(fluids, scratch, rows[k], kind, k, log_z)
        if goal[0] != NOTHING:
            _add_value(fluids, scratch, kind, k, size + 1, last, rows[k, size + 1] / goal[2])
            system[last, k * (size + 2) + size + 1] = value(fluids, kind, size + 1) / goal[2]
    if goal[0] == NOTHING:
        system[last, last] = 1.0
    else:
        system[last, last + 1] -= goal[1] / goal[2]
    total = 0.0
    for i in range(last + 1):
        total += system[i, last + 1] ** 2
    return math.sqrt(total)


@entry
def solve(
    fluids: Fluids,
    scratch: SplitArrays,
    rows: np.ndarray,
    lighter: int,
    log_z: np.ndarray,
    state: tuple,
    mu: np.ndarray,
) -> tuple[float, float, float]:
    """Solve to rounding from the `state` (T, P, the kind of target, its value, R), and fill in mu.

    Returns T, P and the Gibbs energy, which is NaN on failure. An enthalpy counts against RT, a volume against itself.
    """
    size, (T, P, target, wanted, gas_constant) = size_of(fluids), state
    last, error, gibbs = len(rows) * (size + 2), math.inf, 0.0
    for step in range(MAX_STEPS + 1):
        if step == 0 or target != NOTHING:
            set_conditions(fluids, T, P)
        goal = (target, wanted, gas_constant * T if target == GIVEN_ENTHALPY else wanted)
        earlier, error = error, _linearize(fluids, scratch, rows, lighter, log_z, goal)
        if error < EXACT or earlier / 4 < error < SOLVED or step == MAX_STEPS:
            break
        if not eliminate(scratch.system, last + 1, False):
            break
        length = LONGEST_STEP
        for i in range(last + 1):
            length = max(length, abs(scratch.system[i, last + 1]))
        for k in range(len(rows)):
            for i in range(size + 2):
                rows[k, i] -= scratch.system[k * (size + 2) + i, last + 1] * (LONGEST_STEP / length)
        factor = math.exp(-scratch.system[last, last + 1] * (LONGEST_STEP / length))
        T, P = T * factor if target == GIVEN_ENTHALPY else T, P * factor if target == GIVEN_VOLUME else P
    for i in range(size):
        mu[i] = scratch.potentials[0, i]
        gibbs += math.exp(log_z[i]) * mu[i]
    return T, P, gibbs if error < SOLVED else math.nan
