"""An embedded problem's local, multistart and global solutions, at given values of its parameters."""

import math
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.buffered import column, entry_keys
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.search.implied_bounds import Domain
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.local.descent import KktPoint, descend
from pyomo_daeo.search.local.face import Derivatives, Face
from pyomo_daeo.search.local.starting_points import SAMPLES, Survey
from pyomo_daeo.search.local.tracking import track
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, PointSizes, Search, Verdict
from pyomo_daeo.search.tolerances import CEILING, LENIENCY

DEFAULT_LIMITS = Limits()
MAX_RESTARTS = 200


class Minimiser:
    """Solves one `Argmin`. Its parameters are the other symbols that it uses."""

    def __init__(self, block: Argmin, *, timed: bool, limits: Limits = DEFAULT_LIMITS) -> None:
        decisions = column([decision.symbol for decision in block.decisions])
        equalities = [relation.residual for relation in block.equalities]
        inequalities = [relation.residual for relation in block.inequalities]
        own = set(entry_keys(decisions))
        used = ca.symvar(column([block.objective, *equalities, *inequalities]))
        parameters = column([symbol for symbol in used if symbol.element_hash() not in own])
        self.problem = Problem(decisions, parameters, block.objective, equalities, inequalities, timed=timed)
        self.derivatives = Derivatives(self.problem)
        self.name, self.limits = block.name, limits
        # The share of `max_boxes` that the next search gets. After one that ran out, the next most likely would.
        self._share = 1.0
        declared = np.array([[d.lower for d in block.decisions], [d.upper for d in block.decisions]], dtype=float)
        for decision in block.decisions:
            if not decision.lower <= decision.upper:
                raise ModelError(f"The lower bound of {decision.name} is above its upper bound. Swap or mend them.")
        self.domain = Domain(self.problem, declared, [decision.name for decision in block.decisions])
        self.slack = 0.0
        self._survey = Survey(parameters, decisions, self.derivatives.objective)
        # The objective's typical variation, as of the last proof or multistart.
        self.height = 0.0

    @cached_property
    def _curved(self) -> np.ndarray:
        """Which decisions enter a constraint nonlinearly."""
        return np.array(ca.which_depends(self.problem.constraints, self.problem.decisions, 2, False))

    def box(self, values: np.ndarray) -> np.ndarray | None:
        return self.domain.along(Path.instant(values)) if self.domain.open.any() else self.domain.declared

    @property
    def max_gap(self) -> float:
        return CEILING * self.height if self.limits.gap is None else self.limits.gap

    def tie(self, value: float) -> float:
        """The difference from a minimum's `value` below which another one ties with it."""
        return 1e-6 * self.max_gap + 1e-14 * abs(value)

    def _measure_height(self, path: Path, box: np.ndarray, tracked: bool) -> None:
        """Take the largest height along the path, since an objective may vanish altogether at an event."""
        first, last = path.times[0], path.times[-1]
        count, size = self.problem.parameters.numel(), self.problem.size
        views = [path.at(time) for time in (first, 0.6 * first + 0.4 * last, last)[: 3 if last > first else 1]]
        self.height = max(
            self._survey.height(view[:count], box, view[count : count + size] if tracked else None) for view in views
        )

    def face(self, values: np.ndarray, active: np.ndarray | None = None) -> Face | None:
        box = self.box(values)
        return None if box is None else Face(self.derivatives, values, box, active, self.slack)

    def descend(self, values: np.ndarray, start: np.ndarray, active: np.ndarray | None = None) -> KktPoint | None:
        interior = not self.problem.rows and (active is None or not active.any())
        if (
            interior
            and self.domain.box is not None
            and (found := track(self.derivatives, values, start, self.domain.box))
        ):
            return found
        face = self.face(values, active)
        with np.errstate(all="ignore"):
            return None if face is None else descend(face, start, self.height)

    def is_apart(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two minimisers differ by more than the location of a nearly flat one is in doubt."""
        assert self.domain.box is not None
        width, size = self.domain.box[1] - self.domain.box[0], np.abs(first)
        return bool((np.abs(first - second) > 1e-6 * np.minimum(size, width) + 1e-9 * width + 1e-14 * size).any())

    def multistart(self, values: np.ndarray, starts: int) -> list[KktPoint]:
        """The distinct minima reached from the lowest sample points, best first."""
        box = self.box(values)
        if box is None:
            return []
        self.height = self.height or self._survey.height(values, box)
        found: list[KktPoint] = []
        for index, point in enumerate(self._survey.starts(values, box)):
            if index >= starts and (found or index >= starts + 4):
                break
            minimum = self.descend(values, point)
            if minimum and all(self.is_apart(minimum.point, other.point) for other in found):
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
                return minimum.point if self.is_apart(own.point, minimum.point) else None
            return minimum.point

        self._measure_height(path, box, active is not None)
        gap = LENIENCY[leniency] * self.max_gap if self.limits.gap is None else self.limits.gap
        if self.problem.rows:
            # Rounding can put a root of a constraint, such as 3 for sin(pi y), just beyond a bound.
            box = box + np.outer([-1e-15, 1e-15], self._curved & (box[0] < box[1])) * np.abs(box)
        budget = math.ceil(self._share * self.limits.max_boxes)
        search = Search(
            self.problem,
            path,
            box,
            Limits(gap, budget, self.max_gap),
            PointSizes(box[1] - box[0], box[1] - box[0], np.full(self.problem.rows, np.inf)),
        )
        if active is None:
            verdict = search.above_level(math.inf, confirm)
        else:
            verdict = search.above_branch(active, fidelity, self.slack, confirm)
        if search.exhausted:
            self._share = max(self._share / 8, 1 / 64)
        elif verdict.outcome is Outcome.PROVED:
            self._share = 1.0
        return verdict

    def solve(self, values: np.ndarray, best: KktPoint | None = None) -> tuple[KktPoint | None, list[Verdict]]:
        """The global minimum, or the best one found. The last verdict tells which; None means none is feasible."""
        best = best or next(iter(self.multistart(values, 1)), None)
        verdicts: list[Verdict] = []
        leniency = 0
        while len(verdicts) < MAX_RESTARTS and leniency < len(LENIENCY):
            if sum(verdict.boxes for verdict in verdicts) > 2 * self.limits.max_boxes:
                break
            state = values if best is None else np.concatenate([values, best.point, best.multipliers])
            verdicts.append(self.prove(Path.instant(state), best.active if best else None, math.inf, leniency))
            if verdicts[-1].outcome is Outcome.PROVED:
                return best, verdicts
            if verdicts[-1].outcome is Outcome.EXHAUSTED:
                break
            found = self.descend(values, verdicts[-1].point) if verdicts[-1].outcome is Outcome.LOWER else None
            if found is not None and (best is None or found.value < best.value):
                best = found
            else:
                leniency += 1
        known = [*([best] if best else []), *self.multistart(values, SAMPLES)]
        return min(known, key=lambda minimum: minimum.value, default=None), verdicts
