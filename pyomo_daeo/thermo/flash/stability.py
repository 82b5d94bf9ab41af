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
from pyomo_daeo.thermo.flash.local_solvers import descend, log_sum_exp
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind
from pyomo_daeo.thermo.models.terms import Terms

if TYPE_CHECKING:
    from pyomo_daeo.search.problem import Problem
    from pyomo_daeo.thermo.simplex.search import SimplexSearch

MAX_SUBSTITUTIONS = 40
SETTLED = 5e-3  # a change of ln x below which a rough minimum is near enough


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


def molar_gibbs(kind: PhaseKind, point: ca.SX, T: ca.SX, P: ca.SX, mu: ca.SX | float = 0.0) -> ca.SX:
    """Return g/RT - mu.x at a point whose fractions sum to 1."""
    x = ca.exp(point[:-1])
    return ca.dot(x, point[:-1]) + kind.potential(x, point[-1], T, P, mu)


def normalized_point(kind: PhaseKind, log_amounts: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
    """Return the point of these amounts, with the packing moved downhill towards the root nearby."""
    log_x = log_amounts - log_sum_exp(log_amounts)
    if kind.has_packing:
        free = ca.SX.sym("packing")
        slope = kind.properties(ca.exp(log_x), free, T, P).pressure_residual
        step = slope / ca.fmax(ca.gradient(slope, free), 1.5 * ca.fabs(slope) + 1e-300)
        for _ in range(3):
            packing = packing - ca.substitute(step, free, packing)
    return ca.vertcat(log_x, packing)


class TangentSearch:
    """Searches one kind of phase for points below a plane. Its functions are built when first used."""

    def __init__(self, kind: PhaseKind, index: int) -> None:
        self.kind = kind
        self._index, self.checks = index, PhaseChecks(kind)
        self._symbols = (ca.SX.sym("mu", kind.size), ca.SX.sym("T"), ca.SX.sym("P"))
        self._packing = ca.SX.sym("packing")
        self._start_count = 1 if self.kind.has_closed_form else kind.size + kind.has_packing

    def screen(self, plane: Plane) -> Trial:
        """Return the lowest point after a few substitution steps from fixed starts: cheap and rough.

        For an ideal phase the first step gives the global minimum, -ln sum(exp(mu - ln phi)).
        """
        found = self._substituted(plane)
        best = found[found[:, 0].argmin()].copy()
        return Trial(float(best[0]), self._index, best[1:])

    def rough_minima(self, plane: Plane, below: float) -> list[Trial]:
        """Return the points of a longer such look whose distance is below a level, the lowest first."""
        found = self._substituted(plane)
        for _ in range(MAX_SUBSTITUTIONS):
            earlier = found[:, 1:].copy()
            if not np.abs(self._substitution(earlier)[0][:, 1:] - earlier).max() > SETTLED:
                break
        rows = sorted(row for row in found.tolist() if row[0] < below)
        return [Trial(row[0], self._index, np.array(row[1:])) for row in rows]

    def minimize(self, plane: Plane, start: np.ndarray) -> Trial:
        """Return the local minimum downhill from the point `start`, which need not be normalised."""
        point = descend(self._descent, start, *plane)
        distance = float(self._descent(point)[0][0])
        log_x = point[:-1] - np.logaddexp.reduce(point[:-1])
        return Trial(distance if distance < np.inf else np.inf, self._index, np.append(log_x, point[-1]))

    def multistart(self, plane: Plane) -> list[Trial]:
        """Return the distinct local minima reached from a fixed set of starts, the lowest first."""
        if self.kind.has_closed_form:
            return [self.screen(plane)]
        minima: list[Trial] = []
        for start in [*self._substituted(plane)[:, 1:].copy(), *self._scattered_starts(plane)]:
            trial = self.minimize(plane, start)
            if all(np.abs(trial.point - other.point).max() > 1e-5 for other in minima):
                minima.append(trial)
        return sorted(minima, key=lambda trial: trial.distance)

    def prove(self, plane: Plane, limits: Limits) -> tuple[bool, Trial | None, int]:
        """Return whether tpd >= -gap everywhere, a lower local minimum if one was met, and the boxes used."""
        gap, max_boxes = limits.gap or 0.0, limits.max_boxes
        if self.kind.has_closed_form:
            if self.checks.is_above(plane, gap):
                return True, None, 0
            return False, trial if (trial := self.screen(plane)).distance < -gap else None, 0
        if max_boxes <= 0:
            return False, None, 0
        if self._simplex is None:
            proved, lower, boxes = self._search_charts(plane, gap, max_boxes)
        else:
            proved, lower, boxes = self._simplex.prove(*plane, gap, max_boxes)
        return proved, None if lower is None else self.minimize(plane, self._as_point(lower)), boxes

    def _search_charts(self, plane: Plane, gap: float, max_boxes: int) -> tuple[bool, np.ndarray | None, int]:
        """The general search, for a potential of any form."""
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
        return Kernel(self._symbols[1:], [self.kind.packing_range(*self._symbols[1:])])

    def _substituted(self, plane: Plane) -> np.ndarray:
        """Return a row (distance, point) for each start, which the next call overwrites."""
        return self._substitution(self._starts(*plane)[0], *plane)[0]

    @cached_property
    def _starts(self) -> Kernel:
        """Build the points of the pure components, and for a cubic that of a gas too."""
        kind, (mu, T, P) = self.kind, self._symbols
        start = ca.SX.sym("start", kind.size + 1)
        ends, is_gas = kind.packing_range(T, P), start[-1]
        log_x = ca.if_else(is_gas, mu, ca.log(start[:-1] + 1e-30))
        packing = ca.if_else(is_gas, ends[0], ends[1] - 0.5) if kind.has_packing else 0
        point = normalized_point(kind, log_x, packing, T, P)
        kernel = Kernel([mu, T, P, start], [point], repeat=self._start_count)
        kernel(0.0, 1.0, 1.0, np.eye(kind.size + 1)[: self._start_count])
        return kernel

    @cached_property
    def _substitution(self) -> Kernel:
        """Build a few steps of x <- exp(mu - ln phi(x))."""
        kind, (mu, T, P) = self.kind, self._symbols
        point = start = ca.SX.sym("start", kind.size + 1)
        for _ in range(1 if self.kind.has_closed_form else 4):
            log_phi = kind.properties(ca.exp(point[:-1]), point[-1], T, P).log_phi
            point = normalized_point(kind, mu - log_phi, point[-1], T, P)
        distance = ca.fmin(molar_gibbs(kind, point, T, P, mu), np.inf)  # turns NaN to infinity
        return Kernel([start, mu, T, P], [ca.vertcat(distance, point)], repeat=self._start_count)

    @cached_property
    def _descent(self) -> Kernel:
        kind, (mu, T, P) = self.kind, self._symbols
        point = ca.SX.sym("point", kind.size + 1)
        log_x = point[:-1] - log_sum_exp(point[:-1])
        distance = molar_gibbs(kind, ca.vertcat(log_x, point[-1]), T, P, mu)
        phase = kind.properties(ca.exp(log_x), point[-1], T, P)
        # With the point itself in place of ln x, the residual also normalises it.
        residual = ca.vertcat(point[:-1] + phase.log_phi - mu - distance, phase.pressure_residual)
        return Kernel([point, mu, T, P], [distance, residual, ca.jacobian(residual, point)])

    @cached_property
    def terms(self) -> Terms | None:
        """The potential in the form that the simplex search takes, if it has that."""
        return self.kind.terms(self._packing, *self._symbols[1:])

    @cached_property
    def _simplex(self) -> "SimplexSearch | None":
        from pyomo_daeo.thermo.simplex.search import SimplexSearch

        T, P = self._symbols[1:]
        return self.terms and SimplexSearch(self.terms, self.kind.packing_range(T, P), (T, P, self._packing))

    @cached_property
    def _problem(self) -> "Problem":
        from pyomo_daeo.search.problem import Problem

        mu, T, P = self._symbols
        u, packing = ca.SX.sym("u", self.kind.size), ca.SX.sym("packing")
        decisions = ca.vertcat(u, packing) if self.kind.has_packing else u
        return Problem(decisions, ca.vertcat(mu, T, P), search_objective(self.kind, u, packing, T, P, mu))
