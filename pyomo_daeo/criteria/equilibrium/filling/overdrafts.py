"""How far below zero the integration error may take each of a vessel's amounts, which then counts as zero.

The step control holds a state to `rtol` of its own size, or to `atol`. So with s_j the integrated variables that an
amount n is computed from, its *allowance* is the largest value so far of

    share max(|n|, sum_j |s_j dn/ds_j|) + ATOLS atol sum_j |dn/ds_j| + ROUNDING total,

but at most that share of the present total. The last term is for a component that is absent but for rounding.
"""

import math
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import ROUNDING
from pyomo_daeo.criteria.equilibrium.traces import APPROACH
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.protocol import Settings
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.numerics.peaks import Peaks

# The errors of many steps add up. The share is 100 rtol within these limits, and the larger one with fixed steps.
LEAST_SLACK, MOST_SLACK, ATOLS = 1e-5, 1e-2, 10.0
# A fixed step that overdraws an amount while it moves it by more allowances than this is cut to this part.
LONG_MOVE, CUT = 8.0, 0.25


class Overdrafts:
    """`integrated` has the keys of the symbols that have an integration error, which the time and the inputs do not."""

    def __init__(self, vessel: Vessel, settings: Settings) -> None:
        self._vessel, self._slots, self._settings = vessel, vessel.slots, settings
        self.share = min(max(LEAST_SLACK, 100 * settings.rtol), MOST_SLACK) if settings.adaptive else MOST_SLACK
        self.integrated: set[int] = set()
        self.peaks = Peaks(np.zeros(len(self._slots.fed)))
        self._times, self._allowances = np.zeros(0), np.zeros(0)

    @cached_property
    def _measure(self) -> Buffered:
        """The total, and then the formula for each amount."""
        parameters, amounts = self._vessel.parameters, self._vessel.conditions[2:]
        read = [k for k, key in enumerate(entry_keys(parameters)) if key in self.integrated]
        atol, share = self._settings.atol, self.share

        def build() -> Buffered:
            slopes, total = ca.fabs(ca.jacobian(amounts, parameters[read, :])), ca.sum1(amounts)
            errors = slopes @ (share * ca.fabs(parameters[read, :]) + ATOLS * atol)
            allowed = ca.fmax(share * ca.fabs(amounts), ca.if_else(errors < math.inf, errors, 0)) + ROUNDING * total
            return Buffered(parameters, [ca.densify(column([total, allowed]))])

        return self._vessel.shared(("overdrafts", share, atol, *read), build)

    def note(self, times: np.ndarray, views: np.ndarray) -> np.ndarray:
        """Take note of the nodes of a path that is about to be checked, and give their totals."""
        measure, rows = self._measure, np.empty((len(views), 1 + len(self.peaks.latest)))
        for row, parameters in zip(rows, views[:, self._vessel.given], strict=True):
            row[:] = measure(parameters)[0]
        if self._settings.resumed and not len(self._times):
            # The earlier run's sizes are not known, but the error that it has left is.
            self.peaks.note(np.array([-math.inf]), np.fmax(-2 * self._vessel.conditions_at(views[0])[None, 2:], 0))
        peaks = self.peaks.along(times, np.where(rows < math.inf, rows, 0.0)[:, 1:])
        peaks[:-1] = peaks[1:]  # a step's error goes by its larger end
        self._times, self._allowances = times, np.fmin(peaks, self.share * rows[:, :1])
        return rows[:, 0]

    def along(self, times: np.ndarray, view: np.ndarray) -> np.ndarray:
        """A row of allowances for each node of the path that was noted last. Any other is a box round the `view`."""
        if times is self._times:
            return self._allowances
        return np.tile(self._capped(self.peaks.until(-math.inf), view), (len(times), 1))

    def _capped(self, peaks: np.ndarray, view: np.ndarray) -> np.ndarray:
        total, *own = self._measure(view[self._vessel.given])[0]
        return np.asarray(np.fmin(np.fmax(peaks, own), self.share * total))

    def overdrawn(self, view: np.ndarray, time: float) -> np.ndarray | None:
        """The amounts with their allowances, if a stock is negative even so."""
        n = self._vessel.conditions_at(view)[2:] + self._capped(self._noted_at(time), view)
        return n if self._slots.scarcest(n)[0] @ n < 0 else None

    def _noted_at(self, time: float) -> np.ndarray:
        if not len(self._times) or not self._times[0] <= time <= self._times[-1]:
            return self.peaks.until(time)
        return np.array([np.interp(time, self._times, each) for each in self._allowances.T])

    @property
    def guards(self) -> ca.SX:
        """In the slots' symbols. They bring the fixed steps that overdraw an amount to `sound_share`."""
        n = self._slots.n
        return column([]) if self._settings.adaptive else self._slots.stocks(n + ROUNDING * ca.sum1(n))

    def sound_share(self, before: np.ndarray, after: np.ndarray) -> float:
        """The part of a fixed step to try, or 1. A long one may overshoot a wash-out, but only a real draw goes on."""
        if self._settings.adaptive:
            return 1.0
        allowed = self._capped(self.peaks.latest, before)
        start, end = (self._vessel.conditions_at(view)[2:] for view in (before, after))
        allowance, first, last = np.array([allowed, start, end]) @ self._slots.scarcest(end + allowed)[0]
        if not last < -allowance < 0:
            return 1.0
        if first > allowance:
            return float(APPROACH * first / (first - last))
        return CUT if first - last > LONG_MOVE * allowance else 1.0
