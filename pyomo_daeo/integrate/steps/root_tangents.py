"""The equations of a step with each root replaced by a tangent, for Newton's method near a root's zero.

Plain Newton steps on sqrt(u) leap from u to about -u. Here the next tangent touches where the root has the value that
the last one gave. That is Newton's method for w^2 = u, with the flow w as an unknown, in which a balance is linear.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.steps.roots import continued
from pyomo_daeo.integrate.system import System

# A root is close to its tangent while its argument changes by less than this part of itself.
NEAR = 0.3


class RootTangents:
    """For `count` stages. `anchors` holds the arguments at which the tangents touch; at 0, the root is off."""

    def __init__(self, system: System, rows: np.ndarray, cols: np.ndarray, count: int) -> None:
        self.system, self._count = system, count
        self._sparsity = ca.Sparsity.triplet(system.size, system.size, rows.tolist(), cols.tolist())
        self._is_steep, self._exponents = system.roots.exponents < 1, system.roots.exponents
        self._arguments = Buffered(system.symbols, [system.roots.arguments], count)
        self.anchors = np.zeros((count, len(self._exponents)))

    @cached_property
    def _linearised(self) -> Buffered:
        system, anchors = self.system, ca.SX.sym("anchor", len(self._exponents))

        def tangent(k: int, u: ca.SX, power: float) -> ca.SX:
            line = anchors[k] ** (power - 1) * ((1 - power) * anchors[k] + power * u)
            return ca.if_else(anchors[k] > 0, line, 0) if power < 1 else continued(u, power)

        kept = {system.differential + row for companion in system.companions for row in companion.rows}
        rows = {row: new for row, new in system.roots.rows(tangent).items() if row not in kept}
        own = [rows.get(row, old) for row, old in enumerate(ca.vertsplit(column([system.rates, system.residuals])))]
        rhs = ca.densify(
            ca.cse(column([system.mixed(column(own[: system.differential])), *own[system.differential :]]))
        )
        jacobian = ca.project(ca.jacobian(rhs, system.unknowns), self._sparsity)
        return Buffered(column([system.symbols, anchors]), [rhs, jacobian], self._count)

    def _at(self, points: np.ndarray) -> np.ndarray:
        return np.where(self._is_steep, self._arguments(points)[0], 0.0)

    def begin(self, start: np.ndarray, stages: np.ndarray) -> bool:
        """Touch at the step's start. Returns whether the stages are too far from there for plain Newton steps."""
        first = self._at(start)
        self.anchors = np.maximum(first, 0.0)
        return bool((np.abs(self._at(stages) - first) > NEAR * np.abs(first)).any())

    def linearised(self, points: np.ndarray) -> list[np.ndarray]:
        return self._linearised(np.concatenate([points, self.anchors], axis=1))

    def follow(self, points: np.ndarray) -> bool:
        """Move the tangents after a Newton step. Returns whether they were near enough already."""
        old, arguments, powers = self.anchors, self._arguments(points)[0], self._exponents
        ratios = np.maximum(1 - powers + powers * arguments / np.where(old > 0, old, 1.0), 0.0)
        self.anchors = np.where(self._is_steep, np.where(old > 0, old * ratios ** (1 / powers), arguments), 0.0).clip(0)
        return bool((np.abs(self.anchors - old) <= NEAR**3 * old).all())
