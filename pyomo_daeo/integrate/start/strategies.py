"""The one way to solve a stage: try the `STRATEGIES` in turn.

A *fresh* point holds only guesses. Any other is a consistent point, changed by an event. Both are the stage's
excerpts, except in `solve_in_turn`.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.start.interior import interior_guess
from pyomo_daeo.integrate.start.ordering import best_to_guess, stages_of
from pyomo_daeo.integrate.start.relaxation import Relaxation
from pyomo_daeo.integrate.start.stage import Stage
from pyomo_daeo.integrate.start.tearing import Tearing

# Values to start from, in turn, for a variable without a guess or with a bad one.
GUESSES = (1.0, 0.1, 300.0, -1.0, 10.0, 1e-3, 1e5, 0.0, -100.0)
# The same for what a plant holds before it is brought to rest. None stands for the user's guesses.
HOLDUPS = (None, 1.0, 1e-3, 1e3)

Attempt = Callable[[], np.ndarray | None]


def _from_nearby(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """After an event, Newton's method in the old modes; then by deforming the equations."""
    if not fresh:
        yield partial(stage.corrector.correct, point, None)
        yield partial(_deform, stage, point, False)


def _by_relaxing(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """For rates that are to be zero, and for flows round a loop: let the holdups come to rest.

    Newton's method from the user's guesses goes first, since those may point to an unstable solution.
    """
    tearing = None if stage.holdups else Tearing(stage)
    if tearing is None or tearing.balances:
        if any(unknown.guess is not None for unknown in stage.plain):
            yield partial(_correct, stage, next(_suggestions(stage, point, True), point))
        yield partial(_relax, stage, point, tearing)


def _from_the_interior(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """Where Newton's method from the user's guesses leaves the bounds or fails, a method that keeps to them."""
    is_bounded = any(math.isfinite(unknown.lower) or math.isfinite(unknown.upper) for unknown in stage.plain)
    if is_bounded and len(stage.plain) > 1 and not any(c.unknowns.numel() for c in stage.criteria.values()):
        yield from [partial(_correct, stage, point)] * fresh
        yield lambda: _correct(stage, interior_guess(stage, stage.settled(point, True)))


def _from_guesses(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """Deforming the equations from the guesses that criteria suggest, or else Newton's method from each guess."""
    suggestions = list(_suggestions(stage, point, fresh))
    yield from (partial(_deform, stage, start, True) for start in suggestions)
    yield from (partial(_correct, stage, start) for start in (() if suggestions else _guesses(stage, point, fresh)))


def _from_responsive_modes(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[Attempt]:
    """For equations that are singular in the modes of every guess."""

    def attempt(start: np.ndarray) -> np.ndarray | None:
        moved = stage.proposed(stage.settled(start, True), stage.plain_places, lambda c, *a: c.most_responsive(*a))
        return None if moved is None else stage.corrector.follow(moved)

    yield from (partial(attempt, start) for start in itertools.islice(_suggestions(stage, point, False), 1))


STRATEGIES = (_from_nearby, _by_relaxing, _from_the_interior, _from_guesses, _from_responsive_modes)


def _with_mode_held(stage: Stage, point: np.ndarray, held: int) -> Iterator[Attempt]:
    """A criterion that reads the new mode may have no solution in its own old one, so it is settled in a second try."""
    yield partial(stage.corrector.correct, point, held)
    mode = stage.views[held][stage.criteria[held].discrete]
    if readers := [k for k, each in stage.criteria.items() if np.isin(stage.views[k][each.given], mode).any()]:
        yield lambda: stage.corrector.correct(stage.settled(point, False, readers), held)


def solve(stage: Stage, point: np.ndarray, fresh: bool, held: int | None) -> np.ndarray:
    """Solve for the stage's unknowns. The criterion `held` has just switched, and keeps its mode."""
    if held is not None and held in stage.criteria:
        attempts = _with_mode_held(stage, point, held)
    elif not stage.plain and len(stage.criteria) == 1:
        return stage.settled(point, fresh)
    else:
        attempts = (attempt for strategy in STRATEGIES for attempt in strategy(stage, point, fresh))
    outside, reason, stage.corrector.reason = None, None, None
    has_left = not fresh and not stage.is_within_bounds(point)
    for attempt in attempts:
        try:
            solution = attempt()
        except NoSolution as failure:
            solution, reason = None, reason or failure
        if solution is not None and (has_left or stage.is_within_bounds(solution)):
            return _labelled(stage, solution, None if fresh else point, held)
        outside = solution if outside is None else outside
    if outside is None:
        raise reason or stage.corrector.reason or stage.failure()
    return _labelled(stage, outside, None if fresh else point, held)


def solve_in_turn(stages: list[Stage], point: np.ndarray) -> np.ndarray:
    """Solve the stages from a fresh point of the whole system."""
    point = point.copy()
    for stage in stages:
        point[stage.places] = solve(stage, point[stage.places], True, None)
    return point


def guessed_start(
    stage: Stage, relations: list[Relation], point: np.ndarray, value: float | None, guessed: Sequence[ca.SX] = ()
) -> tuple[np.ndarray, list[Stage]]:
    """A solution of too few `relations` for the stage's unknowns, and the stages that found it.

    The `guessed` expressions, and the unknowns that are still open, stay as they are at a guess. That is made of
    the criteria's suggestions and the `value`. If that is None, the user's guesses go first.
    """
    criteria, point = list(stage.criteria), point.copy()
    is_free = np.array([value is not None or unknown.guess is None for unknown in stage.plain], dtype=bool)
    defaults = np.array([starting_value(unknown, value or GUESSES[0]) for unknown in stage.plain])
    point[stage.plain_places] = np.where(is_free, defaults, [unknown.guess or 0.0 for unknown in stage.plain])
    if (proposal := _suggestion(stage, point, stage.plain_places[is_free], 0)) is not None:
        point = proposal
    levels = Kernel([stage.symbols], [column(guessed)])(point)[0]
    relations = [*relations, *(Relation("a guess", each - level) for each, level in zip(guessed, levels, strict=True))]
    given = {id(unknown) for unknown in best_to_guess(stage.system, relations, criteria, stage.plain, value is None)}
    stages = stages_of(stage.system, relations, criteria, [u for u in stage.plain if id(u) not in given])
    return solve_in_turn(stages, stage.widened(point))[stage.places], stages


def _correct(stage: Stage, start: np.ndarray) -> np.ndarray | None:
    return stage.corrector.correct(stage.settled(start, True), None)


def _deform(stage: Stage, start: np.ndarray, fresh: bool) -> np.ndarray | None:
    return stage.corrector.follow(stage.settled(start, fresh))


def _relax(stage: Stage, point: np.ndarray, tearing: Tearing | None) -> np.ndarray | None:
    """Relax from the first guess that will do. A state of rest counts only if the equations determine it."""
    balances = set(tearing.balances if tearing else stage.holdups)
    others = [relation for row, relation in enumerate(stage.relations) if row not in balances]
    for value in HOLDUPS:
        try:
            start = guessed_start(stage, others, point, value, tearing.torn if tearing else ())[0]
            holdups = tearing.holdups(start) if tearing else stage.holdups
        except (NoSolution, ModelError):
            continue
        if holdups is not None:
            relaxation = Relaxation(stage, holdups)
            if (rest := relaxation.run(start)) is not None:
                return relaxation.sharpened(relaxation.emptied(rest)) if relaxation.is_isolated(rest) else None
            if tearing and not relaxation.has_run_away:
                return None  # these dynamics were made up, so their stalling says nothing of the model
            raise relaxation.failure()
    return None


def _labelled(stage: Stage, solution: np.ndarray, earlier: np.ndarray | None, held: int | None) -> np.ndarray:
    """The solution with labels that do not depend on the way to it."""
    views = {index: view for index, view in stage.views.items() if index != held}
    pasts = {index: None if earlier is None else earlier[view] for index, view in views.items()}
    labelled = stage.with_views(solution, {k: stage.criteria[k].relabel(solution[views[k]], pasts[k]) for k in views})
    if (labelled == solution).all() or np.allclose(labelled, solution, rtol=1e-9, atol=0):
        return solution
    # The model's equations may tell the labels apart, and may hold only as they were.
    again = stage.corrector.correct(labelled, held) if held in stage.criteria else stage.corrector.follow(labelled)
    return solution if again is None else again


def _suggestion(stage: Stage, point: np.ndarray, free: np.ndarray, attempt: int) -> np.ndarray | None:
    return stage.proposed(point, free, lambda criterion, *given: criterion.trial_parameters(*given, attempt))


def _suggestions(stage: Stage, point: np.ndarray, fresh: bool) -> Iterator[np.ndarray]:
    """The user's guesses, completed by the criteria's own; then theirs alone."""
    unguessed = stage.plain_places[[unknown.guess is None for unknown in stage.plain]]
    trials = itertools.chain([(unguessed, 0)] * fresh, ((stage.plain_places, k) for k in itertools.count()))
    for free, attempt in trials:
        if (start := _suggestion(stage, point, free, attempt)) is None:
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
