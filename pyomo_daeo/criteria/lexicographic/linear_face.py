"""Leading objectives that make a linear program. Their minimisers are a face, which the mode names.

By complementary slackness, a feasible point is optimal exactly if it keeps each column that has a reduced cost on its
bound. Those columns are *locked*. The region's guards keep their reduced costs' signs, and all others at zero.
"""

import math
from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.basis import AT_LOWER, AT_UPPER
from pyomo_daeo.criteria.linear_program.criterion import LinearCriterion
from pyomo_daeo.criteria.linear_program.crossing import GuardCrossing
from pyomo_daeo.criteria.linear_program.pivoting import Instant, optimal_basis, signed
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.region import Region
from pyomo_daeo.criteria.linear_program.tie import VertexTie
from pyomo_daeo.criteria.linear_program.tolerances import CEILING
from pyomo_daeo.criteria.protocol import Change, Crossing, Settings, Tie
from pyomo_daeo.graph.model import Argmin, Unknown
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.proof import Verdict


def lock_unit(decision: Unknown) -> list[float]:
    """Its size on each bound. In other units, the tolerance of a large decision would free a small one."""
    bounds = (bound if math.isfinite(bound) else 0.0 for bound in (decision.lower, decision.upper))
    return [max(abs(bound), min(decision.upper - decision.lower, 1.0)) or 1.0 for bound in bounds]


class FaceCriterion(LinearCriterion):
    """Its mode ends with `sides`, which is 1 or -1 for a decision that is locked on its lower or upper bound, and with
    `tight`, which is 1 for a locked inequality. The block's own decisions are of no interest.
    """

    names_face = True

    def __init__(self, block: Argmin, program: LinearProgram, settings: Settings) -> None:
        super().__init__(block, program, settings)
        self.sides, self.tight = ca.SX.sym("locked", program.size), ca.SX.sym("tight", len(block.inequalities))
        self._columns = np.r_[: program.size, program.size + len(block.equalities) : program.bounds.shape[1]]
        self._locks = slice(-len(self._columns), None)
        self.mode = column([self.mode, self.sides, self.tight])
        self._units = np.array([lock_unit(decision) for decision in block.decisions])
        # By driver, the most that the objectives rise as a locked decision moves by its unit; and how far they have.
        self._prices, self._rise = np.zeros(program.drivers.numel()), 0.0

    @property
    def most_rise(self) -> float:
        gap, price = self.settings.limits.gap, float(self._prices @ self.drivers.peaks)
        return CEILING if gap is None or not price else min(CEILING, 0.1 * gap / price)

    def concede(self, rise: float) -> None:
        """Its level row adds up the locked decisions' distances from their bounds."""
        self._rise = max(self._rise, rise)
        self.added_gaps["rise"] = self._rise * float(self._prices @ self._proof.extents)

    def tally(self, verdict: Verdict) -> Verdict:
        self.concede(0.0)
        return super().tally(verdict)

    def optimal_region(self, start: Region | None, instant: Instant) -> Region:
        """A column without a reduced cost has its deciding objective beyond the last one."""
        basis = optimal_basis(self.program, None if start is None else start.basis, instant)
        cares = signed(basis.reduced, instant.values, instant.dual_errors) != 0
        return self._region(basis, np.where(cares.any(axis=0), cares.argmax(axis=0), len(cares)))

    def pack(self, parameters: np.ndarray, region: Region) -> np.ndarray:
        vertex, (lower, upper) = self.vertices[region.label], self.program.bounds
        sides = (vertex.status == AT_LOWER) * 1.0 - (vertex.status == AT_UPPER)
        locks = sides * (vertex.levels < len(self.program.costs)) * (lower < upper)
        prices = np.abs(region.basis.reduced[:, : self.program.size]).sum(axis=0) * self._units.max(axis=1)[:, None]
        self._prices = np.maximum(self._prices, prices.max(axis=0))
        return np.append(super().pack(parameters, region), locks[self._columns])

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        found = super().crossing(view, verdict)
        return (
            _FaceEnd(self, found.label, found.weights, found.is_primal) if isinstance(found, GuardCrossing) else found
        )

    def has_moved(self, before: np.ndarray, after: np.ndarray) -> bool:
        return bool((before[self._locks] != after[self._locks]).any())

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        """Whether the decisions leap is for the next criterion to tell."""
        return [Change("bound")] if self.has_moved(before, after) and super().changes(before, after) else []

    def tie(self) -> Tie:
        return _FaceTie(self, self._proof)

    def reported(self) -> tuple[ca.SX, ca.SX]:
        return column([]), column([])


class _FaceEnd(GuardCrossing):
    """The face may change while the vertex stays."""

    criterion: FaceCriterion

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for after in super().successors(view, ahead):
            self.silent = self.silent and not self.criterion.has_moved(view, after)
            yield after


class _FaceTie(VertexTie):
    criterion: FaceCriterion

    def parts(self, first: np.ndarray, second: np.ndarray) -> bool:
        return Change("jump") in LinearCriterion.changes(self.criterion, first, second)
