"""A way towards the constraints that ignores the objective: least squares of their violations.

Ipopt's own restoration adds violations up as they are. It then gains as much from one that is all but met as from
one that is far off, and may end where nothing has a slope, as at a duration of zero.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from pyomo_daeo.errors import SimulationError
from pyomo_daeo.studies.shooting.optimality import Scaled
from pyomo_daeo.studies.shooting.shots import Shot

MAX_SHOTS = 60


class _Enough(Exception):
    """The last iterate is feasible, or the iterations are used up."""


def least_violation(scaled: Scaled, proceed: Callable[[float], bool]) -> Shot:
    """The last iterate from the shot that the problem is scaled about. `proceed` is told each one's objective."""
    start, shooter = scaled.shot, scaled.shooter
    low, high = (shooter.problem.bounds - start.decisions) / scaled.units
    is_free, trial, last = low < high, start, start

    def violations(place: np.ndarray) -> np.ndarray:
        nonlocal trial
        decisions = start.decisions.copy()
        decisions[is_free] += scaled.units[is_free] * (place - 1)
        try:
            trial = shooter.shoot(decisions).differentiated()
        except SimulationError:
            return np.full(len(scaled.scales), np.nan)  # which shortens the step
        return np.sign(trial.values[1:]) * trial.excess / scaled.scales

    def slopes(place: np.ndarray) -> np.ndarray:
        nonlocal last
        last = trial
        if not proceed(float(last.values[0])) or (last.excess <= shooter.tolerance * scaled.sizes).all():
            raise _Enough
        counts = scaled.equal | (last.excess > 0)
        return (last.jacobian[1:] * scaled.units * (counts / scaled.scales)[:, None])[:, is_free]

    # SciPy's first radius is the size of its start, so that is 1. It moves the start off the bounds, and raises a
    # ValueError if the run there fails.
    with suppress(_Enough, ValueError):
        first, bounds = np.ones(is_free.sum()), (1 + low[is_free], 1 + high[is_free])
        least_squares(violations, first, slopes, bounds, ftol=1e-6, gtol=None, max_nfev=MAX_SHOTS)
    return last
