"""Newton's method for given fluids and solids that react.

The unknowns are each fluid's (ln x, packing, ln amount), each solid's ln amount, the levels of the basis, and
ln T or ln P if there is a target. Balances are written as in `ideal_phases`. The step is the shortest one,
since solids alone may leave the plane undetermined.
"""

from collections.abc import Callable

import numpy as np

from pyomo_daeo.numerics import newton as numerics
from pyomo_daeo.thermo.chemistry.conservation import Conserved
from pyomo_daeo.thermo.flash.split import Split, Target
from pyomo_daeo.thermo.flash.tolerances import EXACT, SOLVED
from pyomo_daeo.thermo.models.pure import R
from pyomo_daeo.thermo.reacting.system import ReactingSystem

GONE = -690.0  # ln of the amount at which a phase has vanished
FLOOR = 1e-305  # on both sides of a balance, so that one without terms holds and one with a single side empties
MAX_STEPS = 60
# The longest steps in ln T and ln P, in a packing, and upwards in the ln x of a species that is no trace.
REACH_T, REACH_P, REACH_PACKING, REACH_X = 0.3, 2.0, 1.0, 2.0
TRACE = -8.0


class Stall:
    """Tells from the errors of Newton's steps when only rounding is left."""

    error = np.inf

    def __call__(self, error: float) -> bool | None:
        limit, self.error = self.error / 4, error
        return True if error < EXACT or limit < error < SOLVED else None


class ReactingEquations:
    """For the phases in `start`. A point is (the fluids' rows, solids, all levels, ln of the factor on T or P)."""

    def __init__(
        self, system: ReactingSystem, totals: Callable[[Conserved], list[float]], start: Split, target: Target
    ) -> None:
        self._system, self._totals, self._start, self._target = system, totals, start, target
        self._basis, self._solids = system.basis, np.flatnonzero(start.solids > 0)
        width, self._rank = system.size + 2, len(system.basis.species)
        self._fluids = [slice(k * width, (k + 1) * width) for k in range(len(start.kinds))]
        self._first_solid, self._first_level = start.rows.size, start.rows.size + len(self._solids)
        self._amounts = [*(each.stop - 1 for each in self._fluids), *range(self._first_solid, self._first_level)]
        self._jacobian = np.zeros((self._first_level + self._rank + 1,) * 2)

    def solve(self) -> tuple[Split, bool] | None:
        """Return the solution and True, or the point at which a phase vanished and False, or None."""
        start, stall = self._start, Stall()
        point = np.concatenate([start.rows.ravel(), start.solids[self._solids], start.levels, [0.0]])
        point[self._amounts] = np.log(point[self._amounts])

        def judge(point: np.ndarray, residual: np.ndarray) -> bool | None:
            return False if point[self._amounts].min() < GONE else stall(np.abs(residual).max())

        with np.errstate(all="ignore"):
            point, solved = numerics.newton(
                point, self._residual, self._factorise, MAX_STEPS, test_residual=judge, damp=self._move
            )
        is_gone = point[self._amounts] < GONE
        if not (solved or is_gone.any() or stall.error < SOLVED):
            return None
        T, P = self._conditions(point)
        point[self._amounts] = np.where(is_gone, 0.0, np.exp(point[self._amounts]))
        rows, solids = point[: self._first_solid].reshape(start.rows.shape), np.zeros(len(start.solids))
        solids[self._solids] = point[self._first_solid : self._first_level]
        return Split(start.kinds, rows, T, P, solids=solids, levels=point[self._first_level : -1]), not is_gone.any()

    def _conditions(self, point: np.ndarray) -> tuple[float, float]:
        factor, name = float(np.exp(point[-1])), self._target.name
        return self._start.T * (factor if name == "H" else 1), self._start.P * (factor if name == "V" else 1)

    def _residual(self, point: np.ndarray) -> np.ndarray:
        """Also choose the basis, and fill in the Jacobian."""
        size, first, jacobian = self._system.size, self._first_level, self._jacobian
        species, slopes = np.zeros(self._basis.size), np.zeros((self._basis.size, first))
        for fluid in self._fluids:
            moles = np.exp(point[fluid][:size] + point[fluid.stop - 1])
            species[:size] += moles
            slopes[:size, fluid.start : fluid.start + size], slopes[:size, fluid.stop - 1] = np.diag(moles), moles
        solids = size + self._solids
        species[solids] = slopes[solids, range(self._first_solid, first)] = np.exp(point[self._first_solid : first])
        self._basis = basis = self._basis.on_majors(species)
        point[first:-1] = point[first:-1][basis.species] @ basis.matrix
        residual, totals = np.zeros(len(jacobian)), np.array(self._totals(basis))
        jacobian[:] = 0
        for sign in (1, -1):
            side = np.maximum(sign * basis.matrix, 0)
            terms = side @ species + np.maximum(-sign * totals, 0) + FLOOR
            residual[first:-1] += sign * np.log(terms)
            jacobian[first:-1, :first] += sign * (side @ slopes) / terms[:, None]
        self._add_phases(point, residual)
        return residual

    def _add_phases(self, point: np.ndarray, residual: np.ndarray) -> None:
        """Fill in the rows of the phases, and that of the target."""
        system, size, first, jacobian = self._system, self._system.size, self._first_level, self._jacobian
        (T, P), levels, matrix = self._conditions(point), point[first:-1], self._basis.matrix
        which, is_free = int(self._target.name == "V"), bool(self._target.name)
        total, gradient = 0.0, np.zeros(len(residual))
        for kind, fluid in zip(self._start.kinds, self._fluids, strict=True):
            own, potentials = slice(fluid.start, fluid.stop - 1), slice(fluid.start, fluid.start + size)
            values, slopes = system.fluid_tables[kind](point[own], T, P)
            residual[fluid], jacobian[fluid, own] = values[:-2], slopes[:-2, :-2]
            residual[potentials] -= levels[:size]
            jacobian[potentials, first:-1], jacobian[fluid, -1] = -matrix[:, :size].T, is_free * slopes[:-2, which - 2]
            amount, molar = np.exp(point[own.stop]), which - 2
            total += amount * values[molar]
            gradient[own], gradient[own.stop] = amount * slopes[molar, :-2], amount * values[molar]
            gradient[-1] += amount * slopes[molar, which - 2]
        if len(self._solids):
            rows, tables = slice(self._first_solid, first), system.solid_table(T, P)
            values, slopes, amounts = tables[0][self._solids], tables[1 + which][self._solids], np.exp(point[rows])
            residual[rows] = values[:, 0] - levels[size + self._solids]
            jacobian[rows, first:-1], jacobian[rows, -1] = -matrix[:, size + self._solids].T, is_free * slopes[:, 0]
            total += amounts @ values[:, 1 + which]
            gradient[rows] = amounts * values[:, 1 + which]
            gradient[-1] += amounts @ slopes[:, 1 + which]
        if self._target.name == "H":
            residual[-1], jacobian[-1] = (total - self._target.value) / (R * T), gradient / (R * T)
        elif self._target.name == "V":
            residual[-1], jacobian[-1] = np.log(total / self._target.value), gradient / total
        else:
            jacobian[-1, -1] = 1.0

    def _factorise(self, _: np.ndarray) -> numerics.Solve | None:
        scales = np.ones(len(self._jacobian))  # an amount may have far to grow
        scales[self._amounts] = np.abs(self._jacobian[:, self._amounts]).max(axis=0) + FLOOR
        solve = numerics.least_squares(self._jacobian / scales)
        return solve and (lambda residual: solve(residual) / scales)

    def _move(self, point: np.ndarray, step: np.ndarray) -> np.ndarray | None:
        if not np.isfinite(step).all():
            return None
        first, size = self._first_level, self._system.size
        longest = abs(step[-1]) / (REACH_T if self._target.name == "H" else REACH_P)
        for fluid in self._fluids:
            rise = -step[fluid][:size] / np.maximum(REACH_X, TRACE - point[fluid][:size])
            longest = max(longest, rise.max(), abs(step[fluid.stop - 2]) / REACH_PACKING)
        change = np.concatenate([step[:first], step[first:-1] @ self._basis.matrix, step[-1:]]) / -max(longest, 1.0)
        # Amounts enter linearly. One that should be negative falls ever faster instead, until it is gone.
        growth = change[self._amounts]
        change[self._amounts] = np.where(growth > 0, np.log1p(growth), growth)
        return point + change
