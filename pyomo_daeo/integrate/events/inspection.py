"""Checking a window of steps against every criterion, and cutting it at the first event."""

import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_daeo.criteria.protocol import MAX_LENIENCY, given_up
from pyomo_daeo.integrate.events.between_nodes import BetweenNodes, TooCoarse
from pyomo_daeo.integrate.events.feeds import Feeds
from pyomo_daeo.integrate.events.location import AT_START, FalseAlarm, LocatedEvent, Locator, blur
from pyomo_daeo.integrate.events.safe_boxes import SafeBox
from pyomo_daeo.integrate.steps.collocation import Collocation, Step
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# A step is shortened if an unknown that a criterion reads is off by this part of its size, between the nodes.
ADAPTIVE_MISFIT, FIXED_MISFIT = 1e-3, 0.1


@dataclass
class Window:
    """Steps in one mode, from `start`. Inspection cuts them at an `event`, or before a step to `refine`.

    `unproved` holds (start, end, criterion) for each span that could not be proved.
    """

    start: np.ndarray
    steps: list[Step]
    # Those of the step control, at the start and after each step that was taken.
    peaks: list[np.ndarray] = field(default_factory=list)
    event: LocatedEvent | None = None
    refine: Step | None = None
    # Whether that step was shown to miss the solution, so that shorter ones are sure to help.
    is_coarse: bool = False
    unproved: list[tuple[float, float, int]] = field(default_factory=list)

    @property
    def end(self) -> np.ndarray:
        return self.steps[-1].end if self.steps else self.start


class Foresight:
    """What the inspections of a run keep for the next one, by criterion.

    `due` has the time of the next event, where an earlier window located it. The most imminent goes first, which
    spares the others the steps beyond its event.
    """

    def __init__(self, system: System) -> None:
        self.feeds, self.due = Feeds(system), [system.points[-1]] * len(system.criteria)
        # What reads the time may have features that the steps miss, and that only its own proof would report.
        self.boxes = [None if 0 in view else SafeBox(c) for c, view in zip(system.criteria, system.views, strict=True)]


class Inspection:
    """`leniency` is each criterion's to begin with. Unless `may_refine`, a false alarm leaves its step unproved."""

    def __init__(
        self,
        collocation: Collocation,
        proof: str,
        window: Window,
        leniency: list[int],
        may_refine: bool,
        foresight: Foresight,
    ) -> None:
        self.due, self.feeds, self.boxes = foresight.due, foresight.feeds, foresight.boxes
        self.collocation, self.system, self.proof = collocation, collocation.system, proof
        self.window, self.leniency, self.may_refine = window, list(leniency), may_refine
        # How many of the steps each criterion is done with.
        self.checked = [0] * len(self.system.criteria)
        self._load()

    def _load(self) -> None:
        steps = self.window.steps
        self.coefficients = np.array([step.coefficients for step in steps]).reshape(-1, 4, len(self.window.start))
        self.times = np.concatenate([self.window.start[:1], self.coefficients[:, 1, 0]])
        settings, floor = self.system.settings, self.collocation.floor + 1e3 * self.collocation.noise / ADAPTIVE_MISFIT
        misfit = max(ADAPTIVE_MISFIT, 100 * settings.rtol) if settings.adaptive else FIXED_MISFIT
        points = Path(self.times, self.coefficients)
        self.between_nodes = BetweenNodes(self.feeds, points, misfit if self.may_refine else math.inf, floor)

    def run(self, with_actors: bool = True) -> None:
        steps, criteria = self.window.steps, self.system.criteria
        indices = [index for index, criterion in enumerate(criteria) if with_actors or not criterion.acts]
        for _ in range(100 * (len(self.checked) + 1) + 4 * len(self.checked) * len(steps)):
            pending = [index for index in indices if self.checked[index] < len(steps)]
            if not pending:
                return
            # An action goes first, since it may avert what would follow at its threshold.
            for index in sorted(pending, key=lambda index: (not criteria[index].acts, self.due[index])):
                if self.checked[index] < len(steps) and (verdict := self._look(index)) is not None:
                    self._follow_up(index, verdict)
        self.window.unproved += [
            (self.times[min(count, len(steps))], math.inf, i) for i, count in enumerate(self.checked)
        ]

    def _piece(self, time: float) -> int:
        return Path(self.times, self.coefficients).piece_at(time)

    def _look(self, index: int) -> Verdict | None:
        """Check the steps that are left. Returns the first verdict against the mode."""
        criterion, first = self.system.criteria[index], self.checked[index]
        if self.proof != "continuous" and not criterion.always_checked:
            return self._look_at_ends(index, self.proof == "steps")
        if self._stays_in_box(index):
            self.checked[index] = len(self.window.steps)
            return None
        verdict = self.between_nodes.prove(index, first, self.leniency[index])
        failed = verdict.outcome in (Outcome.LOWER, Outcome.LEFT_MODE)
        if not (failed or verdict.outcome is Outcome.PROVED or verdict.unproved):
            verdict = given_up(self.between_nodes.points.pieces(first, len(self.window.steps)))
        if verdict.unproved is not None:
            self.window.unproved.append((*verdict.unproved, index))
        passed = max(first, self._piece(verdict.checked_until)) if failed else len(self.window.steps)
        if failed:
            self.checked[index] = passed
            return verdict
        if verdict.unproved is not None:
            self.checked[index] = max(first, self._piece(verdict.unproved[0]))
            return self._look_at_ends(index, False)
        self.checked[index] = passed
        return None

    def _stays_in_box(self, index: int) -> bool:
        """A criterion gets a new box when another's event has cut the window. Each sees the run's end for itself."""
        box, window = self.boxes[index], self.window
        is_bystander = window.event is not None and window.event.criterion != index
        if box is None or not (is_bystander or box.low is not None) or self.times[-1] == self.system.points[-1]:
            return False
        extent = self.between_nodes.extent(index)
        return box.covers(*extent) or (is_bystander and box.renew(window.end[self.system.views[index]], *extent))

    def _look_at_ends(self, index: int, search: bool) -> Verdict | None:
        criterion, steps = self.system.criteria[index], self.window.steps
        for piece in range(self.checked[index], len(steps)):
            time, view = self.times[piece + 1], steps[piece].end[self.system.views[index]]
            verdict = criterion.prove(Path.instant(view, time), self.leniency[index]) if search else None
            if verdict is None or verdict.outcome is Outcome.EXHAUSTED:
                verdict = criterion.glance(view, time, thorough=piece % 8 == 0 or piece == len(steps) - 1)
                verdict.checked_until = self.times[0]
            if verdict.outcome in (Outcome.LOWER, Outcome.LEFT_MODE):
                self.checked[index] = piece
                return verdict
        self.checked[index] = len(steps)
        return None

    def _follow_up(self, index: int, verdict: Verdict) -> None:
        window, piece = self.window, max(self._piece(verdict.time), self.checked[index])
        if isinstance(verdict, TooCoarse):
            window.event, window.refine, window.is_coarse = None, window.steps[piece], True
            self._cut(piece, None)
            return
        earliest = max(min(self._piece(verdict.checked_until), piece) - 1, 0)
        try:
            event = Locator(self.collocation, window.steps, index).locate(verdict, piece, earliest)
        except FalseAlarm:
            event = None
        if event is not None:
            self.due[index] = event.point[0]
        ends_here = window.event is not None and piece == len(window.steps) - 1
        if event is not None and not (ends_here and self._repeats(event)):
            window.event, window.refine = event, None
            self._cut(event.piece, event.step)
        elif (ends_here or self.system.criteria[index].always_checked) and self.leniency[index] < MAX_LENIENCY:
            self.leniency[index] += 1
        elif self.may_refine and (event is None or verdict.time < event.point[0] - blur(self.system, verdict.time)):
            # The step's polynomial is wrong at a time at which the step redone to it is right.
            window.event, window.refine = None, window.steps[piece]
            self._cut(piece, None)
        elif self.leniency[index] < MAX_LENIENCY:
            self.leniency[index] += 1
        else:
            start = min(verdict.checked_until, verdict.time, self.times[self.checked[index]])
            window.unproved.append((start, self.times[piece + 1], index))
            self.checked[index] = piece + 1

    def _repeats(self, event: LocatedEvent) -> bool:
        """Whether the event is where the window already ends, so that only rounding spoke against the mode."""
        resolution = AT_START * self.window.steps[-1].length + np.spacing(self.times[-1])
        return bool(self.times[-1] - event.point[0] <= resolution)

    def _cut(self, piece: int, last: Step | None) -> None:
        self.window.steps[piece:] = [] if last is None else [last]
        self.checked = [min(count, piece) for count in self.checked]
        kept = self.times[piece]
        self.window.unproved = [(start, min(end, kept), i) for start, end, i in self.window.unproved if start < kept]
        longer = self.between_nodes
        self._load()
        self.between_nodes.take_radii(longer, piece)
