"""Following up a point that a search suspects of being lower than the tracked minimiser."""

import math
from typing import Protocol

import numpy as np

from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem

# A rival within this many ceilings of the reference is tried at these shares of the way to the step's end.
NEARLY_TIED, AHEAD = 1e3, (1e-3, 0.1)


class Descents(Protocol):
    problem: Problem

    @property
    def max_gap(self) -> float: ...

    def descend(self, values: np.ndarray, start: np.ndarray, active: np.ndarray | None = None) -> KktPoint | None: ...

    def is_apart(self, values: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool: ...


class Witnesses:
    """For the minimiser in a path's last columns, and points `within` a box.

    A search works up to a crossing, where the rival is never clearly lower. So it may be found `lower_at` a later time.
    """

    def __init__(self, minimiser: Descents, path: Path, active: np.ndarray, within: np.ndarray) -> None:
        self._minimiser, self._path, self._active, self._within = minimiser, path, active, within
        self.lower_at = -math.inf

    def _at(self, time: float) -> list[np.ndarray]:
        """The parameters, and the tracked point."""
        count, size = self._minimiser.problem.parameter_count, self._minimiser.problem.size
        return np.split(self._path.at(time)[: count + size], [count])

    def _descend(self, values: np.ndarray, start: np.ndarray) -> KktPoint | None:
        minimum = self._minimiser.descend(values, start)
        return None if minimum is None or (minimum.point.clip(*self._within) != minimum.point).any() else minimum

    def __call__(self, time: float, point: np.ndarray, level: float) -> np.ndarray | None:
        """Another minimiser, near the point, that is below the level."""
        minimiser, (values, tracked) = self._minimiser, self._at(time)
        if (minimum := self._descend(values, point)) is None:
            return None
        if not minimum.value < level:
            is_close = minimum.value < level + NEARLY_TIED * minimiser.max_gap
            return (
                self._ahead(time, minimum) if is_close and minimiser.is_apart(values, tracked, minimum.point) else None
            )
        if minimum.value < level - minimiser.max_gap and minimiser.is_apart(values, tracked, minimum.point):
            return minimum.point
        own = minimiser.descend(values, tracked, self._active)
        return minimum.point if own is None or minimiser.is_apart(values, own.point, minimum.point) else None

    def _ahead(self, time: float, rival: KktPoint) -> np.ndarray | None:
        minimiser, end = self._minimiser, self._path.times.item(self._path.piece_at(time) + 1)
        for later in (time + share * (end - time) for share in AHEAD if end > time):
            values, tracked = self._at(later)
            own, other = minimiser.descend(values, tracked, self._active), self._descend(values, rival.point)
            if own and other and other.value < own.value - 2 * minimiser.max_gap:
                self.lower_at = later
                return other.point
        return None
