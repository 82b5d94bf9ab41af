"""An embedded problem's local, multistart and global solutions, at given values of its parameters."""

import copy
import dataclasses
import math

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.local.derivatives import Derivatives
from pyomo_daeo.search.local.descent import KktPoint, descend
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.scales import Evaluation
from pyomo_daeo.search.local.starting_points import SAMPLES, Survey
from pyomo_daeo.search.local.tracking import track
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.penalties import height_without_penalties, within_reach
from pyomo_daeo.search.presolve.implied_bounds import Domain
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, PointSizes, Search, Verdict
from pyomo_daeo.search.tolerances import (
    APART_ABSOLUTE,
    APART_RELATIVE,
    CEILING,
    DECIMAL_ROUNDING,
    INSET_SHARE,
    LEAST_HEIGHT,
    LEAST_SIZE,
    LENIENCY,
    POINT_ROUNDING,
    ROUNDING,
    TIE,
)

DEFAULT_LIMITS = Limits()
EVERYWHERE = np.array([-math.inf, math.inf])
MAX_RESTARTS, SMALL_BUDGET = 200, 3000
# At a bifurcation all terms vanish, and the steps shrink. So the height stays above a share of the last one that was
# measured over at least so many steps.
RECENT_HEIGHT, FULL_WINDOW = 1e-2, 4


class NoMinimum(ModelError):
    """The objective keeps falling, towards a pole or without end."""


class Minimiser:
    """Solves one `Argmin`. Its parameters are the other symbols that it uses."""

    def __init__(self, block: Argmin, *, timed: bool, limits: Limits = DEFAULT_LIMITS) -> None:
        decisions = column([decision.symbol for decision in block.decisions])
        equalities = [relation.residual for relation in block.equalities]
        inequalities = [relation.residual for relation in block.inequalities]
        own = set(entry_keys(decisions))
        used = ca.symvar(column(block.expressions()))
        parameters = column([symbol for symbol in used if symbol.element_hash() not in own])
        integer = [decision.integer for decision in block.decisions]
        self.visible = np.array([not (decision.auxiliary and decision.integer) for decision in block.decisions])
        self.problem = Problem(
            decisions, parameters, block.objective, equalities, inequalities, timed=timed, integer=integer
        )
        self.derivatives = Derivatives(self.problem)
        self.name, self.limits = block.name, limits
        # The share of `max_boxes` that the next search gets. After one that ran out, the next most likely would.
        self._share = 1.0
        declared = np.array([[d.lower for d in block.decisions], [d.upper for d in block.decisions]], dtype=float)
        for decision in block.decisions:
            if not decision.lower <= decision.upper:
                raise ModelError(f"The lower bound of {decision.name} is above its upper bound. Swap or mend them.")
        self.domain, self._names = Domain(self.problem, declared), block.result_names()
        self.slack = 0.0
        self._survey = Survey(parameters, decisions, self.derivatives.objective)
        # The decisions' sizes and the objective's height as of the last proof, and the largest sizes so far.
        self.sizes, self.height = np.minimum(self.domain.widths, 1.0), 1.0
        self.peaks, self._least_height = LEAST_SIZE * self.sizes, 0.0
        # The state at the end of the last span or box that was searched, and which of its entries rested there.
        self._last = np.zeros(parameters.numel() + self.problem.size + self.problem.rows)
        self._rests = np.zeros(len(self._last), dtype=bool)

    def box(self, values: np.ndarray, level: float = math.inf) -> np.ndarray | None:
        """Finite bounds on what is feasible and below a level; None if nothing is."""
        box = self.domain.along(Path.instant(values), self.sizes, level)[0]
        return None if box is None else self.domain.around(box, box, self.sizes)

    @property
    def max_gap(self) -> float:
        return CEILING * self.height if self.limits.gap is None else self.limits.gap

    def tie(self, value: float) -> float:
        """The difference from a minimum's `value` below which another one ties with it."""
        return TIE * self.max_gap + ROUNDING * abs(value)

    def face(self, values: np.ndarray, point: np.ndarray, active: np.ndarray | None = None) -> Face:
        """A face on which the integers are held at the whole numbers nearest to the `point`."""
        bounds = self.domain.declared
        if self.problem.integer.any():
            bounds = np.where(self.problem.integer, np.round(point.clip(*bounds)), bounds)
        return Face(self.derivatives, values, bounds, self.peaks, active, self.slack)

    def stand(self, state: np.ndarray, active: np.ndarray | None) -> tuple[Face, Evaluation]:
        """The face and the functions at a `state`: the parameters, the decisions and the multipliers."""
        count, size = self.problem.parameters.numel(), self.problem.size
        face = self.face(state[:count], state[count : count + size], active)
        face.multipliers[:] = state[count + size :]
        with np.errstate(all="ignore"):
            return face, face.rescale(face.sample(state[count : count + size]))

    def descend(self, values: np.ndarray, start: np.ndarray, active: np.ndarray | None = None) -> KktPoint | None:
        interior = not (self.problem.rows or self.problem.integer.any()) and (active is None or not active.any())
        if interior and (found := track(self.derivatives, values, start, self.domain.declared, self.sizes)):
            return found
        with np.errstate(all="ignore"):
            return descend(self.face(values, start, active), start)

    def is_apart(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two minimisers differ by more than the location of a nearly flat one is in doubt."""
        ones, columns = first.tolist(), (second, self.peaks, self.domain.widths, self.problem.integer)
        largest = max(*map(abs, ones), 1.0)
        for one, other, peak, width, is_whole in zip(ones, *(each.tolist() for each in columns), strict=True):
            # A peak may be long past, so it counts in full only as far as the point bears it out.
            doubt = APART_RELATIVE * min(abs(one), width) + APART_ABSOLUTE * min(peak, largest)
            if abs(one - other) > (0.5 if is_whole else doubt + POINT_ROUNDING * (peak + abs(one))):
                return True
        return False

    def looks_apart(self, first: np.ndarray, second: np.ndarray) -> bool:
        """The same for the user's decisions alone: a point on a kink is on both of its branches."""
        return self.is_apart(first, np.where(self.visible, second, first))

    def multistart(self, values: np.ndarray, starts: int) -> list[KktPoint]:
        """The distinct minima reached from the lowest sample points, best first."""
        box = self.box(values)
        found: list[KktPoint] = []
        for index, point in enumerate(() if box is None else self._survey.starts(values, box)):
            if index >= starts and (found or index >= starts + 4):
                break
            minimum = self.descend(values, point)
            if minimum and all(self.is_apart(minimum.point, other.point) for other in found):
                found.append(minimum)
        return sorted(found, key=lambda minimum: minimum.value)

    def _measure(self, path: Path, active: np.ndarray) -> PointSizes:
        """Take the larger sizes and height of the path's two ends, since all terms may vanish at an event."""
        ends = (path.coefficients[0, 0], path.coefficients[-1, 1])[: 1 + int(path.times[-1] > path.times[0])]
        self._follow_steps(ends[0])
        if len(ends) > 1:
            self._last, self._rests = ends[1].copy(), (path.coefficients[:, :2] == ends[0]).all(axis=(0, 1))
        stands = [self.stand(state, active) for state in ends]
        with np.errstate(all="ignore"):
            travel = np.abs(stands[-1][1].point - stands[0][1].point)
            heights = [height_without_penalties(within_reach(face, here, travel), here) for face, here in stands]
        self.height = max(*heights, self._least_height) or self.height
        self.sizes = np.fmax(stands[0][0].width, stands[-1][0].width)
        rows = sum(10 * face.norms(here) for face, here in stands) if self.problem.rows else math.inf
        return PointSizes(self.sizes, np.fmax(self.peaks, self.sizes), rows)

    def _follow_steps(self, state: np.ndarray) -> None:
        """When a parameter steps, as a lifted penalty does, the height is new and a peak falls with its decision."""
        count = self.problem.parameters.numel()
        if (self._rests & (state != self._last))[:count].any():
            now, then = (np.fmax(np.abs(each[count : count + self.problem.size]), 1) for each in (state, self._last))
            self.peaks, self._rests = self.peaks * np.fmin(now / then, 1), np.zeros(len(state), dtype=bool)
            self.height, self._least_height = min(self.height, 1.0), 0.0

    def allow_for(self, values: np.ndarray, rival: KktPoint) -> None:
        """Keep the ceiling above the rounding of a minimum that is about to tie, though the tracked one be flat."""
        face, here = self.stand(np.concatenate([values, rival.point, rival.multipliers]), rival.active)
        with np.errstate(all="ignore"):
            height = height_without_penalties(within_reach(face, here, 0 * here.point), here)
        self._least_height = max(self._least_height, LEAST_HEIGHT * height)

    def prove(
        self, path: Path, active: np.ndarray, fidelity: float, leniency: int, within: np.ndarray = EVERYWHERE
    ) -> Verdict:
        """Show that the minimiser in the path's last columns is global, among the points `within` a box round it."""
        count, size = self.problem.parameters.numel(), self.problem.size
        point_sizes, nodes = (
            self._measure(path, active),
            path.coefficients[:, :2, count : count + size].reshape(-1, size),
        )
        point_sizes.peaks[:] = np.fmax(point_sizes.peaks, np.minimum(np.abs(nodes).max(axis=0), self.domain.widths))
        box, level = self.domain.along(path, self.sizes, self.height, over_guess=True)

        def confirm(time: float, point: np.ndarray, level: float) -> np.ndarray | None:
            state = path.at(time)
            minimum = self.descend(state[:count], point)
            if minimum is None or not minimum.value < level or (minimum.point.clip(*within) != minimum.point).any():
                return None
            if minimum.value < level - self.max_gap and self.is_apart(state[count : count + size], minimum.point):
                return minimum.point
            own = self.descend(state[:count], state[count : count + size], active)
            return minimum.point if own is None or self.is_apart(own.point, minimum.point) else None

        box = self.domain.around(box, nodes, self.sizes).clip(*within)
        search = self._search(path, box, leniency, active, point_sizes)
        verdict = self._note(search, search.above_branch(active, fidelity, self.slack, confirm, level))
        if verdict.outcome is Outcome.PROVED or path.times[-1] > path.times[0]:
            self.peaks = point_sizes.peaks
        if verdict.outcome is Outcome.PROVED and len(path.coefficients) >= FULL_WINDOW:
            self._least_height = RECENT_HEIGHT * self.height
        return verdict

    def thrifty(self) -> "Minimiser":
        """A twin with a small budget, whose searches leave this one as it is."""
        twin = copy.copy(self)
        twin.limits = self.limits._replace(max_boxes=min(self.limits.max_boxes, SMALL_BUDGET))
        return twin

    def prove_around(self, state: np.ndarray, radii: np.ndarray, active: np.ndarray) -> Verdict:
        """Show at little cost that every KKT point within the radii of a `state` is global."""
        self._follow_steps(state)
        self._last, self._rests = state.copy(), radii == 0
        verdict = self.thrifty().prove(Path.around(state, radii), active, math.inf, 0)
        # Only a tube covers the other points of the box.
        return verdict if verdict.has_tube else dataclasses.replace(verdict, outcome=Outcome.BLURRED)

    def prove_level(self, path: Path, level: float, leniency: int = 0) -> Verdict:
        """Show that nothing feasible is below a level, which may be infinite, along a path of the parameters."""
        box, end = self.domain.along(path, self.sizes, level)[0], float(path.times[-1])
        if box is None:
            return Verdict(Outcome.PROVED, end, np.zeros(0), end)

        def confirm(time: float, point: np.ndarray, level: float) -> np.ndarray | None:
            minimum = self.descend(path.at(time), point)
            return minimum.point if minimum and minimum.value < level else None

        inactive = np.zeros(self.problem.rows + 2 * self.problem.size, dtype=bool)
        search = self._search(path, self.domain.around(box, box, self.sizes), leniency, inactive)
        return self._note(search, search.above_level(level, confirm))

    def highest(self, state: np.ndarray) -> float:
        """An upper bound of the objective at a `state`, with its rounding."""
        return Search(self.problem, Path.instant(state), self.domain.outer, self.limits).implied_box(0.0, True)[1]

    def _search(
        self, path: Path, box: np.ndarray, leniency: int, active: np.ndarray, sizes: PointSizes | None = None
    ) -> Search:
        gap = LENIENCY[leniency] * self.max_gap if self.limits.gap is None else self.limits.gap
        if self.problem.rows:
            # Rounding can put a root of a constraint, such as 3 for sin(pi y), just beyond a bound. So it can the one
            # point that some whole numbers leave feasible, as where the capacities 0.1 and 0.7 are to meet 0.8.
            may_miss = self.derivatives.curved | self.problem.integer.any()
            movable = may_miss & (box[0] < box[1]) & ~active[self.problem.rows :].reshape(2, -1)
            box = box + [[-DECIMAL_ROUNDING], [DECIMAL_ROUNDING]] * np.abs(box) * movable
        budget = math.ceil(self._share * self.limits.max_boxes)
        is_inset = self.domain.is_inset
        if (is_inset.ravel() & active[self.problem.rows :]).any():
            gap = max(gap, INSET_SHARE * self.max_gap)
        search = Search(self.problem, path, box, Limits(gap, budget, self.max_gap), sizes)
        if is_inset.any():
            search.rest_within(np.where(is_inset, self.domain.declared, box))
        return search

    def _note(self, search: Search, verdict: Verdict) -> Verdict:
        if search.exhausted:
            self._share = max(self._share / 8, 1 / 64)
        elif verdict.outcome is Outcome.PROVED:
            self._share = 1.0
        return verdict

    def solve(self, values: np.ndarray, best: KktPoint | None = None) -> tuple[KktPoint | None, list[Verdict]]:
        """The global minimum, or the best one found. The last verdict tells which; None means none is feasible.

        Raises `NoMinimum` where the problem appears to have none.
        """
        best, verdicts = self._improve(values, best or next(iter(self.multistart(values, 1)), None))
        self.require_bounds(values, math.inf if best is None else best.value + 2 * CEILING * self.height)
        if verdicts[-1].outcome is not Outcome.PROVED:
            known = [*([best] if best else []), *self.multistart(values, SAMPLES)]
            best = min(known, key=lambda minimum: minimum.value, default=None)
        if best is not None and verdicts[-1].outcome is Outcome.LOWER:
            lower = self.face(values, best.point).sample(verdicts[-1].point)
            if lower.value < best.value - self.max_gap:
                where = ", ".join(f"{name} = {y:.6g}" for name, y in zip(self._names, lower.point, strict=True))
                raise NoMinimum(
                    f"The objective of {self.name} is better near {where} than at any smooth optimum that was found. "
                    "It may have a pole or a cusp there, and no optimum at all: keep the decisions away with bounds."
                )
        return best, verdicts

    def require_bounds(self, values: np.ndarray, level: float) -> None:
        """Raise `NoMinimum` unless all that is feasible and below the level lies within the horizon."""
        if (index := self.domain.unbounded(values, level)) is not None:
            raise NoMinimum(
                f"The decision {self._names[index]} has no finite bounds, and none follow from the block's "
                "constraints and objective. A global search needs them: declare it with bounds=(lower, upper)."
            )

    def _improve(self, values: np.ndarray, best: KktPoint | None) -> tuple[KktPoint | None, list[Verdict]]:
        """Descend from each point that refutes the best minimum so far."""
        verdicts: list[Verdict] = []
        leniency = 0
        while len(verdicts) < MAX_RESTARTS and leniency < len(LENIENCY):
            if sum(verdict.boxes for verdict in verdicts) > 2 * self.limits.max_boxes:
                break
            if best is None:
                verdicts.append(self.prove_level(Path.instant(values), math.inf))
            else:
                state = np.concatenate([values, best.point, best.multipliers])
                verdicts.append(self.prove(Path.instant(state), best.active, math.inf, leniency))
            if verdicts[-1].outcome in (Outcome.PROVED, Outcome.EXHAUSTED):
                break
            found = self.descend(values, verdicts[-1].point) if verdicts[-1].outcome is Outcome.LOWER else None
            if found is not None and (best is None or found.value < best.value):
                best = found
            else:
                leniency += 1
        return best, verdicts
