"""Phases that owe their existence to a trace, such as a mist of oil in steam.

A component's balance is a_i D_i = n_i, with D_i = sum_k amount_k/gamma_ik. So no activity is negative while no amount
is. But beside 1 mol of steam, -1e-11 mol of oil may already make a D zero. That activity is then free to take either
sign, and the phase's equations no longer say that it touches the plane. So an amount is measured against what the phase
can hold, and near zero the signs of the fractions are part of the proof; see `deficits`.
"""

import numpy as np

# A smaller fraction sets no capacity: a phase could do without that component, to well within the gap.
LEAST_SHARE = 1e-11
# The least capacity, beside the total. It ends the pursuit of a trace that is not volatile at all.
FAINTEST = 1e-30
# A phase has vanished once its amount is negative by this part of its capacity, however little that is of the total.
OVERDRAFT = 1e-3


def capacities(amounts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The amount of each phase that would take up all of some component. The last axes are by phase and component."""
    amounts, x = np.abs(amounts), np.abs(x)
    total, moles = amounts.sum(axis=-1, keepdims=True), amounts[..., None, :] @ x
    limits = np.where(x > LEAST_SHARE, moles / np.maximum(x, LEAST_SHARE), np.inf).min(axis=-1, initial=np.inf)
    return np.asarray(np.minimum(np.maximum(limits, FAINTEST * total), total))
