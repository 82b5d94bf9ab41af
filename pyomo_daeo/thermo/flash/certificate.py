"""The parts of a proof that need no search, in outward-rounded arithmetic. NaN fails every one of them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.graph.tape import lower
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind

EPS = float(np.finfo(float).eps)
UNDERFLOW = 1e-300  # per mole of feed; floats say nothing about smaller amounts


class Bounds:
    """Bounds on the exact value of a column of expressions, at numbers."""

    def __init__(self, inputs: Sequence[ca.SX], output: ca.SX) -> None:
        from pyomo_daeo.bounds import interval  # loads Numba, which is slow

        self._enclose, self._undefined = interval.enclose, interval.EMPTY
        tape = lower(ca.SX(0, 1), ca.vertcat(*inputs), [ca.densify(output)])
        self._code, self._slots, self._outputs = tape.code, tape.values, tape.outputs[0].ravel()
        self._inputs = self._slots[: sum(each.numel() for each in inputs)].T

    def __call__(self, arguments: list[float]) -> list[list[float]]:
        """Return (lowest, highest) for each entry; both are NaN if any is undefined."""
        self._inputs[...] = arguments
        if (
            abs(sum(arguments)) < np.inf
            and self._enclose(self._code, 0, len(self._code), self._slots) != self._undefined
        ):
            return self._slots.take(self._outputs, axis=0).tolist()
        return [[np.nan, np.nan]] * len(self._outputs)


def within(bounds: Sequence[Sequence[float]], tolerance: float) -> bool:
    return all(-tolerance <= lowest and highest <= tolerance for lowest, highest in bounds)


def sums_match(terms: np.ndarray, totals: Any, tolerance: float) -> bool:
    """Whether each row of terms adds up to its total, relative to their sizes.

    Terms and totals may each be off by 8 eps, which covers an exp and a few products.
    """
    allowed = tolerance - (terms.shape[1] + 20) * EPS
    rows = zip(terms.tolist(), totals, strict=True)
    return all(abs(sum(row) - total) <= allowed * sum(map(abs, row)) + UNDERFLOW < np.inf for row, total in rows)


class PhaseChecks:
    """Checks of one kind of phase against a plane (mu, T, P)."""

    def __init__(self, kind: PhaseKind) -> None:
        self._kind, self._point = kind, ca.SX.sym("point", kind.size + 1)
        self._plane = [ca.SX.sym("mu", kind.size), ca.SX.sym("T"), ca.SX.sym("P")]

    def touches(self, point: np.ndarray, plane: Any, tolerance: float) -> bool:
        """Whether the point (ln x, packing) has the plane's potentials and pressure, and fractions that sum to 1."""
        return within(self._residuals([*point.tolist(), *plane.mu.tolist(), plane.T, plane.P]), tolerance)

    def is_above(self, plane: Any, gap: float) -> bool:
        """For a kind of closed form, the lowest distance is -ln s with s = sum(exp(mu - ln phi)), and ln s <= s - 1."""
        return self._excess([*plane.mu.tolist(), plane.T, plane.P])[0][1] <= gap

    def extensive(self, point: np.ndarray, T: float, P: float, which: int) -> list[float]:
        """Enclose the molar enthalpy (0) or volume (1)."""
        if which not in self._extensive:
            state = (ca.exp(self._point[:-1]), self._point[-1], *self._plane[1:])
            value = self._kind.properties(*state).volume if which else self._kind.enthalpy(*state)
            self._extensive[which] = Bounds([self._point, *self._plane[1:]], value)
        return self._extensive[which]([*point.tolist(), T, P])[0]

    @cached_property
    def _extensive(self) -> dict[int, Bounds]:
        return {}

    @cached_property
    def _residuals(self) -> Bounds:
        (mu, T, P), log_x = self._plane, self._point[:-1]
        phase = self._kind.properties(ca.exp(log_x), self._point[-1], T, P)
        residuals = ca.vertcat(log_x + phase.log_phi - mu, phase.pressure_residual, ca.sum1(ca.exp(log_x)) - 1)
        return Bounds([self._point, *self._plane], residuals)

    @cached_property
    def _excess(self) -> Bounds:
        mu, T, P = self._plane
        log_phi = self._kind.properties(ca.SX.ones(self._kind.size), ca.SX(0), T, P).log_phi
        return Bounds(self._plane, ca.sum1(ca.exp(mu - log_phi)) - 1)
