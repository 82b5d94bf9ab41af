"""Local solvers for a feed split among a given list of phases."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.thermo.flash.local_solvers import ROUNDING, descend, log_sum_exp, newton
from pyomo_daeo.thermo.flash.stability import Plane, molar_gibbs, normalized_point
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind
from pyomo_daeo.thermo.models.pure import R

_NONE = np.zeros(0)


class Split(NamedTuple):
    """Phases that share one mole of feed. A row is (ln x_1, ..., ln x_m, packing, amount)."""

    kinds: tuple[int, ...]
    rows: np.ndarray
    T: float
    P: float
    gibbs: float = np.inf  # over RT
    mu: np.ndarray | None = None  # None unless the phases are in equilibrium with each other
    solids: np.ndarray = _NONE  # the amount of each that could form
    levels: np.ndarray = _NONE  # if it reacts, each species' whole potential on the plane

    @property
    def plane(self) -> Plane:
        assert self.mu is not None
        return Plane(self.mu, self.T, self.P)

    def keeping(self, phases: Sequence[int]) -> "Split":
        return Split(
            tuple(self.kinds[k] for k in phases), self.rows[list(phases)], self.T, self.P, np.inf, None, *self[6:]
        )

    def is_above(self, other: "Split") -> bool:
        """Whether its Gibbs energy is the higher by more than rounding, or is no number."""
        return not self.gibbs <= other.gibbs + ROUNDING * (1 + abs(other.gibbs))


def blended(first: Split, second: Split, shares: tuple[float, float]) -> Split:
    """Return the phases of both side by side, with these shares of their amounts."""
    kinds, rows = first.kinds + second.kinds, np.concatenate([first.rows, second.rows])
    rows[:, -1] *= np.repeat(shares, [len(first.kinds), len(second.kinds)])
    solids = shares[0] * first.solids + shares[1] * second.solids
    T, P, levels = (first.T + second.T) / 2, (first.P + second.P) / 2, (first.levels + second.levels) / 2
    return Split(kinds, rows, T, P, solids=solids, levels=levels).keeping(np.argsort(kinds, kind="stable").tolist())


class Target(NamedTuple):
    """A molar enthalpy "H" that fixes T, or a molar volume "V" that fixes P."""

    name: str
    value: float


NO_TARGET = Target("", 0.0)


class SplitSolver:
    """Three methods for one list of phases: from rough starts, from any start, and to finish."""

    def __init__(self, kinds: Sequence[PhaseKind]) -> None:
        self._kinds = kinds
        self._size = kinds[0].size
        self._rows = ca.SX.sym("rows", self._size + 2, len(kinds))  # transposed: CasADi stores by column
        self._symbols = (ca.SX.sym("log_z", self._size), ca.SX.sym("T"), ca.SX.sym("P"))
        self._equations: dict[str, Kernel] = {}

    def substitute(self, split: Split, log_z: np.ndarray, steps: int) -> Split:
        """Take steps of successive substitution while they go downhill. An amount may become zero."""
        for _ in range(steps):
            rows, gibbs = self._substitution(split.rows.ravel(), log_z, split.T, split.P)
            moved = Split(split.kinds, rows.reshape(split.rows.shape).copy(), split.T, split.P, gibbs[0])
            if moved.is_above(split):
                break
            split = moved
        return split

    def descend(self, split: Split, log_z: np.ndarray) -> Split:
        """Minimise the Gibbs energy over the shares that the phases have of each component."""
        log_amounts = split.rows[:, :-2] + np.log(split.rows[:, -1:])
        start = np.append(log_amounts[1:] - log_amounts[0], split.rows[:, -2])
        descent, to_rows = self._descent
        point = descend(descent, start, log_z, split.T, split.P, steps=40)
        rows, gibbs = to_rows(point, log_z, split.T, split.P)
        return Split(split.kinds, rows.reshape(split.rows.shape).copy(), split.T, split.P, gibbs[0])

    def solve(self, split: Split, log_z: np.ndarray, target: Target = NO_TARGET) -> Split | None:
        """Solve the equations of equilibrium by Newton's method. An amount may come out negative."""
        if target.name not in self._equations:
            self._equations[target.name] = self._build_equations(target.name)
        kernel = self._equations[target.name]
        root = newton(kernel, np.append(split.rows, 0.0), log_z, split.T, split.P, target.value)
        if root is None:
            return None
        mu, scalars = kernel()[3:]
        T, P, gibbs = scalars.tolist()
        return Split(split.kinds, root[:-1].reshape(split.rows.shape), T, P, gibbs, mu.copy())

    def _gibbs(self, rows: ca.SX) -> ca.SX:
        T, P = self._symbols[1:]
        return sum(rows[-1, k] * molar_gibbs(kind, rows[:-1, k], T, P) for k, kind in enumerate(self._kinds))

    def _potentials(self, rows: ca.SX, T: ca.SX, P: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return ln phi, with a column for each phase, and the pressure residuals."""
        phases = [kind.properties(ca.exp(rows[:-2, k]), rows[-2, k], T, P) for k, kind in enumerate(self._kinds)]
        log_phi = ca.horzcat(*(phase.log_phi for phase in phases))
        return log_phi, ca.vertcat(*(phase.pressure_residual for phase in phases))

    def _build_equations(self, target_name: str) -> Kernel:
        (log_z, T, P), rows = self._symbols, self._rows
        shift, target = ca.SX.sym("shift"), ca.SX.sym("target")
        new_T = T * ca.exp(shift) if target_name == "H" else T
        new_P = P * ca.exp(shift) if target_name == "V" else P
        log_x, amounts = rows[:-2, :], rows[-1, :].T
        log_phi, pressure_residuals = self._potentials(rows, new_T, new_P)
        mu = log_x + log_phi
        residual = ca.vertcat(
            ca.vec(mu[:, 1:] - mu[:, :-1]),
            pressure_residuals,
            ca.sum1(ca.exp(log_x)).T - 1,
            ca.exp(log_x - ca.repmat(log_z, 1, len(self._kinds))) @ amounts - 1,  # relative, for traces
            self._target_residual(target_name, target, new_T, new_P) if target_name else shift,
        )
        unknowns = ca.vertcat(ca.vec(rows), shift)
        scalars = ca.vertcat(new_T, new_P, ca.dot(ca.exp(log_z), mu[:, 0]))
        outputs = [ca.norm_2(residual), residual, ca.jacobian(residual, unknowns), mu[:, 0], scalars]
        return Kernel([unknowns, log_z, T, P, target], outputs)

    def _target_residual(self, name: str, target: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        total = 0
        for kind, row in zip(self._kinds, ca.horzsplit(self._rows), strict=True):
            state = (ca.exp(row[:-2]), row[-2], T, P)
            total += row[-1] * (kind.enthalpy(*state) if name == "H" else kind.properties(*state).volume)
        return (total - target) / (R * T) if name == "H" else total / target - 1

    @cached_property
    def _substitution(self) -> Kernel:
        (log_z, T, P), rows, count = self._symbols, self._rows, len(self._kinds)
        log_phi = self._potentials(rows, T, P)[0]
        least = ca.vertcat(*(ca.mmin(row) for row in ca.vertsplit(log_phi)))
        log_ratios = ca.repmat(least, 1, count) - log_phi
        ratios = ca.exp(ca.fmax(log_ratios, -150))
        amounts, step = rows[-1, :].T, _rachford_rice_step(self._size, count)
        for _ in range(5):
            amounts = step(amounts, ratios, ca.exp(log_z))
        columns = []
        for k, kind in enumerate(self._kinds):
            log_x = log_z + log_ratios[:, k] - ca.log(ratios @ amounts)
            point = normalized_point(kind, log_x, rows[-2, k], T, P)
            columns.append(ca.vertcat(point, amounts[k] * ca.sum1(ca.exp(log_x))))
        moved = ca.horzcat(*columns)
        return Kernel([ca.vec(rows), log_z, T, P], [ca.vec(moved), self._gibbs(moved)])

    @cached_property
    def _descent(self) -> tuple[Kernel, Kernel]:
        """Build the functions of ln(n_ki/n_0i) and the packings, in which the mole balances always hold."""
        (log_z, T, P), count = self._symbols, len(self._kinds)
        log_ratios, packings = ca.SX.sym("log_ratios", self._size, count - 1), ca.SX.sym("packings", count)
        shares = ca.vertsplit(ca.horzcat(ca.SX.zeros(self._size), log_ratios))
        log_n = ca.vertcat(*(log_z[i] + row - log_sum_exp(row.T) for i, row in enumerate(shares)))
        log_totals = ca.horzcat(*(log_sum_exp(column) for column in ca.horzsplit(log_n)))
        rows = ca.vertcat(log_n - ca.repmat(log_totals, self._size, 1), packings.T, ca.exp(log_totals))
        log_phi, pressure_residuals = self._potentials(rows, T, P)
        mu = rows[:-2, :] + log_phi
        residual = ca.vertcat(*(mu[:, k] - mu[:, 0] for k in range(1, count)), pressure_residuals)
        point, gibbs = ca.vertcat(ca.vec(log_ratios), packings), self._gibbs(rows)
        inputs = [point, log_z, T, P]
        descent = Kernel(inputs, [gibbs, residual, ca.jacobian(residual, point)])
        return descent, Kernel(inputs, [ca.vec(rows), gibbs])


def _rachford_rice_step(size: int, count: int) -> ca.Function:
    """Build one step towards the amounts b >= 0 that minimise the convex sum(b) - z.ln(ratios b).

    It takes the best of a projected Newton step, half of it, and a rescaling that always goes downhill.
    """
    amounts, ratios, z = ca.SX.sym("amounts", count), ca.SX.sym("ratios", size, count), ca.SX.sym("z", size)

    def objective(trial: ca.SX) -> ca.SX:
        return ca.sum1(trial) - ca.dot(z, ca.log(ratios @ trial))

    hessian, gradient = ca.hessian(objective(amounts), amounts)
    free = ca.logic_or(amounts > 0, gradient < 0)
    # With more phases than components the Hessian is singular, and the step runs until a phase is empty.
    matrix = hessian * (free @ free.T) + ca.diag(1 - free + 1e-12 * ca.diag(hessian))
    step = -ca.ldl_solve(gradient * free, *ca.ldl(matrix, False))
    reach = ca.if_else(ca.logic_and(amounts > 0, step < 0), -amounts / step, np.inf)
    length = ca.fmin(1, ca.mmin(reach))
    best = ca.if_else(reach <= length, 0, ca.fmax(amounts + length * step, 0))
    for rival in (ca.fmax(amounts + length / 2 * step, 0), amounts * (1 - gradient)):
        best = ca.if_else(objective(best) <= objective(rival) + 1e-15, best, rival)
    return ca.Function("rachford_rice", [amounts, ratios, z], [best], {"cse": True})
