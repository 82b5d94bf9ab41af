"""Showing that the equations which fix a vessel's T or P also hold between the nodes.

The vessel's own proof takes T and P from their polynomials, so an enthalpy that peaks inside a step would
pass unseen. Each residual is weighed by its effect on the vessel, to first order, against the vessel's headroom.
"""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgesv

from pyomo_daeo.criteria.equilibrium.allowed_misfit import THIRDS, USABLE, cubic_through
from pyomo_daeo.criteria.equilibrium.criterion import EquilibriumCriterion
from pyomo_daeo.criteria.protocol import TooCoarse
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.buffered import Kernel, column
from pyomo_daeo.integrate.events.forcing_fit import ForcingFit, forced_residuals
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# The effect that is always allowed, as a multiple of rtol, and the least such effect.
ALLOWED, LEAST = 10.0, 1e-6


class LoopFit:
    def __init__(self, system: System, vessel: EquilibriumCriterion, view: np.ndarray) -> None:
        self.system, self.vessel, self.view = system, vessel, view
        self.residuals = column([equation.residual for equation in system.equations])
        self._signs: dict[bytes, SignCheck] = {}

    def check(self, path: Path, factor: float) -> Verdict | None:
        """A verdict unless the residuals are shown to be small enough along a path of points."""
        examiner = self.vessel.examiner
        if examiner.headroom.is_given:
            return None
        fine, headroom = examiner.headroom.columns(path.columns(self.view), inside=not examiner.settings.adaptive)
        path = path if len(fine.times) == len(path.times) else _at_nodes(path, fine.times)
        weights = np.array([self._weights(point) for point in (path.coefficients[0, 0], *path.coefficients[:, 1])])
        columns = np.stack([weights[:-1], weights[1:], 0 * weights[1:], 0 * weights[1:]], axis=1)
        allowed = np.maximum(headroom[:, :, :1], 0) / (2 * USABLE)
        allowed[:, :2] += factor * max(ALLOWED * examiner.settings.rtol, LEAST)
        joined = Path(path.times, np.concatenate([path.coefficients, allowed, columns], axis=2))
        try:
            verdict = self._sign(path.coefficients[0, 0]).nonnegative(joined)
        except ModelError:  # an equation that cannot be bounded
            start, end = path.times[[0, -1]].tolist()
            return Verdict(Outcome.EXHAUSTED, end, np.zeros(0), end, (start, end))
        if verdict.outcome is Outcome.LOWER:
            return TooCoarse(Outcome.LOWER, verdict.time, np.zeros(0), float(path.times[0]))
        return None if verdict.outcome is Outcome.PROVED else verdict

    def _weights(self, point: np.ndarray) -> np.ndarray:
        jacobian, slopes = self._linearised(point)
        size = len(jacobian)
        effects, singular = dgesv(jacobian.reshape(size, size).T, slopes.reshape(-1, size).T)[2:]
        return np.abs(effects[: self.residuals.numel()]).max(axis=1) * (np.nan if singular else 1.0)

    @cached_property
    def _linearised(self) -> Kernel:
        """The Jacobians of the algebraic equations, and of the vessel's relative margins and activities."""
        system, slots = self.system, self.vessel.slots
        watched = self.vessel.vessel.translate(column([slots.margins / ca.sum1(slots.n), slots.activities]))
        unknowns = system.unknowns[system.differential :]
        return Kernel([system.symbols], [ca.jacobian(each, unknowns) for each in (system.residuals, watched)])

    def _sign(self, point: np.ndarray) -> SignCheck:
        """The check in the point's modes, which are put in since a branch cannot be bounded."""
        first = self.system.parameter_places.stop
        if (key := point[first:].tobytes()) not in self._signs:
            allowed, weights = ca.SX.sym("allowed"), ca.SX.sym("weight", self.residuals.numel())
            residuals = ca.substitute(self.residuals, self.system.symbols[first:], ca.SX(point[first:]))
            misfit = ca.dot(weights, ca.fabs(residuals))
            self._signs[key] = SignCheck(column([self.system.symbols, allowed, weights]), allowed - misfit)
        return self._signs[key]


def _at_nodes(path: Path, times: np.ndarray) -> Path:
    """The same path, with more nodes."""
    pieces = [
        cubic_through(path.at(start), path.at(end), [path.at(start + s * (end - start)) for s in THIRDS])
        for start, end in zip(times[:-1], times[1:], strict=True)
    ]
    return Path(times, np.array(pieces))


def fits_of(system: System) -> dict[int, Any]:
    """By a criterion's index, the check that the equations which feed it also hold between the nodes."""
    algebraics, criteria = column([unknown.symbol for unknown in system.algebraics]), system.criteria
    residuals, modes = [equation.residual for equation in system.equations], column([c.mode for c in criteria])
    forced = forced_residuals(residuals, algebraics, system.symbols[0], modes, [c.parameters for c in criteria])
    fits: dict[int, Any] = {}
    for index, (criterion, rows) in enumerate(zip(criteria, forced, strict=True) if residuals else ()):
        if isinstance(criterion, EquilibriumCriterion):
            criterion.examiner.headroom.note_algebraics(algebraics)
            fits[index] = LoopFit(system, criterion, system.views[index])
        elif rows and not criterion.always_checked:
            fits[index] = ForcingFit(column(rows), system.place, system.settings)
    return fits
