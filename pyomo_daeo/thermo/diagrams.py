"""The data of phase diagrams. A grid's convex hull shows where to flash; the tie lines are flashes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_daeo.errors import DaeoWarning, ModelError, warn
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.calculator import _LOCK, Calculator
from pyomo_daeo.thermo.results import Phase

_EDGE = np.geomspace(1e-9, 2e-3, 30)
_FIRST = np.concatenate([_EDGE, np.linspace(0, 1, 301)[1:-1], 1 - _EDGE[::-1]])
BINARY_GRID = np.column_stack([_FIRST, 1 - _FIRST])
# How far apart neighbouring tie lines may be, in mole fractions.
SPACING = 0.02

Level = tuple[float, list[list[Phase]]]  # a temperature and its tie lines, from left to right


@contextmanager
def one_warning() -> Iterator[None]:
    """Pass on one warning of each sort from the many flashes of a diagram."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DaeoWarning)
        yield
    for warning in {("proved" in str(each.message), each.category): each for each in caught}.values():
        warn(warning.message)


def gibbs_curves(mixture: Calculator, T: float, P: float, x: np.ndarray) -> np.ndarray:
    """Return g/RT at the rows of x, in two columns: the most vapour-like and the most liquid-like phase."""
    with _LOCK:
        residual = mixture._system().residual_gibbs(x, T, P)
    return residual + (x * np.log(x + (x == 0))).sum(axis=1, keepdims=True)


def binary_tie_lines(mixture: Calculator, T: float, P: float) -> list[list[Phase]]:
    """Return the pairs of coexisting phases, ordered by the first mole fraction."""
    curves = gibbs_curves(mixture, T, P, BINARY_GRID)
    corners = _lower_facets(BINARY_GRID, curves.min(axis=1))
    feeds = [_FIRST[pair].mean() for pair in corners if np.ptp(pair) > 1]
    # A region narrower than the grid still holds the point where the two curves cross.
    excess = curves[:, 0] - curves[:, 1]
    for i in np.flatnonzero((excess[:-1] * excess[1:] < 0) & (np.abs(np.diff(excess)) > 1e-10)):
        feeds.append(_FIRST[i] + (_FIRST[i + 1] - _FIRST[i]) * excess[i] / (excess[i] - excess[i + 1]))
    ties: list[list[Phase]] = []
    for feed in feeds:
        if not any(left.x[0] <= feed <= right.x[0] for left, right in ties):
            phases = mixture.flash(T=T, P=P, n=[feed, 1 - feed]).phases
            if len(phases) == 2:
                ties.append(sorted(phases, key=lambda phase: phase.x[0]))
    return sorted(ties, key=lambda tie: tie[0].x[0])


def topology(level: Level) -> list[list[bool]]:
    """Return, for each end of each tie line, whether it is the vapour."""
    return [[phase.name == "vapor" for phase in tie] for tie in level[1]]


def txy_levels(mixture: Calculator, P: float, limits: tuple[float, float] | None) -> list[Level]:
    """Return tie lines by rising temperature, closer together where they move fast or change in kind."""
    span = _boiling_range(mixture, P) if limits is None else checks.temperature_range("T", limits)
    pending = [(T, binary_tie_lines(mixture, T, P)) for T in np.linspace(*span, 41).tolist()]
    levels = [pending.pop()]
    while pending:
        below, above = pending[-1], levels[-1]
        if len(levels) < 1000 and above[0] - below[0] > 1e-6 * (span[1] - span[0]) and _differ(below, above):
            middle = (below[0] + above[0]) / 2
            pending.append((middle, binary_tie_lines(mixture, middle, P)))
        else:
            levels.append(pending.pop())
    return levels[::-1]


def ternary_splits(mixture: Calculator, T: float, P: float) -> list[list[Phase]]:
    """Return the three-phase triangles, and tie lines about SPACING apart."""
    steps = 80
    grid = np.array([(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)]) / steps
    facets = grid[_lower_facets(grid, gibbs_curves(mixture, T, P, grid).min(axis=1))]
    facets = facets[np.ptp(facets, axis=1).max(axis=1) > 2.5 / steps]
    feeds = facets[np.argsort(-np.abs(np.linalg.det(facets)).round(9), kind="stable")].mean(axis=1)
    splits = []
    while len(feeds):
        phases = mixture.flash(T=T, P=P, n=feeds[0]).phases
        feeds = feeds[1:]
        if len(phases) > 1:
            splits.append(phases)
            for first, second in zip(phases, phases[1:] + phases[:1], strict=True):
                feeds = feeds[_distance_to_segment(feeds, first.x, second.x) > SPACING]
    return splits


def _lower_facets(x: np.ndarray, gibbs: np.ndarray) -> np.ndarray:
    """Return the indices of the corners of each facet on the underside of the convex hull."""
    from scipy.spatial import ConvexHull  # slow to load

    points = np.column_stack([x[:, :-1], gibbs])
    lid = np.append(x[:, :-1].mean(axis=0), gibbs.max() + 1)
    hull = ConvexHull(np.vstack([points, lid]))
    return hull.simplices[(hull.equations[:, -2] < -1e-9) & (hull.simplices.max(axis=1) < len(x))]


def _distance_to_segment(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    along = np.clip((points - start) @ (end - start) / ((end - start) @ (end - start) + 1e-300), 0, 1)
    return np.linalg.norm(points - start - np.outer(along, end - start), axis=1)


def _differ(below: Level, above: Level) -> bool:
    if topology(below) != topology(above):
        return True
    ends = [[phase.x[0] for tie in level[1] for phase in tie] for level in (below, above)]
    return bool(np.abs(np.subtract(ends[0], ends[1])).max(initial=0) > SPACING)


def _boiling_range(mixture: Calculator, P: float) -> tuple[float, float]:
    """Return temperatures a little beyond those at which pure components and some blends boil."""
    if mixture._definition.is_liquid_only:
        raise ModelError("A mixture without a vapour has no boiling range; give T=(lowest, highest).")
    floor = mixture._definition.lowest_temperature(np.ones(2, dtype=bool)) + 20
    boiling = []
    for first in np.linspace(0, 1, 9):
        low, high = floor, 1500.0
        while high - low > 0.05:
            T = (low + high) / 2
            has_vapor = mixture._rough_flash(T, P, [first, 1 - first]).phases[0].name == "vapor"
            low, high = (low, T) if has_vapor else (T, high)
        boiling.append(low)
    margin = max(0.15 * np.ptp(boiling), 1.0)
    return max(min(boiling) - margin, floor), max(boiling) + margin
