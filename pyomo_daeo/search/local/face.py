"""The geometry of an active set: its tangent space, its multipliers, and the way back onto it.

Distances are in units of the decisions' sizes. Rows count the constraints, then the lower bounds, then the
upper bounds.
"""

from typing import NamedTuple

import numpy as np

from pyomo_daeo.numerics.newton import Solve, least_squares, newton
from pyomo_daeo.search.local.derivatives import Derivatives
from pyomo_daeo.search.local.least_distance import least_distance
from pyomo_daeo.search.local.scales import Evaluation, constraint_terms, finite, sizes_at, with_pinned_capped
from pyomo_daeo.search.tolerances import LOCAL_FEASIBILITY, ROUNDING

# So far inside its bounds, in sizes, a point is clear of the pole that a root or a logarithm has on them.
INWARD = 1e-3
# Among normals of unit size: a remainder below DEPENDENT adds no row, and a singular value below SINGULAR is zero.
DEPENDENT, SINGULAR = 1e-11, 1e-15
# A row is approached only at over this share of a step's length, and is touched within TOUCHING sizes.
PARALLEL, TOUCHING = 1e-10, 1e-15


class Ranges(NamedTuple):
    """The decisions' bounds, and what all faces within them have in common. A `unit` is a width of at most 1."""

    lower: np.ndarray
    upper: np.ndarray
    pinned: np.ndarray
    widths: np.ndarray
    units: np.ndarray
    auxiliary: np.ndarray

    @classmethod
    def of(cls, lower: np.ndarray, upper: np.ndarray, auxiliary: np.ndarray) -> "Ranges":
        widths = np.where(pinned := lower == upper, 1.0, upper - lower)
        return cls(lower, upper, pinned, widths, np.minimum(widths, 1.0), auxiliary)


class Face:
    """An active set of a problem whose parameters are at `values`. `slack` is the violation allowed.

    `width` holds the decisions' sizes at the last point given to `rescale`. Up to the `peaks`, they grow until the
    slack makes up for the parameters' `overshoots`, which are errors of integration.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        values: np.ndarray,
        ranges: Ranges,
        peaks: np.ndarray,
        active: np.ndarray | None = None,
        slack: float = 0.0,
        overshoots: np.ndarray | None = None,
    ) -> None:
        problem = derivatives.problem
        self.n, self.m, self.equalities = problem.size, problem.rows, problem.equalities
        self.lower, self.upper, self.pinned, self._widths, self.width, self._auxiliary = ranges
        self._peaks, self._overshoots = peaks, overshoots
        self._steepest: np.ndarray | float = np.inf
        self.active = np.zeros(self.m + 2 * self.n, dtype=bool) if active is None else active.copy()
        self.active[self.m : self.m + self.n][self.pinned] = True
        self.multipliers = np.zeros(self.m)
        self.slack = max(slack, LOCAL_FEASIBILITY)
        self._evaluate, self.values = derivatives.evaluate, values
        self.is_flat = derivatives.is_flat
        self.is_curved = self.m > 0 and derivatives.curved.any()
        self.is_singular = False
        self._kept: tuple[Evaluation, np.ndarray, np.ndarray] | None = None

    @property
    def free(self) -> np.ndarray:
        return ~(self.active[self.m : self.m + self.n] | self.active[self.m + self.n :])

    def sample(self, point: np.ndarray) -> Evaluation:
        n, m = self.n, self.m
        out = self._evaluate(np.concatenate((self.values, point, self.multipliers)))[0].copy()
        first = out[1 + m : (1 + m) * (1 + n)].reshape(1 + m, n)
        hessian, inputs = out[(1 + m) * (1 + n) : -1 - m - n].reshape(n, n), out[-1 - m - n :]
        return Evaluation(point, out[0], first[0], out[1 : 1 + m], first[1:], hessian, inputs)

    def rescale(self, here: Evaluation) -> Evaluation:
        """Take the sizes from this point, which is returned."""
        sizes, self._kept = sizes_at(here, self._widths, self._peaks, self._auxiliary), None
        self.width = sizes if self._overshoots is None else np.fmax(sizes, self._owed(here, self._overshoots))
        if self.is_curved:
            # A root is infinitely steep at 0, which would make any violation of its constraint look small.
            nearby = finite(self.sample(self.inward(here.point, INWARD)).jacobian)
            self._steepest = np.where(nearby > 0, 10 * nearby, np.inf)
        return here

    def _owed(self, here: Evaluation, overshoots: np.ndarray) -> np.ndarray:
        """Sizes of which the slack is ten times the move that matches the overshoots' part in any constraint."""
        state, changes = np.concatenate((self.values, here.point, self.multipliers)), np.zeros(self.m)
        for k in np.flatnonzero(overshoots):
            shifted = state.copy()
            shifted[k] += overshoots[k]
            changes += finite(self._evaluate(shifted)[0][1 : 1 + self.m] - here.constraints)
        return np.minimum(10 * finite(changes[:, None] / here.jacobian).max(axis=0) / self.slack, self._peaks)

    def inward(self, point: np.ndarray, fraction: float) -> np.ndarray:
        """The point, moved by a fraction of the sizes away from the nearer bounds."""
        room = 0.5 * (np.minimum(self.upper - point, 2 * self.width) - np.minimum(point - self.lower, 2 * self.width))
        return point + fraction * room

    def _slopes(self, here: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """The constraints' changes over each decision's size, and their 1-norms. The last ones are kept."""
        if self._kept is None or self._kept[0] is not here:
            slopes = here.jacobian
            if self.is_curved:
                slopes = np.copysign(finite(np.fmin(np.abs(slopes), self._steepest)), slopes)
            if self.pinned.any():
                slopes = with_pinned_capped(slopes, self.width, self.pinned)
            norms = np.abs(slopes) @ self.width
            self._kept = here, slopes * self.width, np.where(norms > 0, np.minimum(norms, 1e100), 1e-100)
        return self._kept[1:]

    def normals(self, here: Evaluation) -> np.ndarray:
        """Every row's normal, pointing out of the feasible set, with a 1-norm of 1."""
        identity = np.eye(self.n)
        return np.vstack([self._slopes(here)[0] / self.norms(here)[:, None], -identity, identity])

    def distances(self, here: Evaluation) -> np.ndarray:
        """Every row's signed distance, which is positive where it is violated."""
        below, above = (self.lower - here.point) / self.width, (here.point - self.upper) / self.width
        return np.concatenate([here.constraints / self.norms(here) if self.m else (), below, above])

    def norms(self, here: Evaluation) -> np.ndarray:
        """The size of each constraint: its change over the decisions' sizes."""
        return self._slopes(here)[1]

    def allowance(self, here: Evaluation) -> np.ndarray:
        """The distance by which each row may be violated: the slack, and the rounding of its terms."""
        rounding = 0.1 * ROUNDING * constraint_terms(here) / self.norms(here) if self.m else ()
        return self.slack + np.concatenate([rounding, np.full(2 * self.n, 0.1 * ROUNDING)])

    def _is_feasible(self, here: Evaluation, held: np.ndarray | bool = False) -> bool:
        """Whether the rows hold, and the equalities and the `held` constraints are tight."""
        distances = self.distances(here)
        rows = distances[: self.m]
        np.abs(rows, out=rows, where=held | (np.arange(self.m) < self.equalities))
        return bool(distances.max() <= self.slack or (distances <= self.allowance(here)).all())

    def noise(self, here: Evaluation) -> float:
        """A generous estimate of the rounding error in the objective's value."""
        bends = ROUNDING * finite(here.hessian.diagonal()) @ self.width**2  # all that is left at a minimum of 0
        return ROUNDING * (abs(here.value) + finite(here.gradient) @ np.abs(here.point) + bends)

    def slope(self, here: Evaluation, basis: np.ndarray) -> float:
        """The size of the Lagrangian's gradient along the tangent `basis`."""
        free = self.free
        gradient = here.gradient[free] + self.multipliers @ here.jacobian[:, free]
        return float(np.abs((gradient * self.width[free]) @ basis[free]).max())

    def activate(self, row: int | None) -> None:
        if row is not None:
            self.active[row] = True

    def _onto(self, held: np.ndarray, free: np.ndarray, point: np.ndarray) -> Evaluation:
        """The shortest Newton steps in the `free` decisions onto the `held` constraints, while they help."""
        trail: list[Evaluation] = []
        sizes = [np.inf]

        def residual(point: np.ndarray) -> np.ndarray:
            trail.append(self.sample(point))
            return (trail[-1].constraints / self.norms(trail[-1]))[held]

        def test(_: np.ndarray, distances: np.ndarray) -> bool | None:
            sizes.append(np.abs(distances).max())
            return None if 1e-17 < sizes[-1] < 0.9 * sizes[-2] else True

        def factorise(_: np.ndarray) -> Solve | None:
            here = trail[-1]
            return least_squares(here.jacobian[held][:, free] * self.width[free] / self.norms(here)[held, None])

        def damp(point: np.ndarray, step: np.ndarray) -> np.ndarray:
            point = point.copy()
            point[free] -= step * self.width[free]
            return point

        newton(point, residual, factorise, 21, test_residual=test, damp=damp)
        return trail[-1]

    def project(self, point: np.ndarray, extra: int | None = None) -> Evaluation | None:
        """Move onto the active set and the `extra` row. None unless that is feasible and differentiable."""
        n, m, active = self.n, self.m, self.active
        if extra is not None:
            active = active.copy()
            active[extra] = True
        low, high = active[m : m + n], active[m + n :]
        point = np.where(low, self.lower, np.where(high, self.upper, point))
        free, held = ~(low | high), active[:m]
        here = self._onto(held, free, point) if held.any() else self.sample(point)
        if not (np.isfinite(here.value) and self._is_feasible(here, held)):
            return None
        if np.isfinite(here.gradient).all() and np.isfinite(here.hessian).all():
            return here
        # An infinite slope is fine at a bound that it pushes against.
        slopes = here.gradient
        if (is_lost := np.isnan(slopes) & ~free).any():
            # So is that of x sqrt(y) at x = 0, which is 0 times infinity. It has the sign of the slope just inside.
            slopes = np.where(is_lost, self.sample(self.inward(here.point, TOUCHING)).gradient, slopes)
        pushes = np.where(low, slopes > 0, slopes < 0) | self.pinned
        usable = np.isfinite(here.gradient) | (~free & pushes)
        return here if usable.all() and np.isfinite(here.hessian[np.ix_(free, free)]).all() else None

    def enter(self, start: np.ndarray) -> Evaluation | None:
        """Find a feasible point near `start`, on the given active set if it is still regular there."""
        point = self.rescale(self.sample(np.clip(start, self.lower, self.upper))).point
        here = self.project(point) if self.active[: self.equalities].any() or not self.equalities else None
        if here is not None and (not self.m or (self.independent(here, self.active) == self.active).all()):
            return here
        self.active[:] = False
        self.active[self.m : self.m + self.n] = self.pinned
        for fraction in (0.0, 1e-9, INWARD):
            nudged = self.inward(point, fraction)
            here = self._restore(nudged) if self.m else self.project(nudged)
            if here is not None:
                return here
        return None

    def _restore(self, point: np.ndarray) -> Evaluation | None:
        """Step to the nearest point of the linearised feasible set until the point is feasible.

        Each step solves inequalities and may change the rows that it touches, so this is no Newton iteration.
        """
        touched = np.zeros(len(self.active), dtype=bool)
        for _ in range(50):
            here = self.rescale(self.sample(point))
            normals, distances = self.normals(here), self.distances(here)
            if not np.isfinite(distances[: self.m]).all():
                return None
            if self._is_feasible(here):
                self.active = self.independent(here, touched)
                found = self.project(point)
                if found is None:
                    self.active = self.independent(here, np.zeros_like(touched))
                return found or self.project(point)
            found_step = least_distance(normals, distances, self.equalities, 0.5 * self.slack)
            if found_step is None:
                return None
            step, touched = found_step
            point = np.clip(point + step * self.width, self.lower, self.upper)
        return None

    def independent(self, here: Evaluation, wanted: np.ndarray) -> np.ndarray:
        """The pinned decisions, the equalities and the `wanted` rows, less those that depend on earlier ones."""
        normals = self.normals(here)
        chosen, basis = np.zeros_like(wanted), np.zeros((0, self.n))
        for row in (*(self.m + np.flatnonzero(self.pinned)), *range(self.equalities), *np.flatnonzero(wanted)):
            rest = normals[row] - (basis @ normals[row]) @ basis
            rest -= (basis @ rest) @ basis
            if (size := np.linalg.norm(rest)) > DEPENDENT:
                chosen[row], basis = True, np.vstack([basis, rest / size])
        return chosen

    def resolve(self, here: Evaluation) -> tuple[Evaluation, np.ndarray]:
        """Update the multipliers. Returns the sample with their Hessian, and a basis of the tangent space."""
        free, held = self.free, self.active[: self.m]
        basis, self.is_singular = np.eye(self.n)[:, free], False
        if not held.any() and not self.multipliers.any():
            return here, basis
        self.multipliers[:] = 0.0
        if held.any():
            norms = self.norms(here)[held]
            normals = here.jacobian[held][:, free] * self.width[free] / norms[:, None]
            # Decisions in no row come last, which keeps their axes free of the others' rounding.
            order = np.argsort(~normals.any(axis=0), kind="stable")
            left, values, right = np.linalg.svd(normals[:, order])
            right[:, order] = right.copy()
            rank = np.count_nonzero(values > SINGULAR)
            self.is_singular = bool(rank < len(norms))
            weights = (right[:rank] @ (here.gradient[free] * self.width[free])) / values[:rank]
            self.multipliers[held] = -(left[:, :rank] @ weights) / norms
            basis = basis @ right[rank:].T
        return self.sample(here.point), basis

    def forces(self, here: Evaluation) -> np.ndarray:
        """Each row's multiplier, scaled to the objective's change over a unit distance."""
        held = self.multipliers != 0
        pushes = (here.gradient + self.multipliers[held] @ here.jacobian[held]) * self.width
        return np.concatenate([self.multipliers * self.norms(here), pushes, -pushes])

    def releasable(self) -> np.ndarray:
        rows = self.active.copy()
        rows[: self.equalities] = False
        rows[self.m : self.m + self.n] &= ~self.pinned
        return rows

    def room(self, here: Evaluation, step: np.ndarray) -> tuple[float, int | None]:
        """How many `step`s the linearised inactive rows allow, and the first row to stop them."""
        rates = self.normals(here) @ step if self.m else np.concatenate([-step, step])
        distances = self.distances(here)
        closing = ~self.active & (rates > PARALLEL * np.abs(step).max())
        if not closing.any():
            return np.inf, None
        lengths = np.where(distances[closing] < -TOUCHING, -distances[closing], 0.0) / rates[closing]
        first = lengths.argmin()
        return float(lengths[first]), int(np.flatnonzero(closing)[first])
