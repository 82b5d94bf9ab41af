"""The user's decisions that the presolve has replaced by formulas. The tolerances must still mean something for them.

With z = 1e9 (y - 1), a move that is nothing to y is a jump of z.
"""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.local.scales import finite
from pyomo_daeo.search.presolve.substitution import Replaced
from pyomo_daeo.search.problem import Problem


class Formulas:
    """They only narrow tolerances. So a symbol that the problem does not hold may be taken as 1."""

    def __init__(self, problem: Problem, formulas: list[Replaced]) -> None:
        values, known = column([formula.value for formula in formulas]), set(entry_keys(problem.arguments))
        foreign = column([symbol for symbol in ca.symvar(values) if symbol.element_hash() not in known])
        slopes = ca.jacobian(values, problem.decisions)
        self.holds = np.array(ca.DM(slopes.sparsity(), 1)).any(axis=0)
        results = ca.substitute([values, slopes], [foreign], [ca.SX.ones(foreign.shape)])
        self._evaluate = Kernel([problem.parameters, problem.decisions], results)
        self._widths = np.array([formula.width for formula in formulas])

    def reach(self, values: np.ndarray, point: np.ndarray) -> np.ndarray:
        """How far each decision may move before a formula changes by its size: its magnitude or 1, or its width."""
        results, slopes = self._evaluate(values, point)
        sizes = np.minimum(np.maximum(finite(results).ravel(), 1.0), self._widths)
        with np.errstate(all="ignore"):
            reaches = sizes[:, None] / finite(slopes).reshape(-1, len(point))
        return np.where(reaches > 0, reaches, np.inf).min(axis=0)
