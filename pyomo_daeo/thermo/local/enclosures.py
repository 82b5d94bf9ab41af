"""The parts of a proof that need no search, in outward-rounded arithmetic. NaN fails every one of them."""

import math

import numpy as np

from pyomo_daeo.bounds import rounding
from pyomo_daeo.bounds.interval import EMPTY, enclose
from pyomo_daeo.bounds.rounding import Interval
from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.thermo.flash.tolerances import UNDERFLOW
from pyomo_daeo.thermo.local.fluids import FIRST_INPUT, VALUES, Fluids, size_of


@kernel
def _add(a: Interval, b: Interval) -> Interval:
    return rounding.add(a[0], a[1], b[0], b[1])


@kernel
def _within(a: Interval, tolerance: float) -> bool:
    return -tolerance <= a[0] and a[1] <= tolerance


@kernel
def _slot(fluids: Fluids, slot: int) -> Interval:
    return fluids.intervals[slot, 0], fluids.intervals[slot, 1]


@kernel
def _enclose(fluids: Fluids, kind: int) -> bool:
    """Run a phase's part of the tape, as far as its values. False if one is undefined."""
    defined = True
    for group in range(VALUES + 1):
        section = fluids.sections[group, kind, 1]
        defined &= enclose(fluids.code, section[0], section[1], fluids.intervals) != EMPTY
    return defined


@kernel
def _set_plane(fluids: Fluids, mu: np.ndarray, T: float, P: float) -> bool:
    """The kinds share what depends on T and P alone, so those parts run in the order of the tape."""
    total, defined = abs(T) + abs(P), True
    for i in range(size_of(fluids)):
        total += abs(mu[i])
    for end in range(2):
        fluids.intervals[0, end], fluids.intervals[1, end] = T, P
    for group in range(VALUES + 1 if total < math.inf else 0):
        for kind in range(len(fluids.has_packing)):
            section = fluids.sections[group, kind, 0]
            defined &= enclose(fluids.code, section[0], section[1], fluids.intervals) != EMPTY
    return defined and total < math.inf


@kernel
def _touches(fluids: Fluids, kind: int, row: np.ndarray, mu: np.ndarray, tolerance: float) -> bool:
    """Whether a phase has an amount, the plane's potentials and pressure, and fractions that sum to 1."""
    size, first, total = size_of(fluids), fluids.scalar_slots[kind, FIRST_INPUT], (-1.0, -1.0)
    for i in range(size + 1):
        if not abs(row[i]) < math.inf:
            return False
        given = rounding.exp(row[i], row[i]) if i < size else (row[i], row[i])
        fluids.intervals[first + i, 0], fluids.intervals[first + i, 1] = given
        total = _add(total, given) if i < size else total
    holds = 0 < row[size + 1] < math.inf and _within(total, tolerance) and _enclose(fluids, kind)
    for i in range(size + 1):
        offset = _add((row[i], row[i]), (-mu[i], -mu[i])) if i < size else (0.0, 0.0)
        holds = holds and _within(_add(_slot(fluids, fluids.value_slots[kind, i]), offset), tolerance)
    return holds


@entry
def holds(
    fluids: Fluids, rows: np.ndarray, lighter: int, mu: np.ndarray, T: float, P: float, z: np.ndarray, gap: float
) -> bool:
    """Whether every phase touches the plane, and they make up the feed z, if that has entries. All is to the gap.

    A balance is relative. Its terms have an exp and a product each, and z a sum and a quotient.
    """
    size, met = size_of(fluids), _set_plane(fluids, mu, T, P)
    for k in range(len(rows)):
        met = met and _touches(fluids, int(k >= lighter), rows[k], mu, gap)
    allowed = gap - (len(rows) + size + 20) * rounding.EPSILON
    for i in range(len(z)):
        total = 0.0
        for k in range(len(rows)):
            total += math.exp(rows[k, i]) * rows[k, size + 1]
        met = met and abs(total - z[i]) <= allowed * total + UNDERFLOW < math.inf
    return met


@kernel
def _is_above(fluids: Fluids, kind: int, mu: np.ndarray, gap: float) -> bool:
    """For a kind of closed form, the lowest distance is -ln s with s = sum(exp(mu - ln phi)), and ln s <= s - 1."""
    size, first, total = size_of(fluids), fluids.scalar_slots[kind, FIRST_INPUT], (-1.0, -1.0)
    for i in range(size + 1):
        fluids.intervals[first + i, 0] = fluids.intervals[first + i, 1] = 1.0 if i < size else 0.0
    if not _enclose(fluids, kind):
        return False
    for i in range(size):
        low, high = _slot(fluids, fluids.value_slots[kind, i])
        low, high = _add((mu[i], mu[i]), (-high, -low))
        total = _add(total, rounding.exp(low, high))
    return total[1] <= gap


@entry
def are_above(fluids: Fluids, first: int, stop: int, mu: np.ndarray, T: float, P: float, gap: float) -> bool:
    """Whether the kinds [first, stop) have closed forms, and are nowhere below the plane by the gap."""
    above = _set_plane(fluids, mu, T, P)
    for kind in range(first, stop):
        above = above and fluids.has_closed_form[kind] and _is_above(fluids, kind, mu, gap)
    return above
