"""The run: follow a mode for a window of steps, prove the window, and switch at its event."""

import bisect
import math
import time as clock
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution, Settings
from pyomo_daeo.errors import SimulationError, warn
from pyomo_daeo.graph.model import Model
from pyomo_daeo.integrate.events.feeds import can_cut
from pyomo_daeo.integrate.events.inspection import Foresight, Inspection, Window
from pyomo_daeo.integrate.events.instants import unproved_at
from pyomo_daeo.integrate.events.switching import Switcher
from pyomo_daeo.integrate.excursions import bounds_left
from pyomo_daeo.integrate.history import History, UnprovedSpan
from pyomo_daeo.integrate.options import Options
from pyomo_daeo.integrate.report import failed_proofs, proof_stats, warnings_of
from pyomo_daeo.integrate.sliding.entry import SlideAhead
from pyomo_daeo.integrate.sliding.widened import WidenedSystem, resumed
from pyomo_daeo.integrate.start.beginning import Beginning
from pyomo_daeo.integrate.steps.collocation import Step
from pyomo_daeo.integrate.steps.stepper import StepFailure, Stepper
from pyomo_daeo.integrate.system import System
from pyomo_daeo.integrate.trajectory import Trajectory, trajectory_of

# Steps in a window. It starts short, since steps past an event are wasted, and grows while none occurs.
FIRST_WINDOW, LONGEST_WINDOW = 8, 64
# False alarms in a row that may each shorten a step, before one is left unproved.
MAX_REFINEMENTS = 24

# Is told the time that the run has reached.
Progress = Callable[[float], None]


class _Outgrown(Exception):
    """A criterion has met a flat minimum, which its equations do not allow for."""


class Run:
    """One simulation of a model. `history` and `stepper` exist once it has started."""

    def __init__(self, model: Model, options: Options) -> None:
        self._began, self._model = clock.perf_counter(), model
        self._set_up(model, options, options.settings(len(model.points) > 1))

    def _set_up(self, model: Model, options: Options, settings: Settings) -> None:
        self.options, self.system = options, System(model, settings)
        # Second, since a singular structure makes initial values seem to be missing.
        self.beginning = Beginning(model, options, _completed)
        self._may_outgrow = [] if settings.flat else self.system.criteria
        self.history: History | None = None
        self.stepper: Stepper | None = None
        self._proof_seconds, self._bounds = 0.0, model.bounds
        self._window_length, self._refinements = FIRST_WINDOW, 0
        first, last = model.points[0], model.points[-1]
        self._input_steps = sorted({t for p in model.parameters for t in p.times if first < t < last})
        self._foresight = Foresight(self.system)
        self._stops = sorted({*model.points, *self._input_steps})

    def complete(self, on_progress: Progress | None = None) -> Trajectory:
        """A `SimulationError` or a `KeyboardInterrupt` carries the `partial` trajectory."""
        try:
            return self._complete(on_progress)
        except _Outgrown:
            self._set_up(self._model, self.options, self.system.settings._replace(flat=True))
            return self._complete(on_progress)

    def _check_settings(self) -> None:
        """Have the run begin again if a criterion has met a flat minimum."""
        if any(criterion.was_flat for criterion in self._may_outgrow):
            raise _Outgrown

    def _complete(self, on_progress: Progress | None) -> Trajectory:
        try:
            with np.errstate(all="ignore"):
                self.history = self._begin()
                self._check_settings()
                self.beginning.check_roots(self.system, self.history.point)
                if len(self._stops) > 1:
                    self._integrate(self.history, on_progress or (lambda _: None))
                if self.history.last_step is None:
                    self.history.unproved_spans += unproved_at(self.history.point, self.history, self._foresight.feeds)
        except NoSolution as failure:
            self._check_settings()
            self._doubt_last_point()
            self.history = self.history or self.beginning.partial()
            time = float(self.history.point[0] if self.history else self._stops[0])
            where = f"The simulation stopped at t = {time:.9g}" if len(self._stops) > 1 else "The solve failed"
            raise SimulationError(f"{where}: {failure}.", time, self.history and self._report(self.history)) from None
        except KeyboardInterrupt as interrupt:
            interrupt.partial = self.history and self._report(self.history)  # type: ignore[attr-defined]
            raise
        return self._report(self.history)

    def _doubt_last_point(self) -> None:
        """A run may fail halfway through an event. Its error says why, so the span needs no warning."""
        if (history := self.history) and history.last_step is None:
            with suppress(NoSolution), np.errstate(all="ignore"):
                if not any(unproved_at(history.point, history, self._foresight.feeds)):
                    return
            history.unproved_spans.append(UnprovedSpan(history.point[0], history.point[0], None))

    def _begin(self) -> History:
        """A steady state may lie on slides. Each of them is asked for once."""
        while True:
            try:
                return self.beginning.history(self.system)
            except SlideAhead as ahead:
                self.system = WidenedSystem(self.system, ahead.slide)
                self._foresight = Foresight(self.system)

    def _integrate(self, history: History, on_progress: Progress) -> None:
        self.stepper = Stepper(self.system, self.options, history.point)
        switcher = Switcher(self.stepper, history, self._foresight.feeds)
        if self.beginning.plan:
            switcher.plan = self.beginning.plan
        switcher.begin()
        for boundary in (*self._input_steps, self._stops[-1]):
            while (history.point[0] < boundary or switcher.is_waiting) and not history.stopped:
                if len(history.steps) + len(history.restarts) >= self.options.max_steps:
                    raise NoSolution(f"it took {self.options.max_steps:,} steps. Loosen rtol, or raise max_steps")
                self._check_settings()
                try:
                    (self._finish_instant if switcher.is_waiting else self._advance)(switcher, boundary)
                except SlideAhead as ahead:
                    self.stepper = resumed(self.stepper, history, ahead.slide)
                    self.system, self._foresight = self.stepper.system, Foresight(self.stepper.system)
                    switcher = Switcher(self.stepper, history, self._foresight.feeds)
                on_progress(float(history.point[0]))
            if boundary < self._stops[-1] and not history.stopped:
                switcher.change_inputs()

    def _finish_instant(self, switcher: Switcher, boundary: float) -> None:
        """While actions wait, try a step for further events at its start. It is never kept."""
        stepper, history = switcher.stepper, switcher.history
        # What lies beyond may be just what the actions avert. If not, the run meets it again.
        with suppress(NoSolution):
            while history.point[0] < boundary:
                planned = stepper.length, stepper.limit
                window = self._take_steps(stepper, history, boundary, 1)[0]
                has_switched = self._rests(switcher, window)
                if not has_switched:
                    self._inspect(switcher, window)
                stepper.length, stepper.limit = planned
                self._keep(Window(history.point, [], window.peaks), stepper, history)
                if window.refine is not None:
                    self._refinements, stepper.limit = self._refinements + 1, 0.25 * window.refine.length
                elif window.event is not None and not window.steps:
                    switcher.switch(window.event, boundary)
                elif not has_switched:
                    break
        switcher.act()

    def _rests(self, switcher: Switcher, window: Window) -> bool:
        """Whether the window is void, since the event before it has left a criterion at rest in another mode."""
        return bool(self.options.events and switcher.is_after_event and window.steps and switcher.rest(window.steps[0]))

    def _inspect(self, switcher: Switcher, window: Window) -> None:
        if self.options.events and window.steps and self.system.criteria:
            began, collocation = clock.perf_counter(), switcher.stepper.collocation
            leniency, may_refine = switcher.leniency(), self._refinements < MAX_REFINEMENTS
            inspection = Inspection(collocation, self.options.proof, window, leniency, may_refine, self._foresight)
            inspection.run(with_actors=not switcher.is_waiting)
            self._proof_seconds += clock.perf_counter() - began

    def _advance(self, switcher: Switcher, boundary: float) -> None:
        """Take, check and keep one window of steps, and deal with what ends it."""
        stepper, history = switcher.stepper, switcher.history
        switcher.attendants.review(history, stepper)
        count = self._window_length if self.options.events else 1
        window, failure = self._take_steps(stepper, history, boundary, count)
        if self._rests(switcher, window):
            stepper.accuracy.rewind(window.peaks[0], history.point[self.system.moving])
            return
        self._inspect(switcher, window)
        self._keep(window, stepper, history)
        switcher.slides.uniqueness.review(history)
        switcher.slides.note_distances(history.point)
        clean = window.event is None and window.refine is None
        self._window_length = min(2 * self._window_length, LONGEST_WINDOW) if clean else FIRST_WINDOW
        if window.event is not None and not window.steps:
            self._window_length = 1  # more events may coincide with this one
        if window.refine is not None:
            self._refinements += not (window.is_coarse and window.steps)
            stepper.limit = 0.25 * window.refine.length
        elif not window.unproved:
            self._refinements = 0
        if window.event is not None:
            self._foresight.due[window.event.criterion] = math.inf
            switcher.switch(window.event, boundary)
        elif failure is not None and clean:
            switcher.bridge(failure, boundary)
        elif not self.options.events:
            switcher.switch_late(window.steps[-1])

    def _take_steps(
        self, stepper: Stepper, history: History, boundary: float, count: int
    ) -> tuple[Window, StepFailure | None]:
        """Fill a window, but stop early at a guard that has turned negative, or past an event that is due."""
        start, last, stops = history.point, history.last_step, self._stops
        window, time = Window(start, [], [stepper.accuracy.peaks()]), start.item(0)
        holding = np.flatnonzero(self.system.guards(start)[0] > 0) if self.system.criteria else ()
        boundary = min([boundary, *(due for due in self._foresight.due if due > time)])
        for _ in range(count):
            try:
                step = stepper.step(start, stops[bisect.bisect_right(stops, time)], last)
            except StepFailure as failure:
                return window, failure
            has_ended = len(holding) > 0 and self.system.guards(step.end)[0][holding].min() < 0
            if has_ended and self.options.events and (length := self._sound_length(step)) < step.length:
                stepper.limit, stepper.rejections = length, stepper.rejections + 1
                continue
            window.steps.append(last := step)
            window.peaks.append(stepper.accuracy.peaks())
            time = (start := step.end).item(0)
            if time >= boundary or has_ended:
                break
        return window, None

    def _sound_length(self, step: Step) -> float:
        """Less than the step's length if it has leapt to another solution, and the time can resolve a shorter one."""
        views = zip(self.system.criteria, self.system.views, strict=True)
        length = step.length * min(each.sound_share(step.start[view], step.end[view]) for each, view in views)
        return length if can_cut(step.start[0], step.start[0] + length) else step.length

    def _keep(self, window: Window, stepper: Stepper, history: History) -> None:
        start, end, criteria = window.start[0], window.end[0], self.system.criteria
        is_continuous = self.options.proof == "continuous"
        if end > start and not all(self.options.events and (is_continuous or c.always_checked) for c in criteria):
            history.unproved_spans.append(UnprovedSpan(start, end, None))
        history.unproved_spans += [
            UnprovedSpan(first, min(last, end), criteria[index].name)
            for first, last, index in window.unproved
            if first < end or first == last == end
        ]
        history.extend(window.steps)
        for peaks in (peaks for criterion in criteria for peaks in criterion.peaks):
            peaks.keep_until(end)
        if len(window.steps) + 1 < len(window.peaks):
            stepper.accuracy.rewind(window.peaks[len(window.steps)], window.end[self.system.moving])

    def _report(self, history: History) -> Trajectory:
        """Warn of what the user should know, and give the trajectory so far."""
        criteria, left = self.system.criteria, bounds_left(self.system, history, self._bounds)
        for message in dict.fromkeys([*warnings_of(self.system, history), *left, *failed_proofs(history)]):
            warn(message)
        if criteria and not (history.steps or history.stopped) and len(self._stops) > 1:
            history.unproved_spans.append(UnprovedSpan(history.point[0], history.point[0], None))
        trajectory = trajectory_of(self.system, history)
        trajectory.stats = self._stats(history, len(trajectory.events))
        return trajectory

    def _stats(self, history: History, events: int) -> dict[str, Any]:
        return {
            "steps": len(history.steps),
            "rejected_steps": self.stepper.rejections if self.stepper else 0,
            "newton_iterations": self.stepper.collocation.iterations if self.stepper else 0,
            "events": events,
            **proof_stats(self.system.criteria),
            "proof_seconds": self._proof_seconds,
            "seconds": clock.perf_counter() - self._began,
        }


def _completed(model: Model, options: Options) -> tuple[Trajectory, System]:
    run = Run(model, options)
    return run.complete(), run.system
