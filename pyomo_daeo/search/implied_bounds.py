"""A finite box to search, for decisions whose bounds come from the constraints."""

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.errors import ModelError
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Search
from pyomo_daeo.search.workspace import VALUE


class Domain:
    """The declared bounds, with each infinite one replaced by a finite one that no feasible point reaches.

    The box only grows, so tolerances that are relative to it do not collapse with the feasible set.
    """

    def __init__(self, problem: Problem, declared: np.ndarray, names: list[str]) -> None:
        self.problem, self.declared, self.names = problem, declared, names
        self.open = ~np.isfinite(declared)
        self.box = None if self.open.any() else declared
        self._linear: tuple[np.ndarray, np.ndarray | None] | None = None

    def along(self, path: Path) -> np.ndarray | None:
        """Rows of lower and upper bounds that hold along the parameters' path; None if nothing is feasible."""
        if not self.open.any():
            return self.declared
        search = Search(self.problem, path, self.declared, Limits(max_boxes=0))
        implied = search.implied_box()[0]
        if implied is None:
            return self.box
        bounds = implied.T.copy()
        if not np.isfinite(bounds).all():
            linear = self._from_linear_rows(search)
            if linear is None:
                return self.box
            bounds = np.where(np.isfinite(bounds), bounds, linear)
        for name, finite in zip(self.names, np.isfinite(bounds).all(axis=0), strict=True):
            if not finite:
                raise ModelError(
                    f"The decision {name} has no finite bounds, and the block's constraints imply none. "
                    "A global search needs them: declare it with bounds=(lower, upper)."
                )
        size = np.abs(bounds).max(axis=0)
        padding = 0.05 * (bounds[1] - bounds[0]) + 1e-3 * np.where(size > 0, size, size.max() or 1.0)
        box = np.where(self.open, bounds + np.outer([-1, 1], padding), self.declared)
        self.box = box if self.box is None else np.array([np.minimum(box, self.box)[0], np.maximum(box, self.box)[1]])
        return self.box

    def _from_linear_rows(self, search: Search) -> np.ndarray | None:
        """Complete the search's box by linear programs, with the rows that have constant coefficients."""
        problem, slots = self.problem, search.work.wide
        program, base = problem.program, 2 * problem.parameters.numel()
        slots[base : base + problem.size] = 0.0
        enclose(program.code, *program.sections[VALUE, 1], slots)
        # The programs' data: the ranges of the rows' constant terms, and of the decisions.
        ranges = np.vstack([slots[program.value[1:]], search.work.box]).T
        if self._linear is None or (ranges[0] < self._linear[0][0]).any() or (ranges[1] > self._linear[0][1]).any():
            # With a margin, the answer serves the next windows too.
            ranges = ranges + np.outer([-0.25, 0.25], np.nan_to_num(ranges[1] - ranges[0], posinf=0.0))
            self._linear = ranges, _extremes(problem, ranges[:, : problem.rows], ranges[:, problem.rows :])
        return self._linear[1]


def _extremes(problem: Problem, constants: np.ndarray, bounds: np.ndarray) -> np.ndarray | None:
    """The `bounds`, with each infinite one replaced by what the linear rows allow; None if that is nothing.

    The results are doubled in width, which far exceeds the linear solver's tolerances.
    """
    from scipy.optimize import LinearConstraint, milp

    gradients, usable = ca.jacobian(problem.constraints, problem.decisions), np.isfinite(constants).all(axis=0)
    rows = [j for j in range(problem.rows) if usable[j] and gradients[j, :].nnz() and gradients[j, :].is_constant()]
    if not rows:
        return bounds
    matrix = ca.evalf(gradients[rows, :]).full()
    scale = np.abs(matrix).max(axis=1) + 1e-300
    low, high = constants[:, rows] / scale
    limits = LinearConstraint(
        matrix / scale[:, None], np.where(np.array(rows) < problem.equalities, -high, -np.inf), -low
    )
    found = bounds.copy()
    for side, i in zip(*np.nonzero(np.isinf(bounds)), strict=True):
        cost = np.zeros(problem.size)
        cost[i] = 1 - 2 * side
        solution = milp(cost, constraints=limits, bounds=tuple(bounds), options={"presolve": False})
        if solution.status == 2:
            return None
        if solution.success:
            found[side, i] = solution.x[i]
    return found + np.outer([-0.5, 0.5], np.nan_to_num(found[1] - found[0], posinf=0.0))
