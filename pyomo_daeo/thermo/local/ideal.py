"""The flash of two kinds of closed form. Their ratios K of fractions are constants, so it is one monotone equation."""

import math

import numpy as np

from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.thermo.flash.tolerances import DISTINCT
from pyomo_daeo.thermo.local.fluids import Fluids, size_of
from pyomo_daeo.thermo.local.single import find_ends

MAX_STEPS = 200
LARGEST_LOG_RATIO = 300.0  # so that no square overflows
LAST_STEP = 1e-10  # relative; it leaves an error of its square


@kernel
def _imbalance(z: np.ndarray, ratios: np.ndarray, share: float) -> tuple[float, float]:
    """Return Rachford and Rice's sum z (K - 1)/(1 + share (K - 1)), and how fast it falls."""
    total = fall = 0.0
    for i in range(len(z)):
        part = (ratios[i] - 1) / (1 + share * (ratios[i] - 1))
        total, fall = total + z[i] * part, fall + z[i] * part * part
    return total, fall


@kernel
def _lesser_share(z: np.ndarray, ratios: np.ndarray) -> float:
    """Return its root between 0 and 1/2, by Newton's method within a bracket; or NaN."""
    share, low, high = 0.25, 0.0, 0.5 + LAST_STEP
    for _ in range(MAX_STEPS):
        total, fall = _imbalance(z, ratios, share)
        low, high, moved = share if total > 0 else low, high if total > 0 else share, share + total / fall
        if abs(moved - share) <= LAST_STEP * share or abs(total) < 1e-16:
            return moved
        share = moved if low < moved < high else 0.5 * (low + high) if low > 0 else high / 16
    return math.nan


@kernel
def _set_ratios(table: np.ndarray, size: int, kind: int, ratios: np.ndarray) -> None:
    for i in range(size):
        ratios[i] = math.exp(table[1 - kind, i] - table[kind, i])


@entry
def split_in_two(
    fluids: Fluids, log_z: np.ndarray, T: float, P: float, table: np.ndarray, rows: np.ndarray, mu: np.ndarray
) -> float:
    """Fill in the rows of both kinds and their plane, and return the Gibbs energy; or NaN if one phase may do."""
    size, z, ratios = size_of(fluids), mu, rows[0]
    for i in range(size):
        z[i] = math.exp(log_z[i])
    is_moderate = find_ends(fluids, z, T, P, table)
    for i in range(size):
        is_moderate &= abs(table[0, i] - table[1, i]) < LARGEST_LOG_RATIO
    _set_ratios(table, size, 0, ratios)
    lesser = int(_imbalance(z, ratios, 0.5)[0] > 0)
    _set_ratios(table, size, lesser, ratios)
    if not (is_moderate and _imbalance(z, ratios, 0.0)[0] > DISTINCT):
        return math.nan
    share, gibbs = _lesser_share(z, ratios), 0.0
    for i in range(size):
        fraction, log_x = z[i], log_z[i] - math.log(1 + share * (ratios[i] - 1))
        mu[i] = log_x + table[1 - lesser, i]
        rows[1 - lesser, i], rows[lesser, i], gibbs = log_x, mu[i] - table[lesser, i], gibbs + fraction * mu[i]
    rows[0, size] = rows[1, size] = 0.0
    rows[lesser, size + 1], rows[1 - lesser, size + 1] = share, 1 - share
    return gibbs if share > 0 else math.nan
