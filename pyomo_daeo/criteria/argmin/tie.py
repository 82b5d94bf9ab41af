"""The tie between two minimisers, and the proof that nothing is better than both.

A plane between them cuts the domain in two, and each is shown to be global in its own half; a third gets a second
plane. So no search depends on how exactly a step's polynomial keeps the tie, unless a level edge joins the two.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.paths import PathRange, side_by_side, unproved_before
from pyomo_daeo.criteria.protocol import Tie
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

STARTS = 4
# A multiplier whose force is below this fraction of the excess's terms counts as zero.
LEVEL = 1e-7
# Where in a step its drift is measured, and how many times that each row's share of the gap is to be.
INNER, DRIFTS = np.array([0.05, 0.4, 0.85]), 8
# The range of that gap, as fractions of those terms. A narrower one takes too many boxes, and a wider one says little.
NARROWEST, WIDEST = 1e-6, 1e-4


class MinimiserTie(Tie):
    """`prove_within` is the criterion's proof along a path, at a leniency, within a box."""

    def __init__(self, criterion: KktCriterion, prove_within: Callable[[Path, int, np.ndarray], Verdict]) -> None:
        super().__init__(criterion)
        self._kkt, self._prove_within = criterion, prove_within
        self.is_valued, self.max_gap = True, criterion.minimiser.limits.gap or np.inf

    @cached_property
    def excess(self) -> ca.SX:  # type: ignore[override]
        """The Lagrangians are stationary in the unknowns, so its derivative by the parameters is the total one."""
        own, other = column([self._kkt.unknowns, self._kkt.mode]), column([self.unknowns, self.mode])
        return ca.substitute(self._kkt.lagrangian, own, other) - self._kkt.lagrangian

    @cached_property
    def _difference(self) -> PathRange:
        kkt, objective = self._kkt, self._kkt.minimiser.problem.objective
        other = ca.substitute(objective, kkt.unknowns, self.unknowns)
        return PathRange(column([kkt.parameters, kkt.unknowns, self.unknowns]), other - objective)

    def drift(self, first: Path, second: Path) -> np.ndarray:
        own = self._kkt.own
        return np.abs(self._difference.along(side_by_side(first.columns(slice(own.stop)), second.columns(own)))).max(1)

    def prove(self, first: Path, second: Path, constants: np.ndarray, leniency: int) -> list[Verdict]:
        return self._prove_sides([first, second], leniency)

    def prove_junction(self, paths: list[Path], constants: list[np.ndarray], leniency: int) -> list[Verdict]:
        return self._prove_sides(paths, leniency)

    def _prove_sides(self, paths: list[Path], leniency: int) -> list[Verdict]:
        minimiser, limits = self._kkt.minimiser, self._kkt.minimiser.limits
        pairs, owed = combinations(paths, 2), np.inf
        if limits.gap is not None:  # the other half is for the drift
            minimiser.limits = limits._replace(gap=0.5 * limits.gap)
        elif level := [pair for pair in pairs if self._has_level_edge(*(path.coefficients[0, 1] for path in pair))]:
            owed, least = np.max([self._gaps_for_drift(*pair) for pair in level], axis=0).tolist()
            minimiser.limits = limits._replace(gap=max(owed, least))
        try:
            verdicts = self._prove_cells(paths, leniency)
        finally:
            minimiser.limits = limits
        # Far from zero, the terms are no measure of the objective.
        ceiling = max(owed, WIDEST * minimiser.height)
        return [unproved_before(each, paths[0]) if each.gap > ceiling else each for each in verdicts]

    def _terms(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(np.abs(self.measure(first, second)[1]) @ np.abs(first[self._kkt.given]))

    def _has_level_edge(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether a multiplier vanishes with the excess. Off the tie, that side is then not even a local minimum."""
        kkt, equalities = self._kkt, self._kkt.minimiser.problem.equalities
        forces = [kkt.row_margins(view)[0][equalities:][kkt.unpack(view)[2][equalities:]] for view in (first, second)]
        return bool((np.abs(np.concatenate(forces)) <= LEVEL * self._terms(first, second)).any())

    def _gaps_for_drift(self, first: Path, second: Path) -> tuple[float, float]:
        """A gap that covers the polynomials' distance from the tie, and the least worth asking the search for."""
        times = (first.times[:-1, None] + np.diff(first.times)[:, None] * INNER).ravel()
        drift = np.fmax.reduce([abs(self.measure(first.at(time), second.at(time))[0]) for time in times])
        terms = self._terms(first.coefficients[0, 0], second.coefficients[0, 0])
        wanted = min(DRIFTS * (self._kkt.n + self._kkt.m) * drift, WIDEST * terms)
        return wanted, max(self._kkt.minimiser.max_gap, NARROWEST * terms)

    def _prove_cells(self, paths: list[Path], leniency: int) -> list[Verdict]:
        count, size = len(paths[0].coefficients), self._kkt.n
        decisions = slice(self._kkt.own.start, self._kkt.own.start + size)
        hulls = np.array([path._replace(radii=None).columns(decisions).hulls() for path in paths])
        sizes = np.maximum(self._kkt.minimiser.peaks, np.abs(hulls).max(axis=(0, 1, 2)))
        # By the side, the number of leading pieces, and the decision.
        low, high = np.minimum.accumulate(hulls[:, 0], axis=1), np.maximum.accumulate(hulls[:, 1], axis=1)
        for parted in range(count, 0, -1):
            if (cells := _cells(low[:, parted - 1], high[:, parted - 1], sizes)) is not None:
                break
        else:  # an objection without a crossing, which shortens the step
            return [Verdict(Outcome.LEFT_MODE, paths[0].times[1], np.zeros(0), paths[0].times[0])] * len(paths)
        pairs = zip(paths, cells, strict=True)
        verdicts = [self._prove_within(path.pieces(0, parted), leniency, cell) for path, cell in pairs]
        if parted == count or any(each.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED) for each in verdicts):
            return verdicts
        rest = self._prove_cells([path.pieces(parted, count) for path in paths], leniency)
        return [earlier.followed_by(later) for earlier, later in zip(verdicts, rest, strict=True)]

    def rivals(self, view: np.ndarray) -> list[np.ndarray]:
        kkt, minimiser = self._kkt, self._kkt.minimiser
        values, point, _ = kkt.unpack(view)
        if values.tobytes() == kkt.untied_at:
            return []
        others = [
            each for each in minimiser.multistart(values, STARTS) if minimiser.is_apart(values, point, each.point)
        ]
        own = kkt.stand(view)[1].value if others else 0.0
        return [kkt.pack(values, each) for each in others if abs(each.value - own) <= minimiser.max_gap]

    def glance(
        self, first: np.ndarray, second: np.ndarray, constants: np.ndarray, time: float, thorough: bool
    ) -> list[Verdict]:
        kkt, verdicts = self._kkt, []
        for view, other in ((first, second), (second, first)):
            verdict = kkt.glance(view, time, thorough)
            if verdict.outcome is Outcome.LOWER and not kkt.minimiser.is_apart(
                view[kkt.given], verdict.point, kkt.unpack(other)[1]
            ):
                verdict.outcome = Outcome.EXHAUSTED
            verdicts.append(verdict)
        return verdicts


def _cells(low: np.ndarray, high: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
    """Boxes that fill all space, one round each side's bounds. The plane with the most room cuts one side off."""
    cells = np.tile([[-np.inf], [np.inf]], (len(low), 1, len(sizes)))
    if len(low) == 1:
        return cells
    others = ~np.eye(len(low), dtype=bool)
    # By the side: where the gap above it, and that below it, begin and end.
    gaps = np.array([[(high[k], low[o].min(axis=0)), (high[o].max(axis=0), low[k])] for k, o in enumerate(others)])
    room = np.nan_to_num((gaps[:, :, 1] - gaps[:, :, 0]) / sizes)
    side, is_above, axis = np.unravel_index(room.argmax(), room.shape)
    if not room.max() > 0 or (rest := _cells(low[others[side]], high[others[side]], sizes)) is None:
        return None
    cut = gaps[side, is_above, :, axis].mean()
    cells[side, 1 - is_above, axis] = cut
    rest[:, is_above, axis] = (np.minimum if is_above else np.maximum)(rest[:, is_above, axis], cut)
    cells[others[side]] = rest
    return cells
