"""The tie between two vertices of a linear program: a reduced cost that is zero.

Its sign is left open. Whichever it has, all the guards of one of the two bases hold, and so that one is optimal.
"""

import copy
from collections.abc import Callable
from itertools import islice

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.crossing import NearTie
from pyomo_daeo.criteria.linear_program.modes import BasisCriterion
from pyomo_daeo.criteria.linear_program.proof import BasisProof
from pyomo_daeo.criteria.paths import PathRange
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
        self.is_valued, self.max_gap = True, criterion.settings.limits.gap or np.inf
        self._differences: dict[tuple[float, ...], list[PathRange]] = {}

    def _vanishing(self, view: np.ndarray, share: float) -> np.ndarray:
        """The reduced costs that are within a share of their terms of zero, the nearest first."""
        program = self._program
        if (region := program.region_of(view)) is None:
            return np.zeros((0, self.constants.numel()))
        costs, values = region.guards[region.primal :], program.drivers.at(view[program.given])
        nearness = np.abs(costs @ values) / (np.abs(costs) @ np.maximum(np.abs(values), program.drivers.peaks) + 1e-300)
        return costs[nearness.argsort()[: np.count_nonzero(nearness <= share)]]

    def held(self, first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
        """Where several reduced costs vanish, it is one that the second basis has with the other sign."""
        costs, opposed = self._vanishing(first, NEAR_ZERO), -self._vanishing(second, NEAR_ZERO)
        return next(iter([*costs[_among(costs, opposed)], *costs]), None)

    def is_side(self, view: np.ndarray, constants: np.ndarray) -> bool:
        """A basis that keeps the reduced cost at zero is right on the tie alone."""
        region = self._program.region_of(view)
        return region is None or not _among(region.guards[region.tied], constants[None]).any()

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        return self._program.view_at_rest(self._proof.rests, arrival, departure, True)

    def rivals(self, view: np.ndarray) -> list[np.ndarray]:
        program, costs = self._program, self._vanishing(view, SAME)
        crossings = (NearTie(program, program.label_in(view), cost, False) for cost in costs if cost[1:].any())
        return [next(crossing.successors(view, ())) for crossing in islice(crossings, MAX_RIVALS)]

    def prove(self, first: Path, second: Path, constants: np.ndarray, leniency: int) -> list[Verdict]:
        return [self._prove_but(first, [constants], leniency), self._prove_but(second, [-constants], leniency)]

    def prove_junction(self, paths: list[Path], constants: list[np.ndarray], leniency: int) -> list[Verdict]:
        """With the ties c and d, a third a d - b c with a, b > 0 lies between the other two bases.

        Whatever the signs of c and d, one of the three then has none of these guards negative.
        """
        (c, d), between = constants, list[np.ndarray]()
        region = self._program.region_of(paths[1].coefficients[0, 0])
        assert region is not None
        for guard in region.guards[region.primal :]:
            weights = np.linalg.lstsq(np.c_[d, -c], guard)[0]
            if (weights > NEAR_ZERO).all() and _among(guard[None], (third := np.c_[d, -c] @ weights)[None])[0]:
                between = [third]
        left_open = [c, d], [-c, *between], [-d, *(-guard for guard in between)]
        return [self._prove_but(path, guards, leniency) for path, guards in zip(paths, left_open, strict=True)]

    def drift(self, first: Path, second: Path) -> np.ndarray:
        """The sum over all objectives."""
        program = self._program
        labels = tuple(program.label_in(path.coefficients[0, 0]) for path in (first, second))
        if labels not in self._differences:
            drivers, costs = program.drivers.expressions, program.program.costs[:, : program.program.size]
            one, other = (program.vertices[label].decisions.toarray() for label in labels)
            moved = (one != other).any(axis=1)
            moves = ca.SX(other[moved]) @ drivers - ca.SX(one[moved]) @ drivers
            changes = (ca.dot(ca.SX(level[moved]) @ drivers, moves) for level in costs)
            self._differences[labels] = [PathRange(program.parameters, change) for change in changes]
        parameters = first.columns(program.given)
        return np.sum([np.abs(each.along(parameters)).max(axis=1) for each in self._differences[labels]], axis=0)

    def _prove_but(self, path: Path, left_open: list[np.ndarray], leniency: int) -> Verdict:
        program = self._program
        region = copy.copy(program.region_of(path.coefficients[0, 0]))
        assert region is not None
        guards, strict = region.guards.copy(), region.strict.copy()
        for guard in left_open:  # what a guard differs by is still checked
            places = region.primal + np.flatnonzero(_among(region.guards[region.primal :], guard[None]))
            guards[places] -= guard
            strict[places] = False
        region.guards, region.strict = guards, strict
        return program.tally(self._proof.along(region, path.columns(program.given), leniency))


def _among(guards: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (np.abs(guards[:, None] - others).max(axis=2) <= SAME * np.abs(others).max(axis=1)).any(axis=1)
