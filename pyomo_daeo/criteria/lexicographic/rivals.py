"""Showing that no other minimiser of a first objective is as good in the later ones.

Each search is for a feasible point that is as low as the tracked one, has other values of the forms, and is better in
one later objective while it is no worse in those before. There is none if the first objective stays above a level.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.lexicographic.first_problem import incidence_of
from pyomo_daeo.criteria.lexicographic.forms import difference
from pyomo_daeo.criteria.lexicographic.near import NearMinimisers
from pyomo_daeo.criteria.paths import Interior, side_by_side
from pyomo_daeo.criteria.protocol import given_up
from pyomo_daeo.criteria.sliding.relay import jointly
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.model import Argmin, Relation
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.conditions import lattice_of
from pyomo_daeo.search.presolve.independent_groups import holds
from pyomo_daeo.search.proof import Outcome, Verdict

# Forms that agree to this fraction of their sizes are left to `NearMinimisers`. The proof costs 1 / SAME spans.
SAME = 1e-3
# If that fails, a later objective may be off by its change over this many such distances.
SPREAD = 2.0
# A size shrinks by FINER while the curvature changes within that distance, if the objective then still rises by
# CLEAR_RISE times the difference that counts as a tie.
FINER, CLEAR_RISE = 10.0, 1e5
# SAME for forms of integers alone, which only rounding blurs.
SAME_WHOLE = 1e-9
# A later objective that is close may be off by this fraction of its size. A smooth tie is located to 1e-7 at best.
BETTER = 1e-5
# However large the other terms of a form or of a later objective are, this share of an integer's step counts.
STEP_SHARE = 0.25


class RivalSearch:
    """For the `criterion` of a `block`. Each of the `forms` counts where its entry of `gates` is 1.

    `lifted` has them as decisions of their own where they are such, so that no search tiles what they leave free.
    Unless the block's tie-breakers are `all_later` objectives, a point that ties in them is a rival too.
    """

    def __init__(
        self, criterion: KktCriterion, block: Argmin, forms: ca.SX, lifted: ca.SX, gates: ca.SX, all_later: bool
    ) -> None:
        self._near = NearMinimisers(criterion, block, lifted, gates)
        self._most_margin = criterion.settings.limits.gap or math.inf
        self.criterion, self.all_later, self._interior = criterion, all_later, Interior()
        own, later = column(block.results()), column(block.tie_breakers)
        other = ca.SX.sym("rival", own.numel())

        def excess(expressions: ca.SX) -> ca.SX:
            return ca.substitute(expressions, own, other) - expressions

        scales, margins = ca.SX.sym("scale", forms.numel()), ca.SX.sym("margin", later.numel())
        beyond, room = ca.SX.sym("beyond", own.numel()), ca.SX.sym("room", 2)
        apart = column([difference(ca.substitute(form, own, other), other, beyond) for form in lifted.nonzeros()])
        distance, reaches = ca.sumsqr(scales * gates * apart), ca.SX.sym("reach", 2)
        common = [reaches[0] - ca.substitute(distance, beyond, own), reaches[1] - distance, *(-room).nonzeros()]
        rises = excess(later).nonzeros()
        kinds = [[*rises[:k], rise + margins[k]] for k, rise in enumerate(rises)] + [rises] * (not all_later)
        decisions = [replace(old, symbol=new) for old, new in zip(block.decisions, other.nonzeros(), strict=True)]
        moved = block.with_expressions(iter(ca.substitute(column(block.expressions()), own, other).nonzeros()))
        view = column([criterion.parameters, criterion.unknowns, criterion.mode])
        place = {key: k for k, key in enumerate(entry_keys(column([view, beyond, scales, room, margins, reaches])))}
        self._searches, self._length = [], view.numel()
        for rows in kinds:
            limits = moved.inequalities + [Relation(block.name, row) for row in (*common, *rows)]
            problem = Argmin(block.name, decisions, excess(block.objective), moved.equalities, limits)
            problem = problem.with_expressions(iter(criterion.with_whole(column(problem.expressions())).nonzeros()))
            search = Minimiser(problem, timed=criterion.settings.timed, limits=criterion.settings.limits)
            self._searches.append((search, np.array([place[key] for key in entry_keys(search.problem.parameters)])))
        slopes = [ca.fabs(ca.jacobian(each, own)) for each in (forms, later)]
        self._measure = Kernel([view], [*slopes, later, gates * forms])
        continuous = [decision for decision in block.decisions if not decision.integer]
        self._shares = np.array([SAME if holds(form, continuous) else SAME_WHOLE for form in lifted.nonzeros()])
        self._steps = [_least_steps(each, block) for each in (forms, later)]

    def later_values(self, view: np.ndarray) -> np.ndarray:
        return self._measure(view)[2].copy()

    def _resolution(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distance that tells each form apart; each later objective's margin, and its spread over those."""
        minimiser, sizes, (forms, _, _, levels) = self.criterion.minimiser, self._lengths(view), self._measure(view)
        forms = np.nan_to_num(forms, posinf=0.0).reshape(-1, self.criterion.n)
        distances = forms @ (np.where(minimiser.problem.integer, SAME_WHOLE, SAME) * sizes)
        # A form without a slope here, as u v has none at zero, may still differ elsewhere.
        distances = np.where(distances > 0, distances, self._shares * np.where(levels != 0, np.abs(levels), 1.0))
        spreads = self._margins(view, SPREAD * SAME / BETTER * sizes)
        return np.minimum(distances, STEP_SHARE * self._steps[0]), self._margins(view, sizes), spreads

    def _margins(self, view: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        _, slopes, values, _ = self._measure(view)
        changes = np.nan_to_num(slopes, posinf=0.0).reshape(-1, self.criterion.n) @ lengths
        return np.minimum(BETTER * (changes + SAME_WHOLE * np.abs(values)), STEP_SHARE * self._steps[1])

    def _lengths(self, view: np.ndarray) -> np.ndarray:
        """The decisions' sizes, or less where the objective has finer features, as wells at 350 +- 0.1 are."""
        minimiser, (face, here) = self.criterion.minimiser, self.criterion.stand(view)
        lengths, level = minimiser.sizes.copy(), minimiser.tie(here.value)
        for i in np.flatnonzero(face.free):
            bend, axis = here.hessian[i, i], np.eye(face.n)[i]
            while math.inf > bend * (SAME * lengths[i] / FINER) ** 2 > CLEAR_RISE * level > 0:
                nearby = (face.sample(here.point + way * lengths[i] * axis).hessian[i, i] for way in (SAME, -SAME))
                if not any(abs(each - bend) > 0.5 * bend for each in nearby):
                    break
                lengths[i] /= FINER
        return lengths

    def distance(self, view: np.ndarray, point: np.ndarray) -> float:
        """Between the forms of a view and of a point, in units of what tells them apart."""
        other, start = view.copy(), self.criterion.own.start
        other[start : start + len(point)] = point
        changes, units = self._measure(other)[3].copy() - self._measure(view)[3], self._resolution(view)[0]
        return float(np.linalg.norm(changes / units))

    def prove(self, path: Path, beyond: Path, is_better: Callable[[Verdict], bool]) -> Verdict:
        """Along a path of views with their radii. LOWER: the `point` may be a rival. The gap is the later objectives'.

        In a slide, the other side's views lie `beyond` the tie, and are no rivals. Else they are the path again.
        `is_better` tells whether a point that a search has found leads to a better minimiser.
        """
        criterion, ends = self.criterion, (path.coefficients[0, 0], path.coefficients[-1, 1])
        distances, margins, spreads = (np.maximum(*pair) for pair in zip(*map(self._resolution, ends), strict=True))
        near = self._near.prove(path, distances)
        if near.outcome is Outcome.BLURRED or (near.outcome is Outcome.LOWER and is_better(near)):
            return replace(near, checked_until=float(path.times[0]), unproved=None)
        decisions = beyond.columns(slice(criterion.own.start, criterion.own.start + criterion.n))
        columns = self._interior.added_to(side_by_side(path, decisions).with_constants([*(1 / distances)]))
        if near.outcome is Outcome.PROVED or not self.all_later:
            verdicts = [self._beyond_margin(k, columns, margins, is_better) for k in range(len(self._searches))]
            return _added_up(verdicts if near.outcome is Outcome.PROVED else [*verdicts, given_up(path)])
        # Minimisers may be close together, as at a fork. So none is left out, and the margins cover their spread.
        spreads, reaches = np.minimum(spreads, self._most_margin), [-1.0, -1.0 if beyond is path else 1.0]
        verdicts = [replace(self._search(k, columns, spreads, reaches), gap=each) for k, each in enumerate(spreads)]
        return _added_up(verdicts)

    def _beyond_margin(self, k: int, path: Path, margins: np.ndarray, is_better: Callable[[Verdict], bool]) -> Verdict:
        """The k-th search. It needs no gap if all minimisers with other forms are clearly worse."""
        verdict = self._search(k, path, -margins)
        if k == len(margins) or verdict.outcome is Outcome.PROVED:
            return verdict
        if verdict.outcome is Outcome.LOWER:
            if is_better(verdict):
                return verdict
            view = path.at(verdict.time)[: self._length]
            steps = np.abs(verdict.point - self.criterion.unpack(view)[1])
            ends = path.coefficients[[0, -1], [0, 1], : self._length]
            margins = np.minimum(margins, np.maximum(*(self._margins(end, steps) for end in ends)))
        margins = np.minimum(margins, self._most_margin)
        return replace(self._search(k, path, margins), gap=float(margins[k]))

    def _search(self, k: int, path: Path, margins: np.ndarray, reaches: Sequence[float] = (1.0, 1.0)) -> Verdict:
        """A point is left out if it is within its reach of the tracked one, or of the one beyond."""
        criterion, (search, columns) = self.criterion, self._searches[k]
        level = criterion.minimiser.tie(criterion.stand(path.coefficients[0, 0, : self._length])[1].value)
        search.limits, search.sizes = search.limits._replace(gap=0.5 * level), criterion.minimiser.sizes
        verdict = search.prove_level(path.with_constants([*margins, *reaches]).columns(columns), level)
        return criterion.tally(replace(verdict, gap=0.0))


def _added_up(verdicts: list[Verdict]) -> Verdict:
    return replace(jointly(verdicts), gap=float(sum(each.gap for each in verdicts)))


def _least_steps(expressions: ca.SX, block: Argmin) -> np.ndarray:
    """For each, the least step of its terms that are polynomials in integers, or infinity."""
    whole = {decision.symbol.element_hash() for decision in block.decisions if decision.integer}
    coefficients = np.abs(incidence_of(expressions.nonzeros(), block.decisions)[1])
    is_step = (coefficients > 0) & [decision.integer for decision in block.decisions]
    steps = np.where(is_step, coefficients, np.inf).min(axis=1)
    for k, expression in enumerate(expressions.nonzeros() if whole else ()):
        for weight, term in additive_terms(expression):
            if (lattice := lattice_of(term, whole)) and lattice.step and weight:
                steps[k] = min(steps[k], abs(weight) * float(lattice.step))
    return steps
