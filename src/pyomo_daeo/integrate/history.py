"""What a run has done so far."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..criteria.protocol import Crossing
from .collocation import Step


class Restart(NamedTuple):
    """The constants changed, after `steps` steps. At a located event, `cause` has the criterion and its crossing."""

    steps: int
    before: np.ndarray
    after: np.ndarray
    cause: tuple[int, Crossing] | None
    silent: bool


@dataclass
class History:
    """`start` is the point from which the first step was taken. `unproved` holds disjoint spans, in order."""

    start: np.ndarray
    steps: list[Step] = field(default_factory=list)
    restarts: list[Restart] = field(default_factory=list)
    unproved: list[tuple[float, float]] = field(default_factory=list)

    def doubt(self, start: float, end: float) -> None:
        while self.unproved and start <= self.unproved[-1][1]:
            earlier = self.unproved.pop()
            start, end = min(start, earlier[0]), max(end, earlier[1])
        self.unproved.append((float(start), float(end)))
