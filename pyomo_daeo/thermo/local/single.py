"""One phase at a time: its roots, its description, and trial phases by successive substitution."""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.thermo.local.fluids import (
    COEFFICIENTS,
    CUBIC,
    DESCRIPTION,
    ENTHALPY,
    FIRST_INPUT,
    PACKINGS,
    PRESSURE,
    SECOND_INPUT,
    VALUES,
    Fluids,
    molar_gibbs,
    normalize,
    relax,
    run,
    scalar,
    set_conditions,
    set_phase,
    size_of,
    value,
)

ROOT_STEPS = 40  # at a triple root a step takes off only a third of the error
ROOT_ERROR = 1e-13  # of the cubic, over the size of its terms
LOG_TRACE = math.log(1e-30)  # of the other components, at a pure start
STEPS = 4  # of substitution, for a trial phase


@kernel
def _root(fluids: Fluids, kind: int, y: float) -> float:
    """Newton's method on the cubic in y = Z - B. Returns NaN if it finds no positive root.

    From y = 1 and from y = 0 it is monotone towards a root on the same side of the inflection.
    """
    c2, c1 = scalar(fluids, kind, COEFFICIENTS + 1), scalar(fluids, kind, COEFFICIENTS + 2)
    c0, residual = scalar(fluids, kind, COEFFICIENTS + 3), 0.0
    for _ in range(ROOT_STEPS):
        residual = ((y + c2) * y + c1) * y + c0
        step = residual / ((3 * y + 2 * c2) * y + c1)
        y -= step
        if abs(step) < 1e-15 * y:
            break
    return y if y > 0 and abs(residual) <= ROOT_ERROR * (((y + abs(c2)) * y + abs(c1)) * y - c0) else math.nan


@kernel
def _outer_packing(fluids: Fluids, kind: int, x: np.ndarray, end: int) -> float:
    """Return the least (0) or the most (1) packed root. If a side has none, the cubic has only that of the other."""
    if not fluids.has_packing[kind]:
        return 0.0
    for i in range(size_of(fluids)):
        fluids.numbers[fluids.scalar_slots[kind, SECOND_INPUT] + i] = x[i]
    run(fluids, kind, CUBIC, CUBIC)
    y = _root(fluids, kind, 1.0 - end)
    return math.log(scalar(fluids, kind, COEFFICIENTS) / (y if y > 0 else _root(fluids, kind, float(end))))


@kernel
def find_ends(fluids: Fluids, x: np.ndarray, T: float, P: float, table: np.ndarray) -> bool:
    """Fill in the lightest and the densest phase of composition x. False unless all is finite.

    A row is (ln phi, packing, pressure residual, x.ln phi).
    """
    size, total = size_of(fluids), 0.0
    set_conditions(fluids, T, P)
    for end in range(2):
        kind, row = end * (len(fluids.has_packing) - 1), table[end]
        row[size], row[size + 2] = _outer_packing(fluids, kind, x, end), 0.0
        for i in range(size + 1):
            fluids.numbers[fluids.scalar_slots[kind, FIRST_INPUT] + i] = x[i] if i < size else row[size]
        run(fluids, kind, PRESSURE, VALUES)
        for i in range(size):
            row[i] = value(fluids, kind, i)
            row[size + 2] += x[i] * row[i]
        row[size + 1] = value(fluids, kind, size)
        total += abs(row[size]) + abs(row[size + 1]) + abs(row[size + 2])
    return total < math.inf


@entry
def homogeneous(fluids: Fluids, x: np.ndarray, T: float, P: float, table: np.ndarray) -> bool:
    """The same, for Python."""
    return find_ends(fluids, x, T, P, table)


@entry
def describe(fluids: Fluids, rows: np.ndarray, lighter: int, T: float, P: float, table: np.ndarray) -> None:
    """Fill in a row for each phase: x, and the molar enthalpy, volume, gas margin and residual enthalpy."""
    size = size_of(fluids)
    set_conditions(fluids, T, P)
    for k in range(len(rows)):
        kind = int(k >= lighter)
        set_phase(fluids, kind, rows[k], SECOND_INPUT)
        run(fluids, kind, CUBIC, DESCRIPTION)
        for i in range(size):
            table[k, i] = fluids.numbers[fluids.scalar_slots[kind, SECOND_INPUT] + i]
        for i in range(4):
            table[k, size + i] = scalar(fluids, kind, ENTHALPY + i)


@kernel
def _start(fluids: Fluids, kind: int, mu: np.ndarray, row: np.ndarray, start: int) -> None:
    """A pure component; or after those, for a cubic, an ideal gas."""
    size = size_of(fluids)
    for i in range(size):
        row[i] = mu[i] if start == size else 0.0 if i == start else LOG_TRACE
    packing = scalar(fluids, kind, PACKINGS) if start == size else scalar(fluids, kind, PACKINGS + 1) - 0.5
    row[size] = packing if fluids.has_packing[kind] else 0.0
    if start == size:
        normalize(row, size)
    relax(fluids, kind, row)


@kernel
def _substitute(fluids: Fluids, kind: int, mu: np.ndarray, row: np.ndarray) -> None:
    """Take a few steps x <- exp(mu - ln phi(x)). An ideal phase is at its minimum after one."""
    size = size_of(fluids)
    for _ in range(1 if fluids.has_closed_form[kind] else STEPS):
        for i in range(size):
            row[i] = mu[i] - value(fluids, kind, i)
        normalize(row, size)
        relax(fluids, kind, row)


@entry
def substitute_trials(fluids: Fluids, kind: int, mu: np.ndarray, T: float, P: float, table: np.ndarray) -> int:
    """Fill in a row for each start, which ends in its distance from the plane. Returns the lowest one's place."""
    size, best = size_of(fluids), 0
    set_conditions(fluids, T, P)
    for start in range(len(table)):
        row = table[start]
        _start(fluids, kind, mu, row, start)
        _substitute(fluids, kind, mu, row)
        distance = molar_gibbs(fluids, kind, row)
        for i in range(size):
            distance -= mu[i] * fluids.numbers[fluids.scalar_slots[kind, FIRST_INPUT] + i]
        row[size + 1] = distance if distance == distance else math.inf
        best = start if row[size + 1] < table[best, size + 1] else best
    return best
