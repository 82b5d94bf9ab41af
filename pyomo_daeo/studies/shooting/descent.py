"""Runs Ipopt in rounds, each scaled afresh, until a point passes our own test of optimality."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from pyomo_daeo.errors import SimulationError
from pyomo_daeo.search.local.starting_points import spread_points
from pyomo_daeo.sensitivity.functionals import values_at
from pyomo_daeo.studies.shooting.feasibility import least_violation
from pyomo_daeo.studies.shooting.ipopt import NEARLY_FEASIBLE, IpoptRun
from pyomo_daeo.studies.shooting.optimality import SLACK, Scaled
from pyomo_daeo.studies.shooting.shots import Shooter, Shot

OTHER_STARTS = 8
MAX_ROUNDS = 20
FIRST_REACH = 0.7
"""After a round that has lost the constraints, the next go only so many units, which keeps a decision's sign."""


class Descent:
    """`on_iteration` is called with each iterate's objective."""

    def __init__(self, shooter: Shooter, max_iterations: int, on_iteration: Callable[[float], None]) -> None:
        self.shooter, self.max_iterations, self.on_iteration = shooter, max_iterations, on_iteration
        self.first = self._first()

    def descend(self, shot: Shot) -> tuple[Shot, str]:
        """The last point, and why it is no optimum if it is not."""
        failure, stuck, moved, reach = "", 0, False, np.inf
        for _ in range(MAX_ROUNDS):
            scalings = [Scaled(self.shooter, shot, units) for units in self._units(shot.decisions)]
            is_feasible = scalings[0].infeasibility.max(initial=0.0) <= 1
            unmet = [scaled for scaled in scalings if not (is_feasible and scaled.is_stationary())]
            if not unmet:
                return shot, ""
            if self.shooter.iterations >= self.max_iterations:
                return shot, f"it took {self.shooter.iterations} iterations. Call it again, or raise max_iterations"
            if stuck > len(unmet):
                break
            if not moved and (scalings[0].is_constant & (scalings[0].infeasibility > 1)).any():
                shot, moved = self._least_infeasible(shot, scalings[0].sizes), True
                continue
            scaled = unmet[stuck % len(unmet)]
            if is_feasible or stuck == 0:
                run = IpoptRun(scaled, self._proceed)
                last = run.solve(self.shooter.iterations > 0 and not stuck, reach if is_feasible else np.inf)
                failure = run.failure or failure
            else:  # the objective may have drawn the last round to where the constraints cannot be met
                last = least_violation(scaled, self._proceed)
            last = self._onto_bounds(last, scaled)
            if is_feasible and (last.excess > NEARLY_FEASIBLE * scaled.sizes).any():
                reach = min(reach / 4, FIRST_REACH)
                continue
            stuck = 0 if self._gains(last, scaled) else stuck + 1
            shot = last if self._gains(last, scaled, 0.0) else shot
        return shot, self._fault(Scaled(self.shooter, shot, self._units(shot.decisions)[0]), failure)

    def _least_infeasible(self, shot: Shot, sizes: np.ndarray) -> Shot:
        """The best of the other starts, for a point at which no decision moves a violated constraint."""
        for start in list(self._starts())[1:]:
            with suppress(SimulationError):
                if ((other := self.shooter.shoot(start)).excess / sizes).max() < (shot.excess / sizes).max():
                    shot = other.differentiated()
        return shot

    def _proceed(self, objective: float) -> bool:
        self.shooter.iterations += 1
        self.on_iteration(objective)
        return self.shooter.iterations < self.max_iterations

    def _gains(self, new: Shot, about: Scaled, margin: float = 1.0) -> bool:
        """Whether a shot is more feasible, or feasible and lower, by the `margin` times what is noise."""
        old, allowed = about.shot, about.tolerance * about.sizes
        before, after = (max(float((shot.excess / allowed).max(initial=0.0)), 1.0) for shot in (old, new))
        if before > 1:
            return after == 1 or after < 0.9 * before
        noise = about.tolerance * np.abs(about.slopes(old)[0]).max() + self.shooter.tolerance * abs(old.values[0])
        # A nearly feasible point that is lower is a better start for the next round than the one that led there.
        return bool(old.values[0] - new.values[0] > (2 * margin - 1) * noise) and (after == 1 or margin == 0)

    def _onto_bounds(self, shot: Shot, about: Scaled) -> Shot:
        """An interior-point method ends just short of the active bounds."""
        (low, high), reach = self.shooter.problem.bounds, SLACK * self.shooter.tolerance * about.units
        decisions = np.where(shot.decisions - low <= reach, low, shot.decisions)
        decisions = np.where(high - decisions <= reach, high, decisions)
        if (decisions != shot.decisions).any():
            with suppress(SimulationError):
                moved = self.shooter.shoot(decisions).differentiated()
                if self._gains(moved, Scaled(self.shooter, shot, about.units), 0.0):
                    return moved
        return shot

    def _fault(self, scaled: Scaled, failure: str) -> str:
        if scaled.infeasibility.max(initial=0.0) > 1:
            worst = int(scaled.infeasibility.argmax())
            name, amount = self.shooter.problem.functional.names[1 + worst], scaled.shot.excess[worst]
            return f"it found no feasible point: '{name}' is violated by {amount:.3g}"
        if failure:
            return f"the way downhill leads to runs that fail. {failure.rstrip('.')}"
        return "the last point does not meet the conditions of an optimum. Bound the decisions, or tighten rtol"

    def _units(self, decisions: np.ndarray) -> list[np.ndarray]:
        """The decisions' ranges, preceded by their own sizes where those are far smaller."""
        width, sizes = np.ptp(self.shooter.problem.bounds, axis=0), np.maximum(np.abs(decisions), 1)
        # Bounds such as 1e20 say nothing of a decision's size.
        ranges = np.where((width > 0) & (width < 1e6 * sizes), width, sizes)
        own = np.maximum(np.abs(decisions), np.where(self.first.decisions == 0, np.inf, np.abs(self.first.decisions)))
        small = own < 1e-2 * ranges
        return [np.where(small, own, ranges), ranges] if small.any() else [ranges]

    def _first(self) -> Shot:
        failure = None
        for start in self._starts():
            try:
                return self.shooter.shoot(start).differentiated()
            except SimulationError as error:
                failure = failure or error
        assert failure is not None
        failure.add_note("This is the run at the first decisions. Others within their bounds failed too.")
        raise failure

    def _starts(self) -> Iterator[np.ndarray]:
        problem = self.shooter.problem
        given, (low, high) = values_at(problem.model, problem.locations), problem.bounds
        yield given
        reach = np.where(np.isfinite(high - low), np.inf, np.where(given == 0, 1, np.abs(given)))
        given = np.clip(given, low, high)
        low, high = np.maximum(low, given - reach), np.minimum(high, given + reach)
        for fractions in (0.5, 0.05, 0.95, *spread_points(OTHER_STARTS - 3, len(given))):
            yield low + fractions * (high - low)
