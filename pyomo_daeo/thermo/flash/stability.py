"""The tangent-plane distance of one kind of phase: its local minima, and the proof that none is lower.

A plane is the vector mu of chemical potentials over RT, and tpd(x) = g(x)/RT - mu.x. A *point* is
(ln x_1, ..., ln x_m, packing).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.thermo.flash.certificate import PhaseChecks
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind
from pyomo_daeo.thermo.models.terms import Terms

if TYPE_CHECKING:
    from pyomo_daeo.search.problem import Problem
    from pyomo_daeo.thermo.local.solvers import LocalSolvers
    from pyomo_daeo.thermo.simplex.search import SimplexSearch

# The budget of one descent.
MAX_STEPS = 200
# Descents that end this close, in ln x and packing, have found the same minimum.
SAME_MINIMUM = 1e-5


class Plane(NamedTuple):
    """Chemical potentials over RT, at a temperature and a pressure."""

    mu: np.ndarray
    T: float
    P: float


class Trial(NamedTuple):
    """A candidate phase of the mixture's `kind`-th kind."""

    distance: float
    kind: int
    point: np.ndarray


def search_objective(kind: PhaseKind, u: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, mu: ca.SX) -> ca.SX:
    """Return sum(u) tpd(u/sum(u)) for mole numbers u, before it is minimised over the packing."""
    objective = kind.potential(u, packing, T, P, mu)
    for amount in ca.vertsplit(u):
        objective += amount * ca.log(amount)
    return objective


def charts(present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the lower and upper corners of boxes of mole numbers that cover all compositions.

    In each, one of the components flagged `present` is the most abundant, and has u = 1. As sum(u) >= 1,
    an objective above -gap there means a distance above -gap.
    """
    for corner in np.eye(len(present))[np.flatnonzero(present)]:
        yield corner, np.array(present, dtype=float)


class TangentSearch:
    """Searches one kind of phase for points below a plane. What its proof needs is built when first used."""

    def __init__(self, kind: PhaseKind, index: int, local: "LocalSolvers") -> None:
        self.kind, self._index, self._local, self.checks = kind, index, local, PhaseChecks(kind, index, local)
        self._has_closed_form = kind.has_closed_form
        # A row (point, distance) for each start: the pure components, and for a cubic a gas too.
        self._trials = np.zeros((1 if kind.has_closed_form else kind.size + kind.has_packing, kind.size + 2))

    def screen(self, plane: Plane) -> Trial:
        """Return the lowest point after a few substitution steps from fixed starts: cheap and rough.

        For an ideal phase the first step gives the global minimum, -ln sum(exp(mu - ln phi)).
        """
        best = self._substitute(plane)
        return Trial(self._trials.item(best, -1), self._index, self._trials[best, :-1].copy())

    def minimize(self, plane: Plane, start: np.ndarray) -> Trial:
        """Return the local minimum downhill from the point `start`, which need not be normalised."""
        local, rows, (mu, T, P) = self._local, np.array([[*start.tolist(), 1.0]]), plane
        distance = local.descend(
            local.fluids, local.scratch[1], rows, 1 - self._index, mu, float(T), float(P), MAX_STEPS
        )
        return Trial(distance if distance < np.inf else np.inf, self._index, rows[0, :-1])

    def multistart(self, plane: Plane) -> list[Trial]:
        """Return the distinct local minima reached from a fixed set of starts, the lowest first."""
        if self._has_closed_form:
            return [self.screen(plane)]
        minima: list[Trial] = []
        self._substitute(plane)
        for start in [*self._trials[:, :-1], *self._scattered_starts(plane)]:
            trial = self.minimize(plane, start)
            if all(np.abs(trial.point - other.point).max() > SAME_MINIMUM for other in minima):
                minima.append(trial)
        return sorted(minima, key=lambda trial: trial.distance)

    def prove(self, plane: Plane, limits: Limits) -> tuple[bool, Trial | None, int]:
        """Return whether tpd >= -gap everywhere, a lower local minimum if one was met, and the boxes used."""
        gap, max_boxes = limits.gap or 0.0, limits.max_boxes
        if self._has_closed_form:
            if self.checks.is_above(plane, gap):
                return True, None, 0
            return False, trial if (trial := self.screen(plane)).distance < -gap else None, 0
        if max_boxes <= 0:
            return False, None, 0
        proved, lower, boxes = self._simplex.prove(*plane, gap, max_boxes) if self._simplex else (False, None, 0)
        if not proved and lower is None and boxes < max_boxes:
            proved, lower, more = self._search_charts(plane, gap, max_boxes - boxes)
            boxes += more
        return proved, None if lower is None else self.minimize(plane, self._as_point(lower)), boxes

    def _search_charts(self, plane: Plane, gap: float, max_boxes: int) -> tuple[bool, np.ndarray | None, int]:
        """The general search, for a potential without terms, or whose weights differ too widely for their bounds."""
        from pyomo_daeo.search.proof import Outcome, Search  # loads Numba, which is slow

        path, boxes = Path.instant(np.append(plane.mu, plane[1:])), 0
        lowest, highest = self._packing_range(plane.T, plane.P)[0].tolist()
        for lower, upper in charts(np.ones(self.kind.size, dtype=bool)):
            if boxes >= max_boxes:
                return False, None, boxes
            if self.kind.has_packing:
                lower, upper = np.append(lower, lowest), np.append(upper, highest)
            verdict = Search(self._problem, path, (lower, upper), Limits(gap, max_boxes - boxes)).above_level()
            boxes += verdict.boxes
            if verdict.outcome is Outcome.LOWER:
                return False, verdict.point, boxes
            if verdict.outcome is not Outcome.PROVED:
                return False, None, boxes
        return True, None, boxes

    def _as_point(self, decisions: np.ndarray) -> np.ndarray:
        log_amounts = np.log(np.maximum(decisions[: self.kind.size], 1e-30))
        return np.append(log_amounts, decisions[-1] if self.kind.has_packing else 0.0)

    def _scattered_starts(self, plane: Plane) -> np.ndarray:
        size, random = self.kind.size, np.random.default_rng(0)
        x = np.vstack([random.dirichlet(np.full(size, spread), 4 + 2 * size) for spread in (0.2, 1.0)])
        ends = self._packing_range(plane.T, plane.P)[0]
        return np.column_stack([np.log(x + 1e-9), np.resize(ends, len(x))])  # gas and liquid in turn

    @cached_property
    def _packing_range(self) -> Kernel:
        return Kernel(self._symbols[:2], [self.kind.packing_range(*self._symbols[:2])])

    def _substitute(self, plane: Plane) -> int:
        """Overwrite the trials, and return the place of the lowest."""
        local, (mu, T, P) = self._local, plane
        return local.substitute_trials(local.fluids, self._index, mu, float(T), float(P), self._trials)

    @cached_property
    def _symbols(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        return ca.SX.sym("T"), ca.SX.sym("P"), ca.SX.sym("packing")

    @cached_property
    def terms(self) -> Terms | None:
        """The potential in the form that the simplex search takes, if it has that."""
        return self.kind.terms(self._symbols[2], *self._symbols[:2])

    @cached_property
    def _simplex(self) -> "SimplexSearch | None":
        from pyomo_daeo.thermo.simplex.search import SimplexSearch

        return self.terms and SimplexSearch(self.terms, self.kind.packing_range(*self._symbols[:2]), self._symbols)

    @cached_property
    def _problem(self) -> "Problem":
        from pyomo_daeo.search.problem import Problem

        (T, P, packing), mu, u = self._symbols, ca.SX.sym("mu", self.kind.size), ca.SX.sym("u", self.kind.size)
        decisions = ca.vertcat(u, packing) if self.kind.has_packing else u
        return Problem(decisions, ca.vertcat(mu, T, P), search_objective(self.kind, u, packing, T, P, mu))
