"""Proving that an expression keeps its sign along a path."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.paths import PathRange
from pyomo_daeo.criteria.protocol import MAX_LENIENCY, Settings
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search, Verdict

NO_DECISIONS = np.zeros(0)
# The budget of spans for each step.
MAX_SPANS = 200_000
# A tolerance for terms that are all zero, which still leaves room above underflow.
TINY = 1e-280
# A condition's rounding error, as a fraction of its terms; and the most of `rtol` that it may be granted.
ROUNDING, LOOSEST = 1e-15, 1e-6
# As in the step control, a size counts down to this fraction of its largest so far.
SIZE_FLOOR = 1e-4
# Steps share a search, and the least of their tolerances, while their sizes are within this factor.
SIZE_SPREAD = 30.0


def sign_tolerances(settings: Settings) -> np.ndarray:
    """By leniency, the fractions of a condition's terms that count as zero.

    One that settles at zero has no sign to speak of. They are rounding at first, and at most the integration error.
    """
    return np.geomspace(ROUNDING, max(min(settings.rtol, LOOSEST), ROUNDING), MAX_LENIENCY + 1)


class SignCheck:
    """Taylor models show most signs. Ties and objections are left to a search without decisions, which halves time."""

    def __init__(self, symbols: ca.SX, expression: ca.SX) -> None:
        self._symbols, self._expression = symbols, expression

    @cached_property
    def _range(self) -> PathRange:
        return PathRange(self._symbols, self._expression)

    @cached_property
    def _problem(self) -> Problem:
        return Problem(column([]), self._symbols, self._expression, timed=True)

    def nonnegative(
        self, path: Path, tolerance: float = 0.0, at_most: float = math.inf, ties_widen: bool = True
    ) -> Verdict:
        """Show that the expression is not below zero by more than `tolerance` or its rounding error.

        If it rests at zero, and `ties_widen`, the tolerance widens towards a finite `at_most`.
        """
        if self._range.stays_above(path, 0.0):
            return Verdict(Outcome.PROVED, end := path.times.item(-1), NO_DECISIONS, end)
        limits = Limits(max(tolerance, TINY), MAX_SPANS, at_most, ties_widen)
        return Search(self._problem, path, (NO_DECISIONS, NO_DECISIONS), limits).above_level()


class ConditionCheck(SignCheck):
    """Shows that the `guard` of a `condition` stays positive, but for a fraction of the condition's terms at the time.

    With `may_run_off`, a step's end sets only the limit of its tolerance: past an action a path may go anywhere, as a
    ball through its floor.
    """

    def __init__(self, symbols: ca.SX, condition: ca.SX, guard: ca.SX, settings: Settings, may_run_off: bool) -> None:
        super().__init__(symbols, guard)
        self._terms = Buffered(symbols, [ca.densify(column([condition, ca.gradient(condition, symbols) * symbols]))])
        self._shares, self._peak, self._may_run_off = sign_tolerances(settings), 0.0, may_run_off
        # The values that rested throughout the last path, and NaN for the others.
        self._rested = np.full(symbols.numel(), math.nan)

    def _sizes(self, nodes: Iterable[np.ndarray]) -> np.ndarray:
        terms = np.abs([self._terms(node)[0].copy() for node in nodes])
        return np.asarray(np.where(terms < math.inf, terms, 0.0).sum(axis=1))

    def _follow_steps(self, path: Path) -> None:
        """What rested left no integration error. If it has stepped since, and the terms fell, the peak falls too."""
        start, rested = path.coefficients[0, 0], self._rested
        self._rested = np.where((path.coefficients[:, :2] == start).all(axis=(0, 1)), start, math.nan)
        if (has_stepped := np.abs(rested - start) > 0).any():
            now, then = self._sizes([start, np.where(has_stepped, rested, start)])
            self._peak *= now / then if now < then else 1.0

    def prove(self, path: Path, leniency: int) -> Verdict:
        self._follow_steps(path)
        sizes = self._sizes((path.coefficients[0, 0], *path.coefficients[:, 1]))
        peaks = np.maximum(np.maximum.accumulate(sizes), self._peak)
        sizes = np.maximum(sizes, SIZE_FLOOR * peaks)
        larger = np.maximum(sizes[:-1], sizes[1:])
        tolerances = self._shares[leniency] * (sizes[:-1] if self._may_run_off else larger)
        unproved: list[float] = []
        for first, last in alike_runs(larger.tolist()):
            limits = tolerances[first:last].min(), self._shares[-1] * larger[first:last].min()
            verdict = self.nonnegative(path.pieces(first, last), *limits)
            unproved += verdict.unproved or ()
            if verdict.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED):
                break
        self._peak = peaks[path.piece_at(verdict.checked_until)]
        return verdict.with_unproved(*unproved) if unproved else verdict


def alike_runs(sizes: list[float]) -> Iterator[tuple[int, int]]:
    """Runs (first, last + 1) of sizes that are within SIZE_SPREAD of each other."""
    first, least, most = 0, math.inf, 0.0
    for index, size in enumerate(sizes):
        least, most = min(least, size), max(most, size)
        if most > SIZE_SPREAD * least:
            yield first, index
            first, least, most = index, size, size
    yield first, len(sizes)
