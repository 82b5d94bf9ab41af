"""The end of a basis: one of its guards reaches zero."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.modes import BasisCriterion
from pyomo_daeo.criteria.linear_program.pivoting import Infeasible, Instant, signed
from pyomo_daeo.criteria.linear_program.tolerances import CLEAR, ROUNDING
from pyomo_daeo.criteria.protocol import Crossing, NoSolution


class GuardCrossing(Crossing):
    """The next basis is the one that is optimal as soon as the guard is clearly negative."""

    def __init__(self, criterion: BasisCriterion, label: float, weights: np.ndarray, is_primal: bool) -> None:
        self.criterion, self.label, self.weights, self.is_primal = criterion, label, weights, is_primal

    def margin(self, view: np.ndarray) -> float:
        drivers, parameters = self.criterion.drivers, view[self.criterion.given]
        residue = 0.0 if self.is_primal else np.abs(self.weights) @ drivers.residue(parameters)
        return float(self.weights @ drivers.at(parameters) + residue)

    def function(self, view: np.ndarray) -> ca.SX:
        return ca.densify(ca.dot(ca.SX(self.weights), self.criterion.program.drivers))

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion, parameters = self.criterion, view[self.criterion.given]
        now, later = criterion.instant(parameters), (each[criterion.given] for each in ahead)
        old = criterion.region_of(view)
        assert old is not None
        for instant in self._beyond(now, later):
            try:
                new = criterion.optimal_region(old, instant)
            except Infeasible as failure:
                if not criterion.drivers.loosen(failure.weights, parameters, later):
                    raise
                break
            if new.label != self.label:
                # At a degenerate vertex, another basis may describe the same point.
                self.silent = not signed(new.decisions - old.decisions, instant.values, instant.dual_errors).any()
                yield criterion.pack(parameters, new)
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


class NearTie(GuardCrossing):
    """A reduced cost that comes close to zero without crossing. Its successor is what a crossing would lead to."""

    def margin(self, view: np.ndarray) -> float:
        return super().margin(view) if self.criterion.label_in(view) == self.label else np.inf

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion, parameters, slope = self.criterion, view[self.criterion.given], np.append(0.0, self.weights[1:])
        now = criterion.instant(parameters)
        depth = max(self.margin(view), 0.0) + CLEAR * np.abs(self.weights) @ (now.dual_errors + ROUNDING)
        beyond = now._replace(values=now.values - depth * slope / (slope @ slope))
        with suppress(NoSolution):
            view = criterion.pack(parameters, criterion.optimal_region(criterion.region_of(view), beyond))
        yield view
