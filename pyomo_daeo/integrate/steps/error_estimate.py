"""Estimating a step's error, against tolerances that scale with each unknown.

The step's polynomial p leaves a defect d = (f(p) - p', g(p)) between its nodes. With M the identity on the
states and J the Jacobian, (mu M / h - J)^-1 d estimates the error of p there, in stiff and algebraic unknowns
too. At the step's start this is the embedded estimate of Hairer and Wanner (Solving Ordinary Differential
Equations II, section IV.8); the interior point guards the dense output, on which the proof rests.
"""

import math

import numpy as np

from pyomo_daeo.integrate.steps.collocation import Collocation, Step
from pyomo_daeo.integrate.steps.stage_arithmetic import predict, take_defects
from pyomo_daeo.numerics.factors import Factors

MU = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)
# Where the defect is taken. At the start it counts less, and at the end it only has to be finite.
FRACTIONS, START_WEIGHT = np.array([0.0, 0.4, 1.0]), 0.3
# The default absolute tolerance of a state, as a fraction of rtol times its largest size so far.
STATE_FLOOR = 1e-4
# Results solve for the algebraic unknowns again, so their polynomials matter less.
ALGEBRAIC_WEIGHT = 0.2
TINY = 1e-280


class Accuracy:
    """`errors` holds each unknown's last error estimate, as a fraction of its tolerance."""

    def __init__(self, collocation: Collocation, rtol: float, atol: float | None, start: np.ndarray) -> None:
        self.collocation, self.system, self.rtol = collocation, collocation.system, rtol
        system, states = self.system, collocation.system.differential
        plain, is_state = len(system.states) + len(system.algebraics), np.arange(system.size) < states
        controlled = np.concatenate([np.ones(plain), *(criterion.controlled for criterion in system.criteria)])
        self._weights = controlled * np.where(is_state, 1.0, ALGEBRAIC_WEIGHT)
        self._least = np.concatenate([np.zeros(plain), *(c.typical for c in system.criteria)]) + TINY
        self._fraction = np.where(is_state, STATE_FLOOR, 1.0)
        self._peak = np.abs(start[system.moving])
        self._emerging = self._peak == 0
        self._emerging[plain:] &= np.concatenate([[], *(c.typical for c in system.criteria)]) == 0
        if atol:
            self._least = np.maximum(self._least, atol / rtol)
            self._fraction[:plain], self._emerging[:plain] = 0.0, False
        self._any_emerging = bool(self._emerging.any())
        self._floors = [companion.floors(system) for companion in system.companions]
        self.accept(self._peak)
        self._pattern, self._entries = collocation.shifted, np.zeros(len(collocation.rows) + states)
        self._probe = collocation.rhs.repeated(len(FRACTIONS))
        self.errors, self._defects = np.zeros(system.size), np.zeros((len(FRACTIONS), system.size))

    def accept(self, unknowns: np.ndarray) -> None:
        """Take note of the sizes that the unknowns have reached."""
        self._peak = np.maximum(self._peak, np.abs(unknowns))
        self.collocation.floor = np.maximum(self._fraction * self._peak, self._least)
        for adjust in self._floors:
            adjust(self.collocation.floor, np.abs(unknowns))

    def _shifted(self, rate: float) -> Factors | None:
        """The factors of rate M - J, with J taken at the step's middle stage."""
        jacobian = self.collocation.linearised.results[1][1]
        np.negative(jacobian, self._entries[: len(jacobian)])
        self._entries[len(jacobian) :] = rate
        factors = self._pattern.factor(self._entries, lenient=True)
        middle = self.collocation.linearised.argument[1, self.system.moving]
        return factors and self._pattern.keeping_zeros(factors, self._entries, middle)

    def error(self, step: Step) -> float:
        """The largest error of a step that `collocation` has just solved, as a fraction of the tolerance."""
        system, defects, (start, end, *_) = self.system, self._defects, step.coefficients
        predict(start, end[0], FRACTIONS, step.coefficients, system.size, self._probe.argument)
        self._probe.argument[-1] = end
        rhs, factors = self._probe()[0], self._shifted(MU / (end[0] - start[0]))
        if not take_defects(step.coefficients, FRACTIONS, rhs, system.differential, defects) or factors is None:
            self.errors = np.abs(0 * defects).sum(axis=0)
            return math.inf
        errors = np.maximum(START_WEIGHT * np.abs(factors.solve(defects[0])), np.abs(factors.solve(defects[1])))
        errors *= self._weights
        size = np.maximum(np.abs(start[system.moving]), np.abs(end[system.moving]))
        error = self._compare(errors, size)
        if self._any_emerging and self.errors[self._emerging].max() > 0.2:
            error = self._compare(errors, self._emerging_size(step, size, rhs[0]))
        return error

    def _compare(self, errors: np.ndarray, size: np.ndarray) -> float:
        tolerances = self.rtol * np.maximum(size, self.collocation.floor) + 10 * self.collocation.noise
        self.errors = errors / tolerances
        return float(self.errors.max(initial=0.0))

    def _emerging_size(self, step: Step, size: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """Sizes for unknowns that grow from zero, whose relative error no step could keep small.

        They are the largest that any attempt reached, and a fraction of a linearised step far ahead.
        """
        points = self.system.points
        at_zero = self._emerging & (step.start[self.system.moving] == 0)
        self.accept(np.where(at_zero & (size < math.inf), size, step.start[self.system.moving]))
        factors = self._shifted(1 / min(points[-1] - points[0], 100 * (step.end[0] - points[0])))
        ahead = size if factors is None else STATE_FLOOR * np.abs(factors.solve(rhs.copy()))
        return np.where(self._emerging, np.fmax(np.fmax(size, ahead), self._peak * at_zero), size)
