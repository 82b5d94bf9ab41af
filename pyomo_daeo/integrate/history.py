"""What a run has done so far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_daeo.criteria.actor import Effect
from pyomo_daeo.criteria.protocol import Crossing
from pyomo_daeo.integrate.steps.collocation import Step
from pyomo_daeo.search.path import Path

# So many steps before an event show how a condition has come to zero.
ARRIVAL_STEPS = 64


class Round(NamedTuple):
    """Actions that are carried out together, by criterion. They take their values at the consistent `point`."""

    point: np.ndarray
    effects: dict[int, Effect]


class Restart(NamedTuple):
    """The constants changed, after `steps` steps. A located event's `cause` is its criterion and crossing.

    `after` includes the `rounds` of actions that this set off.
    """

    steps: int
    before: np.ndarray
    after: np.ndarray
    cause: tuple[int, Crossing] | None
    silent: bool
    rounds: Sequence[Round]


class UnprovedSpan(NamedTuple):
    """A span without a proof. `block` names the criterion whose proof failed; None if none was asked for."""

    start: float
    end: float
    block: str | None


class History:
    """The steps from the point `start` to the current `point`. An action may have `stopped` the run."""

    def __init__(self, start: np.ndarray) -> None:
        self.start = self.point = start
        self.steps: list[Step] = []
        self.restarts: list[Restart] = []
        self.unproved_spans: list[UnprovedSpan] = []
        self.stopped = False
        # While actions wait for the other events of this instant: the point before the first of those.
        self.waiting_from: np.ndarray | None = None

    def extend(self, steps: list[Step]) -> None:
        if steps:
            self.point = steps[-1].end
            self.steps += steps

    def restart(
        self,
        after: np.ndarray,
        cause: tuple[int, Crossing] | None = None,
        silent: bool = False,
        rounds: Sequence[Round] = (),
    ) -> None:
        """Go on from another point at the same time. Before any step or action, it just replaces the start."""
        self.stopped |= any(effect.stops for each in rounds for effect in each.effects.values())
        if self.steps or self.restarts or rounds:
            self.restarts.append(Restart(len(self.steps), self.point, after, cause, silent, rounds))
        else:
            self.start = after
        self.point = after

    def amend(self, after: np.ndarray, rounds: Sequence[Round]) -> None:
        """Add the actions that have waited to the restart that set them off."""
        if not self.restarts:
            self.restart(after, rounds=rounds)
            return
        last = self.restarts.pop()
        self.point = last.before
        self.restart(after, last.cause, last.silent and not rounds, [*last.rounds, *rounds])

    def join_last_restarts(self) -> None:
        """The last one is a consequence of the one before."""
        if len(self.restarts) < 2:  # at the start, a restart only replaces the point
            return
        last, first = self.restarts.pop(), self.restarts.pop()
        silent = first.silent and first.cause is None
        self.restarts.append(first._replace(after=last.after, silent=silent, rounds=[*first.rounds, *last.rounds]))

    @property
    def last_step(self) -> Step | None:
        """The step that ended at the current point, unless the run restarted since."""
        restarted = self.restarts and self.restarts[-1].steps == len(self.steps)
        return self.steps[-1] if self.steps and not restarted else None

    def arrival(self) -> Path:
        """The last steps, as one path that may leap at their events. It has no pieces at the start."""
        pieces = np.array([step.coefficients for step in self.steps[-ARRIVAL_STEPS:]]).reshape(-1, 4, len(self.point))
        return Path(np.append(pieces[:, 0, 0], self.point[0]), pieces)

    @property
    def unproved(self) -> list[tuple[float, float]]:
        """The unproved spans, made disjoint and in order."""
        spans: list[tuple[float, float]] = []
        for start, end in sorted((float(span.start), float(span.end)) for span in self.unproved_spans):
            if spans and start <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(spans[-1][1], end)
            else:
                spans.append((start, end))
        return spans
