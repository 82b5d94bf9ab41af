"""Showing that the minimisers near the tracked one all have its forms.

With s the squared distance between the forms, the tracked point is proved to minimise h - w s within s <= 1. A point
there that is as low as it in h then has s <= gap / w. So no search need come close to the tracked point.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.lexicographic.forms import difference
from pyomo_daeo.criteria.paths import as_computed
from pyomo_daeo.criteria.protocol import given_up
from pyomo_daeo.graph.model import Argmin, Relation
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# The weight w, as a fraction of the objective's height. A regular minimum rises by a thousand times that at s = 1.
WEIGHT = 1e-9
# The largest s that counts as zero. That is about the distance within which any two minimisers count as one.
SAME_POINT = 1e-5


class NearMinimisers:
    """For the `criterion` of a `block`. Each of the `forms` counts where its entry of `gates` is 1."""

    def __init__(self, criterion: KktCriterion, block: Argmin, forms: ca.SX, gates: ca.SX) -> None:
        whole = {decision.symbol.element_hash() for decision in block.decisions if decision.integer}
        self.criterion, own = criterion, column(block.results())
        self._is_needed = not (set(entry_keys(own)) - whole).isdisjoint(symbol_keys(forms))
        other, scales, weight = ca.SX.sym("near", own.numel()), ca.SX.sym("scale", forms.numel()), ca.SX.sym("weight")
        apart = column([difference(ca.substitute(form, own, other), other, own) for form in forms.nonzeros()])
        distance = criterion.with_whole(ca.sumsqr(scales * gates * apart))
        moved = block.with_expressions(iter(ca.substitute(column(block.expressions()), own, other).nonzeros()))
        decisions = [replace(old, symbol=new) for old, new in zip(block.decisions, other.nonzeros(), strict=True)]
        limits = [*moved.inequalities, Relation(block.name, distance - 1)]
        problem = Argmin(block.name, decisions, moved.objective - weight * distance, moved.equalities, limits)
        self._search = Minimiser(problem, timed=criterion.settings.timed)
        given = column([criterion.parameters, criterion.unknowns, criterion.mode, scales, weight])
        place = {key: k for k, key in enumerate(entry_keys(given))}
        # The guess is the tracked point, with no multiplier for the last constraint.
        self._columns = [place[key] for key in entry_keys(self._search.problem.parameters)]
        self._columns += [*range(criterion.own.start, criterion.own.stop), len(place)]

    def prove(self, path: Path, distances: np.ndarray) -> Verdict:
        """Along a path of views with their radii. A form has the unit of its entry of `distances`."""
        criterion, end = self.criterion, float(path.times[-1])
        if not self._is_needed:
            return Verdict(Outcome.PROVED, end, np.zeros(0), end)
        active, weight = criterion.unpack(path.coefficients[0, 0])[2], WEIGHT * criterion.minimiser.height
        path = as_computed(path).with_constants([*(1 / distances), weight, 0.0]).columns(np.array(self._columns))
        if path.radii is not None:
            path.radii[:, self._search.problem.parameters.numel() :] = 0
        verdict = self._search.thrifty().prove(path, np.insert(active, criterion.m, False), np.inf, 0)
        criterion.tally(replace(verdict, gap=0.0))
        return given_up(path) if verdict.outcome is Outcome.PROVED and verdict.gap > SAME_POINT * weight else verdict
