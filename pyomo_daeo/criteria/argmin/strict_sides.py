"""Noticing a minimiser that takes a branch which neither it nor any feasible point next to it has.

The search allows both branches where a condition is zero. That is right for a limit from the strict side, as for
y -> 1 in Expr_if(y >= 1, 10, 0). It is not if a constraint shuts that side off, or the condition is zero all round.
"""

import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.graph.buffered import column, entry_keys
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.least_distance import least_distance
from pyomo_daeo.search.local.scales import Evaluation


class StrictSides:
    def __init__(self, criterion: KktCriterion, block: Argmin) -> None:
        self.criterion, keys = criterion, list(entry_keys(column(block.results())))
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
        return not needed or _enters(face, kept, needed) or _enters(face, here, [side[0] for side in taken])


def _tight_rows(face: Face, here: Evaluation) -> np.ndarray:
    tight = face.active | (face.distances(here) >= -face.allowance(here))
    tight[: face.equalities] = True
    return tight


def _enters(face: Face, here: Evaluation, rows: list[int]) -> bool:
    """Whether a direction leads into the inside of these rows, and out of no other."""
    tight = _tight_rows(face, here)
    tight[rows], entered = True, np.zeros(len(tight))
    entered[rows] = 1.0
    return least_distance(face.normals(here)[tight][:, ~face.pinned], entered[tight], face.equalities, 0.0) is not None
