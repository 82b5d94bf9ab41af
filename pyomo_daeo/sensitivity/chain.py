"""The derivative of a whole run, as a chain of links, and its tangent and adjoint sweeps."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_daeo.sensitivity.kinks import Kink, Scales, Tap
from pyomo_daeo.sensitivity.links import Link


class Quantity(NamedTuple):
    """An output whose derivative is the sum of what its taps read. A `Kink` may name its `tags`."""

    taps: list[Tap]
    tags: set[Hashable]


class Row(NamedTuple):
    """A row of the trajectory: after so many links, with the `rate` that undoes a shift of its time."""

    position: int
    rate: np.ndarray | None = None

    def tap(self, gradient: np.ndarray) -> Tap:
        """What reads, at fixed time, the derivative of a function with this gradient."""
        vector = gradient.copy()
        if self.rate is not None:
            vector[0] -= gradient @ self.rate
        return self.position, vector


def _by_position(columns: Sequence[list[Tap]]) -> dict[int, list[tuple[int, np.ndarray]]]:
    table = defaultdict(list)
    for index, taps in enumerate(columns):
        for position, vector in taps:
            table[position].append((index, vector))
    return table


class Chain:
    """`sources` has a tap for each varied piece of a parameter, or none if it begins as the run ends.

    `rows` has the two sides of each step's end, after those of the start. `shifts` has the position at which
    the variation's time is each restart's.
    """

    def __init__(self, scales: Scales, count: int) -> None:
        self.scales = scales
        self.links: list[Link] = []
        self.sources: list[list[Tap]] = [[] for _ in range(count)]
        self.rows: list[tuple[Row, Row]] = []
        self.shifts: list[int] = []
        self.kinks: list[Kink] = []
        self.caveats: list[str] = []

    def sweep(
        self, seeds: Sequence[list[Tap]], sensors: Sequence[list[Tap]], forwards: bool, read: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each position's variation or adjoint, a column for each seed. Sensors add to `read`."""
        adding, reading = _by_position(seeds), _by_position(sensors)
        state, last = np.zeros((len(self.scales.sizes), len(seeds))), len(self.links)
        for position in range(last + 1) if forwards else range(last, -1, -1):
            for index, vector in adding.get(position, ()):
                state[:, index] += vector
            for index, vector in reading.get(position, ()):
                read[index] += vector @ state
            yield position, state
            if forwards and position < last:
                state = self.links[position].forward(state)
            elif not forwards and position > 0:
                state = self.links[position - 1].backward(state)

    @property
    def seeds(self) -> list[list[Tap]]:
        """The tangent's columns: the varied pieces, and then what each kink reaches."""
        return [*self.sources, *(kink.reach for kink in self.kinks)]

    def felt(self, read: np.ndarray) -> np.ndarray:
        """Whether each kink concerns each varied piece, from what its `feel` has read."""
        sizes = [sum(vector @ self.scales.sizes for _, vector in taps) for taps in self.sources]
        thresholds = np.array([self.scales.threshold(kink) for kink in self.kinks])
        return ~(np.abs(read[:, : len(sizes)] * sizes) <= thresholds[:, None])

    def tagged(self, tags: set[Hashable]) -> np.ndarray:
        return np.array([not kink.tags.isdisjoint(tags) for kink in self.kinks], dtype=bool)

    def jacobian(self, outputs: Sequence[Quantity], forwards: bool | None = None) -> tuple[np.ndarray, list[str]]:
        """d outputs/d pieces, and the reasons for any NaN in it. By default in the cheaper direction."""
        seeds, sensors = self.seeds, [*(o.taps for o in outputs), *(kink.feel for kink in self.kinks)]
        forwards = len(seeds) < len(sensors) if forwards is None else forwards
        matrix = np.zeros((len(sensors), len(seeds)))
        arguments = (seeds, sensors, True, matrix) if forwards else (sensors, seeds, False, matrix.T)
        if matrix.size:
            for _ in self.sweep(*arguments):
                pass
        top, count = matrix[: len(outputs)], len(self.sources)
        reached = top[:, count:] != 0
        for row, output in zip(reached, outputs, strict=True):
            row |= self.tagged(output.tags)
        reasons = [kink.reason for kink in self.kinks]
        return spoil(top[:, :count], reached, self.felt(matrix[len(outputs) :]), reasons)


def spoil(
    values: np.ndarray, reached: np.ndarray, felt: np.ndarray, reasons: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Put NaN where a kink both reaches the row and is felt by the column, and give the reasons."""
    found = [reasons[k] for k in np.flatnonzero(reached.any(axis=0) & felt.any(axis=1))]
    return np.where(reached @ felt, np.nan, values), list(dict.fromkeys(found))
