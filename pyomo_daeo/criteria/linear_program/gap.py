"""How far below the tracked point the first objective may be at a feasible point.

For any multipliers p, with reduced costs r = c - A'p, the tracked point z and a feasible point y have
c'z - c'y = p'(A z - b) + r'(z - y). A column that is held on a bound adds nothing if its r has the right sign.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, vstack

from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.region import Region
from pyomo_daeo.criteria.linear_program.tolerances import EPS, HORIZON, ROUNDING

SWEEPS = 8


def weighted_range(weights: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Lower and upper bounds on weights times the drivers, given those of the drivers."""
    low, high = ranges
    ends = np.concatenate([low, -high])
    is_open = ~np.isfinite(ends)
    ends[is_open] = 0
    ends -= (len(ends) + 3) * EPS * np.abs(ends)
    rising, falling = np.maximum(weights, 0), np.maximum(-weights, 0)
    parts = np.array([np.hstack([rising, falling]), np.hstack([falling, rising])])
    bounds = np.where((parts > 0) @ is_open, -np.inf, parts @ ends) if is_open.any() else parts @ ends
    bounds[1] *= -1
    return bounds


class GapBound:
    def __init__(self, program: LinearProgram) -> None:
        self.program = program

    @cached_property
    def _entries(self) -> coo_array:
        """The rows as pairs of inequalities."""
        return coo_array(vstack([self.program.matrix, -self.program.matrix]))

    def of(self, region: Region, ranges: np.ndarray, least: np.ndarray, good_enough: float) -> float:
        """The gap while the drivers are within `ranges`, and the region's guards are at `least` that much."""
        sizes, point = np.abs(ranges).max(axis=0), weighted_range(region.basis.solution, ranges)
        wrong = region.cost_errors @ sizes
        if len(region.priced):
            errors, wrong[region.priced] = wrong[region.priced], 0.0
            np.maximum.at(wrong, region.priced, errors - region.price_scales * least[region.price_guards])
        costs, magnitudes = weighted_range(self.program.costs[0], ranges), np.abs(point).max(axis=0)
        rounding = sizes @ (region.misfit_cost @ sizes) + 4 * EPS * (np.abs(costs).max(axis=0) @ magnitudes)

        def within(bounds: np.ndarray, horizon: float) -> float:
            reach = np.maximum(bounds[1] - point[0], point[1] - bounds[0]).clip(0)
            reach[reach == np.inf] = horizon
            return float((rounding + wrong[wrong > 0] @ reach[wrong > 0]) * (1 + (len(wrong) + len(sizes)) * EPS))

        if (gap := within(self.program.bounds, np.inf)) <= max(good_enough, 1e3 * rounding):
            return gap
        return within(self._implied_bounds(ranges, costs, point), HORIZON * magnitudes[: self.program.size].max())

    def _implied_bounds(self, ranges: np.ndarray, costs: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Bounds on the feasible points that are no worse than the tracked one, by propagation through each row."""
        both, supply = self._entries, weighted_range(self.program.supply, ranges)
        priced = np.flatnonzero(costs.any(axis=0))
        values = (costs[:, None, priced] * point[:, priced]).max(axis=(0, 1))
        # Every row is a sum of coefficients, known to an interval, times columns, which is at most a limit.
        rows, columns = np.r_[both.row, np.full(len(priced), both.shape[0])], np.r_[both.col, priced]
        coefficients = np.hstack([[both.data, both.data], costs[:, priced]])
        limits = np.r_[supply[1], -supply[0], values.sum() + len(values) * EPS * np.abs(values).sum()]
        rounding, bounds = ROUNDING + EPS * np.bincount(rows)[rows], self.program.bounds.copy()
        for _ in range(SWEEPS):
            before = bounds.copy()
            products = coefficients[:, None] * bounds[:, columns]
            least = np.where(np.isnan(products), 0.0, products).min(axis=(0, 1))
            is_open = ~np.isfinite(least)
            least[is_open] = 0
            left = limits[rows] - np.bincount(rows, least)[rows] + least
            left += rounding * (np.abs(limits[rows]) + np.bincount(rows, np.abs(least))[rows])
            left[(np.bincount(rows, is_open)[rows] > is_open) | np.isnan(left)] = np.inf
            ends, rises, falls = left / coefficients, coefficients[0] > 0, coefficients[1] < 0
            np.fmin.at(bounds[1], columns[rises], ends[:, rises].max(axis=0))
            np.fmax.at(bounds[0], columns[falls], ends[:, falls].min(axis=0))
            if np.allclose(bounds, before, 0.5, 0):
                break
        return bounds
