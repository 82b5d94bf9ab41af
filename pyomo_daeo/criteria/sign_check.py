"""Proving that an expression keeps its sign along a path."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, pairwise

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.paths import PathRange, nodes_of, with_steps
from pyomo_daeo.criteria.protocol import MAX_LENIENCY, Settings
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.local.scales import finite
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
            return proved(path)
        limits = Limits(max(tolerance, TINY), MAX_SPANS, at_most, ties_widen)
        return Search(self._problem, path, (NO_DECISIONS, NO_DECISIONS), limits).above_level()


class ConditionCheck(SignCheck):
    """Shows that the `guard` of a `condition` stays positive, but for a fraction of the condition's terms at the time.

    The terms are its value, and its slopes times the sizes of what it reads. With `may_run_off`, a step's end sets only
    the limit of its tolerance: past an action a path may go anywhere, as a ball through its floor.
    """

    def __init__(
        self, symbols: ca.SX, condition: ca.SX, guard: ca.SX, settings: Settings, peaks: Peaks, may_run_off: bool
    ) -> None:
        super().__init__(symbols, guard)
        self._factors = ca.densify(column([condition, ca.gradient(condition, symbols)]))
        self._evaluate = Buffered(symbols, [self._factors])
        self._shares, self._may_run_off = sign_tolerances(settings), may_run_off
        # Of the terms' sum, and then of each symbol.
        self._peaks = peaks
        # The values that rested throughout the last path, and NaN for the others.
        self._rested = np.full(symbols.numel(), math.nan)

    @cached_property
    def _terms(self) -> PathRange:
        sizes = ca.SX.sym("size", self._symbols.numel())
        return PathRange(column([self._symbols, sizes]), ca.dot(ca.fabs(self._factors), column([1, sizes])))

    def _sums(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By node, the sum of the terms, and their factors."""
        factors = finite(np.array([self._evaluate(node)[0].copy() for node in nodes]))
        return factors[:, 0] + finite(factors[:, 1:] * nodes).sum(axis=1), factors

    def measure(self, node: np.ndarray) -> tuple[float, float]:
        """The condition, which may be NaN, and the sum of its slopes times what it reads."""
        factors = self._evaluate(node)[0]
        return factors.item(0), float(finite(factors[1:] * node).sum())

    def gradient(self, node: np.ndarray) -> np.ndarray:
        return self._evaluate(node)[0][1:].copy()

    def _follow_steps(self, path: Path) -> None:
        """What rested at its peak left no integration error. If it has stepped since, the peak falls with the terms."""
        start, rested = path.coefficients[0, 0], self._rested
        self._rested = np.where((path.coefficients[:, :2] == start).all(axis=(0, 1)), start, math.nan)
        if (has_stepped := np.abs(rested - start) > 0).any():
            has_stepped &= np.abs(rested) >= self._peaks.latest[1:]
            now, then = self._sums(np.array([start, np.where(has_stepped, rested, start)]))[0]
            self._peaks.scale(np.append(now / then if now < then else 1.0, ~has_stepped))

    def _tolerances(self, path: Path, sums: np.ndarray, factors: np.ndarray, peaks: np.ndarray) -> list[np.ndarray]:
        """By step, the sizes of which the tolerance and its limit are shares.

        A steep function, such as exp(-600 x), may be huge at both ends of a step, or early in the run, and still have
        a plain sign. So the first is a lower bound over the step, and peaks count only through the present slopes.
        """
        floors = SIZE_FLOOR * peaks[:, 1:]
        sizes = np.maximum(sums, np.minimum(SIZE_FLOOR * peaks[:, 0], (factors[:, 1:] * floors).sum(axis=1)))
        larger = np.maximum(sizes[:-1], sizes[1:])
        return [np.minimum(sizes[:-1] if self._may_run_off else larger, self.least_terms(path, floors[1:])), larger]

    def least_terms(self, path: Path, floors: np.ndarray | float = 0.0) -> np.ndarray:
        """By step, a lower bound of the terms. What they read has its size at the larger end, or the `floors`."""
        read = np.maximum(np.abs(path.coefficients[:, :2]).max(axis=1), floors)
        return np.fmax(self._terms.along(with_steps(path, read))[:, 0], 0.0)

    def prove(self, path: Path, leniency: int) -> Verdict:
        self._follow_steps(path)
        sums, factors = self._sums(nodes := nodes_of(path))
        peaks = self._peaks.along(path.times, np.column_stack([sums, finite(nodes)]))
        if self._range.stays_above(path, 0.0):
            return proved(path)
        sizes, larger = self._tolerances(path, sums, factors, peaks)
        unproved: list[float] = []
        for first, last in doubtful_runs(self._range.along(path), larger, self._shares[-1]):
            limits = self._shares[leniency] * sizes[first:last].min(), self._shares[-1] * larger[first:last].min()
            verdict = self.nonnegative(path.pieces(first, last), *limits)
            unproved += verdict.unproved or ()
            if verdict.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED):
                break
        else:
            verdict = proved(path)
        return verdict.with_unproved(*unproved) if unproved else verdict


def proved(path: Path) -> Verdict:
    return Verdict(Outcome.PROVED, end := path.times.item(-1), NO_DECISIONS, end)


def doubtful_runs(ranges: np.ndarray, sizes: np.ndarray, share: float) -> Iterator[tuple[int, int]]:
    """Runs (first, last + 1) of the steps whose `ranges` reach below zero.

    A search keeps a tolerance that it has widened. So steps share one only while they rest at zero, to within the
    `share` of their `sizes`.
    """
    rests, first = (np.abs(ranges).max(axis=1) <= share * sizes).tolist(), 0
    for is_resting, group in groupby(rests):
        last = first + len(list(group))
        runs = alike_runs(sizes[first:last].tolist()) if is_resting else pairwise(range(last - first + 1))
        yield from ((first + a, first + b) for a, b in runs if not ranges[first + a : first + b, 0].min() >= 0)
        first = last


def alike_runs(sizes: list[float]) -> Iterator[tuple[int, int]]:
    """Runs (first, last + 1) of sizes that are within SIZE_SPREAD of each other."""
    first, least, most = 0, math.inf, 0.0
    for index, size in enumerate(sizes):
        least, most = min(least, size), max(most, size)
        if most > SIZE_SPREAD * least:
            yield first, index
            first, least, most = index, size, size
    yield first, len(sizes)
