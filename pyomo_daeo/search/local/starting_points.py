"""Sampling an objective: for points to start from, and for the height that sets the default gap."""

import functools
import math

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered

SAMPLES = 32
# Distances from a minimiser, as fractions of the domain, each twice the last.
RADII = 2.0 ** np.arange(-SAMPLES, 0)


@functools.cache
def spread_points(count: int, size: int) -> np.ndarray:
    """Evenly spread points in the unit cube: multiples of the powers of 1/r, where r^(size + 1) = r + 1."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, size + 1))) % 1


@functools.cache
def _pattern(size: int) -> np.ndarray:
    """Offsets along a line through a point, both ways, and then the point itself."""
    direction = 0.5 + 0.5 * spread_points(1, size)[0]
    direction[1::2] *= -1
    return np.outer(np.concatenate([RADII, -RADII, [0.0]]), direction)


class Survey:
    def __init__(self, parameters: ca.SX, decisions: ca.SX, objective: ca.SX) -> None:
        self._count, self._size = parameters.numel(), decisions.numel()
        # Where only the constraints decide, any height will do.
        self._least = 1.0 if objective.is_constant() else 1e-200
        self._evaluate = Buffered(ca.vertcat(parameters, decisions), [ca.densify(objective)], 3 * SAMPLES + 1)

    def _sample(self, values: np.ndarray, box: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points spread over the box and then along a line through `centre`, and the objective at them."""
        argument, width = self._evaluate.argument, box[1] - box[0]
        argument[:, : self._count] = values
        argument[:SAMPLES, self._count :] = box[0] + spread_points(SAMPLES, self._size) * width
        argument[SAMPLES:, self._count :] = centre + _pattern(self._size) * width
        return argument[:, self._count :], self._evaluate()[0][:, 0]

    def starts(self, values: np.ndarray, box: np.ndarray) -> np.ndarray:
        """Points spread over the box, lowest first."""
        points, samples = self._sample(values, box, box[0])
        return points[samples[:SAMPLES].argsort(kind="stable")]

    def height(self, values: np.ndarray, box: np.ndarray, minimiser: np.ndarray | None = None) -> float:
        """The objective's typical variation, which has its units and ignores an offset.

        It is the spread of the lowest quarter of the samples. Wide bounds inflate that, so round a `minimiser`
        it is at most the rise over which the objective stays quadratic, which is about a barrier's height.
        """
        samples = self._sample(values, box, box[0] if minimiser is None else minimiser)[1].tolist()
        spread = sorted(sample for sample in samples[:SAMPLES] if abs(sample) < math.inf)
        height = (spread[len(spread) // 4] - spread[0] or spread[-1] - spread[0]) if spread else 0.0
        if minimiser is None or not abs(samples[-1]) < math.inf:
            return height or self._least
        height = height or max(abs(sample - samples[-1]) for sample in (samples[-1], *spread))
        run, previous = 0, 0.0
        for ahead, behind in zip(samples[SAMPLES : 2 * SAMPLES], samples[2 * SAMPLES : -1], strict=True):
            bend = abs(ahead + behind - 2 * samples[-1])
            if 0 < 3 * previous <= bend <= 5.5 * previous:
                run += 1
            elif run >= 4 and bend < math.inf:
                height = min(height, max(bend, previous))
                break
            else:
                run = 0
            previous = bend
        # Below this, the gap would be lost in the rounding of the value itself.
        return max(height, 1e-5 * abs(samples[-1]), self._least)
