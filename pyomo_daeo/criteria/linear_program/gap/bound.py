"""The gap of a region while its drivers are within ranges, and the ceiling of that gap.

For any multipliers p, with reduced costs r = c - A'p, the tracked point z and a feasible point y have
c'z - c'y = p'(A z - b) + r'(z - y). A column that is held on a bound adds nothing if its r has the right sign.
The others add their errors times the distances that they can move. Where those are long, `FarGap` takes over.
"""

import numpy as np

from pyomo_daeo.criteria.linear_program.basis import BASIC
from pyomo_daeo.criteria.linear_program.drivers import Drivers, weighted_range
from pyomo_daeo.criteria.linear_program.gap.far import FarGap, Moves
from pyomo_daeo.criteria.linear_program.gap.implied_bounds import ImpliedBounds
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.region import Region
from pyomo_daeo.criteria.linear_program.tolerances import CEILING, EPS

# A gap within this many times the rounding of the objective itself is not worth narrowing.
NARROW = 1e3
# A price that passes zero is known no better than the time. So it counts down to this fraction of its largest size.
PRICE_FLOOR = 1e-3


class GapBound:
    def __init__(self, program: LinearProgram, drivers: Drivers, max_gap: float | None) -> None:
        self._program, self._drivers, self._max_gap = program, drivers, max_gap
        self._implied, self._far, self._widest = ImpliedBounds(program), FarGap(program, drivers), 0.0

    def of(self, region: Region, ranges: np.ndarray, least: np.ndarray, parameters: np.ndarray) -> float | None:
        """The gap while the guards are at `least` that much, as at these `parameters`. None above the ceiling."""
        program, sizes = self._program, np.abs(ranges).max(axis=0)
        if not np.isfinite(sizes).all():
            return None
        point, costs = weighted_range(region.basis.solution, ranges), weighted_range(program.costs[0], ranges)
        is_held = region.basis.status != BASIC
        point[:, is_held] = region.basis.solution[is_held, 0]
        rounding = 4 * EPS * (np.abs(costs).max(axis=0) @ np.abs(point).max(axis=0))
        wrong, misfit = _wrong_signs(region, sizes, least), sizes @ (region.misfit_cost @ sizes)
        outward, terms = 1 + (len(wrong) + 2 * len(sizes) + 4) * EPS, np.abs(region.basis.solution) @ sizes

        def within(moves: Moves) -> float:
            return (rounding + misfit + wrong[wrong > 0] @ np.maximum(*moves)[wrong > 0]) * outward

        gap, ceiling = within(Moves.between(point, program.bounds)), self._ceiling(sizes, terms)
        if not gap <= min(max(self._widest, NARROW * (rounding + misfit)), ceiling):
            gap = within(moves := Moves.between(point, self._implied.below(ranges, costs, point)))
            if not gap <= ceiling:
                loss, rival = self._far.of(region, ranges, least, moves, parameters)
                gap, ceiling = (rounding + loss) * outward, self._ceiling(sizes, np.maximum(terms, rival))
        if not gap <= ceiling < np.inf:
            return None
        self._widest = max(self._widest, float(gap))
        return float(gap)

    def _ceiling(self, sizes: np.ndarray, terms: np.ndarray) -> float:
        """The height is the objective's terms, and what it costs to move the cheapest decision by a size."""
        if self._max_gap is not None:
            return self._max_gap
        prices = np.abs(self._program.costs[0]) @ np.maximum(sizes, PRICE_FLOOR * self._drivers.peaks)
        cheapest = prices[prices > 0].min() if prices.any() else 0.0
        return CEILING * (prices @ terms + cheapest * terms[prices > 0].max(initial=1.0))


def _wrong_signs(region: Region, sizes: np.ndarray, least: np.ndarray) -> np.ndarray:
    """For each column, the most that the objective may fall as it moves by one."""
    wrong = region.cost_errors @ sizes
    errors, wrong[region.priced] = wrong[region.priced], 0.0
    np.maximum.at(wrong, region.priced, errors - np.abs(region.price_factors) * least[region.price_guards])
    return wrong
