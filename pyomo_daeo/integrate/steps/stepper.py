"""Choosing step sizes: on a fixed grid, or by the error estimate."""

import math

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import listing
from pyomo_daeo.integrate.options import Options
from pyomo_daeo.integrate.steps.bounded_roots import BoundedRoots
from pyomo_daeo.integrate.steps.collocation import TABLEAUS, Collocation, Step
from pyomo_daeo.integrate.steps.error_estimate import Accuracy, growth_for
from pyomo_daeo.integrate.structure.singularity import singularity
from pyomo_daeo.integrate.system import System

FEWEST_STEPS = 16
MAX_REJECTIONS = 200
# Newton's method leaves this share of the tolerance, and is given up after so many Jacobians, for a shorter step.
NEWTON_SHARE, JACOBIANS = 1e-2, 3
# A step that cannot be solved is cut to this fraction. That limit is then relaxed by a factor in each good step.
CUT, RECOVERY = 0.3, 4
# The last step's polynomial is no guide beyond so many of its lengths, nor after so many attempts.
GUIDE_REACH, GUIDED_ATTEMPTS = 20, 8
# Rounding errors that were measured are forgotten by this factor in each step.
NOISE_DECAY = 0.9
MOST_GROWTH = 8.0


class StepFailure(NoSolution):
    """No step, however short, could be taken."""


class Stepper:
    """Takes steps in a fixed mode. `length` is the next adaptive step's, and `limit` caps that of any step."""

    def __init__(self, system: System, options: Options, start: np.ndarray) -> None:
        self.system, self.options = system, options
        self.collocation = Collocation(system, TABLEAUS[options.method])
        self.accuracy = Accuracy(self.collocation, options.rtol, options.atol, start)
        self.roots = BoundedRoots(self.collocation, options.rtol)
        self.origin, self.span = system.points[0], system.points[-1] - system.points[0]
        self.length, self.limit = 0.01 * self.span, math.inf
        self.rejections, self._no_errors = 0, np.zeros(system.size)
        self._strays: list[str] = []
        self._has_roots, self._tolerance = len(system.roots.exponents) > 0, NEWTON_SHARE * options.rtol

    def step(self, start: np.ndarray, stop: float, previous: Step | None) -> Step:
        """A step from `start` that ends at `stop` at the latest. `previous` ended there, in the same mode."""
        time, collocation, is_adaptive = start.item(0), self.collocation, self.options.step is None
        errors, self._strays, reach = self._no_errors, [], GUIDE_REACH * previous.length if previous else 0.0
        for attempt in range(MAX_REJECTIONS if previous or not len(self._undefined(start)) else 0):
            end = self._end_time(time, stop)
            if end < stop and end - time < 8 * math.ulp(time) + 1e-40 * self.span:
                break
            guide = previous if attempt < GUIDED_ATTEMPTS and end - time < reach else None
            if is_adaptive:
                step = collocation.solve(start, end, guide, self._tolerance, JACOBIANS, guide is not None)
            else:
                step = collocation.solve(start, end, guide)
                step = step or (collocation.solve(start, end, None) if guide else None)
            if len(self.roots.places):
                step = self._on_bounded_roots(start, end, step)
            if step is None:
                errors, self.limit = collocation.solver.work.last_correction, CUT * (end - time)
            elif self._has_roots and len(outside := self._outside_domain(step)):
                errors, self.limit = np.isin(np.arange(len(errors)), outside) * 1.0, CUT * (end - time)
            elif not is_adaptive or self._control(step, end - time, attempt):
                self.limit *= RECOVERY
                self.accuracy.accept(step.stages[-1], NOISE_DECAY)
                return step
            else:
                errors = self.accuracy.errors
            self.rejections += 1
        raise StepFailure(self._explain(start, errors))

    def _on_bounded_roots(self, start: np.ndarray, end: float, step: Step | None) -> Step | None:
        self.roots.note(start)
        if step is not None:
            if not len(strays := self.roots.strays(step)):
                return step
            self._strays = [self.system.names[place - 1] for place in strays]
        return self.roots.retry(start, end, step)

    def _outside_domain(self, step: Step) -> np.ndarray:
        """The states whose rates are undefined at the step's end, unless its mode has ended before."""
        outside, guards = self._undefined(step.end), self.system.guards
        if len(outside) and ((guards(step.start)[0] > 0) & (guards(step.end)[0] < 0)).any():
            return outside[:0]
        return outside

    def _undefined(self, point: np.ndarray) -> np.ndarray:
        system, rtol, floor = self.system, self.options.rtol, self.collocation.floor
        return system.domain.undefined(point, lambda: rtol * np.maximum(np.abs(point[system.moving]), floor))

    def _end_time(self, time: float, stop: float) -> float:
        grid = self.options.step
        if grid is not None:
            slack = 1e-9 * grid + 4 * math.ulp(time)
            end = self.origin + grid * (math.floor((time + slack - self.origin) / grid) + 1)
            end = stop if end > stop - slack else end
            if 0 < self.limit < end - time:
                # A shortened step ends on a finer grid, so that its end does not move with an earlier event.
                cell = grid / 2.0 ** math.ceil(math.log2(1.25 * grid / self.limit))
                return min(self.origin + cell * (math.floor((time - self.origin) / cell + 0.25) + 1), end)
            return min(end, time + self.limit)
        length = min(self.length, self.limit, self.span / FEWEST_STEPS)
        if time + 1.05 * length >= stop:
            return stop
        return time + min(length, 0.5 * (stop - time))

    def _control(self, step: Step, length: float, attempt: int) -> bool:
        """Set the next length from the step's error, and tell whether the step is good enough."""
        solver, error = self.collocation.solver, self.accuracy.error(step)
        if not error <= 1 and self.rejections % 4 == 3:
            solver.measure_noise()
        growth = solver.kept.growth(min(growth_for(error), 1.0 if attempt else MOST_GROWTH))
        # A step that was cut short says little against the length that was planned.
        was_cut = growth >= 1 and not attempt and length < 0.6 * self.length
        self.length = max(growth * length, self.length if was_cut else 0.0)
        return error <= 1

    def _singularity(self, point: np.ndarray, culprits: set[str]) -> str:
        system = self.system
        plain = system.differential + len(system.algebraics)
        if not (rows := [*(relation.name for relation in system.equations), *system.names[plain:]]):
            return ""
        sizes = np.maximum(np.abs(point[system.moving]), self.collocation.floor)
        return singularity(system.algebraic.jacobian(point)[:, system.moving], sizes, rows, system.names, culprits)

    def _explain(self, start: np.ndarray, errors: np.ndarray) -> str:
        names = np.array(self.system.names)
        undefined = ~np.isfinite(self.collocation.rhs(start)[0][0])
        undefined[self._undefined(start)] = True
        if undefined[: self.system.differential].any():
            return f"the rate of {listing(names[undefined])} is not a finite number. Check the equations' domains"
        if self._strays:
            return (
                f"{listing(self._strays)} has reached a bound, and the equations have no root within it from here on. "
                "If the flow may stop or turn, write its law with abs or Expr_if"
            )
        errors = np.where(np.isnan(errors), math.inf, errors)
        culprits = names[errors >= 0.1 * errors.max(initial=0.0)].tolist()
        hints = dict.fromkeys(f". {c.trouble}" for c in self.system.criteria if c.trouble and c.name in culprits)
        if not hints and (cause := self._singularity(start, set(culprits))):
            return cause
        return (
            f"the step size fell to nothing, on account of {listing(culprits)}. The solution may blow up here, "
            f"leave the domain of a function, or make the algebraic equations singular{''.join(hints)}"
        )
