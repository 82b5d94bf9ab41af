"""A finite box to search, for decisions whose bounds come from the constraints."""

import casadi as ca
import numpy as np

from ..bounds.interval import enclose
from ..errors import ModelError
from .layout import VALUE
from .path import Path
from .problem import Problem
from .proof import Search


class Domain:
    """The declared bounds, with each infinite one replaced by a finite one that no feasible point reaches.

    The box only grows, so tolerances that are relative to it do not collapse with the feasible set.
    """

    def __init__(self, problem: Problem, declared: np.ndarray, names: list[str]) -> None:
        self.problem, self.declared, self.names = problem, declared, names
        self.open = ~np.isfinite(declared)
        self.box = None if self.open.any() else declared
        self._linear: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def along(self, path: Path) -> np.ndarray | None:
        """Rows of lower and upper bounds that hold along the parameters' path; None if nothing is feasible."""
        if not self.open.any():
            return self.declared
        search = Search(self.problem, path, *self.declared, gap=0.0, max_gap=0.0, max_boxes=0)
        implied = search.implied_box()
        if implied is None:
            return self.box
        bounds = implied.T.copy()
        if not np.isfinite(bounds).all():
            linear = self._from_linear_rows(search, ~np.isfinite(bounds))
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
        self.box = (
            box
            if self.box is None
            else np.array([np.minimum(box, self.box)[0], np.maximum(box, self.box)[1]])
        )
        return self.box

    def _from_linear_rows(self, search: Search, wanted: np.ndarray) -> np.ndarray | None:
        """Bound the decisions by linear programs, with the rows that have constant coefficients.

        The results are doubled in width, which far exceeds the linear solver's tolerances.
        """
        problem, slots = self.problem, search.work.wide
        program, base = problem.program, 2 * problem.parameters.numel()
        slots[base : base + problem.size] = 0.0
        enclose(program.code, *program.sections[VALUE, 1], slots)
        low, high = slots[program.value[1:]].T
        if self._linear is not None:
            known_low, known_high, known = self._linear
            if (low >= known_low).all() and (high <= known_high).all() and np.isfinite(known[wanted]).all():
                return known
        gradients = ca.jacobian(problem.constraints, problem.decisions)
        rows = [
            j for j in range(problem.rows) if gradients[j, :].is_constant() and np.isfinite(high[j] - low[j])
        ]
        matrix = ca.evalf(gradients[rows, :]).full().reshape(len(rows), problem.size)
        bounds = np.where(wanted, np.array([[-np.inf], [np.inf]]), search.work.box.T)
        if not rows:
            return bounds
        from scipy.optimize import LinearConstraint, milp

        margin = 0.25 * (high - low)
        low, high = low - margin, high + margin
        limits = LinearConstraint(
            matrix, np.where(np.array(rows) < problem.equalities, -high[rows], -np.inf), -low[rows]
        )
        found = bounds.copy()
        for side, i in zip(*np.nonzero(wanted), strict=True):
            cost = np.zeros(problem.size)
            cost[i] = 1 - 2 * side
            solution = milp(cost, constraints=limits, bounds=tuple(bounds), options={"presolve": False})
            if solution.status == 2:
                return None
            if solution.success:
                found[side, i] = solution.x[i]
        if np.isfinite(found).all():
            found += np.outer([-0.5, 0.5], found[1] - found[0])
        self._linear = low, high, found
        return found
