"""Excess Gibbs energies of liquids.

A model supplies one expression, `_mixing(n, T)` = G^E/RT - N ln N with N = sum(n): the Gibbs energy of
mixing over RT without its terms n_i ln n_i. The search treats those exactly, and in most models N ln N
cancels against a part of G^E, which interval arithmetic could not find out for itself.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks


class ActivityModel:
    """Base of the liquid models. `molar_volume` lists the pure liquids' volumes, in m³/mol."""

    def __init__(self, size: int | None, molar_volume: Any) -> None:
        self._molar_volume = None
        if molar_volume is not None:
            self._molar_volume = checks.vector("molar_volume", molar_volume, size, positive=True)
            size = len(self._molar_volume)
        self._size = size

    def _for_size(self, size: int) -> "ActivityModel":
        """Return the model as a mixture of `size` components keeps it."""
        checks.model_size(self, self._size, size)
        return self

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        raise NotImplementedError


def _ideal_mixing(n: ca.SX) -> ca.SX:
    total = ca.sum1(n)
    return -(total * ca.log(total))


def _over_temperature(a: np.ndarray, b: np.ndarray, T: ca.SX) -> ca.SX:
    return ca.SX(a) + ca.SX(b) / T


class IdealSolution(ActivityModel):
    """A liquid with no excess Gibbs energy (Raoult's law)."""

    def __init__(self, molar_volume: Any = None) -> None:
        super().__init__(None, molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        return _ideal_mixing(n)


class Wilson(ActivityModel):
    """g^E/RT = -sum_i x_i ln(sum_j x_j Lambda_ij), with Lambda = exp(a + b/T)."""

    def __init__(self, a: Any = None, b: Any = None, molar_volume: Any = None) -> None:
        self._a, self._b = checks.interaction_pair("Wilson", a, b)
        super().__init__(len(self._a), molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        return -ca.dot(n, ca.log(ca.exp(_over_temperature(self._a, self._b, T)) @ n))


class NRTL(ActivityModel):
    """g^E/RT = sum_i x_i (sum_j x_j tau_ji G_ji) / (sum_j x_j G_ji), with G = exp(-alpha tau).

    tau = a + b/T. `alpha` is a matrix, or one number for all pairs.
    """

    def __init__(self, a: Any = None, b: Any = None, alpha: Any = None, molar_volume: Any = None) -> None:
        self._a, self._b = checks.interaction_pair("NRTL", a, b)
        if alpha is None:
            raise ModelError("NRTL needs alpha: a matrix, or one number (often 0.3) for all pairs.")
        if checks.finite_array("NRTL alpha", alpha).ndim == 0:
            alpha = np.full(self._a.shape, alpha)
        self._alpha = checks.square_matrix("NRTL alpha", alpha, len(self._a))
        super().__init__(len(self._a), molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        tau = _over_temperature(self._a, self._b, T)
        weights = ca.exp(-ca.SX(self._alpha) * tau)
        return ca.dot(n, ((tau * weights).T @ n) / (weights.T @ n)) + _ideal_mixing(n)


class UNIQUAC(ActivityModel):
    """g^E/RT = sum_i x_i (ln(phi_i/x_i) + 5 q_i ln(theta_i/phi_i) - q_i ln(sum_j theta_j tau_ji)).

    tau = exp(a + b/T); phi and theta are the fractions of the volumes `r` and of the areas `q`.
    """

    def __init__(self, r: Any, q: Any, a: Any = None, b: Any = None, molar_volume: Any = None) -> None:
        self._r = checks.vector("UNIQUAC r", r, positive=True)
        self._q = checks.vector("UNIQUAC q", q, len(self._r), positive=True)
        self._a, self._b = checks.interaction_pair("UNIQUAC", a, b, len(self._r))
        super().__init__(len(self._r), molar_volume)

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        # The scale of r cancels. This one keeps the logarithms small, and with them their bounds.
        r, q = ca.SX(self._r * np.mean(self._q / self._r)), ca.SX(self._q)
        tau = ca.exp(_over_temperature(self._a, self._b, T))
        areas = q * n
        volume, area = ca.dot(r, n), ca.sum1(areas)
        combinatorial = 5 * area * ca.log(volume / area) - ca.sum1(n) * ca.log(volume)
        residual = area * ca.log(area) - ca.dot(areas, ca.log(tau.T @ areas))
        return ca.dot(n, ca.log(r) + 5 * q * ca.log(q / r)) + combinatorial + residual


class ExcessGibbs(ActivityModel):
    """A user's own model: `function(T, x)` returns the molar excess Gibbs energy over RT.

    It is called with symbols (`x` is a NumPy array of them), so it may use arithmetic and the functions
    of NumPy or CasADi, but neither `math` nor `if`.
    """

    def __init__(self, function: Callable[[Any, Any], Any], molar_volume: Any = None) -> None:
        if not callable(function):
            raise ModelError(f"ExcessGibbs needs a function of (T, x); got {function!r}.")
        super().__init__(None, molar_volume)
        self._function: Any = function

    def _for_size(self, size: int) -> "ExcessGibbs":
        super()._for_size(size)
        traced = copy.copy(self)
        traced._function = _trace(self._function, size)  # unlike a lambda, a CasADi function pickles
        _check_trace(self._function, traced._function, size)
        return traced

    def _mixing(self, n: ca.SX, T: ca.SX) -> ca.SX:
        total = ca.sum1(n)
        return total * self._function(T, n / total) + _ideal_mixing(n)


_HOW_TO_WRITE = (
    "Write it as function(T, x) returning the number g^E/RT, with arithmetic and NumPy's functions "
    "(np.log, np.exp), and without `math`, `float` or `if`."
)


def _trace(function: Callable[[Any, Any], Any], size: int) -> ca.Function:
    T, x = ca.SX.sym("T"), ca.SX.sym("x", size)
    fractions = np.empty(size, dtype=object)
    for i in range(size):
        fractions[i] = x[i]
    try:
        # CasADi announces a change in how NumPy's functions treat its matrices; these are scalars.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return ca.Function("excess_gibbs", [T, x], [ca.reshape(ca.SX(function(T, fractions)), 1, 1)])
    except Exception as error:
        raise ModelError(f"The excess Gibbs function failed on symbols: {error!r}. {_HOW_TO_WRITE}") from error


def _check_trace(function: Callable[[Any, Any], Any], traced: ca.Function, size: int) -> None:
    """Refuse a function that symbols misread, or that is no excess property."""
    T = 298.15
    x = np.arange(1, size + 1) / np.arange(1, size + 1).sum()
    if not np.isclose(float(traced(T, x)), float(function(T, x)), rtol=1e-9):
        raise ModelError(f"The excess Gibbs function differs between numbers and symbols. {_HOW_TO_WRITE}")
    for pure in np.eye(size):
        if not abs(value := float(traced(T, pure))) < 1e-9:
            raise ModelError(
                f"The excess Gibbs function gives {value} at x = {pure.tolist()}, but must be 0 for a pure "
                "component. Leave out the ideal terms x log(x), and cancel any x[i]/x[i] by hand."
            )
