"""A problem's functions and their derivatives, in floating point."""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero
from pyomo_daeo.search.problem import Problem


class Derivatives:
    """A problem's functions with their derivatives in the decisions, as symbols and for evaluation."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        of_functions = problem.differentiator(ca.vertcat(problem.objective, problem.constraints))
        first = of_functions(problem.decisions)
        stationarity = first.T @ ca.vertcat(1, problem.multipliers)
        of_stationarity = problem.differentiator(stationarity)
        second, parameters = of_stationarity(problem.decisions), problem.parameters
        inputs = ca.fabs(ca.vertcat(of_functions(parameters), of_stationarity(parameters))) @ ca.fabs(parameters)
        finite = finite_at_zero if problem.holds_logarithm else ca.SX
        self.objective = finite(problem.objective)
        self.constraints = finite(problem.constraints)
        self.stationarity = ca.densify(finite(stationarity))
        # Whether the tracked minimum has no curvature of its own to measure the objective by.
        self.is_flat = False
        first, second = (ca.vec(ca.densify(finite(matrix)).T) for matrix in (first, second))
        self.evaluate = Buffered(
            ca.vertcat(problem.parameters, problem.decisions, problem.multipliers),
            [ca.densify(ca.vertcat(self.objective, self.constraints, first, second, inputs))],
        )

    @cached_property
    def curved(self) -> np.ndarray:
        """Which decisions enter a constraint nonlinearly."""
        return np.array(ca.which_depends(self.problem.constraints, self.problem.decisions, 2, False))
