"""Regular equations for a minimum without curvature, such as that of (y - x)^4 or cosh(y - x) - (y - x)^2 / 2.

Some *marker* e has a simple root there: the argument of a nonlinear term, or a higher derivative. Adding w e^2 / 2 to
the objective leaves the minimiser where it is, and gives it curvature. Only the equations change, and no proof does.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.folding import fold
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.numerics.newton import Solve, lu, newton
from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.local.face import Face
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.tolerances import ROUNDING

# A direction is flat if its curvature is below this share of that at a distance of NEARBY sizes.
FLAT, NEARBY = 1e-3, 0.03
# A marker's root must be within this many sizes of the minimum as found, and ON_ROOT once that is polished.
NEAR_ROOT, ON_ROOT = 0.01, 1e-12
# What is left then of the curvature nearby. More than rounding means that the minimum is only about to turn flat.
LEFT_OVER = 1e-10
MAX_MARKERS, MAX_ITERATIONS = 64, 12


class FlatMinimum(NamedTuple):
    minimum: KktPoint
    weights: np.ndarray


class Flatness:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def markers(self) -> ca.SX:
        """Those with more parameters come first: the root of y - x moves with the minimiser, and that of y does not."""
        problem, found = self._problem, dict[int, ca.SX]()

        def varies(node: ca.SX, operands: list[bool]) -> bool:
            is_sum = node.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
            if not is_sum and (node.op() != ca.OP_MUL or all(operands)):
                found.update((node.dep(k).element_hash(), node.dep(k)) for k, each in enumerate(operands) if each)
            return any(operands)

        known = {symbol.element_hash(): True for symbol in problem.decisions.nonzeros()}
        fold([ca.densify(problem.objective), *problem.constraints.nonzeros()], known, varies)
        markers = list(found.values())
        for decision in problem.decisions.nonzeros()[: MAX_MARKERS // 4]:
            derivative = problem.objective
            for order in range(1, 6):
                derivative = ca.jacobian(derivative, decision)
                markers += [derivative] * (order in (3, 5) and ca.depends_on(derivative, decision))
        keys = set(map(ca.SX.element_hash, problem.parameters.nonzeros()))
        markers.sort(key=lambda marker: -len(keys.intersection(map(ca.SX.element_hash, ca.symvar(marker)))))
        return ca.densify(column(markers[:MAX_MARKERS]))

    @cached_property
    def _normals(self) -> ca.SX:
        return ca.jacobian(self.markers, self._problem.decisions)

    @cached_property
    def _evaluate(self) -> Kernel:
        return Kernel([self._problem.parameters, self._problem.decisions], [self.markers, self._normals])

    def _at(self, values: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        markers, normals = self._evaluate(values, point)
        return markers.copy(), normals.reshape(-1, len(point)).copy()

    def pull(self, weights: ca.SX) -> ca.SX:
        """The gradient of the added terms. A marker without a weight need not be defined."""
        terms = (
            ca.if_else(w, w * self.markers[j] * self._normals[j, :].T, 0) for j, w in enumerate(weights.nonzeros())
        )
        return sum(terms, ca.SX.zeros(self._problem.size))

    def sharpened(self, face: Face, values: np.ndarray, minimum: KktPoint, gap: float) -> FlatMinimum | None:
        """The minimum on its `face`, to full precision, with a weight for each marker. None unless it is flat.

        A marker's root that is higher by more than the `gap` is some other point, however near it lies.
        """
        directions, bends = _flat_directions(face, minimum.point, FLAT)
        if not len(bends) or not self.markers.numel():
            return None
        markers, normals = self._at(values, minimum.point)
        slopes = normals @ directions
        steepest, lengths = np.abs(slopes).argmax(axis=1), np.abs(slopes).max(axis=1)
        further = np.array([self._at(values, minimum.point + NEARBY * each)[0] for each in directions.T])
        is_simple = np.abs(further[steepest, np.arange(len(markers))] - markers) < 2 * NEARBY * lengths
        candidates = np.flatnonzero(is_simple & (np.abs(markers) < NEAR_ROOT * lengths)).tolist()
        while len(chosen := _spanning(slopes / lengths[:, None], candidates)) == len(bends):
            weights = np.zeros(len(markers))
            weights[chosen] = bends[steepest[chosen]] / (NEARBY * lengths[chosen]) ** 2
            found = self._polished(face, values, minimum, weights)
            doubt = ON_ROOT * lengths + ROUNDING * np.abs(normals) @ np.abs(found.point)
            is_on_root = (np.abs(self._at(values, found.point)[0]) <= doubt)[chosen].all()
            is_as_low = found.value <= minimum.value + gap + ROUNDING * abs(minimum.value)
            if is_on_root and is_as_low and len(_flat_directions(face, found.point, LEFT_OVER)[1]):
                return FlatMinimum(found, weights)
            candidates.remove(chosen[0])
        return None

    def _polished(self, face: Face, values: np.ndarray, minimum: KktPoint, weights: np.ndarray) -> KktPoint:
        n, chosen, moving = face.n, weights > 0, np.append(face.free, face.active[: face.m])
        state, matrix = np.append(minimum.point, minimum.multipliers), np.zeros((len(moving), len(moving)))

        def residual(unknowns: np.ndarray) -> np.ndarray:
            state[moving] = unknowns
            face.multipliers[:] = state[n:]
            here, (markers, normals) = face.sample(state[:n]), (each[chosen] for each in self._at(values, state[:n]))
            pulls = weights[chosen] * normals.T
            matrix[:n, :n], matrix[:n, n:], matrix[n:, :n] = (
                here.hessian + pulls @ normals,
                here.jacobian.T,
                here.jacobian,
            )
            return np.append(here.gradient + state[n:] @ here.jacobian + pulls @ markers, here.constraints)[moving]

        def factorise(_: np.ndarray) -> Solve | None:
            return lu(matrix[np.ix_(moving, moving)])

        state[moving] = newton(state[moving], residual, factorise, MAX_ITERATIONS)[0]
        return replace(minimum, point=state[:n], multipliers=state[n:], value=face.sample(state[:n]).value)


def _flat_directions(face: Face, point: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Steps of one size along the face, as columns, with less than a `share` of the curvature nearby; and that."""
    here, basis = face.resolve(face.sample(point))
    free, tangents = np.ix_(face.free, face.free), basis * face.width[:, None]
    reduced = tangents[face.free].T @ here.hessian[free] @ tangents[face.free]
    if not (reduced.size and np.isfinite(reduced).all()):
        return tangents[:, :0], np.zeros(0)
    bends, vectors = np.linalg.eigh(reduced)
    directions = tangents @ vectors
    sides = [
        [step[face.free] @ face.sample(point + way * step).hessian[free] @ step[face.free] for way in (NEARBY, -NEARBY)]
        for step in directions.T
    ]
    nearby = np.fmin.reduce(sides, axis=1)
    is_flat = (np.abs(bends) < share * nearby + 1e-15 * bends.max()) & (np.abs(bends) < FLAT * nearby)
    return directions[:, is_flat], nearby[is_flat]


def _spanning(slopes: np.ndarray, rows: list[int]) -> list[int]:
    """The first of the `rows` that are well independent."""
    chosen: list[int] = []
    for row in rows:
        chosen += [row] * bool(np.linalg.matrix_rank(slopes[[*chosen, row]], NEARBY) > len(chosen))
    return chosen
