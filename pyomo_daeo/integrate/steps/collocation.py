"""One step of a stiffly accurate collocation method.

The stages W solve X_i = x_0 + h sum_j A_ij f(W_j) and g(W_i) = 0, and the last stage is the step's end.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_daeo.integrate.steps.root_tangents import RootTangents
from pyomo_daeo.integrate.steps.stage_arithmetic import fit_polynomial
from pyomo_daeo.integrate.steps.stage_iteration import EXACT
from pyomo_daeo.integrate.steps.stage_solver import StageSolver
from pyomo_daeo.integrate.system import System
from pyomo_daeo.numerics.factors import Factors
from pyomo_daeo.search.path import basis, interpolate


class Tableau(NamedTuple):
    nodes: np.ndarray
    matrix: np.ndarray
    # Turns the stages' distances from the start into the coefficients a and b of the step's polynomial.
    bulge: np.ndarray


def _collocate(nodes: list[float]) -> Tableau:
    """A_ij is the integral, from 0 to node i, of the Lagrange polynomial of node j."""
    c, powers = np.array(nodes), np.arange(len(nodes))
    inner, bulge = c[(c > 0) & (c < 1)], np.zeros((0, len(c)))
    if len(inner):
        bulge = np.linalg.solve(basis(inner)[:, 2:], np.column_stack([np.eye(2), -inner]))
    return Tableau(c, (c[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(c[:, None] ** powers), bulge)


TABLEAUS = {
    "trapezoid": _collocate([0.0, 1.0]),
    "radau": _collocate([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0]),
}

NO_GUIDE = np.zeros((4, 1))


class Step(NamedTuple):
    """The `coefficients` of one piece of a `Path` of points, and the unknowns at its `stages`."""

    coefficients: np.ndarray
    stages: np.ndarray

    @property
    def start(self) -> np.ndarray:
        return self.coefficients[0]

    @property
    def end(self) -> np.ndarray:
        return self.coefficients[1]

    @property
    def length(self) -> float:
        return self.coefficients.item(1, 0) - self.coefficients.item(0, 0)

    def at(self, time: float) -> np.ndarray:
        return interpolate(self.coefficients, (time - self.start[0]) / self.length)


class Collocation:
    """Solves steps. `floor` is a least size for each unknown, and `noise` its error from rounding."""

    def __init__(self, system: System, tableau: Tableau) -> None:
        self.system, self.tableau = system, tableau
        self.solver = solver = StageSolver(system, tableau.nodes, tableau.matrix)
        self.rhs, self.linearised, self.shifted = solver.rhs, solver.linearised, solver.shifted
        self.rows, self.cols, self.floor, self.noise = solver.rows, solver.cols, solver.work.floor, solver.work.noise
        is_steep = (system.roots.exponents < 1).any()
        self._tangents = RootTangents(system, self.rows, self.cols, len(tableau.nodes)) if is_steep else None
        # States whose rate is zero must not pick up the others' rounding: conditions compare them exactly.
        unmoved = np.bincount(self.rows, minlength=system.differential)[: system.differential] == 0
        self._held = [1 + k for k in unmoved.nonzero()[0].tolist() if system.rhs[k].is_zero()]

    @property
    def iterations(self) -> int:
        return int(self.solver.work.progress["iterations"][0])

    @iterations.setter
    def iterations(self, count: int) -> None:
        self.solver.work.progress["iterations"] = count

    def factor(self, jacobians: np.ndarray, length: float, lenient: bool = False) -> Factors | None:
        """The factors of the stage equations' Jacobian, from the nonzeros of d(f, g)/d(x, z) at each stage."""
        return self.solver.matrix.factor(jacobians, length, 1.0, lenient)

    def stage_points(self, start: np.ndarray, end_time: float, stages: np.ndarray, out: np.ndarray) -> None:
        out[:] = start
        out[:, 0] += self.tableau.nodes * (end_time - start[0])
        out[-1, 0] = end_time
        out[:, self.system.moving] = stages

    def solve(
        self,
        start: np.ndarray,
        end_time: float,
        guide: Step | None,
        tolerance: float = EXACT,
        jacobians: int = 12,
        continues: bool = False,
    ) -> Step | None:
        """Newton's method from the polynomial of the `guide`, with so many `jacobians` at most. None if it fails.

        If it `continues` the last step that was solved, it may use that one's factors.
        """
        system, solver, points, tangents = self.system, self.solver, self.rhs.argument, self._tangents
        solver.predict(start, end_time, NO_GUIDE if guide is None else guide.coefficients)
        is_steep = tangents is not None and tangents.begin(start, points)
        is_solved = not is_steep and solver.solve(tolerance, jacobians, continues)
        if tangents is not None and (not is_solved or tangents.begin(start, points)):
            is_solved = solver.solve_on_tangents(tangents, tolerance)
        if not is_solved:
            return None
        if self._held:
            points[:, self._held] = start[self._held]
        coefficients = np.empty((4, len(start)))
        fit_polynomial(start, points, solver.work.rhs, self.tableau.bulge, system.differential, coefficients)
        if not len(self.tableau.bulge):
            system.clear_corrections(coefficients[1])
        return Step(coefficients, points[:, system.moving].copy())
