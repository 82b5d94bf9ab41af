"""The continuous piecewise cubic along which a proof runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


def basis(fraction: float | np.ndarray) -> np.ndarray:
    """Weights of a piece's four coefficients at the fraction s of its length; see `Path`."""
    bulge = fraction * (1 - fraction)
    return np.array([1 - fraction, fraction, bulge, bulge * fraction]).T


def interpolate(coefficients: np.ndarray, fraction: float) -> np.ndarray:
    """One piece's value, in a form that returns a constant column exactly."""
    start, end, a, b = coefficients
    if fraction == 1:
        return end.copy()
    return start + fraction * (end - start + (1 - fraction) * (a + fraction * b))


class Path(NamedTuple):
    """Columns of values over time.

    Between `times[k]` and `times[k + 1]`, with `coefficients[k] = (start, end, a, b)`, the value at the
    fraction s is (1 - s) start + s end + s (1 - s) (a + s b). Each piece's end is the next one's start,
    so the path is continuous in exact arithmetic, as the mean-value bounds in time require.

    With `radii`, the true value of column j lies within `radii[k, j]` of its polynomial throughout piece k.
    """

    times: np.ndarray
    coefficients: np.ndarray
    radii: np.ndarray | None = None

    @classmethod
    def instant(cls, values: np.ndarray, time: float = 0.0) -> "Path":
        coefficients = np.zeros((1, 4, len(values)))
        coefficients[0, :2] = values
        return cls(np.array([time, time]), coefficients)

    @classmethod
    def around(cls, values: np.ndarray, radii: np.ndarray) -> "Path":
        """An instant that stands for a whole box of values."""
        return cls.instant(values)._replace(radii=radii[None].copy())

    def columns(self, which: np.ndarray | slice) -> "Path":
        radii = None if self.radii is None else np.ascontiguousarray(self.radii[:, which])
        return Path(self.times, np.ascontiguousarray(self.coefficients[:, :, which]), radii)

    def pieces(self, first: int, last: int) -> "Path":
        """The pieces from `first` up to, but not including, `last`."""
        radii = None if self.radii is None else self.radii[first:last]
        return Path(self.times[first : last + 1], self.coefficients[first:last], radii)

    def with_constants(self, values: Sequence[float]) -> "Path":
        """The path with more columns, which hold these values throughout."""
        more = np.zeros((len(self.coefficients), 4, len(values)))
        more[:, :2] = values
        radii = None if self.radii is None else np.hstack([self.radii, more[:, 2]])
        return Path(self.times, np.concatenate([self.coefficients, more], axis=2), radii)

    def hulls(self) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds by piece and column, from the cubics' Bernstein coefficients and the radii."""
        start, end, a, b = self.coefficients.transpose(1, 0, 2)
        corners = np.array([start, start + (end - start + a) / 3, end - (end - start - a - b) / 3, end])
        radii = 0.0 if self.radii is None else self.radii
        size = np.abs(end - start) + np.abs(a) + np.abs(b) + radii
        margin = radii + np.where(size == 0, 0.0, 1e-15 * (size + np.abs(start)))
        return corners.min(axis=0) - margin, corners.max(axis=0) + margin

    def piece_at(self, time: float) -> int:
        """The last piece that starts before `time`, or the first one."""
        return min(max(int(self.times.searchsorted(time)) - 1, 0), len(self.coefficients) - 1)

    def at(self, time: float) -> np.ndarray:
        piece = self.piece_at(time)
        start, end = self.times[piece : piece + 2]
        return interpolate(self.coefficients[piece], (time - start) / (end - start) if end > start else 0.0)
