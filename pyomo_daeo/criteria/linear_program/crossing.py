"""The end of a basis: one of its guards reaches zero."""

from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.modes import BasisCriterion
from pyomo_daeo.criteria.linear_program.pivoting import Infeasible, Instant
from pyomo_daeo.criteria.linear_program.region import Region
from pyomo_daeo.criteria.linear_program.tolerances import CLEAR, ROUNDING
from pyomo_daeo.criteria.protocol import Crossing, NoSolution


class GuardCrossing(Crossing):
    """The next basis is the one that is optimal as soon as the guard is clearly negative."""

    def __init__(self, criterion: BasisCriterion, region: Region, guard: int) -> None:
        self.criterion, self.region, self.is_primal = criterion, region, guard < region.primal
        self.weights = region.guards[[guard]].toarray()[0]

    def margin(self, view: np.ndarray) -> float:
        return float(self.weights @ self.criterion.drivers.at(view[self.criterion.given]))

    def function(self, view: np.ndarray) -> ca.SX:
        return ca.densify(ca.dot(ca.SX(self.weights), self.criterion.program.drivers))

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion, parameters = self.criterion, view[self.criterion.given]
        now, later = criterion.instant(parameters), (each[criterion.given] for each in ahead)
        for instant in self._beyond(now, later):
            try:
                region = criterion.optimal_region(self.region, instant)
            except Infeasible as failure:
                if not criterion.loosen(failure, [parameters, *later]):
                    raise
                break
            if region is not self.region:
                self.silent = not self._moves(region, instant)
                yield criterion.pack(parameters, region)
        # Only rounding spoke against the basis. It goes on, and the proof grows more lenient if that recurs.
        self.silent = True
        yield view

    def _beyond(self, now: Instant, later: Iterator[np.ndarray]) -> Iterator[Instant]:
        """The first instant ahead with the guard broken, moved back towards the event so as to skip no other."""
        for parameters in later:
            then = self.criterion.instant(parameters)
            error = np.abs(self.weights) @ (then.primal_errors if self.is_primal else then.dual_errors)
            first, last = self.weights @ now.values, self.weights @ then.values
            if last < -error:
                share = (max(first, 0.0) + CLEAR * error) / (first - last) if last < first else 1.0
                yield then._replace(values=now.values + np.clip(share, 1 / CLEAR, 1) * (then.values - now.values))
                return

    def _moves(self, region: Region, instant: Instant) -> bool:
        """At a degenerate vertex, another basis may describe the same point."""
        old, new = (each.solution[: self.criterion.program.size] for each in (self.region, region))
        return bool((np.abs((new - old) @ instant.values) > ROUNDING * (abs(new - old) @ np.abs(instant.values))).any())


class NearTie(GuardCrossing):
    """A reduced cost that comes close to zero without crossing. Its successor is what a crossing would lead to."""

    def margin(self, view: np.ndarray) -> float:
        return super().margin(view) if self.criterion.region_of(view) is self.region else np.inf

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion, parameters, slope = self.criterion, view[self.criterion.given], np.append(0.0, self.weights[1:])
        now = criterion.instant(parameters)
        depth = max(self.margin(view), 0.0) + CLEAR * np.abs(self.weights) @ (now.dual_errors + ROUNDING)
        try:
            region = criterion.optimal_region(
                self.region, now._replace(values=now.values - depth * slope / (slope @ slope))
            )
        except NoSolution:
            region = self.region
        yield criterion.pack(parameters, region)
