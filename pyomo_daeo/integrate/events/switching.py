"""Changing modes: at a located event, at a step in an input, and across a singular instant."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from pyomo_daeo.criteria.protocol import MAX_LENIENCY, NoSolution
from pyomo_daeo.integrate.events.actions import Actions
from pyomo_daeo.integrate.events.attendants import Attendants
from pyomo_daeo.integrate.events.between_nodes import BetweenNodes
from pyomo_daeo.integrate.events.feeds import Feeds
from pyomo_daeo.integrate.events.instants import unproved_at
from pyomo_daeo.integrate.events.location import LocatedEvent, blur
from pyomo_daeo.integrate.events.resting import Departure
from pyomo_daeo.integrate.history import History, Round, UnprovedSpan
from pyomo_daeo.integrate.sliding.entry import Slides
from pyomo_daeo.integrate.start.plan import Plan
from pyomo_daeo.integrate.steps.collocation import Step
from pyomo_daeo.integrate.steps.stepper import CUT, Stepper
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome

# Switches of one criterion at one instant, beyond one for each entry of its mode, before it counts as chatter.
MAX_SWITCHES = 2 * MAX_LENIENCY + 4
# Switches within this fraction of a step count as at one instant.
ONE_INSTANT = 1e-7
MAX_BRIDGES, MAX_TRIAL_CUTS = 1000, 24
# A bridge may move an unknown by this share of its size. One that moves it more is a blow-up, and no instant.
BRIDGE_CHANGE = 1e-3
# As fractions of the time span: how soon a second bridge shows a lasting trouble, and the step to plan after a bridge.
SOON, AFTER_BRIDGE = 1e-3, 1e-4


class Switcher:
    """Each method takes the history's point to the next mode. No step may pass the time `boundary`."""

    def __init__(self, stepper: Stepper, history: History, feeds: Feeds) -> None:
        self.stepper, self.system, self.history, self.feeds = stepper, stepper.system, history, feeds
        self._switches: Counter[int] = Counter()
        self._instant_ends = -math.inf
        self.attendants = Attendants(self.system, lambda before, point, held: self.plan.restore(before, point, held))
        self.slides = Slides(self.system, lambda before, point, held: self.plan.restore(before, point, held))
        self.slides.note_distances(history.point)
        self._start = history.point
        self._bridges, self._bridged_at = 0, -math.inf
        self._actions = Actions(
            self.system, history, lambda before, point: self.plan.restore(before, point), self.slides.surfaces
        )

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.system)

    @property
    def is_waiting(self) -> bool:
        """Whether actions wait until no further mode changes at this instant.

        Between two changes the point mixes the model's sides, or is in a mode that is about to be pushed back.
        """
        return self.history.waiting_from is not None

    @property
    def is_after_event(self) -> bool:
        history = self.history
        return history.last_step is None if history.steps else history.point is not self._start

    def leniency(self) -> list[int]:
        """For each criterion, how far to widen its gap: a mode that will not stay may only be rounding."""
        if self.history.point[0] > self._instant_ends:
            self._switches.clear()
        counts = (self._switches[index] for index in range(len(self.system.criteria)))
        return [min(max(count - 1, 0) // 2, MAX_LENIENCY) for count in counts]

    def _restart(
        self, after: np.ndarray, event: LocatedEvent | None = None, silent: bool = False, may_wait: bool = True
    ) -> None:
        """Go on from a consistent point, and from the actions that it sets off, unless those wait."""
        after, cause = self._actions.arrive(after, event), (event.criterion, event.crossing) if event else None
        if may_wait and not self.is_waiting and self._actions.must_wait(after):
            self.history.waiting_from = self.history.point
        after, rounds = (after, []) if self.is_waiting else self._carried_out(after)
        if rounds or not silent:
            self.system.checks.across(self.history.point, after)
        self.history.restart(after, cause, silent and not rounds, rounds)

    def act(self) -> None:
        """Carry out the actions that have waited."""
        self.history.waiting_from = None
        after, rounds = self._carried_out(self.history.point)
        if rounds:
            self.system.checks.across(self.history.point, after)
        self.history.amend(after, rounds)

    def _carried_out(self, point: np.ndarray) -> tuple[np.ndarray, list[Round]]:
        after, rounds = self._actions.follow(point)
        for each in rounds:
            self._prove_instant(each.point)
        if rounds:  # actions have a budget of their own
            self._switches.clear()
            # The next event may come as soon again, and be lost in the rounding of a far longer step.
            shortest = max(self._actions.pause(rounds), blur(self.system, after[0]))
            self.stepper.limit = min(self.stepper.limit, 2 * shortest)
        return after, rounds

    def _prove_instant(self, point: np.ndarray, only_if_moved: bool = False) -> None:
        if self.system.settings.timed:
            self.history.unproved_spans += unproved_at(point, self.history, self.feeds, only_if_moved)

    def begin(self) -> None:
        """Carry out the actions that are due at the start."""
        self._restart(self.history.point, may_wait=False)
        self._start = self.history.point

    def change_inputs(self) -> None:
        point = self.history.point
        self._restart(self.plan.restore(point, self.system.with_inputs(point)), may_wait=False)

    def switch(self, event: LocatedEvent, boundary: float) -> None:
        system, index, crossing, point = self.system, event.criterion, event.crossing, self.history.point
        self._count(index)
        if point is self._start and not self.history.steps:  # initial conditions may have read it
            self._prove_instant(point)
        self.slides.note_sides(point)
        failure = NoSolution(
            f"the solution of {system.criteria[index].name} ends, and no regular one follows on. "
            "It may not be isolated here, or its active constraints may have no multipliers"
        )
        for view in crossing.successors(point[system.views[index]], event.ahead()):
            guess = system.with_view(point, index, view)
            if crossing.abrupt:
                self.bridge(failure, boundary, guess)
                return
            try:
                guess, is_unreported = self.attendants.completed(index, guess)
                after = self.plan.restore(point, guess, held=index)
            except NoSolution as reason:
                failure = reason
                continue
            after = self.slides.caught(index, point, after, is_repeat=self._switches[index] > 1)
            self._restart(after, event, crossing.silent or is_unreported)
            if crossing.singular:
                self.stepper.limit = 100 * blur(system, point[0])
            return
        self.bridge(failure, boundary)

    def rest(self, step: Step) -> bool:
        """Whether the first `step` after an event has shown that a mode must change with it, and is void for that.

        The change stands only if the other mode leaves it at rest too. If not, as for a level that shuts its own inflow
        off, the first one is the solution. If the other cannot be tried, the step is unproved.
        """
        system, history = self.system, self.history
        start, departure = history.point, Departure(system, history, step)
        for index in range(len(system.criteria)):
            if (view := departure.view_at_rest(index)) is None:
                continue
            if (trial := self._trial(system.with_view(start, index, view), index, step.length)) is None:
                history.unproved_spans.append(UnprovedSpan(start[0], step.end[0], system.criteria[index].name))
            elif Departure(system, history, trial).view_at_rest(index) is not None:
                self._count(index)
                self._restart(trial.start.copy())
                history.join_last_restarts()
                return True
        return False

    def _trial(self, guess: np.ndarray, index: int, length: float) -> Step | None:
        """A step in another mode of a criterion, as long as can be solved up to this `length`."""
        try:
            start = self.plan.restore(self.history.point, guess, held=index)
        except NoSolution:
            return None
        ends = (start[0] + length * CUT**cuts for cuts in range(MAX_TRIAL_CUTS))
        steps = (self.stepper.collocation.solve(start, end, None) for end in ends if end > start[0])
        return next((step for step in steps if step is not None), None)

    def _count(self, index: int) -> None:
        time, stepper, criterion = self.history.point[0], self.stepper, self.system.criteria[index]
        if time > self._instant_ends:
            self._switches.clear()
            length = min(stepper.options.step or stepper.length, stepper.span)
            self._instant_ends = time + ONE_INSTANT * length + 64 * math.ulp(time)
        self._switches[index] += 1
        if self._switches[index] > MAX_SWITCHES + criterion.mode.numel():
            raise NoSolution(f"in {criterion.name}, {criterion.chatter}")

    def switch_late(self, step: Step) -> None:
        """Without event location, a mode changes at the end of the step in which it ended."""
        after, rounds = self._actions.follow(
            self._actions.arrive(self.plan.restore(step.start, step.end, everything=True), None)
        )
        modes = slice(self.system.parameter_places.stop, None)
        if self._differ(step.end, after) or (step.end[modes] != after[modes]).any():
            self.history.restart(after, None, True, rounds)

    def bridge(self, failure: NoSolution, boundary: float, guess: np.ndarray | None = None) -> None:
        """Cross, in one Euler step, an instant at which a solution is born or dies, or raise the `failure`."""
        system, history, collocation = self.system, self.history, self.stepper.collocation
        start = history.point
        length = blur(system, start[0])
        shift = np.zeros(len(start))
        shift[: 1 + system.differential] = 1, *collocation.rhs(start)[0][0, : system.differential]
        shift *= min(length, boundary - start[0])
        sizes = np.maximum(np.abs(start[system.moving]), collocation.floor)
        if start[0] - history.start[0] < length:  # what starts from nothing has no size yet
            sizes[history.start[system.moving] == 0] = np.inf
        if not system.criteria or not (np.abs(shift[system.moving]) <= BRIDGE_CHANGE * sizes).all():
            raise failure
        end = start + shift
        after = self.plan.restore(start, end if guess is None else guess + shift, everything=True)
        views = [(c, end[view], after[view]) for c, view in zip(system.criteria, system.views, strict=True)]
        silent = guess is None and all(c.continues(old, new) for c, old, new in views if c.changes(old, new))
        # A trouble that comes straight back without a switch is no mere instant.
        lasts = silent and start[0] - self._bridged_at < SOON * self.stepper.span
        self._bridges, self._bridged_at = self._bridges + 1, start[0]
        if self._bridges > MAX_BRIDGES or lasts or not (silent or self._differ(end, after)):
            raise failure
        stages = np.tile(end[system.moving], (len(collocation.tableau.nodes), 1))
        if history.last_step is None:  # the bridge may hold in its new mode alone
            self._prove_instant(start, only_if_moved=True)
        history.unproved_spans += self._unproved_across(start, end, after, shift)
        history.extend([Step(np.array([start, end, 0 * end, 0 * end]), stages)])
        self._restart(after, silent=silent)
        self.stepper.length, self.stepper.limit = AFTER_BRIDGE * self.stepper.span, length

    def _unproved_across(
        self, start: np.ndarray, end: np.ndarray, after: np.ndarray, shift: np.ndarray
    ) -> Iterator[UnprovedSpan]:
        """Each criterion must hold across a bridge in its old mode or its new one, or bound its leap between them."""
        if not self.system.settings.timed:
            yield from (UnprovedSpan(start[0], end[0], None) for c in self.system.criteria if not c.always_checked)
        times, floor = np.array([start[0], end[0]]), self.stepper.collocation.floor
        old, new = (
            BetweenNodes(self.feeds, Path(times, np.array([[first, last, 0 * end, 0 * end]])), floor=floor)
            for first, last in ((start, end), (after - shift, after))
        )
        for index, (criterion, view) in enumerate(zip(self.system.criteria, self.system.views, strict=True)):
            proofs = [(old, None), (new, None), (old, partial(criterion.prove_leap, after=after[view]))]
            if (self.system.settings.timed or criterion.always_checked) and not any(
                side.prove(index, 0, MAX_LENIENCY, proof).outcome is Outcome.PROVED for side, proof in proofs
            ):
                yield UnprovedSpan(start[0], end[0], criterion.name)

    def _differ(self, before: np.ndarray, after: np.ndarray) -> bool:
        views = zip(self.system.criteria, self.system.views, strict=True)
        return any(criterion.changes(before[view], after[view]) for criterion, view in views)
