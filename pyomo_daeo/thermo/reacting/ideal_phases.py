"""The Gibbs minimum of ideal phases and pure solids. It is convex, and needs no guess of the phases.

Species j has the *level* (R'lambda)_j, and in phase k the amount n = b_k exp(level_j - cost_jk), where R is
a basis of the major species. With F_k = ln sum_j exp(level_j - cost_jk), the equations are

    R n = the feed's totals,    F_k = t ln b_k.

Each balance is solved as ln(its positive terms) = ln(its negative terms), which is nearly linear and treats
traces like the bulk. As t falls to 0, a phase either touches the plane or dies out as exp(F_k/t). Where the
plane is not unique, as among solids alone, it ends up clear of every absent phase. The costs move with t too,
and the totals before it, from those that zero solves at t = 1, so the solutions form one path that can be followed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.numerics import newton as numerics
from pyomo_daeo.thermo.chemistry.conservation import Conserved

LAST = 1e-13  # the final t with several phases: one that is absent by 1e-10 RT then underflows
MAX_STAGES = 200
MAX_STEPS = 25
ON_PATH = 1e-3  # the residual at which t may fall further
CONVERGED = 1e-7  # a residual after which one more step leaves only rounding
ROUNDING = 1e-13
LEAST_SCALE = 1e-8  # F_k is measured against t, as far as its rounding allows
UNFED = 0.01  # the first guess for a species of the basis that has less
REBASE = 1.0  # ln of the factor by which a species may exceed one that it is made of


class Levels(NamedTuple):
    """The level of each species, and ln of the amounts of each fluid's species and then of each solid."""

    levels: np.ndarray
    log_amounts: np.ndarray


class _Stage(NamedTuple):
    """A point (lambda, ln b), and its problem. The totals hold that `share` of those of the first problem."""

    basis: Conserved
    point: np.ndarray
    costs: np.ndarray
    t: float
    share: float


class IdealPhases:
    """The solver for so many `fluids`, each of all `components`, and a solid for each further species."""

    def __init__(self, basis: Conserved, components: int, fluids: int) -> None:
        solids = basis.size - components
        self._owners = np.array([*range(components)] * fluids + [*range(components, basis.size)])
        self._phases = [k for k in range(fluids) for _ in range(components)] + [*range(fluids, fluids + solids)]
        self._first_costs = np.log(np.bincount(self._phases)[self._phases])
        self._first_amounts = np.bincount(self._owners, np.exp(-self._first_costs))
        self._rank, self._count = len(basis.species), fluids + solids
        self._kernel = self._build(basis.size)
        self._results = self._kernel()

    def solve(self, basis: Conserved, totals: Callable[[Conserved], list[float]], costs: np.ndarray) -> Levels | None:
        """`totals` gives the feed in any basis. The search starts in `basis`."""
        if self._count == 1:  # one phase seldom needs the path
            majors = zip(costs.take(basis.species).tolist(), totals(basis), strict=True)
            start = np.array([*(cost + math.log(max(total, UNFED)) for cost, total in majors), 0.0])
            if self._solved(_Stage(basis, start, costs, 0.0, 0.0), totals):
                return self._last()
        reached = _Stage(basis, np.zeros(self._rank + self._count), self._first_costs, 1.0, 1.0)
        factor, last = 0.03, 0.0 if self._count == 1 else LAST
        for _ in range(MAX_STAGES):
            t = max(reached.t * factor, last) if reached.t > LAST else last
            moved = costs + t * (self._first_costs - costs) if t else costs
            start = reached.point.copy()
            start[: self._rank] += self._lowest(moved, reached.costs)[reached.basis.species]  # keeps their amounts
            if (found := self._solved(_Stage(reached.basis, start, moved, t, 0.0), totals)) is None:
                factor = math.sqrt(max(t / reached.t, 1e-3))
                if reached.share:
                    reached = self._solved(reached._replace(share=reached.share / 10), totals) or reached
            elif t == last:
                return self._last()
            else:
                reached, factor = found, factor**2
        return None

    def _last(self) -> Levels:
        return Levels(self._results[4].copy(), self._results[5].copy())

    def _lowest(self, costs: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """Return for each species the change of its cost, in the fluid where that is lowest."""
        change = costs - earlier
        if len(change) > len(self._first_amounts):
            order = np.argsort(-costs)
            change[self._owners[order]] = change[order]
        return change

    def _solved(self, stage: _Stage, totals: Callable[[Conserved], list[float]]) -> _Stage | None:
        kernel, (basis, start, costs, t, share) = self._kernel, stage

        def fed() -> np.ndarray | list[float]:
            exact = totals(basis)
            return (1 - share) * np.array(exact) + share * (basis.matrix @ self._first_amounts) if share else exact

        def rebased(point: np.ndarray) -> np.ndarray:
            nonlocal basis
            if status[1] > REBASE:
                basis = basis.on_majors(sizes)
                point[: self._rank] = levels[basis.species]
                kernel(point, basis.layout, fed())
            return point

        def move(point: np.ndarray, step: np.ndarray) -> np.ndarray:
            kernel(point := point - step)
            return rebased(point)

        def judge(*_: np.ndarray) -> bool | None:
            return False if not status[0] < np.inf else True if status[0] < wanted else None

        status, residual, jacobian, sizes, levels, _ = kernel(start, basis.layout, fed(), costs, t)
        wanted = ON_PATH if t else CONVERGED
        point, solved = numerics.newton(
            rebased(start),
            lambda _: residual,
            lambda _: numerics.lu(jacobian),
            MAX_STEPS,
            test_residual=judge,
            damp=move,
        )
        if solved and not t and status[0] > ROUNDING and (solve := numerics.lu(jacobian)):
            kernel(point := point - solve(residual))
        return _Stage(basis, point, costs, t, share) if solved else None

    def _build(self, size: int) -> Kernel:
        """The results: (error, how far a species exceeds its basis), residual, Jacobian, sizes, and `Levels`."""
        rank, point, t = self._rank, ca.SX.sym("point", self._rank + self._count), ca.SX.sym("t")
        layout, totals = ca.SX.sym("layout", size, 2 * rank), ca.SX.sym("totals", rank)
        matrix, is_basic, costs = layout[:, :rank], layout[:, rank:], ca.SX.sym("costs", len(self._owners))
        levels = matrix @ point[:rank]
        log_x = levels[self._owners.tolist(), 0] - costs
        log_n = log_x + point[[rank + k for k in self._phases], 0]
        slopes = ca.jacobian(log_n, point)
        by_species = (np.flatnonzero(self._owners == j).tolist() for j in range(size))
        sizes, size_slopes = _stacked([_log_sum(log_n[items], slopes[items, :]) for items in by_species])
        terms, term_slopes = ca.vertcat(sizes, 0), ca.vertcat(size_slopes, ca.SX(1, point.numel()))
        rows, excess = [], -np.inf
        for i in range(rank):
            row = ca.vertcat(matrix[:, i], -totals[i])
            plus, minus = (_log_sum(terms + ca.log(ca.fmax(side, 0)), term_slopes) for side in (row, -row))
            # Among absent phases the logarithms are huge, and so is their rounding.
            scale = ca.fmax(1, 1e-3 * ca.fabs(plus[0]))
            rows.append(((plus[0] - minus[0]) / scale, (plus[1] - minus[1]) / scale))
            largest = ca.mmax(ca.if_else(matrix[:, i] != 0, sizes, -np.inf))
            excess = ca.fmax(excess, (largest - ca.dot(is_basic[:, i], sizes)) / scale)
        for k in range(self._count):
            items = [item for item, phase in enumerate(self._phases) if phase == k]
            height, slope = _log_sum(log_x[items], ca.jacobian(log_x[items], point))
            log_b, scale = point[rank + k], 1 if self._count == 1 else t + LEAST_SCALE
            rows.append(((height - t * log_b) / scale, (slope - t * ca.jacobian(log_b, point)) / scale))
        residual, jacobian = _stacked(rows)
        status = ca.vertcat(ca.norm_2(residual), excess)
        return Kernel([point, ca.vec(layout), totals, costs, t], [status, residual, jacobian, sizes, levels, log_n])


def _log_sum(values: ca.SX, slopes: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Return ln(sum(exp(values))) and its gradient. A value may be minus infinity."""
    if values.numel() == 1:
        return values, slopes
    top = ca.mmax(values)
    weights = ca.exp(values - top)
    return top + ca.log(ca.sum1(weights)), weights.T @ slopes / ca.sum1(weights)


def _stacked(rows: list[tuple[ca.SX, ca.SX]]) -> tuple[ca.SX, ca.SX]:
    return ca.vertcat(*(value for value, _ in rows)), ca.vertcat(*(slope for _, slope in rows))
