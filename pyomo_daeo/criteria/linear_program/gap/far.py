"""The gap where columns can move so far that an error in their reduced costs would be too much.

Exact pricing removes the errors. What is left are reduced costs that may truly have the wrong sign, as at an event.
The most that those can gain is a linear program with the same constraints. Pivots solve it, and its multipliers bound
it. Nothing rests on the pivots: any multipliers give a bound, and theirs are priced exactly too.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_daeo.criteria.linear_program.basis import AT_LOWER, AT_UPPER, Basis, Pricing
from pyomo_daeo.criteria.linear_program.drivers import Drivers, weighted_range
from pyomo_daeo.criteria.linear_program.gap.exact_prices import ExactPrices
from pyomo_daeo.criteria.linear_program.pivoting import NEARBY, Infeasible, Instant, Simplex, Unbounded
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.region import Region
from pyomo_daeo.criteria.linear_program.tolerances import CEILING, EPS, LEVEL, SHARING_ERROR
from pyomo_daeo.search.tolerances import HORIZON

# A reduced cost below this fraction of the largest cost gains next to nothing, even at the horizon.
NEGLIGIBLE = 1e-50
# Each round of pivots sees the wrong signs that the rounding of the last one hid.
ROUNDS = 4
# So many columns that may move both ways, at a cost in doubt, get a linear program each.
MAX_TWO_WAY = 16


class Moves(NamedTuple):
    """How far each column can be below the tracked point, and above it."""

    down: np.ndarray
    up: np.ndarray

    @classmethod
    def between(cls, point: np.ndarray, bounds: np.ndarray) -> "Moves":
        return cls((point[1] - bounds[0]).clip(0), (bounds[1] - point[0]).clip(0))

    def gain(self, prices: np.ndarray) -> float:
        """The most that they lower an objective with these prices."""
        distances = np.where(prices > 0, self.down, self.up)
        return np.abs(prices) @ np.where(distances < np.inf, distances, HORIZON)


class _Task(NamedTuple):
    """`misfit` bounds |A z - b|, and `negligible` is a price."""

    basis: Basis
    instant: Instant
    moves: Moves
    misfit: np.ndarray
    negligible: float


class FarGap:
    def __init__(self, program: LinearProgram, drivers: Drivers) -> None:
        self._program, self._drivers, self._exact = program, drivers, ExactPrices(program)
        self._priced: dict[float, Pricing] = {}
        # The columns that were seen to rise without limit in the feasible set, and those seen to fall.
        self._endless = np.zeros((2, program.bounds.shape[1]), dtype=bool)

    def of(
        self, region: Region, ranges: np.ndarray, least: np.ndarray, moves: Moves, parameters: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """A bound on c'z - c'y, and the sizes of the columns at the vertices y that come closest to it."""
        sizes, (multipliers, reduced) = np.abs(ranges).max(axis=0), self._pricing(region)
        costs, misfit, instant = (
            np.abs(self._program.costs[0]),
            region.misfit @ sizes,
            self._drivers.instant(parameters),
        )
        instant = instant._replace(primal_errors=instant.primal_errors + CEILING * sizes)
        task = _Task(region.basis, instant, moves, misfit, NEGLIGIBLE * (costs @ sizes).max())
        limits = _reduced_ranges(region, reduced, ranges, least)
        level = LEVEL * (costs + self._program.columns.magnitudes @ np.abs(multipliers)) @ self._drivers.peaks
        for _ in range(self._endless.size + 1):
            is_level = self._endless & (np.abs(limits) <= level) & np.array([limits[0] < 0, limits[1] > 0])
            try:
                gain, rival = self._most_gained(task, np.where(is_level, 0.0, limits))
            except Unbounded as failure:
                seen = np.array([failure.ray > 0, failure.ray < 0])
                if not (seen & ~self._endless).any():
                    break
                self._endless |= seen
            else:
                return (np.abs(multipliers) @ sizes) @ misfit + gain, rival
        return np.inf, np.zeros(len(costs))

    def _pricing(self, region: Region) -> Pricing:
        """That of the first objective, with a column for each driver. A slide needs two regions' at once."""
        if region.label not in self._priced:
            costs = self._program.costs[0]
            found = Pricing(np.zeros(self._program.supply.shape), np.zeros(costs.shape))
            for k in np.flatnonzero(costs.any(axis=0)):
                found.multipliers[:, k], found.reduced[:, k] = self._exact.of(region.basis, costs[:, k])
            self._priced = dict([*self._priced.items(), (region.label, found)][-2:])
        return self._priced[region.label]

    def _most_gained(self, task: _Task, limits: np.ndarray) -> tuple[float, np.ndarray]:
        """The gain is convex in the reduced costs, so it is largest at a corner of a simplex round their `limits`."""
        (low, high), status = limits, task.basis.status
        worst, widths = np.where(status == AT_UPPER, high, low), (high - low).clip(0)
        widths[(status == AT_LOWER) | (status == AT_UPPER)] = 0
        two_way = np.flatnonzero(widths > task.negligible)[:MAX_TWO_WAY]
        corners = np.tile(worst, (1 + len(two_way), 1))
        reaches = len(two_way) * widths[two_way] * (1 + 4 * EPS)
        corners[1 + np.arange(len(two_way)), two_way] = np.nextafter(worst[two_way] + reaches, np.inf)
        widths[two_way] = 0
        gains, rivals = zip(*(self._gained(task, corner) for corner in corners), strict=True)
        return np.max(gains) + task.moves.gain(widths), np.max(rivals, axis=0)

    def _gained(self, task: _Task, prices: np.ndarray) -> tuple[float, np.ndarray]:
        """A bound on prices'(z - y), and the sizes of the columns at the vertex y that gives it."""
        basis, reduced, best = task.basis, prices, task.moves.gain(prices)
        for _ in range(ROUNDS):
            if (better := self._improved(basis, reduced, task)) is None:
                break
            multipliers, reduced = self._exact.of(basis := better, prices)
            best = min(best, np.abs(multipliers) @ task.misfit + task.moves.gain(reduced))
        return best, np.abs(basis.solution @ task.instant.values)

    def _improved(self, basis: Basis, reduced: np.ndarray, task: _Task) -> Basis | None:
        """The basis that is optimal for these reduced costs, if it is another."""
        costs = np.zeros((1, *self._program.costs.shape[1:]))
        costs[0, :, 0] = reduced = np.where(np.abs(reduced) > task.negligible, reduced, 0.0)
        if wrong := np.count_nonzero((basis.may_rise & (reduced < 0)) | (basis.may_fall & (reduced > 0))):
            with suppress(Infeasible):
                start = Basis(replace(self._program, costs=costs), basis.status)
                return Simplex(task.instant).run(start, NEARBY + 4 * int(wrong))
        return None


def _reduced_ranges(region: Region, reduced: np.ndarray, ranges: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Bounds on the exact `reduced` costs, from the drivers' ranges and from the guards that follow them."""
    limits, rough = weighted_range(reduced, ranges), region.basis.reduced[0, region.priced]
    errors = 2 * (np.abs(reduced[region.priced] - rough) + SHARING_ERROR * np.abs(rough)) @ np.abs(ranges).max(axis=0)
    guarded = np.abs(region.price_factors) * least[region.price_guards] - errors
    rises = region.price_factors > 0
    np.fmax.at(limits[0], region.priced[rises], guarded[rises])
    np.fmin.at(limits[1], region.priced[~rises], -guarded[~rises])
    return limits
