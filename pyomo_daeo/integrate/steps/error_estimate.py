"""Estimating a step's error, against tolerances that scale with each unknown.

The step's polynomial p leaves a defect d = (f(p) - p', g(p)) between its nodes. With M the identity on the
states and J the Jacobian, (mu M / h - J)^-1 d estimates the error of p there, in stiff and algebraic unknowns
too. At the step's start this is the embedded estimate of Hairer and Wanner (Solving Ordinary Differential
Equations II, section IV.8); the interior point guards the dense output, on which the proof rests.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from numba import types

from pyomo_daeo.compiled import entry, kernel, specialised
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrix, Floats, bundle_type
from pyomo_daeo.integrate.evaluation.sweeps import EquationTape, evaluate
from pyomo_daeo.integrate.steps.collocation import Collocation, Step
from pyomo_daeo.integrate.steps.stage_arithmetic import sample, take_defects
from pyomo_daeo.integrate.steps.step_matrix import Recipe, factor_if_small, solve_small

MU = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)
# Where the defect is taken. At the start it counts less, and at the end it only has to be finite.
FRACTIONS, START_WEIGHT = np.array([0.0, 0.4, 1.0]), 0.3
# The default absolute tolerance of a state, as a fraction of rtol times its largest size so far.
STATE_FLOOR = 1e-4
# Results solve for the algebraic unknowns again, so their polynomials matter less.
ALGEBRAIC_WEIGHT = 0.2
TINY = 1e-280
NOT_FINITE, UNFILTERED = -1.0, -2.0


def growth_for(error: float) -> float:
    """By how much to change a step with this error, which goes with its fourth power. A tenth at least."""
    return max(0.9 * (error + 1e-20) ** -0.25, 0.1) if error < math.inf else 0.1


@dataclass(frozen=True, eq=False)
class _Scales(Bundle):
    """By unknown. Its `floor` is a `fraction` of its `peak`, or the `least`. It is `emerging` if it started at zero.

    The last `step`'s coefficients are probed at its `fractions`, with the `jacobian` of its `middle` stage.
    """

    weights: Floats
    fraction: Floats
    least: Floats
    emerging: Annotated[np.ndarray, np.bool_, 1]
    peak: Floats
    floor: Floats
    noise: Floats
    estimates: Floats
    sizes: Floats
    errors: Floats
    step: FloatMatrix
    fractions: Floats
    points: FloatMatrix
    rhs: FloatMatrix
    defects: FloatMatrix
    jacobian: Floats
    middle: FloatMatrix


@entry
def _raise_peaks(
    peak: np.ndarray,
    floor: np.ndarray,
    fraction: np.ndarray,
    least: np.ndarray,
    noise: np.ndarray,
    unknowns: np.ndarray,
    decay: float,
) -> None:
    for k in range(len(unknowns)):
        peak[k] = max(peak[k], abs(unknowns[k]))
        floor[k] = max(fraction[k] * peak[k], least[k])
        noise[k] *= decay


@kernel
def _compare(scales: _Scales, rtol: float) -> tuple[float, float]:
    """The largest error, and that of an emerging unknown."""
    largest = emerging = 0.0
    for k in range(len(scales.errors)):
        error = scales.estimates[k] / (rtol * max(scales.sizes[k], scales.floor[k]) + 10 * scales.noise[k])
        scales.errors[k] = error = error if error < math.inf else math.inf
        largest, emerging = max(largest, error), max(emerging, error if scales.emerging[k] else 0.0)
    return largest, emerging


@entry
def _estimate(
    tape: EquationTape, scales: _Scales, recipe: Recipe, states: int, rtol: float, is_filtered: bool
) -> tuple[float, float, bool]:
    """What `_compare` gives for the filtered defects, and whether an emerging unknown starts the step at zero.

    The error is NOT_FINITE if a defect is not, and UNFILTERED if Python is to filter them and call again.
    """
    step, at_start, inside, at_zero = scales.step, scales.defects[0], scales.defects[1], False
    if not is_filtered:
        length = sample(step, scales.fractions, scales.points)
        evaluate(tape, scales.points, scales.rhs)
        if not take_defects(step, scales.fractions, scales.rhs, states, scales.defects):
            return NOT_FINITE, 0.0, False
        if not factor_if_small(recipe, scales.jacobian, 0.0, MU / length, scales.middle):
            return UNFILTERED, 0.0, False
        for row in range(2):
            solve_small(recipe, scales.defects[row])
    for k in range(len(inside)):
        estimate = max(START_WEIGHT * abs(at_start[k]), abs(inside[k])) * scales.weights[k]
        scales.estimates[k] = estimate if abs(at_start[k]) + abs(inside[k]) < math.inf else math.inf
        scales.sizes[k] = max(abs(step[0, 1 + k]), abs(step[1, 1 + k]))
        at_zero |= scales.emerging[k] and step[0, 1 + k] == 0
    largest, emerging = _compare(scales, rtol)
    return largest, emerging, at_zero


_ARGUMENTS = (*map(bundle_type, (EquationTape, _Scales, Recipe)), types.int64, types.float64, types.boolean)


@entry
def _compare_ahead(scales: _Scales, rtol: float, ahead: np.ndarray) -> float:
    """The largest error, if emerging unknowns may take their size from the change `ahead`."""
    for k in range(len(ahead)):
        if scales.emerging[k] and STATE_FLOOR * abs(ahead[k]) > scales.sizes[k]:
            scales.sizes[k] = STATE_FLOOR * abs(ahead[k])
    return _compare(scales, rtol)[0]


class Accuracy:
    """`errors` holds each unknown's last error estimate, as a fraction of its tolerance."""

    def __init__(self, collocation: Collocation, rtol: float, atol: float | None, start: np.ndarray) -> None:
        self.collocation, self.system, self.rtol = collocation, collocation.system, rtol
        system, states = self.system, collocation.system.differential
        plain, is_state = len(system.states) + len(system.algebraics), np.arange(system.size) < states
        controlled = np.concatenate([np.ones(plain), *(criterion.controlled for criterion in system.criteria)])
        typical = np.concatenate([np.zeros(plain), *(criterion.typical for criterion in system.criteria)])
        least, fraction, peak = typical + TINY, np.where(is_state, STATE_FLOOR, 1.0), np.abs(start[system.moving])
        emerging = (peak == 0) & (typical == 0)
        if atol:
            least = np.maximum(least, atol / rtol)
            fraction[:plain], emerging[:plain] = 0.0, False
        weights, results = controlled * np.where(is_state, 1.0, ALGEBRAIC_WEIGHT), np.zeros((3, system.size))
        solver, probe = collocation.solver, collocation.rhs.repeated(len(FRACTIONS))
        middle = solver.work.jacobians[1], solver.work.points[1:2]
        probed = np.zeros((4, len(start))), FRACTIONS, probe.argument, probe.results[0], np.zeros_like(probe.results[0])
        given = weights, fraction, least, emerging, peak, collocation.floor, collocation.noise
        self._scales = _Scales(*[*given, *results, *probed, *middle])
        self._raise_peaks = partial(_raise_peaks, peak, collocation.floor, fraction, least, collocation.noise)
        fixed = probe.tape, self._scales, solver.shifted.recipe, states, rtol
        self._estimate = partial(specialised(_estimate, _ARGUMENTS), *fixed)
        self._floors = [companion.floors(system) for companion in system.companions]
        self.accept(peak)
        self.errors, self._is_emerging = self._scales.errors, True

    def accept(self, unknowns: np.ndarray, decay: float = 1.0) -> None:
        """Take note of the sizes that the unknowns have reached, and let their rounding errors `decay`."""
        self._raise_peaks(unknowns, decay)
        for adjust in self._floors:
            adjust(self.collocation.floor, np.abs(unknowns), self._scales.peak)

    def peaks(self) -> np.ndarray:
        return self._scales.peak.copy()

    def rewind(self, peaks: np.ndarray, unknowns: np.ndarray) -> None:
        """Go back to earlier `peaks`. The steps since lay beyond an event, and may have run off to any size."""
        self._scales.peak[:] = peaks
        self.accept(unknowns)

    def error(self, step: Step) -> float:
        """The largest error of a step that `collocation` has just solved, as a fraction of the tolerance."""
        defects, self._scales.step[...] = self._scales.defects, step.coefficients
        error, emerging, at_zero = self._estimate(False)
        if error == UNFILTERED and (factors := self.collocation.solver.shifted_factors(MU / step.length)):
            defects[0], defects[1] = factors.solve(defects[0]), factors.solve(defects[1])
            error, emerging, at_zero = self._estimate(True)
        if error < 0:
            self.errors[:] = np.abs(0 * defects).sum(axis=0)
            return math.inf
        # Once looking ahead makes no difference, it is only worth its cost to save a step from rejection.
        if emerging > (0.2 if self._is_emerging or at_zero else 1.0):
            eased = self._with_emerging_sizes(step, at_zero, self._scales.rhs[0])
            self._is_emerging, error = eased < error, eased
        return error

    def _with_emerging_sizes(self, step: Step, at_zero: bool, rhs: np.ndarray) -> float:
        """The error with other sizes for unknowns that grow from zero, whose relative error no step could keep small.

        They are the largest that any attempt reached, and a fraction of a linearised step far ahead.
        """
        points, scales, start = self.system.points, self._scales, step.start[self.system.moving]
        if at_zero:
            is_new = scales.emerging & (start == 0)
            self.accept(np.where(is_new & (scales.sizes < math.inf), scales.sizes, start))
            np.maximum(scales.sizes, scales.peak, out=scales.sizes, where=is_new)
        factors = self.collocation.solver.shifted_factors(
            1 / min(points[-1] - points[0], 100 * (step.end[0] - points[0]))
        )
        return _compare_ahead(scales, self.rtol, np.zeros(len(rhs)) if factors is None else factors.solve(rhs))
