"""The one way to solve a stage: try the `STRATEGIES` in turn.

A *fresh* point holds only guesses. Any other is a consistent point, changed by an event.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.model import Unknown
from pyomo_daeo.integrate.start.stage import Stage

# Values to start from, in turn, for a variable without a guess or with a bad one.
GUESSES = (1.0, 0.1, 300.0, -1.0, 10.0, 1e-3, 1e5, 0.0, -100.0)

Attempt = Callable[[], np.ndarray | None]


def _from_nearby(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """After an event, Newton's method in the old modes; then by deforming the equations."""
    if not fresh:
        yield partial(stage.corrector.correct, point, None)
        yield lambda: stage.corrector.follow(stage.settled(point, False))


def _from_guesses(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """Newton's method from each guess. Where criteria suggest the guesses, the equations are deformed too."""
    suggested = False
    for start in _suggestions(stage, point, fresh):
        suggested = True
        yield lambda start=start: stage.corrector.follow(stage.settled(start, True))  # type: ignore[misc]
    for start in () if suggested else _guesses(stage, point, fresh):
        yield lambda start=start: stage.corrector.correct(stage.settled(start, True), None)  # type: ignore[misc]


def _from_responsive_modes(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """For equations that are singular in the modes of every guess."""

    def attempt(start: np.ndarray) -> np.ndarray | None:
        moved = stage.proposed(stage.settled(start, True), stage.plain_places, lambda c, *a: c.most_responsive(*a))
        return None if moved is None else stage.corrector.follow(moved)

    yield from (partial(attempt, start) for start in itertools.islice(_suggestions(stage, point, False), 1))


STRATEGIES = (_from_nearby, _from_guesses, _from_responsive_modes)


def solve(stage: Stage, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
    """Solve for the stage's unknowns. The criterion `held` has just switched, and keeps its mode."""
    if held in stage.criteria:
        attempts: Iterator[Attempt] = iter([partial(stage.corrector.correct, point, held)])
    elif not stage.plain and len(stage.criteria) == 1:
        return stage.settled(point, fresh)
    else:
        attempts = (attempt for strategy in STRATEGIES for attempt in strategy(stage, point, fresh))
    outside, reason, stage.corrector.reason = None, None, None
    for attempt in attempts:
        try:
            solution = attempt()
        except NoSolution as failure:
            solution, reason = None, reason or failure
        if solution is not None and (not fresh or stage.is_within_bounds(solution)):
            return _labelled(stage, solution, None if fresh else point, held)
        outside = solution if outside is None else outside
    if outside is None:
        raise reason or stage.corrector.reason or stage.failure()
    return _labelled(stage, outside, None, held)


def _labelled(stage: Stage, solution: np.ndarray, earlier: np.ndarray | None, held: int | None) -> np.ndarray:
    """The solution with labels that do not depend on the way to it."""
    system, labelled = stage.system, solution
    for index in set(stage.criteria) - {held}:
        view = system.views[index]
        named = system.criteria[index].relabel(solution[view], None if earlier is None else earlier[view])
        labelled = system.with_view(labelled, index, named)
    if np.allclose(labelled, solution, rtol=1e-9, atol=0):
        return solution
    # The model's equations may tell the labels apart, and may hold only as they were.
    again = stage.corrector.correct(labelled, held) if held in stage.criteria else stage.corrector.follow(labelled)
    return solution if again is None else again


def _suggestions(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[np.ndarray]:
    """The user's guesses, completed by the criteria's own; then theirs alone."""
    unguessed = stage.plain_places[[unknown.guess is None for unknown in stage.plain]]
    trials = itertools.chain([(unguessed, 0)] * fresh, ((stage.plain_places, k) for k in itertools.count()))
    for free, attempt in trials:
        start = stage.proposed(point, free, lambda c, *a, k=attempt: c.trial_parameters(*a, k))  # type: ignore[misc]
        if start is None:
            return
        yield start


def _guesses(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[np.ndarray]:
    """The user's guesses, completed by each of the `GUESSES`; then those alone."""
    yield from [point] * fresh
    # Unequal values break the symmetry that makes a Jacobian singular.
    plain, tilt = stage.plain, 1 + 0.1 * np.sin(np.arange(len(stage.plain)))
    is_mixed = fresh and len({unknown.guess is None for unknown in plain}) > 1
    for keep_guesses, value in itertools.product((True, False) if is_mixed else (False,), GUESSES):
        start = point.copy()
        start[stage.plain_places] = [
            unknown.guess if keep_guesses and unknown.guess is not None else starting_value(unknown, value * factor)
            for unknown, factor in zip(plain, tilt, strict=True)
        ]
        yield start


def starting_value(unknown: Unknown, value: float) -> float:
    low, high = unknown.lower, unknown.upper
    if low < value < high:
        return value
    if math.isfinite(high - low):
        return low + (high - low) * (0.5 + 0.45 * math.sin(value - 1))
    return low + abs(value) * max(abs(low), 1) if math.isfinite(low) else high - abs(value) * max(abs(high), 1)
