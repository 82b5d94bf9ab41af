"""The parts of a proof that need no search, in outward-rounded arithmetic. NaN fails every one of them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from pyomo_daeo.graph.tape import lower
from pyomo_daeo.thermo.flash.tolerances import UNDERFLOW
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind

if TYPE_CHECKING:
    from pyomo_daeo.thermo.local.solvers import LocalSolvers

EPS = float(np.finfo(float).eps)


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


def sums_match(terms: np.ndarray, totals: Any, tolerance: float) -> bool:
    """Whether each row of terms adds up to its total, relative to their sizes.

    Terms and totals may each be off by 8 eps, which covers an exp and a few products.
    """
    allowed = tolerance - (terms.shape[1] + 20) * EPS
    rows = zip(terms.tolist(), totals, strict=True)
    return all(abs(sum(row) - total) <= allowed * sum(map(abs, row)) + UNDERFLOW < np.inf for row, total in rows)


class PhaseChecks:
    """Checks of the `index`-th kind of phase against a plane (mu, T, P)."""

    def __init__(self, kind: PhaseKind, index: int, local: "LocalSolvers") -> None:
        self._kind, self._index, self._local = kind, index, local
        self._extensive: dict[int, Bounds] = {}

    def is_above(self, plane: Any, gap: float) -> bool:
        """Whether a kind of closed form is nowhere below the plane by the gap."""
        mu, T, P = plane
        return self._local.are_above(self._local.fluids, self._index, self._index + 1, mu, float(T), float(P), gap)

    def extensive(self, point: np.ndarray, T: float, P: float, which: int) -> list[float]:
        """Enclose the molar enthalpy (0) or volume (1)."""
        if which not in self._extensive:
            symbols = [ca.SX.sym("point", self._kind.size + 1), ca.SX.sym("T"), ca.SX.sym("P")]
            state = (ca.exp(symbols[0][:-1]), symbols[0][-1], *symbols[1:])
            value = self._kind.properties(*state).volume if which else self._kind.enthalpy(*state)
            self._extensive[which] = Bounds(symbols, value)
        return self._extensive[which]([*point.tolist(), T, P])[0]
