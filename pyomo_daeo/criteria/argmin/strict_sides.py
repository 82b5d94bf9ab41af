"""Noticing a minimiser that takes a branch which neither it nor any feasible point next to it has.

The search allows both branches where a condition is zero. That is right for a limit from the strict side, as for
y -> 1 in Expr_if(y >= 1, 10, 0). It is not if a constraint shuts that side off, or the condition is zero all round.
"""

import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.graph.buffered import column, entry_keys
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.search.local.least_distance import least_distance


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
        """Whether a feasible direction enters each strict side that the point gains from without being on it."""
        minimiser, values = self.criterion.minimiser, view[self.criterion.given]
        face, here = self.criterion.stand(view)
        tight = face.active | (face.distances(here) >= -face.allowance(here))
        tight[: face.equalities], entered = True, np.zeros(len(tight))
        for row, place, strict in self._sides:
            if tight[row] and round(here.point[place]) == strict:
                written = here.point.copy()
                written[place] = 1 - strict
                there = minimiser.face(values, written).project(written)
                entered[row] = there is None or there.value > here.value + minimiser.max_gap
        if not entered.any():
            return True
        normals = face.normals(here)[tight][:, ~face.pinned]
        return least_distance(normals, entered[tight], face.equalities, 0.0) is not None
