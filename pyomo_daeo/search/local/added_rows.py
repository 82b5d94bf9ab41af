"""The constraints that the presolve has made, whose tolerances must mean something in the user's problem."""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Argmin, Relation
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.local.descent import KktPoint, descend
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.scales import Evaluation
from pyomo_daeo.search.tolerances import LOCAL_FEASIBILITY, ROUNDING, STRICT_SHARE


def has_added_rows(block: Argmin) -> bool:
    return any(row.price or row.most_size < np.inf for row in block.equalities + block.inequalities)


def _marker_number(row: Relation, block: Argmin) -> int:
    """Counted from 1. It is 0 unless the objective's slope along the marker is the same wherever the markers are."""
    keys = list(entry_keys(column(block.results())))
    if row.marker is None or row.marker.element_hash() not in keys:
        return 0
    markers = column([other.marker for other in block.inequalities if other.marker is not None])
    is_affine = {*entry_keys(markers)}.isdisjoint(symbol_keys(ca.jacobian(block.objective, row.marker)))
    return 1 + keys.index(row.marker.element_hash()) if is_affine else 0


class AddedRows:
    """`surfaces` numbers the constraints, with one number for those that vanish together."""

    def __init__(self, block: Argmin, surfaces: list[int]) -> None:
        rows, self._surfaces = block.equalities + block.inequalities, np.array(surfaces)
        self._limits = np.array(
            [(row.price, 1 / row.most_size if row.most_size else np.inf, _marker_number(row, block)) for row in rows]
        ).T
        self._is_charged = np.array([row.marker is not None for row in rows])
        self._is_side = ~self._is_charged & (np.arange(len(rows)) >= len(block.equalities))
        # What the search may grant. The rest of the gap is for the violations.
        self.gap_share = 0.5 if self._is_charged.any() else 1.0

    def limits(self, active: np.ndarray) -> np.ndarray:
        """The prices, the strictness and the markers. A point that is held on a row's surface is on neither side."""
        surfaces, limits = self._surfaces, self._limits.copy()
        is_held = np.bincount(surfaces, active[: len(surfaces)])[surfaces] > 0
        limits[0, is_held & self._is_side] = limits[1, is_held & (limits[1] == np.inf)] = 0.0
        return limits

    def shared_price(self, multipliers: np.ndarray) -> np.ndarray:
        """A size for the multipliers of an epigraph. They add up to its price, so a small one has its rounding."""
        return self._is_charged * np.abs(multipliers[self._is_charged]).max(initial=0.0)

    def allowance(self, face: Face, here: Evaluation, gap: float) -> np.ndarray:
        """The face's, cut to less than `guards.row_tolerance`, so that what the proof objects to shows here too."""
        (prices, strictness, markers), norms, allowance = (
            self.limits(face.active),
            face.norms(here),
            face.allowance(here),
        )
        prices = np.where(markers > 0, np.abs(here.gradient[markers.astype(int) - 1]), prices)
        with np.errstate(all="ignore"):
            slack = face.slack / (1.0 if face.slack > LOCAL_FEASIBILITY else np.fmax(norms * strictness, 1.0))
            slack = np.fmin(slack, 0.1 * STRICT_SHARE * gap / (face.n + face.m) / (prices * norms))
        allowance[: face.m] += np.fmax(slack, 0.3 * ROUNDING) - face.slack
        return allowance

    def enforced(self, face: Face, minimum: KktPoint, gap: float) -> KktPoint:
        """The minimum at which a descent on the `face` has ended, moved onto the rows that it has just passed."""
        untried = np.ones(face.m, dtype=bool)
        while True:
            here = face.sample(minimum.point)
            is_passed = (face.distances(here) > self.allowance(face, here, gap)) & ~face.active
            if not (rows := np.flatnonzero(is_passed[: face.m] & untried)).size:
                return minimum
            face.active[rows[0]], untried[rows[0]] = True, False
            if (moved := descend(face, minimum.point)) is None:
                return minimum
            minimum = moved
