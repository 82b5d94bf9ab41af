"""An embedded problem's local, multistart and global solutions, at given values of its parameters."""

import functools
import math

import casadi as ca
import numpy as np

from ..errors import ModelError
from ..graph.buffered import Buffered, column, entry_keys
from ..graph.model import Argmin
from .domain import Domain
from .face import Derivatives, Face
from .local import Minimum, descend
from .path import Path
from .problem import Problem
from .proof import Outcome, Search, Verdict

MAX_BOXES = 1_000_000
SAMPLES = 32
MAX_RESTARTS = 200
# The widest default gap, as a fraction of the objective's height.
MAX_GAP = 1e-8
# Gaps to try in turn, as fractions of the widest. The first is the rounding error alone.
LENIENCY = (0.0, 1e-6, 1e-3, 1.0)


@functools.cache
def spread_points(count: int, size: int) -> np.ndarray:
    """Evenly spread points in the unit cube: multiples of the powers of 1/r, where r^(size + 1) = r + 1."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, size + 1))) % 1


class Minimiser:
    """Solves one `Argmin`. Its parameters are the other symbols that it uses. `gap` overrides the default."""

    def __init__(
        self, block: Argmin, *, timed: bool, gap: float | None = None, max_boxes: int = MAX_BOXES
    ) -> None:
        decisions = column([decision.symbol for decision in block.decisions])
        equalities = [relation.residual for relation in block.equalities]
        inequalities = [relation.residual for relation in block.inequalities]
        own = set(entry_keys(decisions))
        used = ca.symvar(column([block.objective, *equalities, *inequalities]))
        parameters = column([symbol for symbol in used if symbol.element_hash() not in own])
        self.problem = Problem(decisions, parameters, block.objective, equalities, inequalities, timed=timed)
        self.derivatives = Derivatives(self.problem)
        self.name, self.gap, self.max_boxes = block.name, gap, max_boxes
        declared = np.array(
            [[d.lower for d in block.decisions], [d.upper for d in block.decisions]], dtype=float
        )
        for decision in block.decisions:
            if not decision.lower <= decision.upper:
                raise ModelError(
                    f"The lower bound of {decision.name} is above its upper bound. Swap or mend them."
                )
        self.domain = Domain(self.problem, declared, [decision.name for decision in block.decisions])
        self.slack = 0.0
        self._sample = Buffered(
            ca.vertcat(parameters, decisions), [ca.densify(self.derivatives.objective)], SAMPLES
        )

    def box(self, values: np.ndarray) -> np.ndarray | None:
        return self.domain.along(Path.instant(values)) if self.domain.open.any() else self.domain.declared

    def _survey(self, values: np.ndarray, box: np.ndarray) -> tuple[np.ndarray, float]:
        """Sample points, lowest first, and the objective's height: the spread of the lowest quarter."""
        points = box[0] + spread_points(SAMPLES, self.problem.size) * (box[1] - box[0])
        self._sample.argument[:, : len(values)], self._sample.argument[:, len(values) :] = values, points
        heights = self._sample()[0][:, 0]
        order = heights.argsort(kind="stable")[: np.count_nonzero(heights < math.inf)]
        if not len(order):
            return points, 0.0
        lowest = heights[order[0]]
        height = heights[order[len(order) // 4]] - lowest or heights[order[-1]] - lowest
        return points[order], float(height) if height < math.inf else 0.0

    def max_gap(self, path: Path, box: np.ndarray) -> float:
        if self.gap is not None:
            return self.gap
        ends = (path.coefficients[0, 0], path.coefficients[-1, 1])[: 1 + bool(path.times[-1] > path.times[0])]
        return MAX_GAP * max(self._survey(values, box)[1] for values in ends)

    def face(self, values: np.ndarray, active: np.ndarray | None = None) -> Face | None:
        box = self.box(values)
        return None if box is None else Face(self.derivatives, values, box, active, self.slack)

    def descend(
        self, values: np.ndarray, start: np.ndarray, active: np.ndarray | None = None, height: float = 0.0
    ) -> Minimum | None:
        face = self.face(values, active)
        with np.errstate(all="ignore"):
            return None if face is None else descend(face, start, height)

    def is_same(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two points differ by no more than a local solver's error."""
        assert self.domain.box is not None
        low, high = self.domain.box
        tolerance = np.minimum(1e-7 * np.abs(first), 1e-5 * (high - low)) + 1e-9 * (high - low)
        return bool((np.abs(first - second) <= tolerance + 1e-14 * np.abs(first)).all())

    def multistart(self, values: np.ndarray, starts: int) -> list[Minimum]:
        """The distinct minima reached from the lowest sample points, best first."""
        box = self.box(values)
        if box is None:
            return []
        points, height = self._survey(values, box)
        found: list[Minimum] = []
        for index, point in enumerate(points):
            if index >= starts and (found or index >= starts + 4):
                break
            minimum = self.descend(values, point, height=height)
            if minimum and not any(self.is_same(minimum.point, other.point) for other in found):
                found.append(minimum)
        return sorted(found, key=lambda minimum: minimum.value)

    def prove(self, path: Path, active: np.ndarray | None, fidelity: float, leniency: int) -> Verdict:
        """Show that the minimiser in the path's last columns is global, or without `active`, that none exists."""
        parameters = path.columns(slice(self.problem.parameters.numel()))
        box = self.domain.along(parameters)
        start = float(path.times[0])
        if box is None:
            return Verdict(Outcome.PROVED if active is None else Outcome.LEFT_MODE, start, np.zeros(0), start)

        def confirm(time: float, point: np.ndarray, level: float) -> np.ndarray | None:
            minimum = self.descend(parameters.at(time), point)
            if minimum is None or not minimum.value < level:
                return None
            tracked = path.at(time)[parameters.coefficients.shape[2] :][: self.problem.size]
            if active is not None and (own := self.descend(parameters.at(time), tracked, active)) is not None:
                return None if self.is_same(own.point, minimum.point) else minimum.point
            return minimum.point

        widest = self.max_gap(parameters, box)
        gap = LENIENCY[leniency] * widest if self.gap is None else self.gap
        search = Search(self.problem, path, *box, gap=gap, max_gap=widest, max_boxes=self.max_boxes)
        if active is None:
            return search.above_level(math.inf, confirm)
        return search.above_branch(active, fidelity, self.slack, confirm)

    def solve(self, values: np.ndarray, best: Minimum | None = None) -> tuple[Minimum | None, list[Verdict]]:
        """The global minimum, or the best one found. The last verdict tells which; None means none is feasible."""
        best = best or next(iter(self.multistart(values, 1)), None)
        verdicts: list[Verdict] = []
        leniency = 0
        while len(verdicts) < MAX_RESTARTS and leniency < len(LENIENCY):
            state = values if best is None else np.concatenate([values, best.point, best.multipliers])
            verdicts.append(
                self.prove(Path.instant(state), best.active if best else None, math.inf, leniency)
            )
            if verdicts[-1].outcome is Outcome.PROVED:
                return best, verdicts
            if verdicts[-1].outcome is Outcome.EXHAUSTED:
                break
            found = (
                self.descend(values, verdicts[-1].point) if verdicts[-1].outcome is Outcome.LOWER else None
            )
            if found is not None and (best is None or found.value < best.value):
                best = found
            else:
                leniency += 1
        known = [*([best] if best else []), *self.multistart(values, SAMPLES)]
        return min(known, key=lambda minimum: minimum.value, default=None), verdicts
