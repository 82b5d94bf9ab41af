"""Prices that rest at zero. A guard holds there, but a later objective has the say.

A price that is analytic over a step, and is not zero at one sample, is zero there at instants only. One that stays
within the rounding of its terms has a sign for costs that are off by no more. So only one without terms needs a
judgement, and one that has come to zero as no analytic function does. Steps in which a price is not shown to be
analytic go to a `KinkCheck`, and a price that comes to zero in one has not faded.
"""

from collections.abc import Callable

import numpy as np

from pyomo_daeo.criteria.arrival import rate_of_arrival
from pyomo_daeo.criteria.linear_program.drivers import Drivers
from pyomo_daeo.criteria.linear_program.rest.kinks import KinkCheck
from pyomo_daeo.criteria.linear_program.tolerances import CEILING
from pyomo_daeo.criteria.paths import INSTANT
from pyomo_daeo.criteria.sign_check import ROUNDING, TINY
from pyomo_daeo.search.path import Path, interpolate

# The shares of a step at which prices are sampled.
SAMPLES = np.linspace(0, 1, 9)


class RestWatch:
    """Its paths are those of the parameters. A row of `prices` has the weights of the drivers in a reduced cost."""

    def __init__(self, drivers: Drivers) -> None:
        self.drivers, self._start = drivers, np.inf
        # For each price that was last seen to be lost in its errors: whether it had faded into them.
        self._has_faded: dict[bytes, bool] = {}
        self._kink_checks: dict[bytes, KinkCheck] = {}

    def left_at_zero(self, prices: np.ndarray, arrival: Path, departure: Path, is_tie: bool) -> np.ndarray:
        """The prices, by row, that an event between these paths leaves at zero. The residues then cover what is left.

        One that has only decayed keeps its sign, unless it `is_tie`. If all samples miss that one moves, the proof of
        the next mode finds it.
        """
        drivers, points = self.drivers, [interpolate(departure.coefficients[0], share) for share in SAMPLES[::-1]]
        residues, rows = drivers.residues_after(arrival, prices), np.arange(len(prices))
        for point in points:
            # Half of it, so that a price that has just outgrown its residue is not at rest again.
            most = np.abs(prices[rows]) @ drivers.response(point, residues) / 2
            if not len(rows := rows[np.abs(prices[rows] @ drivers.at(point)) <= most]):
                return rows
        if not is_tie:
            rows = rows[[rate_of_arrival(arrival, self._measure(price, residues), True) != 0 for price in prices[rows]]]
        if is_tie or any((prices[rows] @ drivers.at(point)).any() for point in points):
            drivers.residues = drivers.residues_after(arrival, prices[rows])
        return rows

    def _measure(self, price: np.ndarray, residues: np.ndarray) -> Callable[[np.ndarray], tuple[float, float]]:
        """Gives a price, and terms whose rounding would be its residue."""
        drivers = self.drivers
        return lambda point: (price @ drivers.at(point), np.abs(price) @ drivers.response(point, residues) / ROUNDING)

    def signless(self, prices: np.ndarray, path: Path, least: np.ndarray) -> list[float]:
        """The ends of the spans in which a price rests at zero. It is at least `least`, by piece."""
        if path.times[0] == path.times[-1]:  # a look back at one instant must not erase what is known
            return []
        drivers, known, self._has_faded = self.drivers, self._has_faded, {}
        self._start, clear = min(self._start, path.times[0]), CEILING * np.abs(prices) @ drivers.peaks
        if not len(pieces := np.flatnonzero(~(least > clear[:, None]).all(axis=0))):
            return []
        start, stop = max(pieces[0] - 1, 0), pieces[-1] + 1
        path, instant = path.pieces(start, stop), INSTANT * (path.times[stop] - self._start)
        times = np.append(path.times[:-1, None] + np.diff(path.times)[:, None] * SAMPLES[:-1], path.times[-1])
        points, ends = [path.at(time) for time in times], list[float]()
        values, rounding, residue = (
            np.array([*map(each, points)]) for each in (drivers.at, drivers.rounding, drivers.residue)
        )
        for price, level, lows in zip(prices, clear, least[:, start:stop], strict=True):
            check, at_kink = self._kink_check(price), np.zeros(len(times), dtype=bool)
            for k in check.rough_pieces(path, np.flatnonzero(~(lows > level))):
                piece = path.pieces(k, k + 1)
                ends += [] if check.has_sign(price, piece, instant) else piece.times.tolist()
                at_kink |= (piece.times[0] <= times) & (times <= piece.times[1])
            sizes, weights, key = np.abs(values @ price), np.abs(price), price.tobytes()
            is_lost = sizes <= (rounding + residue) @ weights + TINY
            has_terms = np.abs(values) @ weights > residue @ weights + TINY
            for first, last in np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).reshape(-1, 2):
                beside = sizes[[k for k in (max(first - 2, 0), min(last + 1, len(sizes) - 1)) if not is_lost[k]]]
                has_faded = bool((beside <= level).any() or (first == 0 and known.get(key)))
                if first == 0 and not has_faded and key not in known:
                    has_faded = bool(has_terms[first:last].all())
                self._has_faded[key] = has_faded = has_faded and not at_kink[first:last].any()
                if not has_faded and times[last - 1] - times[first] > instant:
                    ends += times[[max(first - 1, 0), min(last, len(times) - 1)]].tolist()
        return ends

    def _kink_check(self, price: np.ndarray) -> KinkCheck:
        if (key := (used := np.flatnonzero(price)).tobytes()) not in self._kink_checks:
            self._kink_checks[key] = KinkCheck(self.drivers, used)
        return self._kink_checks[key]
