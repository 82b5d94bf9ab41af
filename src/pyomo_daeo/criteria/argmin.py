"""An embedded optimisation problem as a criterion. Its mode is the active set.

The unknowns are the decisions and the constraints' multipliers, and the equations are the KKT conditions.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from ..graph.buffered import column
from ..graph.model import Argmin
from ..search.face import Face, Sample
from ..search.local import Minimum
from ..search.minimiser import MAX_GAP, Minimiser
from ..search.path import Path
from ..search.proof import Outcome, Verdict
from .protocol import Change, Criterion, Crossing, NoSolution, Settings

# With adaptive steps, how far the computed minimiser may be from the true one, as a fraction of the domain.
FIDELITY = 1e-4
STARTS = 16


class ArgminCriterion(Criterion):
    chatter = (
        "both minimisers push the state back onto the switch between them, so the solution slides along it "
        "and no single minimiser describes it. Reformulate the problem so that it can take values in between"
    )

    def __init__(self, block: Argmin, settings: Settings) -> None:
        self.minimiser = Minimiser(
            block, timed=settings.timed, gap=settings.gap, max_boxes=settings.max_boxes
        )
        self.settings = settings
        problem = self.minimiser.problem
        self.n, self.m = n, m = problem.size, problem.rows
        mode = ca.SX.sym("active", m + 2 * n)
        super().__init__(
            block.name, problem.parameters, ca.vertcat(problem.decisions, problem.multipliers), mode
        )
        self.controlled[n:] = False
        self._rivals: list[Minimum] = []
        self._witnesses = 0

        derivatives, y = self.minimiser.derivatives, problem.decisions
        held, on_lower, on_upper = ca.vertsplit(mode, [0, m, m + n, m + 2 * n])
        declared = self.minimiser.domain.declared
        lower, upper = np.where(np.isfinite(declared), declared, 0.0)
        slope, constraints = derivatives.stationarity, derivatives.constraints
        self.equations = ca.vertcat(
            ca.if_else(on_lower + on_upper, y - on_lower * lower - on_upper * upper, slope),
            ca.if_else(held, constraints, problem.multipliers) if m else column([]),
        )
        # One guard for each row: its multiplier if it is active, and its slack if not.
        self.row_guards = ca.vertcat(
            ca.if_else(held, problem.multipliers, -constraints) if m else column([]),
            ca.if_else(on_lower, slope, y - lower),
            ca.if_else(on_upper, -slope, upper - y),
        )
        self.bounded = np.concatenate(
            [np.arange(m) >= problem.equalities, *(np.isfinite(declared) & (lower != upper))]
        )
        self.bounded[m:] |= (np.isfinite(declared) & ~np.isfinite(declared[::-1])).ravel()
        self.guards = column([self.row_guards[int(row)] for row in np.flatnonzero(self.bounded)])

    def unpack(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A view's parameters, decisions and active set."""
        return view[self.given], view[self.own][: self.n], view[self.discrete] != 0

    def pack(self, values: np.ndarray, minimum: Minimum) -> np.ndarray:
        return np.concatenate([values, minimum.point, minimum.multipliers, minimum.active])

    def stand(self, view: np.ndarray) -> tuple[Face, Sample]:
        """The view's active set and multipliers, and the functions at its point."""
        values, point, active = self.unpack(view)
        box = self.minimiser.domain.box
        assert box is not None
        face = Face(self.minimiser.derivatives, values, box, active, self.minimiser.slack)
        face.multipliers[:] = view[self.own][self.n :]
        return face, face.sample(point)

    def solve(self, values: np.ndarray, guess: Minimum | None) -> Minimum:
        best, verdicts = self.minimiser.solve(values, guess)
        for verdict in verdicts:
            self.tally(verdict)
        if best is not None:
            return best
        if verdicts[-1].outcome is Outcome.PROVED and self.m:
            raise NoSolution(
                f"the problem in {self.name} is infeasible: no point satisfies its constraints and bounds"
            )
        raise NoSolution(
            f"no feasible minimiser of {self.name} was found at which its functions are smooth. Check that its "
            "objective is defined and bounded below within the decisions' bounds, and that its constraints can hold"
        )

    def loosen(self) -> bool:
        """Allow constraints the error that the integrator allows the states, once the strict problem is infeasible."""
        if self.minimiser.slack or not self.m:
            return False
        self.minimiser.slack = min(max(self.settings.rtol, 1e-9), 1e-6)
        return True

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        values, point, active = self.unpack(view)
        return self.pack(
            values, self.solve(values, None if fresh else self.minimiser.descend(values, point, active))
        )

    def prove(self, path: Path, leniency: int) -> Verdict:
        active = self.unpack(path.coefficients[0, 0])[2]
        fidelity = max(FIDELITY, 10 * self.settings.rtol) if self.settings.adaptive else math.inf
        verdict = self.tally(
            self.minimiser.prove(path.columns(slice(self.own.stop)), active, fidelity, leniency)
        )
        if verdict.outcome is Outcome.EXHAUSTED:
            # The rest of the run would most likely spend as much again, for nothing.
            self.minimiser.max_boxes = max(self.minimiser.max_boxes // 2, self.settings.max_boxes // 16)
        if verdict.witness is not None and self.caveat is None and verdict.checked_until > path.times[0]:
            self._witnesses += 1
            if self._witnesses.bit_count() <= 2:  # ever more rarely
                self._look_for_tie(path, verdict)
        return verdict

    def _look_for_tie(self, path: Path, verdict: Verdict) -> None:
        """Warn if another minimiser has the same value at two times, which is no mere crossing."""
        assert verdict.witness is not None
        first, last = path.times[0], verdict.checked_until
        for time in (0.382 * first + 0.618 * last, last):
            values, point, active = self.unpack(path.at(time))
            own = self.minimiser.descend(values, point, active)
            if own is None:
                return
            others = [self.minimiser.descend(values, verdict.witness), *self.minimiser.multistart(values, 4)]
            tie = 1e-6 * self.widest_gap_at(values) + 1e-14 * abs(own.value)
            if not any(
                o and abs(o.value - own.value) <= tie and self.is_apart(own.point, o.point) for o in others
            ):
                return
        self.caveat = (
            f"The global minimiser of {self.name} is not unique: another one ties with it by t = {last:g}. "
            "The run follows one of them, the same on every run. Add a term to the objective to prefer one."
        )

    def widest_gap_at(self, values: np.ndarray) -> float:
        assert self.minimiser.domain.box is not None
        return self.minimiser.max_gap(Path.instant(values), self.minimiser.domain.box)

    def is_apart(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two minimisers differ by more than the location of a flat one is in doubt."""
        assert self.minimiser.domain.box is not None
        low, high = self.minimiser.domain.box
        return bool(
            (
                np.abs(first - second) > 1e-6 * np.minimum(np.abs(first), high - low) + 1e-8 * (high - low)
            ).any()
        )

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        values, point, _ = self.unpack(view)
        if self.broken_row(view) is not None:
            return Verdict(Outcome.LEFT_MODE, time, point, time)
        followed = [self.minimiser.descend(values, rival.point, rival.active) for rival in self._rivals]
        rivals = [*filter(None, followed), *(self.minimiser.multistart(values, STARTS) if thorough else ())]
        self._rivals = []
        for rival in sorted(rivals, key=lambda minimum: minimum.value):
            if all(
                self.is_apart(rival.point, other) for other in (point, *(kept.point for kept in self._rivals))
            ):
                self._rivals.append(rival)
        del self._rivals[4:]
        face, here = self.stand(view)
        if self._rivals and self._rivals[0].value < here.value - face.noise(here) - 1e-6 * self.widest_gap_at(
            values
        ):
            return Verdict(Outcome.LOWER, time, self._rivals[0].point, time)
        return Verdict(Outcome.EXHAUSTED, time, point, time)

    def row_margins(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's guard, scaled to the domain, and the amount by which rounding may make it negative."""
        with np.errstate(all="ignore"):
            face, here = self.stand(view)
            margins = np.where(face.active, face.forces(here), -face.distances(here))
            equalities = slice(face.equalities)
            margins[equalities] = np.where(
                face.active[equalities], math.inf, face.slack - np.abs(margins[equalities])
            )
        margins[face.equalities :][~self.bounded[face.equalities :]] = math.inf
        noise = 1e-4 * self.widest_gap_at(view[self.given]) / (self.n + self.m)
        return np.nan_to_num(margins, nan=math.inf, posinf=math.inf), np.where(face.active, noise, face.slack)

    def broken_row(self, view: np.ndarray) -> int | None:
        margins, noise = self.row_margins(view)
        excess = margins / np.maximum(noise, 1e-250)
        return int(excess.argmin()) if excess.min() < -1 else None

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        if (row := self.broken_row(view)) is not None:
            return _RowCrossing(self, row)
        if verdict.outcome is not Outcome.LOWER:
            return None
        rival = self.minimiser.descend(view[self.given], verdict.point)
        return None if rival is None else _Overtaking(self, rival)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        (_, old_point, old_active), (_, new_point, new_active) = self.unpack(before), self.unpack(after)
        if self.is_apart(old_point, new_point):
            return [Change("jump")]
        return [Change("bound")] if (old_active != new_active).any() else []

    @cached_property
    def lagrangian(self) -> ca.SX:
        derivatives = self.minimiser.derivatives
        return derivatives.objective + ca.dot(self.minimiser.problem.multipliers, derivatives.constraints)


class _RowCrossing(Crossing):
    """A slack or a multiplier reaches zero. The next active set is the one that is optimal just afterwards."""

    def __init__(self, criterion: ArgminCriterion, row: int) -> None:
        self.criterion, self.row = criterion, row

    def margin(self, view: np.ndarray) -> float:
        return float(self.criterion.row_margins(view)[0][self.row])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion = self.criterion
        values, point, active = criterion.unpack(view)
        for later in ahead:
            later_values = later[criterion.given]
            height = criterion.widest_gap_at(later_values) / MAX_GAP
            try:
                found = criterion.minimiser.descend(later_values, point, active, height)
                found = found or criterion.solve(later_values, None)
            except NoSolution:
                if not criterion.loosen():
                    raise
                self.silent = True
                yield view
                continue
            if (found.active != active).any():
                self.silent = active[self.row] and self._stays_tight(
                    criterion.pack(later_values, found), later
                )
                yield criterion.pack(values, found)

    def _stays_tight(self, new: np.ndarray, old: np.ndarray) -> bool:
        """At a degenerate vertex only the choice among the tight rows may change, which moves nothing."""
        criterion = self.criterion
        face, here = criterion.stand(new)
        return (
            bool((np.abs(criterion.unpack(old)[1] - here.point) <= 1e-14 * face.width).all())
            and criterion.m > 0
        )

    def function(self, view: np.ndarray) -> ca.SX:
        return self.criterion.row_guards[self.row]


class _Overtaking(Crossing):
    """A rival minimiser becomes lower: the root of H = h(rival) - h(current)."""

    def __init__(self, criterion: ArgminCriterion, rival: Minimum) -> None:
        self.criterion, self.rival = criterion, rival
        self._offset = 0.0
        self._merged_at: np.ndarray | None = None
        self._leapt = False

    def _follow(self, view: np.ndarray) -> Minimum | None:
        criterion = self.criterion
        values, point, _ = criterion.unpack(view)
        found = criterion.minimiser.descend(values, self.rival.point, self.rival.active)
        if found is None or not criterion.is_apart(point, found.point):
            self._merged_at = values
            return None
        return found

    def margin(self, view: np.ndarray) -> float:
        found = self._follow(view)
        if found is None:
            return math.inf
        margin = found.value - self.criterion.stand(view)[1].value + self._offset
        if margin <= 0:
            self.rival = found
        return margin

    def soften(self) -> bool:
        """A rival that grows out of the current minimiser takes over once it is lower by part of the gap."""
        if self._leapt or self._merged_at is None:
            return False
        self._leapt = True
        self._offset = 1e-4 * self.criterion.widest_gap_at(self._merged_at)
        return True

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion = self.criterion
        self.rival = self._follow(view) or self.rival
        face, here = criterion.stand(view)
        self.silent = self._leapt and bool((np.abs(self.rival.point - here.point) < 0.02 * face.width).all())
        yield criterion.pack(view[criterion.given], self.rival)

    def function(self, view: np.ndarray) -> ca.SX | None:
        """By the envelope theorem, the difference of the two Lagrangians with their unknowns held."""
        if self._leapt:
            return None
        criterion = self.criterion
        rival = np.concatenate([self.rival.point, self.rival.multipliers])
        at_rival, at_own = (
            ca.substitute(criterion.lagrangian, criterion.unknowns, ca.SX(unknowns))
            for unknowns in (rival, view[criterion.own])
        )
        return at_rival - at_own
