"""The box to search, where the declared bounds are wide or missing."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.bounds.propagate import narrow
from pyomo_daeo.graph.tape import LOG, XLOGX
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.linear_bounds import LinearBounds
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search
from pyomo_daeo.search.tolerances import HORIZON, INSET, WIDE
from pyomo_daeo.search.workspace import VALUE

NO_BUDGET, HORIZON_BUDGET = Limits(max_boxes=0), Limits(max_boxes=20_000)


class Domain:
    """`declared` has rows of lower and upper bounds, cut to where the functions are defined. It may be infinite.

    At a bound that `is_inset`, an entropy term keeps the minimiser inside by less than floats can resolve. There
    `declared` is a hair further in, and only `outer`, the finite box of the proof, reaches the bound itself.
    """

    def __init__(self, problem: Problem, declared: np.ndarray) -> None:
        self.problem, self.declared = problem, _where_defined(problem, declared)
        whole = np.array([np.ceil(self.declared[0]), np.floor(self.declared[1])])
        self.declared = np.where(problem.integer, whole, self.declared)
        self.open = np.isinf(self.declared)
        self.outer = np.where(self.open, np.sign(self.declared) * HORIZON, self.declared)
        self.widths = self.outer[1] - self.outer[0]
        self.is_inset = _has_entropy_edge(problem, self.declared)
        self.declared = np.where(self.is_inset, self.outer + [[INSET], [-INSET]] * np.abs(self.outer), self.declared)
        self._linear = LinearBounds(problem)

    def along(
        self, path: Path, sizes: np.ndarray, level: float = math.inf, over_guess: bool = False
    ) -> tuple[np.ndarray | None, float]:
        """A box round all that is feasible and below a level along the path, or None if nothing is; and that level.

        With `over_guess`, `level` counts from the highest value of the guess that follows the path's parameters.
        """
        if not (self.widths > WIDE * sizes).any():
            return self.outer, math.inf
        search = Search(self.problem, path, self.outer, NO_BUDGET)
        box, level = search.implied_box(level, over_guess)
        # Linear programs are dear, and a box of moderate width does no harm.
        if box is not None and self._linear.tighten(search.work, level, WIDE**2 * max(sizes.max(), 1.0)):
            box = search.implied_box(level)[0] if (box[:, 0] <= box[:, 1]).all() else None
        return None if box is None else box.T.copy(), level

    def around(self, box: np.ndarray | None, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """A box that also holds the `points`, with room round it, so that no minimiser meets an undeclared side."""
        if box is self.outer:
            return self.outer
        points = points if box is None else np.vstack([box, points])
        low, high = points.min(axis=0), points.max(axis=0)
        room = 0.05 * (high - low) + sizes
        return np.clip([low - room, high + room], *self.outer)

    def unbounded(self, values: np.ndarray, level: float) -> int | None:
        """A decision that may reach the horizon at a feasible point below the level, if there is one."""
        path = Path.instant(values)
        box = self.along(path, np.ones(self.problem.size), level)[0] if self.open.any() else None
        for side, i in zip(*np.nonzero(self.open & (box == self.outer)), strict=True) if box is not None else ():
            edge = np.where(np.arange(self.problem.size) == i, self.outer[side], box)
            if Search(self.problem, path, edge, HORIZON_BUDGET).above_level(level).outcome is not Outcome.PROVED:
                return int(i)
        return None


def _where_defined(problem: Problem, declared: np.ndarray) -> np.ndarray:
    """Leave out what is undefined whatever the parameters are, so that the edge of a root acts as a bound."""
    program, slots, base = problem.program, problem.slots.copy(), 2 * problem.parameter_count
    slots[base : base + problem.size] = declared.T
    for first, last in program.sections[VALUE].tolist():
        enclose(program.code, first, last, slots)
    return slots[base : base + problem.size].T.copy() if narrow(program.code, first, last, slots) else declared


def _has_entropy_edge(problem: Problem, bounds: np.ndarray) -> np.ndarray:
    """Whether, within the inset of each bound other than zero, the argument of a logarithm vanishes for any rest."""
    program, base = problem.program, 2 * problem.parameter_count
    code = program.code[: program.sections[VALUE, 1, 1]]
    arguments, found = code[(code[:, 0] == XLOGX) | (code[:, 0] == LOG), 2], np.zeros(bounds.shape, dtype=bool)
    if not len(arguments):
        return found
    has_room = (bounds[1] - bounds[0] > 1e3 * INSET * np.abs(bounds)) & (bounds != 0) & ~problem.integer
    for side, i in zip(*np.nonzero(has_room), strict=True):
        on_bound, inside = problem.slots.copy(), problem.slots.copy()
        on_bound[base + i], inside[base + i] = bounds[side, i] + np.array([0, 1 - 2 * side]) * INSET * abs(
            bounds[side, i]
        )
        for slots in (on_bound, inside):
            enclose(code, 0, len(code), slots)
        found[side, i] = (np.abs(on_bound[arguments]).max(axis=1) < 0.5 * inside[arguments, 0]).any()
    return found
