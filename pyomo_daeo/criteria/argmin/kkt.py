"""The KKT conditions of an embedded problem, with the active set as the mode.

The unknowns are the decisions and the constraints' multipliers. A *row* is a constraint or a bound. An integer
rests on a lower bound of its own, whose value is in the mode too. Last come the weights of `Flatness`, if any.
"""

import math
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion, NoSolution, Settings
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column, dense
from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.local.flatness import FlatMinimum, Flatness
from pyomo_daeo.search.local.scales import Evaluation
from pyomo_daeo.search.minimiser import Minimiser, NoMinimum
from pyomo_daeo.search.proof import Outcome
from pyomo_daeo.search.tolerances import POINT_ROUNDING, STRICT_SHARE

# A row this close to its limit, as a share of the decisions' ranges, may be the one that ends a piece of the set.
TIGHT = 1e-4
# A slope this far below its terms is rounding.
CANCELLED = 1e-12


@lru_cache(maxsize=64)
def _conditions(n: int, m: int) -> ca.Function:
    """The equations and the rows' guards, for n decisions and m constraints. Calling it is quicker than writing them.

    A row's guard is its multiplier if it is active, and its slack if not. The equations take the `regular` slope.
    """
    arguments = ca.SX.sym("argument", 3 * m + 7 * n)
    parts = ca.vertsplit(arguments, np.cumsum([0, n, m, m, n, n, n, n, m, n, n]).tolist())
    y, multipliers, held, on_lower, on_upper, slope, regular, constraints, lower, upper = parts
    equations = [
        ca.if_else(on_lower + on_upper, y - on_lower * lower - on_upper * upper, regular),
        ca.if_else(held, constraints, multipliers),
    ]
    guards = [
        ca.if_else(held, multipliers, -constraints),
        ca.if_else(on_lower, slope, y - lower),
        ca.if_else(on_upper, -slope, upper - y),
    ]
    return ca.Function("conditions", [arguments], [column(equations), column(guards)])


# Samples stay on one branch of a kink, and see nothing of what lies between two. So a minimiser passes from one to the
# next without a jump only within this share of its size, which covers a rival that takes over a little late.
ACROSS_BRANCHES = 1e-5


class KktCriterion(Criterion):
    """The equations and guards of an `Argmin`, and what can be read from one view of it."""

    def __init__(self, block: Argmin, settings: Settings) -> None:
        self.minimiser = Minimiser(block, timed=settings.timed, limits=settings.limits)
        self.settings = settings
        # The parameters of the last global solve, if its proof met nothing that might tie.
        self.untied_at: bytes | None = None
        problem, derivatives = self.minimiser.problem, self.minimiser.derivatives
        self.n, self.m = n, m = problem.size, problem.rows
        y, multipliers, mode = problem.decisions, problem.multipliers, ca.SX.sym("active", m + 2 * n)
        self.whole = whole = ca.SX.sym("whole", int(problem.integer.sum()))
        self._flatness = Flatness(problem)
        weights = ca.SX.sym("weight", self._flatness.markers.numel() if settings.flat else 0)
        super().__init__(block.name, problem.parameters, column([y, multipliers]), column([mode, whole, weights]))
        self._weights = slice(self.own.stop + mode.numel() + whole.numel(), self.own.stop + self.mode.numel())
        self.controlled[n:], self.peaks = False, [self.minimiser.extremes, self.minimiser.depletion.peaks]

        declared = self.minimiser.domain.declared
        bounds = ca.SX(np.where(np.isfinite(declared), declared, 0.0).ravel())
        if problem.has_integers:
            bounds[np.flatnonzero(problem.integer).tolist(), 0] = whole
        slope = derivatives.stationarity
        regular = slope + self._flatness.pull(weights) if settings.flat else slope
        arguments = column([self.unknowns, mode, slope, regular, derivatives.constraints, bounds])
        self.equations, self.row_guards = _conditions(n, m).call([dense(arguments)])
        real_bounds = np.isfinite(declared) & (declared[0] != declared[1]) & ~problem.integer
        self._guarded = np.concatenate([np.arange(m) >= problem.equalities, *real_bounds])
        self.guards = self.row_guards[np.flatnonzero(self._guarded).tolist(), 0]

    @cached_property
    def lagrangian(self) -> ca.SX:
        derivatives = self.minimiser.derivatives
        return derivatives.objective + ca.dot(self.minimiser.problem.multipliers, derivatives.constraints)

    def with_whole(self, expressions: ca.SX) -> ca.SX:
        """With the integers taken from the mode, where they are exact."""
        problem = self.minimiser.problem
        return ca.substitute(expressions, problem.decisions[np.flatnonzero(problem.integer).tolist(), 0], self.whole)

    def unpack(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A view's parameters, decisions and active set."""
        return view[self.given], view[self.own][: self.n], view[self.discrete][: self.m + 2 * self.n] != 0

    def pack(self, values: np.ndarray, minimum: KktPoint) -> np.ndarray:
        flat, whole = self._sharpened(values, minimum), minimum.point[self.minimiser.problem.integer]
        minimum, weights = flat or (minimum, 0.0)
        view = np.concatenate([values, self._exact_zeros(values, minimum), minimum.multipliers, minimum.active, whole])
        count = self._weights.stop - self._weights.start
        return np.append(view, np.resize(weights, count)) if count else view

    def _exact_zeros(self, values: np.ndarray, minimum: KktPoint) -> np.ndarray:
        """The point, with 0 for rounding errors where that fits its active constraints better.

        A condition such as y > 0 has no terms by which to tell 1e-33 from a value.
        """
        point, is_active = minimum.point, minimum.active[: self.m]
        is_tiny = (point != 0) & (np.abs(point) < POINT_ROUNDING * self.minimiser.sizes)
        if not (is_active.any() and is_tiny.any()):
            return point
        face, here = self.minimiser.stand(np.concatenate([values, point, minimum.multipliers]), minimum.active)
        for k in np.flatnonzero(is_tiny & face.free & (face.lower <= 0) & (face.upper >= 0)):
            there = face.sample(np.where(np.arange(self.n) == k, 0.0, here.point))
            gains = (np.abs(here.constraints) - np.abs(there.constraints))[is_active]
            here = there if gains.min() >= 0 < gains.max() and math.isfinite(there.value) else here
        return here.point

    def _sharpened(self, values: np.ndarray, minimum: KktPoint) -> FlatMinimum | None:
        if minimum.is_curved or np.count_nonzero(minimum.active) >= self.n:
            return None
        face, here = self.minimiser.stand(np.concatenate([values, minimum.point, minimum.multipliers]), minimum.active)
        with np.errstate(all="ignore"):
            face.width = self.minimiser.ladder.at(face, here, may_be_flat=True)
            flat = self._flatness.sharpened(face, values, minimum, self.minimiser.max_gap)
        self.was_flat |= flat is not None
        return flat

    def is_flat(self, view: np.ndarray) -> bool:
        return bool(view[self._weights].any())

    def stand(self, view: np.ndarray) -> tuple[Face, Evaluation]:
        """The view's active set and multipliers, and the functions at its point."""
        return self.minimiser.stand(view[: self.own.stop], self.unpack(view)[2])

    def row_margins(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's guard, scaled to the sizes, and the amount by which rounding may make it negative."""
        face, here = self.stand(view)
        distances, allowance = face.distances(here), face.allowance(here)
        margins = np.where(self._guarded, np.where(face.active, face.forces(here), -distances), math.inf)
        if self.minimiser.added:
            allowance = self.minimiser.added.allowance(face, here, self.minimiser.max_gap)
        # An equality outside the active set follows from the others, and must keep doing so.
        implied = np.flatnonzero(~face.active[: face.equalities])
        margins[implied] = allowance[implied] - np.abs(distances[implied])
        noise = np.where(face.active, 0.1 * STRICT_SHARE * self.minimiser.max_gap / (self.n + self.m), allowance)
        return np.where(np.isnan(margins), math.inf, margins), noise

    def broken_row(self, view: np.ndarray) -> int | None:
        margins, noise = self.row_margins(view)
        excess = margins / np.maximum(noise, 1e-250)
        return int(excess.argmin()) if excess.min() < -1 else None

    def tight_slacks(self, view: np.ndarray) -> list[ca.SX]:
        """From g(y, p) and the equations K(y, p) = 0: dg/dp = g_p - g_y K_y⁻¹ K_p."""
        is_slack = ~self.unpack(view)[2] & self._guarded
        rows = np.flatnonzero(is_slack & (np.abs(self.row_margins(view)[0]) < TIGHT))
        guards, of_guards, of_equations = (each.full() for each in self._linearised(view))
        try:
            response = np.linalg.solve(of_equations[:, self.own], of_equations[:, self.given])
        except np.linalg.LinAlgError:
            return []
        direct, indirect = of_guards[rows, self.given], of_guards[rows, self.own]
        slopes = direct - indirect @ response
        slopes[np.abs(slopes) <= CANCELLED * (np.abs(direct) + np.abs(indirect) @ np.abs(response))] = 0
        change = self.parameters - view[self.given]
        pairs = zip(guards[rows, 0], slopes, strict=True)
        return [value + ca.dot(ca.SX(slope), change) for value, slope in pairs if slope.any()]

    @cached_property
    def _linearised(self) -> ca.Function:
        smooth = ca.vertcat(self.parameters, self.unknowns)
        results = [self.row_guards, ca.jacobian(self.row_guards, smooth), ca.jacobian(self.equations, smooth)]
        return ca.Function("linearised", [ca.vertcat(smooth, self.mode)], results)

    def continues(self, before: np.ndarray, after: np.ndarray) -> bool:
        """A close minimiser with no ridge in between lies in the same valley."""
        face, new = self.stand(after)
        old = face.sample(former := self.unpack(before)[1])
        # No ridge shows between two pieces of a curved constraint, since the samples are moved onto it.
        near = np.minimum(0.02 * face.width, 0.1 * self.minimiser.ladder.of_constraints(face, new, face.width))
        if (np.round(former) != np.round(new.point))[self.minimiser.problem.integer].any():
            near = np.minimum(near, ACROSS_BRANCHES * face.width)
        if not (np.abs(new.point - old.point) < near)[self.minimiser.visible].all():
            return False
        # Halfway there may be a third of several evenly spaced wells.
        ridges = (face.project(old.point + share * (new.point - old.point)) for share in (0.5, 0.618))
        return all(each is not None and each.value <= max(old.value, new.value) + face.noise(new) for each in ridges)

    def solve(self, values: np.ndarray, guess: KktPoint | None) -> KktPoint:
        """The global minimum, or the best one that the budget finds."""
        guess = guess or next(iter(self.minimiser.multistart(values, 1)), None)
        flat = guess and self._sharpened(values, guess)
        self.minimiser.derivatives.is_flat = flat is not None
        try:
            best, verdicts = self.minimiser.solve(values, flat.minimum if flat else guess)
        except NoMinimum as fault:
            if not self.counts:
                raise
            # Later in a run, this keeps the result so far.
            raise NoSolution(str(fault)[0].lower() + str(fault)[1:-1]) from None
        for verdict in verdicts:
            self.tally(verdict)
        is_untied = verdicts[-1].outcome is Outcome.PROVED and verdicts[-1].witness is None
        self.untied_at = values.tobytes() if is_untied else None
        if best is not None:
            return best
        if verdicts[-1].outcome is Outcome.PROVED and self.m:
            raise NoSolution(f"the problem in {self.name} is infeasible: no point satisfies its constraints and bounds")
        raise NoSolution(
            f"no feasible minimiser of {self.name} was found at which its functions are smooth. Check that its "
            "objective is defined and bounded below within the bounds, and that its constraints can hold"
        )

    def loosen(self) -> bool:
        """Allow the constraints the error that the states may have, once the strict problem is infeasible."""
        if self.minimiser.slack or not self.m:
            return False
        self.minimiser.slack = min(max(self.settings.rtol, 1e-9), 1e-6)
        return True
