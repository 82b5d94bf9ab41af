"""What a run has done so far."""

from typing import NamedTuple

import numpy as np

from pyomo_daeo.criteria.protocol import Crossing
from pyomo_daeo.integrate.steps.collocation import Step


class Restart(NamedTuple):
    """The constants changed, after `steps` steps. A located event's `cause` is its criterion and crossing."""

    steps: int
    before: np.ndarray
    after: np.ndarray
    cause: tuple[int, Crossing] | None
    silent: bool


class UnprovedSpan(NamedTuple):
    """A span without a proof. `block` names the criterion whose proof failed; None if none was asked for."""

    start: float
    end: float
    block: str | None


class History:
    """The steps from the point `start` to the current `point`."""

    def __init__(self, start: np.ndarray) -> None:
        self.start = self.point = start
        self.steps: list[Step] = []
        self.restarts: list[Restart] = []
        self.unproved_spans: list[UnprovedSpan] = []

    def extend(self, steps: list[Step]) -> None:
        if steps:
            self.point = steps[-1].end
            self.steps += steps

    def restart(self, after: np.ndarray, cause: tuple[int, Crossing] | None = None, silent: bool = False) -> None:
        """Go on from another point at the same time. Before the first step, it just replaces the start."""
        if self.steps:
            self.restarts.append(Restart(len(self.steps), self.point, after, cause, silent))
        else:
            self.start = after
        self.point = after

    @property
    def last_step(self) -> Step | None:
        """The step that ended at the current point, unless the run restarted since."""
        restarted = self.restarts and self.restarts[-1].steps == len(self.steps)
        return self.steps[-1] if self.steps and not restarted else None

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
