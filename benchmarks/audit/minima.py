"""The oracle for embedded problems: a dense grid, polished by SciPy. It only ever offers feasible points."""

import numpy as np
from scipy.optimize import minimize

GRID_SIDES = {1: 801, 2: 71, 3: 21, 4: 11}
GRID_STARTS, THOROUGH_STARTS = 2, 5
SAME_WELL = 0.2  # starts that are closer than this are taken to lead to one minimum
INSIDE = 1e-10  # how far a polished point is kept inside the constraints, so that it is feasible despite rounding


def violation(problem, y, p):
    """The largest inequality at y, or -1 without any."""
    return np.max([-np.ones_like(y[0]), *(g(y, p, np) for g in problem.inequalities)], axis=0)


class MinimumFinder:
    """A `thorough` one tries more wells, and also polishes further inside the constraints, which SLSQP may miss."""

    def __init__(self, problem, thorough=False):
        self.problem, self.starts = problem, THOROUGH_STARTS if thorough else GRID_STARTS
        self.margins = (INSIDE, 1e3 * INSIDE) if thorough else (INSIDE,)
        self.low, self.high = np.transpose(problem.bounds)
        axes = [np.linspace(low, high, GRID_SIDES[len(problem.bounds)]) for low, high in problem.bounds]
        self.grid = np.array([axis.ravel() for axis in np.meshgrid(*axes)])

    def lowest(self, p, hints):
        """The lowest feasible point found from the grid and from `hints`, which are the runs' own answers."""
        starts = self._distinct(np.clip(hints, self.low, self.high).T, p, len(hints), slack=1e-6)
        from_grid = self._distinct(self.grid, p, self.starts, slack=0.0)
        starts += [y for y in from_grid if all(abs(y - start).max() > SAME_WELL for start in starts)]
        points = [*from_grid, *(self._polished(start, p, margin) for start in starts for margin in self.margins)]
        feasible = [y for y in points if violation(self.problem, y, p) <= 0]
        return min(feasible, key=lambda y: self.problem.cost(y, p, np), default=None)

    def _distinct(self, points, p, count, slack):
        """The lowest few of the columns of `points` that lie apart."""
        costs = np.where(violation(self.problem, points, p) <= slack, self.problem.cost(points, p, np), np.inf)
        chosen = []
        while len(chosen) < count and np.isfinite(costs.min()):
            chosen.append(points[:, costs.argmin()])
            costs[abs(points - chosen[-1][:, None]).max(axis=0) <= SAME_WELL] = np.inf
        return chosen

    def _polished(self, start, p, margin):
        def with_slope(formula, y):
            """The complex step gives the gradient to full precision in one call."""
            values = formula(y[:, None] + 1e-30j * np.eye(len(y)), p, np)
            return values[0].real, values.imag * 1e30

        constraints = [
            {"type": "ineq", "fun": lambda y, g=g: -g(y, p, np) - margin, "jac": lambda y, g=g: -with_slope(g, y)[1]}
            for g in self.problem.inequalities
        ]
        found = minimize(
            lambda y: with_slope(self.problem.cost, y),
            start,
            jac=True,
            method="SLSQP",
            bounds=self.problem.bounds,
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": 30},
        )
        return np.clip(found.x, self.low, self.high)
