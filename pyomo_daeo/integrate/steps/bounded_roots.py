"""Keeps the implicit unknowns on the roots that their bounds select.

Two roots meet where the algebraic Jacobian is singular, and its determinant has opposite signs on them. So an
unknown that has passed its bound with a change of that sign is on another root. Without one it has really left.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_daeo.integrate.steps.collocation import Collocation, Step
from pyomo_daeo.integrate.structure.incidence import finders, matching, needed_rows

ON_BOUND = 0.1
"""An unknown is on its bound within this fraction of its tolerance, which is more than Newton's method leaves."""


class BoundedRoots:
    """`places` are those of the bounded algebraic unknowns in a point."""

    def __init__(self, collocation: Collocation, rtol: float) -> None:
        self.collocation, self.system, self.rtol = collocation, collocation.system, rtol
        bounds = np.array([(unknown.lower, unknown.upper) for unknown in self.system.algebraics]).reshape(-1, 2)
        bounded = np.flatnonzero(np.isfinite(bounds).any(axis=1))
        self.places, (self.lower, self.upper) = 1 + self.system.differential + bounded, bounds[bounded].T
        # For each, the last point at which it was clear of its bounds, or else on one. None while it is outside.
        self._last_inside: list[np.ndarray | None] = [None] * len(bounded)

    def _clearance(self, points: np.ndarray) -> np.ndarray:
        """The distances inside the bounds. It is on one from -1 to 1."""
        values = points[..., self.places]
        width = ON_BOUND * self.rtol * np.maximum(self.collocation.floor[self.places - 1], np.abs(values))
        width = width + 10 * self.collocation.noise[self.places - 1]
        return np.minimum(values - self.lower, self.upper - values) / width

    def note(self, start: np.ndarray) -> None:
        for k, clearance in enumerate(self._clearance(start).tolist()):
            if abs(clearance) > 1 or self._last_inside[k] is None:
                self._last_inside[k] = start if clearance >= -1 else None

    def strays(self, step: Step) -> np.ndarray:
        """The places of the unknowns that the step takes to a root outside their bounds."""
        points = np.empty((len(step.stages), len(step.start)))
        self.collocation.stage_points(step.start, step.end[0], step.stages, points)
        clearance, found = self._clearance(points), []
        for k in np.flatnonzero(clearance.min(axis=0) < -1).tolist():
            inside, outside = self._last_inside[k], points[clearance[:, k].argmin()]
            if inside is not None and self._orientation(inside, k) * self._orientation(outside, k) <= 0:
                found.append(self.places[k])
        return np.array(found, dtype=int)

    def _jacobian(self, point: np.ndarray) -> csr_array:
        return self.system.algebraic.jacobian(point)[:, 1 + self.system.differential : self.system.moving.stop]

    @cached_property
    def _structure(self) -> tuple[csr_array, np.ndarray]:
        pattern = self._jacobian(np.zeros(self.system.symbols.numel()))
        pattern.data[:] = 1
        pattern.indices, pattern.indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
        return pattern, matching(pattern)

    def _orientation(self, point: np.ndarray, k: int) -> float:
        """The sign of the determinant of the equations that unknown k depends on."""
        pattern, matched = self._structure
        own = finders(matched, len(matched))[self.places[k] - 1 - self.system.differential]
        rows = np.flatnonzero(needed_rows(pattern, matched, [own] if own >= 0 else []))
        return float(np.linalg.slogdet(self._jacobian(point)[rows][:, matched[rows]].toarray())[0])

    def retry(self, start: np.ndarray, end_time: float, strayed: Step | None) -> Step | None:
        """The step from a guess inside the bounds, after one that `strayed`, or that failed from a bound."""
        system, states = self.system, slice(1, 1 + self.system.differential)
        end = (start if strayed is None else strayed.end).copy()
        if not (moved := self._clearance(end) <= 1).any():
            return None
        if strayed is None:
            end[0] = end_time
            end[states] += (end_time - start[0]) * self.collocation.rhs(start)[0][0, : system.differential]
        values = end[self.places]
        bounds = np.where(values - self.lower < self.upper - values, self.lower, self.upper)
        # Roots that meet are mirror images nearby. At the bound itself the equations are singular.
        depth = np.where(self._clearance(end) < -1, np.abs(values - bounds), 1e-3 * np.maximum(np.abs(bounds), 1))
        inside = bounds + np.where(bounds == self.lower, 1, -1) * np.minimum(depth, (self.upper - self.lower) / 2)
        end[self.places[moved]] = inside[moved]
        if (solved := system.algebraic.solve(end)) is None:
            return None
        guide = Step(np.array([start, solved, 0 * end, 0 * end]), np.empty(0))
        step = self.collocation.solve(start, end_time, guide)
        return None if step is None or len(self.strays(step)) else step
