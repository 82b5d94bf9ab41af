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
from pyomo_daeo.search.local.added_rows import AddedRows, has_added_rows
from pyomo_daeo.search.local.derivatives import Derivatives
from pyomo_daeo.search.local.descent import KktPoint, descend
from pyomo_daeo.search.local.formulas import Formulas
from pyomo_daeo.search.local.starting_points import SAMPLES, Survey
from pyomo_daeo.search.local.stretches import joined
from pyomo_daeo.search.local.tracking import track
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.conditions import surface_numbers
from pyomo_daeo.search.presolve.implied_bounds import Domain
from pyomo_daeo.search.presolve.substitution import Replaced
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, PointSizes, Search, Verdict
from pyomo_daeo.search.tolerances import (
    CEILING,
    DECIMAL_ROUNDING,
    FEASIBILITY,
    INSET_SHARE,
    LENIENCY,
    POINT_ROUNDING,
    TIE,
)
from pyomo_daeo.search.witnesses import Witnesses
from pyomo_daeo.search.yardstick import Yardstick

DEFAULT_LIMITS = Limits()
EVERYWHERE = np.array([-math.inf, math.inf])
MAX_RESTARTS, SMALL_BUDGET = 200, 3000


class NoMinimum(ModelError):
    """The objective keeps falling, towards a pole or without end."""


class Minimiser(Yardstick):
    """Solves one `Argmin`. Its parameters are the other symbols that it uses."""

    def __init__(self, block: Argmin, *, timed: bool, limits: Limits = DEFAULT_LIMITS) -> None:
        decisions = column([decision.symbol for decision in block.decisions])
        equalities = [relation.residual for relation in block.equalities]
        inequalities = [relation.residual for relation in block.inequalities]
        own = set(entry_keys(decisions))
        used = ca.symvar(column(block.expressions()))
        parameters = column([symbol for symbol in used if symbol.element_hash() not in own])
        integer = [decision.integer for decision in block.decisions]
        auxiliary = np.array([decision.auxiliary for decision in block.decisions], dtype=bool)
        self.visible, self._stand_ins = ~auxiliary, np.zeros_like(auxiliary)
        self.added = AddedRows(block, surface_numbers(block)) if has_added_rows(block) else None
        problem = Problem(
            decisions, parameters, block.objective, equalities, inequalities, timed=timed, integer=integer
        )
        # The share of `max_boxes` that the next search gets. After one that ran out, the next most likely would.
        self._share = 1.0
        declared = np.array([[d.lower for d in block.decisions], [d.upper for d in block.decisions]], dtype=float)
        for decision in block.decisions:
            if not decision.lower <= decision.upper:
                raise ModelError(f"The lower bound of {decision.name} is above its upper bound. Swap or mend them.")
        super().__init__(Derivatives(problem), Domain(problem, declared), limits, auxiliary)
        self.name, self._names = block.name, block.result_names()
        self._survey = Survey(self.derivatives.functions.objective)

    def answer_for(self, formulas: list[Replaced]) -> None:
        """Measure by the decisions that the presolve has replaced too."""
        if own := [each for each in formulas if ca.depends_on(each.value, self.problem.decisions)]:
            self.ladder.formulas = Formulas(self.problem, own)
            self._stand_ins = self.ladder.formulas.holds & ~(self.visible | self.problem.integer)
            self.visible = self.visible | self._stand_ins

    def keeps_digits(self, path: Path) -> bool:
        """Whether each added decision that took the place of one of the user's resolves that to its tolerance."""
        if not (self.ladder.formulas and self._stand_ins.any()):
            return True
        count, formulas = self.problem.parameter_count, self.ladder.formulas
        nodes = path.coefficients[:, :2].reshape(-1, path.coefficients.shape[2])
        pairs = ((node[:count], node[count : count + self.problem.size]) for node in nodes)
        return all(
            (POINT_ROUNDING * np.abs(point) <= FEASIBILITY * formulas.reach(values, point))[self._stand_ins].all()
            for values, point in pairs
        )

    def box(self, values: np.ndarray, level: float = math.inf) -> np.ndarray | None:
        """Finite bounds on what is feasible and below a level; None if nothing is."""
        box = self.domain.along(Path.instant(values), self.sizes, level)[0]
        return None if box is None else self.domain.around(box, box, self.sizes)

    def descend(self, values: np.ndarray, start: np.ndarray, active: np.ndarray | None = None) -> KktPoint | None:
        interior = not (self.problem.rows or self.problem.has_integers) and not (
            active is not None and np.count_nonzero(active)
        )
        if interior and (found := track(self.derivatives, values, start, self.domain.declared, self.sizes)):
            return found
        with np.errstate(all="ignore"):
            # The height may be that of a narrow well as seen from afar, so it counts only up to 1.
            found = descend(face := self.face(values, start, active), start, TIE * min(self.max_gap, CEILING))
            return self.added.enforced(face, found, self.max_gap) if self.added and found else found

    def looks_apart(self, values: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
        """The same for the user's decisions alone: a point on a kink is on both of its branches."""
        return self.is_apart(values, first, np.where(self.visible, second, first))

    def multistart(self, values: np.ndarray, starts: int) -> list[KktPoint]:
        """The distinct minima reached from the lowest sample points, best first."""
        box = self.box(values)
        found: list[KktPoint] = []
        for index, point in enumerate(() if box is None else self._survey.starts(values, box)):
            if index >= starts and (found or index >= starts + 4):
                break
            minimum = self.descend(values, point)
            if minimum and all(self.is_apart(values, minimum.point, other.point) for other in found):
                found.append(minimum)
        return sorted(found, key=lambda minimum: minimum.value)

    def prove(
        self, path: Path, active: np.ndarray, fidelity: float, leniency: int, within: np.ndarray = EVERYWHERE
    ) -> Verdict:
        """Show that the minimiser in the path's last columns is global, among the points `within` a box round it."""
        count, size = self.problem.parameter_count, self.problem.size
        stretches = self._stretches(path, active)
        self._enter(joined(stretches))
        nodes = path.coefficients[:, :2, count : count + size].reshape(-1, size)
        peaks = np.fmax(np.fmax(self.peaks, self.sizes), np.minimum(np.abs(nodes).max(axis=0), self.domain.widths))
        box, level = self.domain.along(path, self.sizes, self.height, over_guess=True)

        confirm = Witnesses(self, path, active, within)
        box = self.domain.around(box, nodes, self.sizes).clip(*within)
        verdict = None
        for stretch in stretches:
            self._enter(stretch)
            search = self._search(path, box, leniency, active, PointSizes(stretch.sizes, peaks, stretch.rows))
            search.keep_to(stretch.start, stretch.end)
            last = self._note(search, search.above_branch(active, fidelity, self.slack, confirm, level))
            verdict = last if verdict is None else verdict.followed_by(last)
            if last.outcome is Outcome.PROVED:
                self._remember(stretch)
            elif last.outcome is not Outcome.EXHAUSTED:
                break
        assert verdict is not None
        verdict.time = max(verdict.time, confirm.lower_at)
        if verdict.outcome is Outcome.LEFT_MODE:  # the caller checks that by the ceiling
            there = max(self._sample(path, active, verdict.time).height, self._floor.height)
            self.height = min(self.height, there) or self.height
        if verdict.outcome is Outcome.PROVED or path.times[-1] > path.times[0]:
            self._note_peaks(path, stretches)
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
        gap = LENIENCY[leniency] * self.max_gap if self.limits.gap is None else self.max_gap
        if self.problem.rows:
            # Rounding can put a root of a constraint, such as 3 for sin(pi y), just beyond a bound. So it can the one
            # point that some whole numbers leave feasible, as where the capacities 0.1 and 0.7 are to meet 0.8.
            may_miss = self.derivatives.curved | self.problem.has_integers
            movable = may_miss & (box[0] < box[1]) & ~active[self.problem.rows :].reshape(2, -1)
            box = box + [[-DECIMAL_ROUNDING], [DECIMAL_ROUNDING]] * np.abs(box) * movable
        budget = math.ceil(self._share * self.limits.max_boxes)
        is_inset = self.domain.is_inset
        if (is_inset.ravel() & active[self.problem.rows :]).any():
            gap = max(gap, INSET_SHARE * self.max_gap)
        share = self.added.gap_share if self.added else 1.0
        search = Search(self.problem, path, box, Limits(share * gap, budget, share * self.max_gap), sizes)
        if self.added:
            search.restrict_rows(self.added.limits(active))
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
