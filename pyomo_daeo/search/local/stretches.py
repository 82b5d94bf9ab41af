"""Cutting a path into stretches, on each of which one set of tolerances will do.

The largest of a few samples stands for a stretch, since all terms may vanish at an event. But that must not let the
start of a steep decay set the tolerances for its end.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_daeo.search.path import Path

# Within a stretch, the samples' heights and sizes differ by at most these factors.
HEIGHT_SPREAD, SIZE_SPREAD = 1e3, 1e4
# No span is cut that is shorter than this share of its step.
LEAST_SHARE = 0.1


class Measures(NamedTuple):
    """The largest of each measure on a stretch of time. `rows` limits the constraints' sizes."""

    start: float
    end: float
    height: float
    sizes: np.ndarray
    rows: np.ndarray | float


def joined(stretches: list[Measures]) -> Measures:
    starts, ends, heights, sizes, rows = zip(*stretches, strict=True)
    return Measures(starts[0], ends[-1], max(heights), reduce(np.fmax, sizes), reduce(np.fmax, rows))


def stretches_of(path: Path, sample: Callable[[float], Measures]) -> list[Measures]:
    """Sample the ends and the middle, and then between any neighbours that are not alike."""
    start, end = path.times[[0, -1]].tolist()
    group, stretches = [sample(start)], []
    ahead = [sample(time) for time in (end, _between(path, start, end)) if time is not None and time > start]
    while ahead:
        time = None if _are_alike([group[-1], ahead[-1]]) else _between(path, group[-1].end, ahead[-1].end)
        if time is not None:
            ahead.append(sample(time))
            continue
        if len(group) > 1 and not _are_alike([*group, ahead[-1]]):
            stretches.append(joined(group))
            group = group[-1:]
        group.append(ahead.pop())
    return [*stretches, joined(group)]


def _are_alike(samples: list[Measures]) -> bool:
    heights, sizes = [each.height for each in samples], zip(*(each.sizes.tolist() for each in samples), strict=True)
    return not (max(heights) > HEIGHT_SPREAD * min(heights) or any(max(s) > SIZE_SPREAD * min(s) for s in sizes))


def _between(path: Path, start: float, end: float) -> float | None:
    """A time about halfway, which is a node if there is one. None if the span is too short to cut."""
    first, last = int(path.times.searchsorted(start, side="right")), int(path.times.searchsorted(end))
    if first < last:
        return float(path.times[(first + last) // 2])
    middle = 0.5 * (start + end)
    return (
        middle
        if start < middle < end and end - start > LEAST_SHARE * (path.times[last] - path.times[last - 1])
        else None
    )
