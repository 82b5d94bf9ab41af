"""One step of a stiffly accurate collocation method.

The stages W solve X_i = x_0 + h sum_j A_ij f(W_j) and g(W_i) = 0, and the last stage is the step's end.
"""

import math
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.evaluation.equations import Batch, program_of
from pyomo_daeo.integrate.steps.kept_factors import KeptFactors
from pyomo_daeo.integrate.steps.root_tangents import RootTangents
from pyomo_daeo.integrate.steps.stage_arithmetic import correct, fit_polynomial, predict, stage_residual
from pyomo_daeo.integrate.steps.step_matrix import newton_matrix, shifted_matrix
from pyomo_daeo.integrate.system import System
from pyomo_daeo.numerics.factors import DENSE_SIZE, Factors
from pyomo_daeo.numerics.newton import Solve, newton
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

# Newton's method to full precision, as a fraction of each unknown's size.
EXACT = 1e-15
# Newton steps on the roots' tangents, which at first may only halve a flow.
TANGENT_STEPS = 30
# A correction below this fraction of an unknown's size is rounding, whatever it does to a root.
ROUNDED = 1e-13
# An iteration whose residual grows by this much has run away, to where its corrections are lost in rounding.
RUNAWAY = 1e16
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
        count, size, states = len(tableau.nodes), system.size, system.differential
        program, self.rows, self.cols = program_of(Listing([system.rhs], [system.symbols]), size)
        self.rhs, self.linearised = (Batch(program, len(system.place), count, kind) for kind in (False, True))
        self._matrix = newton_matrix(self.rows, self.cols, size, states, tableau.matrix)
        self._tangents = (
            RootTangents(system, self.rows, self.cols, count) if (system.roots.exponents < 1).any() else None
        )
        self.shifted = shifted_matrix(self.rows, self.cols, size, states)
        self.kept = KeptFactors(is_worthwhile=count * size > DENSE_SIZE)
        self.floor, self.noise = np.full(size, 1e-280), np.zeros(size)
        self._residual = np.zeros(count * size)
        # States whose rate is zero must not pick up the others' rounding: conditions compare them exactly.
        unmoved = np.flatnonzero(np.bincount(self.rows, minlength=states)[:states] == 0).tolist()
        self._held = [1 + k for k in unmoved if system.rhs[k].is_zero()]
        self.iterations = 0
        self.last_correction = np.zeros(size)

    def factor(self, jacobians: np.ndarray, length: float, lenient: bool = False) -> Factors | None:
        """The factors of the stage equations' Jacobian, from the nonzeros of d(f, g)/d(x, z) at each stage."""
        return self._matrix.factor(jacobians, length, 1.0, lenient)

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
        system, nodes, points, tangents = self.system, self.tableau.nodes, self.rhs.argument, self._tangents
        coefficients = NO_GUIDE if guide is None else guide.coefficients
        predict(start, end_time, nodes, coefficients, system.size, points)
        is_steep = tangents is not None and tangents.begin(start, points)
        old = self.kept.for_length(end_time - start.item(0)) if continues else None
        rhs = None if is_steep else self._iterate(start, points, tolerance, jacobians, old)
        if tangents is not None and (rhs is None or tangents.begin(start, points)):
            predict(start, end_time, nodes, coefficients, system.size, points)
            rhs = self._iterate_on_tangents(tangents, start, points, tolerance)
        if rhs is None:
            return None
        if self._held:
            points[:, self._held] = start[self._held]
        coefficients = np.empty((4, len(start)))
        fit_polynomial(start, points, rhs, self.tableau.bulge, system.differential, coefficients)
        if nodes.item(0) == 0:
            system.clear_corrections(coefficients[1])
        return Step(coefficients, points[:, system.moving].copy())

    def _iterate(
        self, start: np.ndarray, points: np.ndarray, tolerance: float, jacobians: int, factors: Factors | None
    ) -> np.ndarray | None:
        """Solve for the stages' `points` in place, keeping a Jacobian while it serves. Returns (f, g) there."""
        system, matrix = self.system, self.tableau.matrix
        states, length = system.differential, points.item(-1, 0) - start.item(0)
        rhs, errors, previous, noise_known = self.rhs.results[0], (0.0, 0.0), math.inf, False
        first = largest = 0.0

        def residual(points: np.ndarray) -> np.ndarray:
            nonlocal rhs, first, largest
            self.iterations += 1
            rhs = (self.linearised(points) if factors is None else self.rhs())[0]
            largest = stage_residual(start, points, rhs, matrix, states, self._residual)
            first = first or 1 + largest
            return self._residual

        def factorise(points: np.ndarray) -> Solve | None:
            nonlocal factors, jacobians
            if factors is None and (jacobians := jacobians - 1) >= 0:
                factors = self._matrix.factor(self.linearised.results[1], length, 1.0, True, points)
                self.kept.keep(factors, length)
            return None if factors is None else factors.solve

        def apply(points: np.ndarray, correction: np.ndarray) -> np.ndarray:
            nonlocal errors
            errors = correct(points, correction, self.floor, self.noise, states, self.last_correction)
            return points

        def has_converged(*_: np.ndarray) -> bool | None:
            nonlocal factors, previous, noise_known
            error, floored = errors
            rate, previous = error / previous, error
            if self.kept.have_aged(rate if floored > ROUNDED else 0.0):
                factors, previous = None, math.inf
                return None if error < math.inf else False
            stalled = rate > 0.5 and floored <= max(1e-11, 1e-3 * tolerance)
            # After a correction beyond the unknown's own size, the rate flatters. Convergence is at best quadratic.
            is_close = 0 < rate < 0.3 and max(rate * error, floored * floored) <= 0.3 * tolerance
            if not 2 * EXACT < error < math.inf or stalled or is_close:
                return error < math.inf and not largest > RUNAWAY * first
            if rate > 0.1:
                # The factors of an iteration that is running away would magnify the rounding errors.
                if factors and not noise_known and largest <= first:
                    self.measure_noise(start, factors, length)
                factors, noise_known = None, True
            return None

        solved = newton(points, residual, factorise, 4 * jacobians + 4, damp=apply, test_step=has_converged)[1]
        return rhs if solved else None

    def _iterate_on_tangents(
        self, tangents: RootTangents, start: np.ndarray, points: np.ndarray, tolerance: float
    ) -> np.ndarray | None:
        """The same where a root is near its zero. The flow through it must settle too, however small its argument."""
        states, jacobians, error = self.system.differential, self.linearised.results[1], math.inf

        def residual(points: np.ndarray) -> np.ndarray:
            nonlocal jacobians
            self.iterations += 1
            rhs, jacobians = tangents.linearised(points)
            stage_residual(start, points, rhs, self.tableau.matrix, states, self._residual)
            return self._residual

        def factorise(points: np.ndarray) -> Solve | None:
            factors = self._matrix.factor(jacobians, points[-1, 0] - start[0], 1.0, True, points)
            return None if factors is None else factors.solve

        def apply(points: np.ndarray, correction: np.ndarray) -> np.ndarray:
            nonlocal error
            error = correct(points, correction, self.floor, self.noise, states, self.last_correction)[1]
            return points

        def has_converged(points: np.ndarray, _: np.ndarray) -> bool | None:
            is_settled = tangents.follow(points)
            return error < math.inf if not max(ROUNDED, is_settled * tolerance) < error < math.inf else None

        self.kept.keep(None, 0.0)
        solved = newton(points, residual, factorise, TANGENT_STEPS, damp=apply, test_step=has_converged)[1]
        return self.linearised(points)[0] if solved else None

    @cached_property
    def _terms(self) -> Buffered:
        """The size of each plain equation's terms. In exp(z) = 1 they round, though z is zero and cannot be shaken."""
        sums = (additive_terms(equation.residual) for equation in self.system.equations)
        sizes = [sum(ca.fabs(weight * term) for weight, term in terms) for terms in sums]
        return Buffered(self.system.symbols, [ca.densify(column(sizes))])

    @cached_property
    def _jitter(self) -> np.ndarray:
        shape = 3, len(self.tableau.nodes), 1 + self.system.size
        return 1 + 2.0**-52 * np.round(4 * np.sin(np.arange(math.prod(shape)) ** 2)).reshape(shape)

    def measure_noise(self, point: np.ndarray, factors: Factors, length: float) -> None:
        """Estimate the unknowns' rounding errors by shaking the last digits of the point and of the terms."""
        states, changing = self.system.differential, slice(1 + self.system.size)
        kept = self.rhs.argument.copy()
        base, terms = self.rhs(point)[0].copy(), self._terms(point)[0]
        for jitter in self._jitter:
            self.rhs.argument[:, changing] = point[changing] * jitter
            change = self.rhs()[0] - base
            change[:, :states] *= length
            change[:, states : states + len(terms)] += terms * (jitter[:, : len(terms)] - 1) / 4
            response = np.abs(factors.solve(np.nan_to_num(change, posinf=0, neginf=0).ravel()))
            np.fmax(self.noise, 4 * response.reshape(base.shape).max(axis=0), out=self.noise)
        self.rhs.argument[:] = kept
