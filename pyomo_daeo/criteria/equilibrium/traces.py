"""Phases that owe their existence to a trace, such as a mist of oil in steam.

A component's balance is a_i D_i = n_i, with D_i = sum_k amount_k/gamma_ik. So no activity is negative while no amount
is. But beside 1 mol of steam, -1e-11 mol of oil may already make a D zero. That activity is then free to take either
sign, and the phase's equations no longer say that it touches the plane. So an amount is measured against what the phase
can hold, and near zero the signs of the fractions are part of the proof; see `deficits`.
"""

import math

import numpy as np

from pyomo_daeo.bounds.machine import greater, lesser
from pyomo_daeo.compiled import entry, kernel

# A smaller fraction sets no capacity: a phase could do without that component, to well within the gap.
LEAST_SHARE = 1e-11
# The least capacity, beside the total. It ends the pursuit of a trace that is not volatile at all.
FAINTEST = 1e-30
# A phase has vanished once its amount is negative by this part of its capacity, however little that is of the total.
OVERDRAFT = 1e-3
# A step that has passed a zero of D is tried again, for this part of the way to where the phase's amount is zero.
APPROACH = 0.8
# That needs an amount above its rounding error, beside the total.
LEAST_RESOLVED = 1e-13


def share_before_pole(before: np.ndarray, after: np.ndarray) -> float:
    """The part of a step to try, or 1. Its ends have a row for each phase, with the amount and then the fractions.

    A trace's fraction n/amount stays too small for the step control until the phase is all but gone, and then bends
    its course. A step that misses the bend ends on the hyperbola's other branch, where both are negative.
    """
    has_turned, amounts = (before > 0) & (after < 0), before[:, 0]
    has_leapt = has_turned[:, 0] & has_turned[:, 1:].any(axis=1) & (amounts > LEAST_RESOLVED * amounts.sum())
    return float((APPROACH * amounts[has_leapt] / (amounts - after[:, 0])[has_leapt]).min(initial=1.0))


@kernel
def capacity(values: np.ndarray, holdings: np.ndarray, phase: int) -> float:
    """The amount of a phase that would take up all of some component.

    For each phase, `holdings` has the places among the `values` of its amount, and then of its fractions.
    """
    total, limit = 0.0, math.inf
    for k in range(len(holdings)):
        total += abs(values[holdings[k, 0]])
    for i in range(1, len(holdings[phase])):
        moles, share = 0.0, abs(values[holdings[phase, i]])
        for k in range(len(holdings)):
            moles += abs(values[holdings[k, 0]] * values[holdings[k, i]])
        limit = min(limit, moles / share) if share > LEAST_SHARE else limit
    return lesser(greater(limit, FAINTEST * total), total)


@entry
def fill_capacities(views: np.ndarray, holdings: np.ndarray, capacities: np.ndarray) -> None:
    """A row for each view."""
    for row in range(len(views)):
        for phase in range(len(holdings)):
            capacities[row, phase] = capacity(views[row], holdings, phase)
