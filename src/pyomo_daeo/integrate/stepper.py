"""Choosing step sizes: on a fixed grid, or by Radau IIA's error estimate."""

import math

import numpy as np

from ..criteria.protocol import NoSolution
from .collocation import TABLEAUS, Collocation, Step
from .linear import Factors, Pattern
from .options import Options
from .structure import listing
from .system import System

# The embedded formula of Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
REAL_EIGENVALUE = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)
ERROR_WEIGHTS = np.array([-13 - 7 * math.sqrt(6), -13 + 7 * math.sqrt(6), -1]) / 3
# Where, between its nodes, an algebraic unknown's polynomial is checked.
DEFECT_AT = 0.4
# The default absolute tolerance of a state, as a fraction of rtol times its largest size so far.
STATE_FLOOR = 1e-4
FEWEST_STEPS = 16
MAX_REJECTIONS = 200


class StepFailure(NoSolution):
    """No step, however short, could be taken."""


class Stepper:
    """Takes steps in a fixed mode. `limit` caps the next step's length."""

    def __init__(self, system: System, options: Options, start: np.ndarray) -> None:
        self.system, self.options = system, options
        self.collocation = Collocation(system, TABLEAUS[options.method])
        self.origin, self.span = system.points[0], system.points[-1] - system.points[0]
        self.length, self.limit = 0.01 * self.span, math.inf
        self.rejections = 0
        states, plain = system.differential, len(system.states) + len(system.algebraics)
        self._weights = np.concatenate(
            [np.ones(plain), *(criterion.controlled for criterion in system.criteria)]
        )
        self._typical = np.concatenate(
            [np.full(plain, 1e-280), *(c.typical + 1e-280 for c in system.criteria)]
        )
        self._fraction = np.where(np.arange(system.size) < states, STATE_FLOOR, 1.0)
        self._peak = np.abs(start[system.moving])
        self._emerging = self._peak == 0
        self._update_floor()
        diagonal = np.arange(states)
        rows, cols = self.collocation.rows, self.collocation.cols
        self._pattern = Pattern(
            np.concatenate([rows, diagonal]), np.concatenate([cols, diagonal]), system.size
        )
        self._probe = self.collocation.rhs.repeated(3)
        self._errors = np.zeros(system.size)

    def _update_floor(self) -> None:
        self.collocation.set_floor(np.maximum(self._fraction * self._peak, self._typical))

    def step(self, start: np.ndarray, stop: float, previous: Step | None) -> Step:
        """A step from `start` that ends at `stop` at the latest. `previous` ended there, in the same mode."""
        time = start[0]
        for attempt in range(MAX_REJECTIONS):
            end = self._end_time(time, stop)
            if end < stop and end - time < 8 * np.spacing(abs(time)) + 1e-40 * self.span:
                break
            guide = previous if previous and attempt < 8 and end - time < 20 * previous.length else None
            if self.options.step is None:
                step = self.collocation.solve(start, end, guide, 1e-2 * self.options.rtol, jacobians=3)
                accepted = step is not None and self._control(step, attempt)
            else:
                step = self.collocation.solve(start, end, guide)
                step = step or (self.collocation.solve(start, end, None) if guide else None)
                accepted = step is not None
            if step is not None and accepted:
                self.limit *= 4
                self._peak = np.maximum(self._peak, np.abs(step.stages[-1]))
                self._update_floor()
                self.collocation.noise *= 0.9
                return step
            self.rejections += 1
            if step is None:
                self._errors = self.collocation.last_correction
                self.limit = 0.3 * (end - time)
        raise StepFailure(self._explain(start))

    def _end_time(self, time: float, stop: float) -> float:
        grid = self.options.step
        if grid is not None:
            end = self.origin + grid * (math.floor((time - self.origin) / grid + 1e-9) + 1)
            return min(stop if end > stop - 1e-9 * grid else end, time + self.limit)
        length = min(self.length, self.limit, self.span / FEWEST_STEPS)
        if time + 1.05 * length >= stop:
            return stop
        return time + min(length, 0.5 * (stop - time))

    def _shifted(self, rate: float) -> Factors | None:
        """The factors of rate M - J, with J the Jacobian at the step's first stage."""
        jacobian = self.collocation.linearised.results[1][0]
        return self._pattern.factor(
            np.concatenate([-jacobian, np.full(self.system.differential, rate)]), lenient=True
        )

    def _control(self, step: Step, attempt: int) -> bool:
        """Estimate the step's error, set the next length, and tell whether the step is good enough."""
        system, collocation, length = self.system, self.collocation, step.length
        states, origin = system.differential, step.start[system.moving]
        self._probe.argument[0], self._probe.argument[1] = (
            step.start,
            step.at(step.start[0] + DEFECT_AT * length),
        )
        self._probe.argument[2] = step.end
        rhs = self._probe()[0]
        defect = 0.2 * rhs[1]
        defect[:states] = (
            rhs[0, :states] + ERROR_WEIGHTS @ (step.stages[:, :states] - origin[:states]) / length
        )
        factors = self._shifted(REAL_EIGENVALUE / length)
        defined = factors is not None and math.isfinite(rhs[2].sum())
        errors = (
            np.abs(factors.solve(defect)) * self._weights
            if factors and defined
            else np.full(system.size, math.inf)
        )
        size = np.maximum(np.abs(origin), np.abs(step.stages).max(axis=0))
        error = self._scaled_error(errors, np.maximum(size, collocation.floor))
        if error > 0.2 and self._emerging.any():
            error = self._scaled_error(
                errors, np.maximum(self._emerging_size(step, size, rhs[0]), collocation.floor)
            )
        if not error <= 1 and self.rejections % 4 == 3:
            if (stage_factors := collocation.factor(collocation.linearised.results[1], length)) is not None:
                collocation.measure_noise(step.start, stage_factors, length)
        growth = (
            min(max(0.9 * (error + 1e-20) ** -0.25, 0.1), 1.0 if attempt else 8.0)
            if error < math.inf
            else 0.1
        )
        # A step that was cut short says little against the length that was planned.
        self.length = max(growth * length, self.length if growth >= 1 and length < 0.6 * self.length else 0.0)
        return bool(error <= 1)

    def _scaled_error(self, errors: np.ndarray, size: np.ndarray) -> float:
        tolerance = self.options.rtol * size + 10 * self.collocation.noise
        if self.options.atol is not None:
            tolerance += self.options.atol
        self._errors = errors / tolerance
        return float(self._errors.max(initial=0.0))

    def _emerging_size(self, step: Step, size: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """Sizes for unknowns that grow from zero, whose relative error no step could keep small.

        They are the largest that any attempt reached, and a fraction of a linearised step far ahead.
        """
        self._peak = np.where(
            self._emerging & (step.start[self.system.moving] == 0), np.maximum(self._peak, size), self._peak
        )
        self._update_floor()
        factors = self._shifted(1 / min(self.span, 100 * (step.end[0] - self.origin)))
        if factors is None:
            return size
        ahead = np.fmax(
            STATE_FLOOR * np.abs(factors.solve(rhs.copy())),
            self._peak * (step.start[self.system.moving] == 0),
        )
        return np.where(self._emerging, np.fmax(size, ahead), size)

    def _explain(self, start: np.ndarray) -> str:
        names = np.array(self.system.names)
        undefined = ~np.isfinite(self._probe(start)[0][0])
        if undefined[: self.system.differential].any():
            return f"the rate of {listing(names[undefined])} is not a finite number. Check the equations' domains"
        errors = np.nan_to_num(self._errors, nan=math.inf)
        culprits = names[errors >= 0.1 * errors.max(initial=0.0)].tolist()
        hints = dict.fromkeys(
            f". {c.trouble}" for c in self.system.criteria if c.trouble and c.name in culprits
        )
        return (
            f"the step size fell to nothing, on account of {listing(culprits)}. The solution may blow up here, "
            f"leave the domain of a function, or make the algebraic equations singular{''.join(hints)}"
        )
