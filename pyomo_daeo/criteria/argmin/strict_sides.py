"""Noticing a minimiser that takes a branch which neither it nor any feasible point next to it has.

The search allows both branches where a condition is zero. That is right for a limit from the strict side, as for
y -> 1 in Expr_if(y >= 1, 10, 0). It is not if a constraint shuts that side off, or the condition is zero all round.
"""

from dataclasses import replace
from functools import cache, cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.paths import Interior, as_computed, unproved_before, whole_pieces
from pyomo_daeo.criteria.protocol import given_up
from pyomo_daeo.criteria.sign_check import TINY, SignCheck
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.local.least_distance import least_distance
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict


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
        taken, free = np.zeros(len(face.active), dtype=bool), ~face.pinned
        for row, place, strict in self._sides:
            taken[row] = round(here.point[place]) == strict
        if not taken.any():
            return None
        normals, turning = face.normals(here)[:, free], np.pad(self._turning, (0, 2 * face.n))
        tight = face.active | (face.distances(here) >= -face.allowance(here))
        tight[: face.equalities], matters = True, taken | turning | normals.any(axis=1)
        columns, failures = self._interior.added_to(as_computed(path.columns(slice(self.criterion.own.stop)))), []
        for rows in (taken, ~taken):
            for row in np.flatnonzero(rows & matters & ~tight & np.isfinite(face.distances(here))).tolist():
                if (found := _above_zero(self._slack_check(row), columns)) is not None:
                    tight[row] = True
                    failures.append(found)
            if not (taken & tight).any():
                return None
        blurred = next((found for found in failures if found.outcome is Outcome.BLURRED), None)
        if least_distance(normals[tight], 1.0 * taken[tight], face.equalities, 0.0) is None:
            return blurred or given_up(path)
        if not turning[tight].any():  # then that direction serves throughout
            return None
        if np.count_nonzero(tight & matters) > np.count_nonzero(free):
            return blurred or given_up(path)
        checks = self._independence_checks(tuple(np.flatnonzero(tight & matters).tolist()), free.tobytes())
        found = next(filter(None, (_above_zero(check, columns) for check in checks)), None)
        return found and (blurred or found)

    @cached_property
    def _rows(self) -> ca.SX:
        """The constraints and the bounds, each of which is at most zero."""
        problem, (lower, upper) = self.criterion.minimiser.problem, self.criterion.minimiser.domain.declared
        return column([problem.constraints, lower - problem.decisions, problem.decisions - upper])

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
        """For each constraint, whether its normal may change while the integers stay as they are."""
        block = self._block
        whole = {decision.symbol.element_hash() for decision in block.decisions if decision.integer}
        continuous = column([decision.symbol for decision in block.decisions if not decision.integer])
        normals = (ca.jacobian(row.residual, continuous) for row in block.equalities + block.inequalities)
        return np.array([not whole.issuperset(symbol_keys(normal)) for normal in normals])


def _above_zero(check: SignCheck, path: Path) -> Verdict | None:
    """What speaks against the expression being positive. No rounding is let pass."""
    verdict = check.nonnegative(path, TINY, TINY)
    return None if verdict.outcome is Outcome.PROVED else verdict
