"""Noticing a minimiser that takes a branch which neither it nor any feasible point next to it has.

The search allows both branches where a condition is zero. That is right for a limit from the strict side, as for
y -> 1 in Expr_if(y >= 1, 10, 0). It is not if a constraint shuts that side off, or the condition is zero all round.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.local.least_distance import least_distance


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
        """Whether a feasible direction enters each strict side whose branch the point takes without being on it.

        One instant tells that for the whole mode only if the normals are constant, or are those of the active set,
        which stay independent.
        """
        face, here = self.criterion.stand(view)
        tight = face.active | (face.distances(here) >= -face.allowance(here))
        tight[: face.equalities], entered = True, np.zeros(len(tight))
        for row, place, strict in self._sides:
            entered[row] = tight[row] and round(here.point[place]) == strict
        if not entered.any():
            return True
        normals, turning = face.normals(here)[:, ~face.pinned], np.pad(self._turning, (0, 2 * face.n))
        if turning[tight].any() and (tight & ~face.active & (turning | normals.any(axis=1))).any():
            return False
        return least_distance(normals[tight], entered[tight], face.equalities, 0.0) is not None

    @cached_property
    def _turning(self) -> np.ndarray:
        """For each constraint, whether its normal may change while the integers stay as they are."""
        block = self._block
        whole = {decision.symbol.element_hash() for decision in block.decisions if decision.integer}
        continuous = column([decision.symbol for decision in block.decisions if not decision.integer])
        normals = (ca.jacobian(row.residual, continuous) for row in block.equalities + block.inequalities)
        return np.array([not whole.issuperset(symbol_keys(normal)) for normal in normals])
