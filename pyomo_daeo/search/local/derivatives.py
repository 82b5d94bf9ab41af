"""A problem's functions and their derivatives, in floating point."""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero
from pyomo_daeo.search.problem import Problem

MAX_FACTORS = 16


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
        # At the minimum of e^4, Newton's method needs the equations of e^2, which are not singular.
        sharper = None if problem.rows else _as_square(problem.objective, problem.decisions)
        self.is_flat = sharper is not None
        self.regular_stationarity = self.stationarity if sharper is None else ca.gradient(sharper, problem.decisions)
        first, second = (ca.vec(ca.densify(finite(matrix)).T) for matrix in (first, second))
        self.evaluate = Buffered(
            ca.vertcat(problem.parameters, problem.decisions, problem.multipliers),
            [ca.densify(ca.vertcat(self.objective, self.constraints, first, second, inputs))],
        )

    @cached_property
    def curved(self) -> np.ndarray:
        """Which decisions enter a constraint nonlinearly."""
        return np.array(ca.which_depends(self.problem.constraints, self.problem.decisions, 2, False))


def _as_square(objective: ca.SX, decisions: ca.SX) -> ca.SX | None:
    """For c e^(2k) with k > 1 and no decision in c, return c e^2, which has the same minimisers. Else None."""
    factor, bases, pending = ca.SX(1), list[tuple[ca.SX, float]](), [(objective, 1.0)]
    while pending and len(bases) < MAX_FACTORS:
        node, power = pending.pop()
        if not ca.depends_on(node, decisions):
            factor *= node**power
        elif node.op() in (ca.OP_MUL, ca.OP_DIV):
            pending += [(node.dep(0), power), (node.dep(1), power if node.op() == ca.OP_MUL else -power)]
        elif node.op() == ca.OP_SQ:
            pending.append((node.dep(0), 2 * power))
        elif node.op() in (ca.OP_NEG, ca.OP_TWICE):
            pending += [(node.dep(0), power), (ca.SX(-1 if node.op() == ca.OP_NEG else 2), power)]
        else:
            bases.append((node, power))
    power = sum(power for _, power in bases)
    is_power = not pending and power > 2 and power % 2 == 0 and all(ca.is_equal(base, bases[0][0]) for base, _ in bases)
    return factor * bases[0][0] ** 2 if is_power else None
