"""Noticing that a decision which the model uses is not unique. Those that it does not use may be anything."""

import numpy as np

from pyomo_daeo.criteria.linear_program.basis import BASIC, Basis
from pyomo_daeo.criteria.linear_program.highs import Highs
from pyomo_daeo.criteria.linear_program.pivoting import Instant, signed
from pyomo_daeo.criteria.linear_program.tolerances import APART


def loose_decision(basis: Basis, used: np.ndarray, instant: Instant) -> int | None:
    """One of the `used` columns that differs between minimisers at the instant, if there is one.

    Only columns without any reduced cost may move. At a degenerate vertex they may still be blocked, so the range of a
    mixture of the used columns over all minimisers decides.
    """
    program, (values, _, errors) = basis.program, instant
    is_tied = (basis.may_rise | basis.may_fall) & ~signed(basis.reduced, values, errors).any(axis=0)
    mixture = np.zeros(len(is_tied))
    mixture[used] = 2 + np.sin(used**2.0)
    if not is_tied.any() or not basis.price(mixture[:, None]).reduced[is_tied].any():
        return None
    point, sizes = basis.solution @ values, np.abs(basis.solution) @ np.abs(values)
    highs = Highs(program, values, np.where(is_tied | (basis.status == BASIC), program.bounds, point))
    for sign in (1, -1):
        highs.minimise(sign * mixture)
        other = highs.point[used]
        # HiGHS is off by a fraction of the largest column, even in one that is zero.
        excess = np.abs(other - point[used]) - APART * (sizes[used] + 1e-3 * sizes[: program.size].max())
        if highs.is_unbounded or (highs.is_optimal and excess.max() > 0):
            return int(used[excess.argmax()])
    return None
