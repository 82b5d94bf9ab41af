"""A criterion that reads the results of a sliding one has a second solution, on the other side of the tie."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing
from pyomo_daeo.criteria.sliding.relay import NO_POINT, Relayed, Role
from pyomo_daeo.criteria.sliding.slider import when
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict


class Shadow(Criterion):
    """The `base` in other `symbols`, while the `flag` is set. Otherwise its unknowns and mode are 0."""

    def __init__(self, base: Criterion, symbols: ca.SX, flag: ca.SX) -> None:
        parameters, unknowns, mode = ca.vertsplit(symbols, [0, base.own.start, base.own.stop, symbols.numel()])
        super().__init__(base.name, column([flag, parameters]), unknowns, mode)
        self.base, self._role = base, Role(base, self, symbols)
        self.chatter, self.trouble, self.always_checked = base.chatter, base.trouble, base.always_checked
        self.equations = when(flag, self._role.renamed(base.equations), unknowns)
        self.guards = when(flag, self._role.renamed(base.guards), 1)
        self.typical, self.controlled, self.wants_own_radii = base.typical, base.controlled, base.wants_own_radii

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        if view[0]:
            return self._role.put(view, self.base.settle(view[1:], fresh))
        return np.append(view[self.given], np.zeros(len(view) - self.own.start))

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        return [self._role.put(view, each) for each in self.base.revisions(view[1:], thorough)] if view[0] else []

    def prove(self, path: Path, leniency: int) -> Verdict:
        if path.coefficients[0, 0, 0]:
            return self.base.prove(path.columns(self._role.entries), leniency)
        return Verdict(Outcome.PROVED, path.times[-1], NO_POINT, path.times[-1])

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        return self.base.glance(view[1:], time, thorough) if view[0] else super().glance(view, time, thorough)

    def prove_leap(self, path: Path, after: np.ndarray) -> Verdict | None:
        if path.coefficients[0, 0, 0] and after[0]:
            return self.base.prove_leap(path.columns(self._role.entries), after[1:])
        return None

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        crossing = self.base.crossing(view[1:], verdict)
        return crossing and Relayed(crossing, self._role)

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        view = departure.coefficients[0, 0]
        own = self._role.at_rest(arrival, departure) if view[0] else None
        return None if own is None else self._role.put(view, own)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return self.base.changes(before[1:], after[1:]) if before[0] and after[0] else []
