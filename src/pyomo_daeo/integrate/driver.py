"""The run: follow a mode for a window of steps, prove the window, and switch at its event."""

import bisect
import math
import time as clock
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..criteria.protocol import MAX_LENIENCY, NoSolution
from ..errors import DaeoWarning, SimulationError
from ..graph.model import Model
from ..search.path import Path
from ..search.proof import Outcome
from .collocation import Step
from .consistency import Plan
from .history import History, Restart
from .inspection import Inspection, Window
from .location import Event, blur
from .options import Options
from .stepper import StepFailure, Stepper
from .structure import listing
from .system import System
from .trajectory import Trajectory

# Steps in a window. It starts short, since steps past an event are wasted, and grows while none occurs.
FIRST_WINDOW, LONGEST_WINDOW = 8, 64
# False alarms in a row that may each shorten a step, before one is left unproved.
MAX_REFINEMENTS = 24
# Switches of one criterion at one instant, beyond which it is taken to chatter.
MAX_SWITCHES = 2 * MAX_LENIENCY + 4
MAX_BRIDGES = 1000

Progress = Callable[[float], None]


def integrate(model: Model, options: Options, on_progress: Progress | None = None) -> Trajectory:
    """Simulate a model. A `SimulationError` or a `KeyboardInterrupt` carries the `partial` trajectory."""
    return Run(model, options).complete(on_progress)


class Run:
    def __init__(self, model: Model, options: Options) -> None:
        self.began = clock.perf_counter()
        self.options, self.system = options, System(model, options.settings(len(model.points) > 1))
        self.history: History | None = None
        self.stepper: Stepper | None = None
        self.point = np.array(model.points[:1], dtype=float)
        self.proof_seconds = 0.0
        self._unproved_blocks: list[str] = []
        self._switches: Counter[int] = Counter()
        self._instant_ends = -math.inf
        self._window_length, self._refinements, self._bridges = FIRST_WINDOW, 0, 0

    def complete(self, on_progress: Progress | None = None) -> Trajectory:
        try:
            with np.errstate(all="ignore"):
                self._run(on_progress or (lambda _: None))
        except NoSolution as failure:
            time = float(self.point[0])
            where = (
                f"The simulation stopped at t = {time:.9g}"
                if len(self.system.points) > 1
                else "The solve failed"
            )
            raise SimulationError(f"{where}: {failure}.", time, self._trajectory()) from None
        except KeyboardInterrupt as interrupt:
            interrupt.partial = self._trajectory()  # type: ignore[attr-defined]
            raise
        trajectory = self._trajectory()
        assert trajectory is not None
        return trajectory

    def _run(self, on_progress: Progress) -> None:
        system = self.system
        self.point = Plan(system, initial=True).initialise()
        self.history = history = History(self.point)
        first, last = system.points[0], system.points[-1]
        if first == last:
            self._prove_instant()
            return
        self.stepper = Stepper(system, self.options, self.point)
        changes = sorted({t for p in system.parameters for t in p.times if first < t < last})
        self._stops = sorted({*system.points, *changes})
        for boundary in (*changes, last):
            while self.point[0] < boundary:
                if len(history.steps) + len(history.restarts) >= self.options.max_steps:
                    raise NoSolution(
                        f"it took {self.options.max_steps:,} steps. Loosen rtol, or raise max_steps"
                    )
                self._advance(boundary)
                on_progress(float(self.point[0]))
            if boundary < last:
                self._restart(
                    self.plan.restore(self.point, system.with_inputs(self.point)), None, silent=False
                )

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.system, initial=False)

    def _advance(self, boundary: float) -> None:
        """Take, check and keep one window of steps."""
        assert self.history is not None and self.stepper is not None
        window, failure = self._take_steps(boundary)
        began = clock.perf_counter()
        if self.options.events and window.steps:
            leniency = [
                min(max(self._switches[i] - 1, 0) // 2, MAX_LENIENCY)
                for i in range(len(self.system.criteria))
            ]
            may_refine = self._refinements < MAX_REFINEMENTS
            Inspection(self.stepper.collocation, self.options.proof, window, leniency, may_refine).run()
        self.proof_seconds += clock.perf_counter() - began
        self._keep(window)
        clean = window.event is None and window.refine is None
        self._window_length = min(2 * self._window_length, LONGEST_WINDOW) if clean else FIRST_WINDOW
        if window.refine is not None:
            self._refinements += 1
            self.stepper.limit = 0.25 * window.refine.length
        elif not window.doubts and (clean or self._refinements < MAX_REFINEMENTS):
            self._refinements = 0
        if window.event is not None:
            self._switch(window.event, boundary)
        elif failure is not None and clean:
            self._bridge(failure, boundary)
        elif not self.options.events:
            self._switch_late(window.steps[-1])

    def _take_steps(self, boundary: float) -> tuple[Window, StepFailure | None]:
        assert self.history is not None and self.stepper is not None
        window, history = Window(self.point, []), self.history
        fresh = not history.steps or (history.restarts and history.restarts[-1].steps == len(history.steps))
        previous = None if fresh else history.steps[-1]
        guards = self.system.guards if self.system.guards.results[0].size else None
        holding = guards(self.point)[0] > 0 if guards else None
        while (
            len(window.steps) < (self._window_length if self.options.events else 1)
            and window.end[0] < boundary
        ):
            stop = self._stops[bisect.bisect_right(self._stops, window.end[0])]
            try:
                previous = self.stepper.step(window.end, stop, previous)
            except StepFailure as failure:
                return window, failure
            window.steps.append(previous)
            if guards and (holding & (guards(previous.end)[0] < 0)).any():
                break
        return window, None

    def _keep(self, window: Window) -> None:
        assert self.history is not None
        start, end = window.start[0], window.end[0]
        unchecked = self.options.proof != "continuous" or not self.options.events
        if (
            unchecked
            and end > start
            and not all(criterion.always_checked for criterion in self.system.criteria)
        ):
            self.history.doubt(start, end)
        for first, last, index in sorted(window.doubts):
            if first < end:
                self.history.doubt(first, min(last, end))
                self._unproved_blocks.append(self.system.criteria[index].name)
        self.history.steps += window.steps
        self.point = window.end
        if end > self._instant_ends:
            self._switches.clear()

    def _switch(self, event: Event, boundary: float) -> None:
        assert self.stepper is not None
        system, index, point = self.system, event.index, self.point
        criterion = system.criteria[index]
        if not self._switches:
            length = self.options.step or min(self.stepper.length, self.stepper.span)
            self._instant_ends = point[0] + 1e-7 * length + 64 * np.spacing(abs(point[0]))
        self._switches[index] += 1
        if self._switches[index] > MAX_SWITCHES + criterion.mode.numel():
            raise NoSolution(f"in {criterion.name}, {criterion.chatter}")
        failure = NoSolution(
            f"the solution of {criterion.name} ends, and no regular one follows on. Its minimiser may not be "
            "isolated here, or its active constraints may have no multipliers"
        )
        for view in event.crossing.successors(point[system.views[index]], event.ahead()):
            if event.crossing.abrupt:
                self._bridge(failure, boundary, system.with_view(point, index, view))
                return
            try:
                after = self.plan.restore(point, system.with_view(point, index, view), held=index)
            except NoSolution as reason:
                failure = reason
                continue
            self._restart(after, event, event.crossing.silent)
            return
        self._bridge(failure, boundary)

    def _switch_late(self, step: Step) -> None:
        """Without event location, a mode changes at the end of the step in which it ended."""
        after = self.plan.restore(step.start, step.end, everything=True)
        if self._changes(step.end, after):
            self._restart(after, None, silent=True)

    def _bridge(self, failure: NoSolution, boundary: float, guess: np.ndarray | None = None) -> None:
        """Cross an instant at which a minimiser is born or dies, and go on from the best one just after it."""
        assert self.history is not None and self.stepper is not None
        system, start = self.system, self.point
        rates = self.stepper.collocation.rhs(start)[0][0, : system.differential]
        shift = np.zeros(len(start))
        shift[: 1 + system.differential] = 1, *rates
        length = min(blur(system, start[0]), boundary - start[0])
        end = start + length * shift
        sizes = np.maximum(np.abs(start[system.moving]), self.stepper.collocation.floor)
        if not system.criteria or not (np.abs(length * shift[system.moving]) <= 1e-3 * sizes).all():
            raise failure
        after = self.plan.restore(start, end if guess is None else guess + length * shift, everything=True)
        self._bridges += 1
        if not self._changes(end, after) or self._bridges > MAX_BRIDGES:
            raise failure
        stages = np.tile(end[system.moving], (len(self.stepper.collocation.tableau.nodes), 1))
        self.history.steps.append(Step(np.array([start, end, 0 * end, 0 * end]), stages))
        self.point = end
        self._restart(after, None, silent=False)
        self.stepper.length, self.stepper.limit = 1e-4 * self.stepper.span, math.inf

    def _changes(self, before: np.ndarray, after: np.ndarray) -> list[str]:
        """The names of the criteria that switch between two points."""
        views = zip(self.system.criteria, self.system.views, strict=True)
        return [criterion.name for criterion, view in views if criterion.changes(before[view], after[view])]

    def _restart(self, after: np.ndarray, event: Event | None, silent: bool) -> None:
        assert self.history is not None
        if self.history.steps:
            cause = None if event is None else (event.index, event.crossing)
            self.history.restarts.append(Restart(len(self.history.steps), self.point, after, cause, silent))
        else:
            self.history.start = after
        self.point = after

    def _prove_instant(self) -> None:
        assert self.history is not None
        for criterion, view in zip(self.system.criteria, self.system.views, strict=True):
            path = Path.instant(self.point[view], self.point[0])
            if not any(criterion.prove(path, level).outcome is Outcome.PROVED for level in (0, MAX_LENIENCY)):
                self.history.doubt(self.point[0], self.point[0])
                self._unproved_blocks.append(criterion.name)

    def _trajectory(self) -> Trajectory | None:
        if self.history is None:
            return None
        for caveat in dict.fromkeys(criterion.caveat for criterion in self.system.criteria):
            if caveat is not None:
                warnings.warn(caveat, DaeoWarning, stacklevel=5)
        if self._unproved_blocks:
            warnings.warn(
                f"Global optimality of {listing(self._unproved_blocks)} could not be proved within the budget, first "
                f"at t = {self.history.unproved[0][0]:g}. The run went on with the best solution known; see "
                "result.unproved. Tighten the bounds, or raise max_boxes or gap.",
                DaeoWarning,
                stacklevel=5,
            )
        trajectory = Trajectory(self.system, self.history, {})
        if not self.history.steps and len(self.system.points) > 1 and self.system.criteria:
            trajectory.unproved = [(float(self.point[0]), float(self.point[0]))]
        trajectory.stats = self._stats(len(trajectory.events))
        return trajectory

    def _stats(self, events: int) -> dict[str, Any]:
        assert self.history is not None
        counts: Counter[str] = Counter()
        for criterion in self.system.criteria:
            counts.update(criterion.counts)
        return {
            "steps": len(self.history.steps),
            "rejected_steps": self.stepper.rejections if self.stepper else 0,
            "newton_iterations": self.stepper.collocation.iterations if self.stepper else 0,
            "events": events,
            **{name: counts[name] for name in ("searches", "boxes", "relaxations")},
            "gap": max((criterion.widest_gap for criterion in self.system.criteria), default=0.0),
            "proof_seconds": self.proof_seconds,
            "seconds": clock.perf_counter() - self.began,
        }
