"""A feed may creep up through its own rounding, as 1 + tanh does. No step resolves a vessel's first contents then."""

from collections.abc import Callable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.criteria.companion import Host
from pyomo_daeo.criteria.equilibrium.filling.container import Stock
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import Tape, lower


class Blurs:
    """Sets the `blur` of each stock that has been empty, until it has outgrown that. No proof depends on it."""

    def __init__(self, system: Host, stocks: Sequence[Stock], rates: Callable[[], ca.SX]) -> None:
        self._system, self._stocks, self._rates = system, stocks, rates
        self._is_young, self._time = np.zeros(len(stocks), dtype=bool), system.points[0]

    @cached_property
    def _tape(self) -> Tape:
        return lower(self._system.symbols, column([]), [self._rates()], True)

    def review(self, point: np.ndarray, totals: np.ndarray, is_empty: np.ndarray, has_restarted: bool) -> None:
        """The blur is what the rounding of the total's rate adds up to, in as long as the last window of steps took."""
        self._is_young |= is_empty
        duration, self._time = 0.0 if has_restarted else point[0] - self._time, point[0]
        if not (self._is_young & ~is_empty).any() and not any(stock.blur for stock in self._stocks):
            return
        rtol, roundings = self._system.settings.rtol, self._roundings(point) if duration else 0 * totals
        if duration:
            self._is_young &= is_empty | (roundings * (self._system.points[-1] - point[0]) > rtol * totals)
        blurs = (self._is_young & ~is_empty) * roundings * duration
        for stock, blur in zip(self._stocks, blurs.tolist(), strict=True):
            stock.blur = blur

    def _roundings(self, point: np.ndarray) -> np.ndarray:
        tape, slots = self._tape, self._tape.values.copy()
        slots[: len(point)] = point[:, None]
        enclose(tape.code, 0, len(tape.code), slots)
        return np.nan_to_num(np.diff(slots[tape.outputs[0].ravel()]).ravel(), posinf=0.0, neginf=0.0)
