"""Noticing a minimiser that takes a branch which neither it nor any feasible point next to it has.

The search allows both branches where a condition is zero. That is right for a limit from the strict side, as for
y -> 1 in Expr_if(y >= 1, 10, 0). It is not if a constraint shuts that side off, or the condition is zero all round.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.graph.buffered import column, entry_keys, symbol_keys
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.least_distance import least_distance
from pyomo_daeo.search.local.scales import Evaluation


class StrictSides:
    def __init__(self, criterion: KktCriterion, block: Argmin) -> None:
        self.criterion, self._block, keys = criterion, block, list(entry_keys(column(block.results())))
        # The row, the place of its binary, and that one's value on the strict side.
        self._sides = [
            (row, keys.index(relation.strict_for[0].element_hash()), relation.strict_for[1])
            for row, relation in enumerate(block.inequalities, len(block.equalities))
            if relation.strict_for is not None
        ]

    def __bool__(self) -> bool:
        return bool(self._sides)

    def are_reached(self, view: np.ndarray) -> bool:
        """Whether a feasible direction enters each strict side that the point gains from without being on it.

        Sides are given up one after another, since each of two may be spare only while the other is kept.
        """
        minimiser, values = self.criterion.minimiser, view[self.criterion.given]
        face, here = self.criterion.stand(view)
        tight = _tight_rows(face, here)
        taken = [side for side in self._sides if tight[side[0]] and round(here.point[side[1]]) == side[2]]
        kept, needed = here, []
        for row, place, strict in taken:
            written = kept.point.copy()
            written[place] = 1 - strict
            there = minimiser.face(values, written).project(written)
            if there is None or there.value > here.value + minimiser.max_gap:
                needed.append(row)
            else:
                kept = there
        return not needed or self._enters(face, kept, needed) or self._enters(face, here, [side[0] for side in taken])

    @cached_property
    def _turning(self) -> np.ndarray:
        """For each constraint, whether its normal may change while the integers stay as they are."""
        block = self._block
        whole = {decision.symbol.element_hash() for decision in block.decisions if decision.integer}
        continuous = column([decision.symbol for decision in block.decisions if not decision.integer])
        normals = (ca.jacobian(row.residual, continuous) for row in block.equalities + block.inequalities)
        return np.array([not whole.issuperset(symbol_keys(normal)) for normal in normals])

    def _enters(self, face: Face, here: Evaluation, rows: list[int]) -> bool:
        """Whether a direction leads into the inside of these rows, and out of no other, throughout the mode.

        One instant tells that only if the normals are constant, or are the active set's, which stay independent.
        """
        tight = _tight_rows(face, here)
        tight[rows], entered = True, np.zeros(len(tight))
        entered[rows] = 1.0
        normals, turning = face.normals(here)[:, ~face.pinned], np.pad(self._turning, (0, 2 * face.n))
        if turning[tight].any() and (tight & ~face.active & (turning | normals.any(axis=1))).any():
            return False
        return least_distance(normals[tight], entered[tight], face.equalities, 0.0) is not None


def _tight_rows(face: Face, here: Evaluation) -> np.ndarray:
    tight = face.active | (face.distances(here) >= -face.allowance(here))
    tight[: face.equalities] = True
    return tight
