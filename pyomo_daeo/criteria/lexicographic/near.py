"""Showing that the minimisers near the tracked one all have its forms.

With s the squared distance between the forms, the tracked point is proved to minimise h - w s in a ball that holds all
s <= 1. A point there that is as low as it in h then has s <= gap / w. So no other search need come that close.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.lexicographic.first_problem import incidence_of
from pyomo_daeo.criteria.lexicographic.forms import difference
from pyomo_daeo.criteria.paths import PathRange, as_computed
from pyomo_daeo.criteria.protocol import given_up
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.model import Argmin, Relation
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# The weight w, as a fraction of the objective's height. A regular minimum rises by a thousand times that at s = 1.
WEIGHT = 1e-9
# The largest s that counts as zero, in a gap that is mostly rounding. It stands for 3e-5 of the decisions' sizes.
SAME_POINT = 1e-3
# The ball is this much larger than it must be, so that the tracked point is plainly inside.
ROOM = 1.2
# For each step. A search that needs more would end with too wide a gap.
MAX_BOXES = 10_000


class _Relaxation(NamedTuple):
    """A problem in some of the `decisions`, with its `active` set, and the `columns` of a path that it reads."""

    search: Minimiser
    decisions: np.ndarray
    active: np.ndarray
    columns: np.ndarray


class NearMinimisers:
    """For the `criterion` of a `block`. Each of the `forms` counts where its entry of `gates` is 1."""

    def __init__(self, criterion: KktCriterion, block: Argmin, forms: ca.SX, gates: ca.SX) -> None:
        self.criterion, own = criterion, column(block.results())
        continuous = column([decision.symbol for decision in block.decisions if not decision.integer])
        is_continuous = np.array([ca.depends_on(form, continuous) for form in forms.nonzeros()], dtype=float)
        self._open_forms = Buffered(criterion.mode, [ca.densify(ca.dot(ca.SX(is_continuous), gates))])
        other, centre = ca.SX.sym("near", own.numel()), ca.SX.sym("centre", own.numel())
        scales, radius, weight = ca.SX.sym("scale", forms.numel()), ca.SX.sym("radius"), ca.SX.sym("weight")

        def squared_distance(start: ca.SX, end: ca.SX) -> ca.SX:
            apart = [difference(ca.substitute(form, own, end), end, start) for form in forms.nonzeros()]
            return ca.sumsqr(scales * gates * column(apart))

        moved = block.with_expressions(iter(ca.substitute(column(block.expressions()), own, other).nonzeros()))
        decisions = [replace(old, symbol=new) for old, new in zip(block.decisions, other.nonzeros(), strict=True)]
        self._block = replace(moved, decisions=decisions, tie_breakers=[])
        self._penalty = weight * criterion.with_whole(squared_distance(own, other))
        self._ball = Relation(block.name, squared_distance(centre, other) / radius**2 - 1)
        given = column([criterion.parameters, criterion.unknowns, criterion.mode, scales, centre, radius, weight])
        self._travel = PathRange(given[:-2], squared_distance(centre, own))
        self._place = {key: k for k, key in enumerate(entry_keys(given))}
        self._relaxations: dict[bytes, _Relaxation] = {}

    def prove(self, path: Path, distances: np.ndarray) -> Verdict:
        """Along a path of views with their radii. A form has the unit of its entry of `distances`."""
        criterion, view, end = self.criterion, path.coefficients[0, 0], float(path.times[-1])
        if not self._open_forms(view[criterion.discrete])[0][0]:
            return Verdict(Outcome.PROVED, end, np.zeros(0), end)
        if (key := (active := criterion.unpack(view)[2]).tobytes()) not in self._relaxations:
            self._relaxations[key] = self._relaxed(active)
        path, pending = as_computed(path).with_constants([*(1 / distances)]), [(0, len(path.coefficients))]
        while pending:
            first, last = pending.pop()
            verdict = self._in_one_ball(self._relaxations[key], path.pieces(first, last))
            if verdict.outcome is Outcome.LOWER and last - first > 1:  # the ball may have reached another well
                pending += [((first + last) // 2, last), (first, (first + last) // 2)]
            elif verdict.outcome is not Outcome.PROVED:
                break
        return verdict

    def _relaxed(self, active: np.ndarray) -> _Relaxation:
        """Without rows whose multiplier is exactly zero, and the decisions of only those, which would tie for good."""
        criterion, block, count = self.criterion, self._block, len(self._block.equalities)
        kept, on_bounds = active[: criterion.m].copy(), active[criterion.m :].reshape(2, -1)
        rows = [row.residual for row in block.equalities + block.inequalities]
        holds, slopes = incidence_of([block.objective, self._penalty, *rows], block.decisions)
        for _ in rows:  # a free decision without a cost, in one row alone, leaves it no multiplier
            is_spare = ~holds[0] & ~on_bounds.any(axis=0) & (holds[2:][kept].sum(axis=0) == 1)
            kept &= ~(holds & ~np.isnan(slopes))[2:, is_spare].any(axis=1)
        kept |= criterion.minimiser.problem.integer.any()  # a slack row may be what rules out other whole numbers
        used = holds[np.append([True, True], kept)].any(axis=0)
        problem = Argmin(
            block.name,
            list(compress(block.decisions, used)),
            block.objective - self._penalty,
            list(compress(block.equalities, kept)),
            [*compress(block.inequalities, kept[count:]), self._ball],
        )
        limits = Limits(max_boxes=min(criterion.settings.limits.max_boxes, MAX_BOXES))
        search = Minimiser(problem, timed=criterion.settings.timed, limits=limits)
        # The guess is the tracked point, with a multiplier of zero for the ball.
        guess = criterion.own.start + np.flatnonzero(np.append(used, kept))
        columns = [*(self._place[key] for key in entry_keys(search.problem.parameters)), *guess, len(self._place)]
        flags = np.concatenate([active[: criterion.m][kept], [False], on_bounds[:, used].ravel()])
        return _Relaxation(search, used, flags, np.array(columns))

    def _in_one_ball(self, relaxation: _Relaxation, path: Path) -> Verdict:
        """The ball stands still, since one that moved would need spans as short as its radius."""
        minimiser, search = self.criterion.minimiser, relaxation.search
        centre = self.criterion.unpack(path.at(0.5 * (path.times[0] + path.times[-1])))[1]
        path = path.with_constants([*(centre := np.where(minimiser.problem.integer, centre.round(), centre))])
        radius, weight = ROOM * (1 + np.sqrt(self._travel.along(path).max())), WEIGHT * minimiser.height
        path = path.with_constants([radius, weight, 0.0]).columns(relaxation.columns)
        if path.radii is not None:
            path.radii[:, search.problem.parameters.numel() :] = 0
        verdict = search.prove(path, relaxation.active, np.inf, 0)
        self.criterion.tally(replace(verdict, gap=0.0))
        if verdict.outcome is Outcome.PROVED and verdict.gap > SAME_POINT * weight:
            return given_up(path)
        centre[relaxation.decisions] = verdict.point
        return replace(verdict, point=centre)
