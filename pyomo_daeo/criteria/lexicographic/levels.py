"""How far the tolerance on a later problem's constraints and bounds lets an earlier objective rise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.paths import as_computed, unproved_before, whole_pieces
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.model import Relation
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.search.tolerances import STRICT_SHARE


class Earlier(Protocol):
    """The criterion of an earlier objective, which a *level* row holds down. Rises are in the units of that row."""

    @property
    def most_rise(self) -> float: ...

    def concede(self, rise: float) -> None:
        """Count a rise in the gap."""


class LevelRows:
    """Those of the `rows` of a `criterion` that are levels, which their names tell."""

    def __init__(self, criterion: KktCriterion, rows: list[Relation], earlier: Mapping[str, Earlier]) -> None:
        problem, declared = criterion.minimiser.problem, criterion.minimiser.domain.declared
        lower, upper = np.clip(declared, -1e300, 1e300)
        y, is_active = problem.decisions, criterion.mode
        # A decision beyond its bound may pay for the rise of others.
        beyond = ca.fmax(ca.fmax(lower - y, y - upper), 0)
        symbols, self._checks = column([criterion.parameters, criterion.unknowns, criterion.mode]), []
        for k, row in enumerate(rows):
            if row.name in earlier:
                excess = ca.fabs(row.residual) if k < problem.equalities else ca.fmax(row.residual, 0)
                rise = (1 - is_active[k]) * excess + ca.dot(ca.fabs(ca.gradient(row.residual, y)), beyond)
                self._checks.append((earlier[row.name], SignCheck(symbols, -criterion.with_whole(rise))))

    def __bool__(self) -> bool:
        return bool(self._checks)

    def qualify(self, verdict: Verdict, path: Path, leniency: int) -> Verdict:
        """The verdict on a path of views with their radii, but for where an earlier objective may rise too far."""
        if not (count := whole_pieces(path, verdict)):
            return replace(verdict, checked_until=float(path.times[0]))
        start, end = path.times[[0, count]].tolist()
        verdict, path = replace(verdict, checked_until=end), as_computed(path.pieces(0, count))
        for earlier, check in self._checks:
            ceiling = earlier.most_rise
            found = check.nonnegative(path, min(STRICT_SHARE * 10**leniency, 1.0) * ceiling, ceiling)
            if found.outcome is Outcome.BLURRED:
                return replace(found, checked_until=start, unproved=None)
            if found.outcome is Outcome.PROVED:
                earlier.concede(found.gap)
            else:
                verdict = unproved_before(verdict, path)
        return verdict
