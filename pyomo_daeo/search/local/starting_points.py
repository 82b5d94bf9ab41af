"""Sampling an objective for points to start from."""

import functools

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.search.tolerances import WIDE

SAMPLES = 32
# The samples take turns among these reaches from the box's least point, as wide bounds may mean nothing.
REACHES = np.resize([3.0, 1e12, 30.0, 1e6], SAMPLES)[:, None]


@functools.cache
def spread_points(count: int, size: int) -> np.ndarray:
    """Evenly spread points in the unit cube: multiples of the powers of 1/r, where r^(size + 1) = r + 1."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, size + 1))) % 1


@functools.cache
def _neighbours(size: int) -> np.ndarray:
    """For each sample, the two nearest for each decision."""
    points = spread_points(SAMPLES, size)
    return np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1, kind="stable")[:, 1 : 1 + 2 * size]


class Survey:
    def __init__(self, objective: ca.Function) -> None:
        self._evaluate = Buffered.of(objective, SAMPLES)

    def starts(self, values: np.ndarray, box: np.ndarray) -> np.ndarray:
        """Points spread over the box, lowest first. Those below their neighbours lead, since each stands for a well."""
        least = np.clip(0.0, *box)
        unit = np.maximum(np.abs(least), 1.0)
        reach = np.where(box[1] - box[0] > WIDE * unit, REACHES * unit, np.inf)
        lower, upper = np.maximum(box[0], least - reach), np.minimum(box[1], least + reach)
        points = lower + spread_points(SAMPLES, len(least)) * (upper - lower)
        self._evaluate.argument[:, : len(values)], self._evaluate.argument[:, len(values) :] = values, points
        heights = self._evaluate()[0][:, 0]
        is_pit = (heights[:, None] <= np.fmin(heights, np.inf)[_neighbours(len(least))]).all(axis=1)
        return points[np.lexsort((heights, ~is_pit))]
