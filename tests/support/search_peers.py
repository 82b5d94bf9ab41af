"""Answers that owe nothing to our search: dense grids and MAiNGO."""

import contextlib
import tempfile

import casadi as ca
import maingopy
import numpy as np
from scipy import ndimage, optimize


def grid(objective, size, points):
    """Return the coordinates and the values on a grid of about that many points in [-2, 2]^size."""
    axes = np.meshgrid(*[np.linspace(-2, 2, round(points ** (1 / size)))] * size, indexing="ij")
    return np.stack(axes, axis=-1), objective(axes, np)


def grid_minima(objective, size, points):
    """Return the minima that L-BFGS-B reaches from each grid point that is below all its neighbours."""
    places, values = grid(objective, size, points)
    y = ca.SX.sym("y", size)
    value = objective(ca.vertsplit(y))
    function = ca.Function("f", [y], [value, ca.gradient(value, y)])

    def evaluate(point):
        value, gradient = function(point)
        return float(value), gradient.full().ravel()

    options = {"jac": True, "bounds": [(-2, 2)] * size, "method": "L-BFGS-B", "tol": 1e-14}
    starts = places[values == ndimage.minimum_filter(values, size=3, mode="nearest")]
    return [optimize.minimize(evaluate, start, **options).x for start in starts]


class _Model(maingopy.MAiNGOmodel):
    def __init__(self, objective, size, equalities, inequalities):
        super().__init__()
        self.objective, self.size, self.rows = objective, size, (equalities, inequalities)

    def get_variables(self):
        return [maingopy.OptimizationVariable(maingopy.Bounds(-2, 2), maingopy.VT_CONTINUOUS)] * self.size

    def evaluate(self, y):
        result = maingopy.EvaluationContainer()
        result.objective = self.objective(y, maingopy)
        result.eq, result.ineq = ([row(y) for row in rows] for rows in self.rows)
        return result


def maingo_minimum(objective, size, equalities=(), inequalities=(), gap=1e-4):
    """Return a feasible value within `gap` of the global minimum in [-2, 2]^size."""
    model = _Model(objective, size, equalities, inequalities)
    solver = maingopy.MAiNGO(model)
    tolerances = {"epsilonA": gap, "epsilonR": 1e-9, "deltaEq": 1e-8, "deltaIneq": 1e-8}
    for option, value in {**tolerances, "loggingDestination": 0, "writeResultFile": 0, "maxTime": 60}.items():
        solver.set_option(option, value)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        assert solver.solve() == maingopy.GLOBALLY_OPTIMAL
    # MAiNGO's own value can be off by 1e-7, which is more than ours may be.
    return objective(solver.get_solution_point(), np)
