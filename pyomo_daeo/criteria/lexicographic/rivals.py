"""Showing that no other minimiser of a first objective is as good in the later ones.

Each search is for a feasible point that is as low as the tracked one, has other values of the forms, and is better in
one later objective while it is no worse in those before. There is none if the first objective stays above a level.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.lexicographic.first_problem import incidence_of
from pyomo_daeo.criteria.lexicographic.forms import difference
from pyomo_daeo.criteria.paths import Interior, side_by_side
from pyomo_daeo.criteria.sliding.relay import jointly
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Argmin, Relation
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict

# Minimisers whose forms agree to this fraction of their sizes count as one. The proof costs 1 / SAME spans.
SAME = 1e-3
# A size shrinks by FINER while the curvature changes within that distance, if the objective then still rises by
# CLEAR_RISE times the difference that counts as a tie.
FINER, CLEAR_RISE = 10.0, 1e5
# SAME for forms of integers alone, which only rounding blurs.
SAME_WHOLE = 1e-9
# A later objective must be lower by this fraction of its size to count. A smooth tie is located to 1e-7 at best.
BETTER = 1e-5
# However large the other terms of a form or of a later objective are, this share of an integer's step counts.
STEP_SHARE = 0.25


class RivalSearch:
    """For the `criterion` of a `block`. Each of the `forms` counts where its entry of `gates` is 1.

    Unless the block's tie-breakers are `all_later` objectives, a point that ties in them is a rival too.
    """

    def __init__(self, criterion: KktCriterion, block: Argmin, forms: ca.SX, gates: ca.SX, all_later: bool) -> None:
        self.criterion, self.all_later, self._interior = criterion, all_later, Interior()
        own, later = column(block.results()), column(block.tie_breakers)
        other = ca.SX.sym("rival", own.numel())

        def excess(expressions: ca.SX) -> ca.SX:
            return ca.substitute(expressions, own, other) - expressions

        scales, margins = ca.SX.sym("scale", forms.numel()), ca.SX.sym("margin", later.numel())
        beyond, room = ca.SX.sym("beyond", own.numel()), ca.SX.sym("room", 2)
        apart = column([difference(ca.substitute(form, own, other), other, beyond) for form in forms.nonzeros()])
        nearness = 1 - ca.sumsqr(scales * gates * apart)
        common = [ca.substitute(nearness, beyond, own), nearness, *(-room).nonzeros()]
        rises = excess(later).nonzeros()
        kinds = [[*rises[:k], rise + margins[k]] for k, rise in enumerate(rises)] + [rises] * (not all_later)
        decisions = [replace(old, symbol=new) for old, new in zip(block.decisions, other.nonzeros(), strict=True)]
        moved = block.with_expressions(iter(ca.substitute(column(block.expressions()), own, other).nonzeros()))
        view = column([criterion.parameters, criterion.unknowns, criterion.mode])
        place = {key: k for k, key in enumerate(entry_keys(column([view, beyond, scales, margins, room])))}
        self._searches = []
        for rows in kinds:
            limits = moved.inequalities + [Relation(block.name, row) for row in (*common, *rows)]
            problem = Argmin(block.name, decisions, excess(block.objective), moved.equalities, limits)
            problem = problem.with_expressions(iter(criterion.with_whole(column(problem.expressions())).nonzeros()))
            search = Minimiser(problem, timed=criterion.settings.timed, limits=criterion.settings.limits)
            self._searches.append((search, np.array([place[key] for key in entry_keys(search.problem.parameters)])))
        slopes = [ca.fabs(ca.jacobian(each, own)) for each in (forms, later)]
        self._measure = Kernel([view], [*slopes, later, gates * forms])
        self._steps = [_least_steps(each, block) for each in (forms, later)]

    def later_values(self, view: np.ndarray) -> np.ndarray:
        return self._measure(view)[2].copy()

    def _resolution(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance that tells each form apart, and the margin by which each later objective must be lower."""
        minimiser, (forms, later, values, levels) = self.criterion.minimiser, self._measure(view)
        forms, later = (np.nan_to_num(each, posinf=0.0).reshape(-1, self.criterion.n) for each in (forms, later))
        sizes = self._lengths(view)
        distances = forms @ (np.where(minimiser.problem.integer, SAME_WHOLE, SAME) * sizes)
        # A form without a slope here, as u v has none at zero, may still differ elsewhere.
        distances = np.where(distances > 0, distances, SAME * np.where(levels != 0, np.abs(levels), 1.0))
        margins = BETTER * (later @ sizes + SAME_WHOLE * np.abs(values))
        return np.minimum(distances, STEP_SHARE * self._steps[0]), np.minimum(margins, STEP_SHARE * self._steps[1])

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

    def prove(self, path: Path, beyond: Path) -> Verdict:
        """Along a path of views with their radii. LOWER: the `point` may be a rival.

        In a slide, the other side's views lie `beyond` the tie, and are no rivals. Else they are the path again.
        """
        criterion, ends = self.criterion, (path.coefficients[0, 0], path.coefficients[-1, 1])
        distances, margins = (np.maximum(*pair) for pair in zip(*map(self._resolution, ends), strict=True))
        path = side_by_side(path, beyond.columns(slice(criterion.own.start, criterion.own.start + criterion.n)))
        path = self._interior.added_to(path.with_constants([*(1 / distances), *margins]))
        level, verdicts = criterion.minimiser.tie(criterion.stand(ends[0])[1].value), []
        for search, columns in self._searches:
            search.limits, search.sizes = search.limits._replace(gap=0.5 * level), criterion.minimiser.sizes
            verdicts.append(search.prove_level(path.columns(columns), level))
            criterion.tally(replace(verdicts[-1], gap=0.0))
        return jointly(verdicts)


def _least_steps(expressions: ca.SX, block: Argmin) -> np.ndarray:
    """For each, the least constant coefficient that it has of an integer, or infinity."""
    coefficients = np.abs(incidence_of(expressions.nonzeros(), block.decisions)[1])
    is_step = (coefficients > 0) & [decision.integer for decision in block.decisions]
    return np.where(is_step, coefficients, np.inf).min(axis=1)
