"""The tie between two vertices of a linear program: a reduced cost that is zero.

Its sign is left open. Whichever it has, all the guards of one of the two bases hold, and so that one is optimal.
"""

import copy
from itertools import islice

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.crossing import NearTie
from pyomo_daeo.criteria.linear_program.modes import BasisCriterion
from pyomo_daeo.criteria.linear_program.proof import BasisProof
from pyomo_daeo.criteria.protocol import Tie
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict

# A reduced cost within this fraction of its terms of zero may be the tie. Guards that differ by SAME are one.
NEAR_ZERO, SAME = 1e-5, 1e-13
# Each rival costs a pivot.
MAX_RIVALS = 2


class VertexTie(Tie):
    """Its constants are the weights of the drivers in that reduced cost, as the first basis has it."""

    def __init__(self, criterion: BasisCriterion, proof: BasisProof) -> None:
        super().__init__(criterion)
        self._program, self._proof = criterion, proof
        self.constants = ca.SX.sym("tie", criterion.program.drivers.numel())
        self.excess = ca.dot(self.constants, criterion.program.drivers)

    def _vanishing(self, view: np.ndarray, share: float) -> np.ndarray:
        """The reduced costs that are within a share of their terms of zero, the nearest first."""
        program = self._program
        if (region := program.region_of(view)) is None:
            return np.zeros((0, self.constants.numel()))
        costs, values = region.guards[region.primal :], program.drivers.at(view[program.given])
        nearness = np.abs(costs @ values) / (np.abs(costs) @ np.maximum(np.abs(values), program.drivers.peaks) + 1e-300)
        return costs[nearness.argsort()[: np.count_nonzero(nearness <= share)]]

    def held(self, first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
        return next(iter(self._vanishing(first, NEAR_ZERO)), None)

    def rivals(self, view: np.ndarray) -> list[np.ndarray]:
        program, costs = self._program, self._vanishing(view, SAME)
        crossings = (NearTie(program, program.label_in(view), cost, False) for cost in costs if cost[1:].any())
        return [next(crossing.successors(view, ())) for crossing in islice(crossings, MAX_RIVALS)]

    def prove(self, first: Path, second: Path, constants: np.ndarray, leniency: int) -> list[Verdict]:
        return [self._prove_but(first, constants, leniency), self._prove_but(second, -constants, leniency)]

    def _prove_but(self, path: Path, guard: np.ndarray, leniency: int) -> Verdict:
        program = self._program
        region = copy.copy(program.region_of(path.coefficients[0, 0]))
        assert region is not None
        is_kept = ~np.isclose(region.guards, guard, SAME, 0).all(axis=1)
        is_kept[: region.primal] = True
        region.guards = region.guards * is_kept[:, None]
        return program.tally(self._proof.along(region, path.columns(program.given), leniency))
