"""Noticing a minimiser that takes a branch which neither it nor any feasible point next to it has.

The search allows both branches where a condition is zero. That is right for a limit from the strict side, as for
y -> 1 in Expr_if(y >= 1, 10, 0). It is not if a constraint or a function's domain shuts that side off, or the
condition is zero all round.
"""

from dataclasses import replace
from functools import cache, cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.paths import Interior, as_computed, unproved_before, whole_pieces
from pyomo_daeo.criteria.protocol import given_up
from pyomo_daeo.criteria.sign_check import TINY, SignCheck
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.least_distance import least_distance
from pyomo_daeo.search.local.scales import Evaluation
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.domains import domain_margins
from pyomo_daeo.search.presolve.ranges import range_of
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.search.tolerances import ROUNDING


class StrictSides:
    def __init__(self, criterion: KktCriterion, block: Argmin) -> None:
        self.criterion, self._block, keys = criterion, block, list(entry_keys(column(block.results())))
        # The row, the place of its binary, and that one's value on the strict side.
        self._sides = [
            (row, keys.index(relation.strict_for[0].element_hash()), relation.strict_for[1])
            for row, relation in enumerate(block.inequalities, len(block.equalities))
            if relation.strict_for is not None
        ]
        self._interior, self._slack_check = Interior(), cache(self._new_slack_check)
        self._independence_checks = cache(self._new_independence_checks)

    def __bool__(self) -> bool:
        return bool(self._sides)

    def qualify(self, verdict: Verdict, path: Path) -> Verdict:
        """The search's verdict on a path of views, but for where a side is not shown to be open."""
        if not (count := whole_pieces(path, verdict)):
            return replace(verdict, checked_until=float(path.times[0]))
        start, end = path.times[[0, count]].tolist()
        verdict, found = replace(verdict, checked_until=end), self._objection(path.pieces(0, count))
        if found is None:
            return verdict
        if found.outcome is Outcome.BLURRED:
            return replace(found, checked_until=start)
        return unproved_before(verdict, path)

    def are_reached_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        return self._objection(Path.around(view, radii)) is None

    def _objection(self, path: Path) -> Verdict | None:
        """None if at every time a feasible direction enters each strict side whose branch the point takes.

        A row is left out of that question only if it is shown to be slack throughout.
        """
        face, here = self.criterion.stand(path.at(0.5 * (path.times[0] + path.times[-1])))
        taken, free = np.zeros(len(self._turning), dtype=bool), ~face.pinned
        for row, place, strict in self._sides:
            taken[row] = round(here.point[place]) == strict
        if not taken.any():
            return None
        (normals, tight, exists), turning = self._geometry(face, here), self._turning
        matters = taken | turning | normals.any(axis=1)
        columns, failures = self._interior.added_to(as_computed(path.columns(slice(self.criterion.own.stop)))), []
        for rows in (taken, ~taken):
            for row in np.flatnonzero(rows & matters & ~tight & exists).tolist():
                if (found := _above_zero(self._slack_check(row), columns)) is not None:
                    tight[row] = True
                    failures.append(found)
            if not (taken & tight).any():
                return None
        blurred = next((found for found in failures if found.outcome is Outcome.BLURRED), None)
        if not np.isfinite(normals[tight]).all():
            return blurred or given_up(path)
        if least_distance(normals[tight], 1.0 * taken[tight], face.equalities, 0.0) is None:
            return blurred or given_up(path)
        if not turning[tight].any():  # then that direction serves throughout
            return None
        if np.count_nonzero(tight & matters) > np.count_nonzero(free):
            return blurred or given_up(path)
        checks = self._independence_checks(tuple(np.flatnonzero(tight & matters).tolist()), free.tobytes())
        found = next(filter(None, (_above_zero(check, columns) for check in checks)), None)
        return found and (blurred or found)

    def _geometry(self, face: Face, here: Evaluation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By row: its normal among the free decisions, whether it is tight, and whether it exists at all."""
        normals, distances = face.normals(here), face.distances(here)
        tight, exists = face.active | (distances >= -face.allowance(here)), np.isfinite(distances)
        tight[: face.equalities], free = True, ~face.pinned
        if not self._edges.numel():
            return normals[:, free], tight, exists
        edges, slopes = self._evaluate_edges(face.values, here.point)
        with np.errstate(all="ignore"):
            slopes = slopes.reshape(-1, face.n)[:, free]
            norms = np.abs(slopes) @ face.width[free]
            is_clear = edges.ravel() < -face.slack * norms - ROUNDING * np.abs(slopes) @ np.abs(here.point[free])
            more = slopes * face.width[free] / np.where(norms > 0, norms, 1.0)[:, None]
        return np.vstack([normals[:, free], more]), np.append(tight, ~is_clear), np.append(exists, is_clear)

    @cached_property
    def _edges(self) -> ca.SX:
        """What must not be positive for the functions to be defined, unless the bounds see to that.

        Those of an idle branch count too, which can only leave a side unproved.
        """
        margins, decisions = domain_margins(column(self._block.expressions())), self._block.decisions
        limiting = (each for each in margins if ca.depends_on(each, self._continuous))
        return column([-each for each in limiting if not range_of(each, decisions)[0] >= 0])

    @cached_property
    def _evaluate_edges(self) -> Kernel:
        problem = self.criterion.minimiser.problem
        slopes = ca.jacobian(self._edges, problem.decisions)
        return Kernel([problem.parameters, problem.decisions], [self._edges, slopes])

    @cached_property
    def _continuous(self) -> ca.SX:
        return column([decision.symbol for decision in self._block.decisions if not decision.integer])

    @cached_property
    def _rows(self) -> ca.SX:
        """The constraints, the bounds and the edges, each of which is at most zero."""
        problem, (lower, upper) = self.criterion.minimiser.problem, self.criterion.minimiser.domain.declared
        return column([problem.constraints, lower - problem.decisions, problem.decisions - upper, self._edges])

    def _check_of(self, expression: ca.SX) -> SignCheck:
        room = ca.SX.sym("room", 2)
        symbols = column([self.criterion.parameters, self.criterion.unknowns, room])
        return SignCheck(symbols, ca.fmax(expression - 4 * TINY, -ca.mmin(room)))

    def _new_slack_check(self, row: int) -> SignCheck:
        return self._check_of(-self._rows[row])

    def _new_independence_checks(self, rows: tuple[int, ...], free: bytes) -> list[SignCheck]:
        """The rows' normals are independent while the pivots of their Gram matrix are positive."""
        decisions = self.criterion.minimiser.problem.decisions[np.flatnonzero(np.frombuffer(free, bool)).tolist(), 0]
        normals = ca.jacobian(self._rows[list(rows), 0], decisions)
        return [self._check_of(pivot) for pivot in ca.ldl(ca.densify(normals @ normals.T), False)[0].nonzeros()]

    @cached_property
    def _turning(self) -> np.ndarray:
        """For each row, whether its normal may change while the integers stay as they are."""
        block = self._block
        whole = {decision.symbol.element_hash() for decision in block.decisions if decision.integer}
        constraints, bounds = block.equalities + block.inequalities, [ca.SX(0)] * (2 * len(block.decisions))
        rows = [*(row.residual for row in constraints), *bounds, *self._edges.nonzeros()]
        normals = (ca.jacobian(row, self._continuous) for row in rows)
        return np.array([not whole.issuperset(symbol_keys(normal)) for normal in normals])


def _above_zero(check: SignCheck, path: Path) -> Verdict | None:
    """What speaks against the expression being positive. No rounding is let pass."""
    verdict = check.nonnegative(path, TINY, TINY)
    return None if verdict.outcome is Outcome.PROVED else verdict
