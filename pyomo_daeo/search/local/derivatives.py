"""A problem's functions and their derivatives, in floating point."""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero
from pyomo_daeo.graph.symbols import column, dense
from pyomo_daeo.search.problem import Problem


class _Functions(NamedTuple):
    """`objective` is of the parameters and decisions. The others take the multipliers too."""

    objective: ca.Function
    first_order: ca.Function
    everything: ca.Function


def _functions_of(problem: Problem) -> _Functions:
    of_functions = problem.differentiator(column([problem.objective, problem.constraints]))
    first = of_functions(problem.decisions)
    stationarity = first.T @ column([1, problem.multipliers]) if problem.rows else first.T
    of_stationarity = problem.differentiator(stationarity)
    second, parameters = of_stationarity(problem.decisions), problem.parameters
    inputs = ca.fabs(column([of_functions(parameters), of_stationarity(parameters)])) @ ca.fabs(parameters)
    parts = [problem.objective, problem.constraints, stationarity, first, second]
    objective, constraints, stationarity, *matrices = map(finite_at_zero, parts) if problem.holds_logarithm else parts
    by_rows = (ca.vec(dense(matrix).T) for matrix in matrices)
    state = column([problem.arguments, problem.multipliers])
    return _Functions(
        ca.Function("objective", [problem.arguments], [dense(objective)]),
        ca.Function("first_order", [state], [objective, constraints, dense(stationarity)]),
        ca.Function("everything", [state], [dense(column([objective, constraints, *by_rows, inputs]))]),
    )


class Derivatives:
    """A problem's functions with their derivatives in the decisions, as symbols and for evaluation."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.functions = problem, problem.derived(_functions_of)
        state = column([problem.arguments, problem.multipliers])
        self.objective, self.constraints, self.stationarity = self.functions.first_order.call([state])
        self.evaluate = Buffered.of(self.functions.everything)
        # Whether the tracked minimum has no curvature of its own to measure the objective by.
        self.is_flat = False

    @cached_property
    def curved(self) -> np.ndarray:
        """Which decisions enter a constraint nonlinearly."""
        return np.array(ca.which_depends(self.problem.constraints, self.problem.decisions, 2, False))
