"""Phases that owe their existence to a trace, such as a mist of oil in steam.

A component's balance is a_i D_i = n_i, with D_i = sum_k amount_k/gamma_ik. So no activity is negative while no amount
is. But beside 1 mol of steam, -1e-11 mol of oil may already make a D zero. That activity is then free to take either
sign, and the phase's equations no longer say that it touches the plane. So an amount is measured against what the phase
can hold, and near zero the signs of the fractions are part of the proof.
"""

import numpy as np

from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# A smaller fraction sets no capacity: a phase could do without that component, to well within the gap.
LEAST_SHARE = 1e-11
# The least capacity, beside the total. It ends the pursuit of a trace that is not volatile at all.
FAINTEST = 1e-30
# A phase has vanished once its amount is negative by this part of its capacity, however little that is of the total.
OVERDRAFT = 1e-3
# What a fraction of -d costs the gap, in d. Setting it to zero lowers the phase by d. It also tilts it, which
# gains a rival no more than a higher power of d, even at a critical point.
COST_OF_DEFICIT = 1.5


def capacities(amounts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The amount of each phase that would take up all of some component. The last axes are by phase and component."""
    amounts, x = np.abs(amounts), np.abs(x)
    total, moles = amounts.sum(axis=-1, keepdims=True), amounts[..., None, :] @ x
    limits = np.where(x > LEAST_SHARE, moles / np.maximum(x, LEAST_SHARE), np.inf).min(axis=-1, initial=np.inf)
    return np.asarray(np.minimum(np.maximum(limits, FAINTEST * total), total))


def deficits(amounts: Path, fractions: Path, is_implied: bool) -> np.ndarray:
    """For each piece, a bound on the sum of the negative fractions. If `is_implied`, it takes a negative amount."""
    is_safe = (amounts.hulls()[0] >= 0).all(axis=1) & is_implied
    return np.where(is_safe, 0.0, 0.0 if is_safe.all() else np.maximum(-fractions.hulls()[0], 0).sum(axis=1))


def objection(amounts: Path, fractions: Path, piece: int, allowed: float) -> Verdict:
    """Against a piece whose deficit may be more than `allowed`. The mode has ended if a negative amount explains it."""
    ends, (start, end) = fractions.coefficients[piece, :2], fractions.times[piece : piece + 2]
    radii = 0.0 if fractions.radii is None else fractions.radii[piece]
    is_shown = (np.maximum(-ends - radii, 0).sum(axis=1) > allowed) & (amounts.coefficients[piece, :2] < 0).any(axis=1)
    if is_shown.any():
        return Verdict(Outcome.LEFT_MODE, start if is_shown[0] else end, np.zeros(0), fractions.times[0])
    return Verdict(Outcome.BLURRED, (start + end) / 2, np.zeros(0), fractions.times[0])
