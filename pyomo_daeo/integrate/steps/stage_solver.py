"""Solving the equations of a step's stages, with the cheapest factors that serve."""

import math
from functools import cached_property, partial

import casadi as ca
import numpy as np

from pyomo_daeo.compiled import specialised
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.evaluation.equations import Batch, tape_of
from pyomo_daeo.integrate.steps import stage_iteration as iteration
from pyomo_daeo.integrate.steps.kept_factors import CONTRACTION, KeptFactors, Pause
from pyomo_daeo.integrate.steps.root_tangents import RootTangents
from pyomo_daeo.integrate.steps.split_factors import Eigenbasis
from pyomo_daeo.integrate.steps.stage_arithmetic import correct_stages, predict, residual_of_stages
from pyomo_daeo.integrate.steps.stage_iteration import BEGIN, EXACT, FACTORISE, MEASURE_NOISE, ROUNDED, SOLVE, SOLVED
from pyomo_daeo.integrate.steps.step_matrix import StepMatrix, newton_matrix, shifted_matrix
from pyomo_daeo.integrate.system import System
from pyomo_daeo.numerics.factors import DENSE_SIZE, Factors
from pyomo_daeo.numerics.newton import Solve, newton

# Newton steps on the roots' tangents, which at first may only halve a flow.
TANGENT_STEPS = 30
# Split factors serve while each correction is below this fraction of the last. Beyond, the whole matrix is cheaper.
SPLIT_CONTRACTION = 0.05
# Rounding errors beyond this part of an unknown's size, and of 1, come of a Jacobian far from any solution. They would
# excuse every correction.
MOST_NOISE = 1e-2


def _key(rate: float) -> int:
    """Rates within a thousandth of each other share their factors."""
    return int(1e3 * math.log(rate))


class StageSolver:
    """For the stages at these `nodes`, with the tableau's `weights`. It works on the points in `rhs.argument`."""

    def __init__(self, system: System, nodes: np.ndarray, weights: np.ndarray) -> None:
        self.system, self._nodes, count, size = system, nodes, len(nodes), system.size
        width = system.symbols.numel()
        tape, self.rows, self.cols = tape_of(*system.written.listing_of(system.rhs, system.symbols), width, size)
        self.rhs, self.linearised = (Batch(tape, width, count, kind) for kind in (False, True))
        progress, jacobians = np.zeros(1, iteration.PROGRESS), self.linearised.results[1]
        progress["states"] = system.differential
        stages = np.zeros(width), self.rhs.argument, self.rhs.results[0], jacobians, jacobians.reshape(-1)
        by_unknown = np.full(size, 1e-280), np.zeros(size), np.zeros(size)
        self.work = iteration.StageWork(progress, weights, *stages, np.zeros(count * size), *by_unknown)
        self.shifted = shifted_matrix(self.rows, self.cols, size, system.differential)
        self._is_large = count * size > DENSE_SIZE
        self.kept, self._splitting = KeptFactors(self._is_large), Pause(count == 3 and self.shifted.pattern.is_sparse)
        # Neither recipe of a large model has room for factors, and it may never need the whole matrix.
        recipe = self.shifted.recipe if size > DENSE_SIZE else self.matrix.recipe
        self._iterate = partial(specialised(iteration.iterate, iteration.ARGUMENTS), tape, self.work, recipe)

    @cached_property
    def matrix(self) -> StepMatrix:
        return newton_matrix(self.rows, self.cols, self.system.size, self.system.differential, self.work.weights)

    @cached_property
    def _basis(self) -> Eigenbasis:
        return Eigenbasis(self.work.weights)

    def predict(self, start: np.ndarray, end_time: float, guide: np.ndarray) -> None:
        """Begin a step, from the polynomial with the coefficients of the `guide`."""
        self._length = end_time - start.item(0)
        self._prediction = start, end_time, self._nodes, guide, self.system.size, self.work.points, self.work.start
        predict(*self._prediction)

    def solve(self, tolerance: float, jacobians: int, continues: bool) -> bool:
        """Newton's method, with so many `jacobians` at most. If it `continues`, it may keep the last factors."""
        if self._is_large and self._solve_approximately(tolerance, continues):
            return True
        self.kept.forget()
        return self._follow(tolerance, jacobians, math.inf)

    def _solve_approximately(self, tolerance: float, continues: bool) -> bool:
        if continues and self.kept.serve(self._length):
            if self._follow(tolerance, 0, CONTRACTION):
                return True
            self.kept.have_aged()
            predict(*self._prediction)
        self._splitting.wait -= 1
        if self._splitting.wait < 0 and tolerance > EXACT:
            if self._follow(tolerance, 1, SPLIT_CONTRACTION):
                self._splitting.end()
                return True
            self._splitting.lengthen()
            predict(*self._prediction)
        return False

    def _follow(self, tolerance: float, jacobians: int, contraction: float) -> bool:
        """Run the iteration, and meet its requests."""
        request, residual = BEGIN, self.work.residual
        while (request := self._iterate(request, tolerance, jacobians, contraction)) >= FACTORISE:
            if request == MEASURE_NOISE:
                self.measure_noise()
                continue
            if request != SOLVE:
                self._factorise(self.work.jacobians, is_split=contraction < math.inf)
            if self.kept.factors is None:
                return False
            residual[:] = self.kept.factors.solve(residual)
        return request == SOLVED

    def _factorise(self, jacobians: np.ndarray, is_split: bool) -> None:
        length, unknowns = self._length, self.work.points[:, self.system.moving]
        if not is_split:
            self.kept.keep(self.matrix.factor(jacobians, length, 1.0, True, unknowns), length)
            return
        split, real = self.shifted.split(jacobians[1], self._basis, length, unknowns[1]) or (None, None)
        self.kept.keep(split, length)
        self.kept.shifted[_key(self._basis.real / length)] = real

    def shifted_factors(self, rate: float) -> Factors | None:
        """The factors of rate M - J, with J taken at the middle stage."""
        work, key = self.work, _key(rate)
        if key not in (known := self.kept.shifted):
            known[key] = self.shifted.factor(work.jacobians[1], 0.0, rate, True, work.points[1, self.system.moving])
        return known[key]

    def solve_on_tangents(self, tangents: RootTangents, tolerance: float) -> bool:
        """For a root near its zero. The flow through it must settle too, however small its argument."""
        work, states, jacobians, error = self.work, self.system.differential, self.work.jacobians, math.inf

        def residual(points: np.ndarray) -> np.ndarray:
            nonlocal jacobians
            work.progress["iterations"] += 1
            rhs, jacobians = tangents.linearised(points)
            residual_of_stages(work.start, points, rhs, work.weights, states, work.residual)
            return work.residual

        def factorise(points: np.ndarray) -> Solve | None:
            factors = self.matrix.factor(jacobians, self._length, 1.0, True, points[:, self.system.moving])
            return None if factors is None else factors.solve

        def apply(points: np.ndarray, correction: np.ndarray) -> np.ndarray:
            nonlocal error
            error = correct_stages(points, correction, work.floor, work.noise, states, work.last_correction)[1]
            return points

        def has_converged(points: np.ndarray, _: np.ndarray) -> bool | None:
            is_settled = tangents.follow(points)
            return error < math.inf if not max(ROUNDED, is_settled * tolerance) < error < math.inf else None

        self.kept.forget()
        predict(*self._prediction)
        is_solved = newton(work.points, residual, factorise, TANGENT_STEPS, damp=apply, test_step=has_converged)[1]
        work.rhs[:] = self.linearised(work.points)[0]
        return is_solved

    @cached_property
    def _terms(self) -> Buffered:
        """The size of each plain equation's terms. In exp(z) = 1 they round, though z is zero and cannot be shaken."""
        sums = (additive_terms(equation.residual) for equation in self.system.equations)
        sizes = [sum(ca.fabs(weight * term) for weight, term in terms) for terms in sums]
        return Buffered(self.system.symbols, [ca.densify(column(sizes))])

    @cached_property
    def _jitter(self) -> np.ndarray:
        shape = 3, len(self._nodes), 1 + self.system.size
        return 1 + 2.0**-52 * np.round(4 * np.sin(np.arange(math.prod(shape)) ** 2)).reshape(shape)

    def measure_noise(self) -> None:
        """Estimate the unknowns' rounding errors by shaking the last digits of the step's start and of the terms."""
        work, system, shaken = self.work, self.system, self.rhs.repeated(len(self._nodes))
        factors = None if work.progress["is_small"][0] else self.kept.factors
        if (factors := factors or self.matrix.factor(work.jacobians, self._length, 1.0, True)) is None:
            return
        states, changing, plain = system.differential, slice(1 + system.size), len(system.equations)
        base, terms = shaken(work.start)[0].copy(), self._terms(work.start)[0] if plain else 0.0
        noise = np.zeros(system.size)
        for jitter in self._jitter:
            shaken.argument[:, changing] = work.start[changing] * jitter
            change = shaken()[0] - base
            change[:, :states] *= self._length
            change[:, states : states + plain] += terms * (jitter[:, :plain] - 1) / 4
            response = np.abs(factors.solve(np.where(np.isfinite(change), change, 0.0).ravel()))
            np.fmax(noise, 4 * response.reshape(base.shape).max(axis=0), out=noise)
        if (noise <= MOST_NOISE * (1 + np.maximum(np.abs(work.start[system.moving]), work.floor))).all():
            np.maximum(work.noise, noise, out=work.noise)
