"""Whether a shot meets the Karush-Kuhn-Tucker conditions, to the accuracy of the simulations."""

from contextlib import suppress

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from pyomo_daeo.errors import SimulationError
from pyomo_daeo.studies.shooting.shots import Shooter, Shot

SLACK = 10.0
"""The conditions hold to this many times the tolerance of a shot, whose errors add up over the steps."""

PROBE = 1e-2
"""The distance over which curvature is measured, in units: far enough for the slopes to differ by more than noise."""

KINK_PROBES = 4
LEAST_SIZE = 1e-3
"""A constraint whose terms all vanish is as large as its change over this many units."""


class Scaled:
    """The problem about a shot, with the decisions in `units`, and the constraints in `scales` that give slopes of 1.

    `kept` leaves out the equations that follow from others, and would make the multipliers arbitrary.
    """

    def __init__(self, shooter: Shooter, shot: Shot, units: np.ndarray) -> None:
        self.shooter, self.shot, self.units = shooter, shot, units
        self.tolerance, self.equal = SLACK * shooter.tolerance, shooter.problem.equal
        rows = shot.jacobian[1:] * units
        slopes = np.abs(rows).max(axis=1, initial=0.0)
        self.sizes = shot.sizes[1:] + LEAST_SIZE * slopes
        self.sizes[self.sizes == 0] = 1.0
        self.is_constant = slopes <= self.tolerance * self.sizes
        self.scales = np.where(self.is_constant, self.sizes, slopes)
        self.kept = ~self.equal
        if self.equal.any():
            triangle, order = qr((rows / self.scales[:, None])[self.equal].T, mode="r", pivoting=True)
            rank = np.count_nonzero(np.abs(np.diag(triangle)) > self.tolerance)
            self.kept[np.flatnonzero(self.equal)[order[:rank]]] = True

    @property
    def infeasibility(self) -> np.ndarray:
        """Each constraint's violation, as a fraction of what is allowed."""
        return self.shot.excess / (self.tolerance * self.sizes)

    def slopes(self, shot: Shot) -> np.ndarray:
        """Those of the objective, and then of the kept constraints."""
        return (shot.jacobian * self.units / np.append(1.0, self.scales)[:, None])[np.append(True, self.kept)]

    def is_stationary(self) -> bool:
        """Whether the Lagrangian's slope is negligible beside the objective's slope or the curvature.

        At a kink no slope is, so those of points within the tolerance may be mixed (Goldstein's condition).
        """
        shots = [self.shot]
        residual, weights = self._residual(shots)
        size = float(np.abs(self.slopes(self.shot)[0]).max())
        if np.abs(residual).max() > self.tolerance * size and (far := self._probe(residual, PROBE)):
            size = max(size, np.abs(weights @ (self.slopes(far) - self.slopes(self.shot))).max() / PROBE)
        for _ in range(KINK_PROBES):
            if np.abs(residual).max() <= self.tolerance * size or not (near := self._probe(residual, self.tolerance)):
                break
            if (self.slopes(near) - self.slopes(self.shot)).T @ weights @ residual > -0.1 * residual @ residual:
                return False  # it goes on downhill
            shots.append(near)
            residual = self._residual(shots)[0]
        return bool(np.abs(residual).max() <= self.tolerance * size)

    def _probe(self, residual: np.ndarray, distance: float) -> Shot | None:
        step = -distance * residual / np.abs(residual).max()
        with suppress(SimulationError):
            return self.shooter.shoot(self.shot.decisions + self.units * step).differentiated()
        return None

    def _residual(self, shots: list[Shot]) -> tuple[np.ndarray, np.ndarray]:
        """The least slope of the Lagrangian, and its weights for the objective and the kept constraints.

        An inequality or a bound has a multiplier of one sign, which adds to the residual by its slack or violation.
        """
        count, slopes = len(self.units), [self.slopes(shot) for shot in shots]
        if (size := np.abs(slopes[0][0]).max()) == 0:
            return np.zeros(count), np.eye(len(slopes[0]))[0]
        equal, (low, high) = self.equal[self.kept], self.shooter.problem.bounds
        rooms = [(self.shot.decisions - low) / self.units, (high - self.shot.decisions) / self.units]
        slack = np.concatenate([(-self.shot.values[1:] / self.scales)[self.kept] * ~equal, 0 * equal[equal], *rooms])
        normals = [np.vstack([each[1:], -each[1:][equal], -np.eye(count), np.eye(count)]) for each in slopes]
        near = np.flatnonzero(slack < 1)
        columns = np.vstack([*(each[:1] / size for each in slopes), *(each[near] for each in normals)]).T
        penalties = np.concatenate([np.zeros(len(shots)), np.tile(np.abs(slack[near]), len(shots))])
        mixture = np.arange(columns.shape[1]) < len(shots)
        matrix = np.vstack([columns, np.diag(penalties)[penalties > 0], mixture])
        solution = nnls(matrix, np.eye(len(matrix))[-1], maxiter=30 * matrix.shape[1])[0]
        solution *= size / solution[mixture].sum()
        multipliers = np.zeros(len(slack))
        multipliers[near] = solution[len(shots) :].reshape(len(shots), -1).sum(axis=0)
        weights = multipliers[: len(equal)].copy()
        weights[equal] -= multipliers[len(equal) : len(equal) + equal.sum()]
        residual = columns @ solution
        # A multiplier that is held by a slack shows in the direction of its constraint.
        return residual - (multipliers * np.abs(slack).clip(0, 1)) @ normals[0], np.append(1.0, weights)
