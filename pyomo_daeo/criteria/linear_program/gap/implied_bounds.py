"""Bounds on a linear program's columns, by propagation through each row and the objective."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, vstack

from pyomo_daeo.criteria.linear_program.drivers import weighted_range
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.tolerances import EPS, ROUNDING

SWEEPS = 8


class ImpliedBounds:
    def __init__(self, program: LinearProgram) -> None:
        self.program = program

    @cached_property
    def _entries(self) -> coo_array:
        """The rows as pairs of inequalities."""
        return coo_array(vstack([self.program.matrix, -self.program.matrix]))

    def below(self, ranges: np.ndarray, costs: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Bounds on the feasible points that are no worse than the tracked `point`, given ranges of the drivers."""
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
