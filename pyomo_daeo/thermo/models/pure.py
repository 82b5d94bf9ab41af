"""Correlations for pure components."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks

R = 8.31446261815324  # J/(mol K)
REFERENCE_TEMPERATURE = 298.15  # K; of the data of formation
REFERENCE_PRESSURE = 1e5  # Pa; of the same


def _valid_range(T_range: Any) -> tuple[float, float]:
    return (0.0, math.inf) if T_range is None else checks.temperature_range("T_range", T_range)


class _Curve:
    """ln(P/Pa) = level + slope/(T - pole)."""

    _level: float
    _slope: float
    _pole: float

    def _log_pressure(self, T: float) -> float:
        return self._level + self._slope / (T - self._pole)


def log_pressures(curves: Sequence[_Curve], T: ca.SX) -> ca.SX:
    levels, slopes, poles = map(ca.SX, zip(*((each._level, each._slope, each._pole) for each in curves), strict=True))
    return levels + slopes / (T - poles)


class Antoine(_Curve):
    """The vapour pressure log10(P/Pa) = A - B/(T/K + C).

    A flash or stability test outside `T_range`, a pair of temperatures, warns.
    """

    _what = "vapour pressure"

    def __init__(self, A: float, B: float, C: float, T_range: tuple[float, float] | None = None) -> None:
        self._A = checks.number("Antoine A", A)
        self._B = checks.number("Antoine B", B)
        self._C = checks.number("Antoine C", C)
        if self._B < 0:
            raise ModelError(f"Antoine B is {B}, but log10(P/Pa) = A - B/(T/K + C) needs B >= 0.")
        self._range, self._pole = _valid_range(T_range), -self._C
        self._level, self._slope = math.log(10) * self._A, -math.log(10) * self._B

    def __repr__(self) -> str:
        return f"Antoine({self._A!r}, {self._B!r}, {self._C!r})"


class Henry(_Curve):
    """A dissolved gas: y P = x H gamma/gamma_infinity, with ln(H/Pa) = A + B/T.

    H and gamma_infinity are those in the pure `solvent`, by default the first component that is no such gas.
    A result outside `T_range` warns.
    """

    _what, _pole = "Henry constant", 0.0

    def __init__(
        self, A: float, B: float, T_range: tuple[float, float] | None = None, solvent: str | None = None
    ) -> None:
        self._A, self._B = checks.number("Henry A", A), checks.number("Henry B", B)
        self._range, self._solvent = _valid_range(T_range), solvent
        self._level, self._slope = self._A, self._B

    def __repr__(self) -> str:
        return f"Henry({self._A!r}, {self._B!r})"


class Formation:
    """The enthalpy and Gibbs energy of formation in J/mol, of the ideal gas or the solid at 298.15 K and 1e5 Pa."""

    def __init__(self, enthalpy: float, gibbs: float) -> None:
        self.enthalpy = checks.number("Formation enthalpy", enthalpy)
        self.gibbs = checks.number("Formation gibbs", gibbs)

    def __repr__(self) -> str:
        return f"Formation({self.enthalpy!r}, {self.gibbs!r})"


class StandardState(NamedTuple):
    """A pure species at 1e5 Pa. `heat_capacity` holds the coefficients of c0 + c1 T + ..."""

    formation: Formation
    heat_capacity: np.ndarray

    def enthalpy(self, T: ca.SX) -> ca.SX:
        """Return it in J/mol."""
        return _integral(self.heat_capacity, self.formation.enthalpy, T)

    def potential(self, T: ca.SX) -> ca.SX:
        """Return g/RT = h/RT - s/R, where s is that of formation plus the integral of cp/T."""
        formed = (self.formation.enthalpy - self.formation.gibbs) / REFERENCE_TEMPERATURE
        entropy = _integral(np.append(self.heat_capacity[1:], 0.0), formed, T)
        entropy += self.heat_capacity[0] * ca.log(T / REFERENCE_TEMPERATURE)
        return (self.enthalpy(T) / T - entropy) / R


def _integral(polynomial: np.ndarray, start: float, T: ca.SX) -> ca.SX:
    integral = np.polynomial.polynomial.polyint(polynomial, k=start, lbnd=REFERENCE_TEMPERATURE)
    return ca.polyval(ca.SX(integral[::-1].tolist()), T)


def heat_capacity_polynomial(name: str, given: Any) -> np.ndarray:
    """Return the coefficients of c0 + c1 T + ..., from a constant or a list of them."""
    coefficients = np.atleast_1d(checks.finite_array(f"heat_capacity of {name!r}", given))
    if coefficients.ndim != 1 or not coefficients.size:
        raise ModelError(f"heat_capacity of {name!r} must be a number or a list [c0, c1, ...].")
    if np.polynomial.polynomial.polyval(REFERENCE_TEMPERATURE, coefficients) <= 0:
        raise ModelError(
            f"heat_capacity of {name!r} is not positive at {REFERENCE_TEMPERATURE} K; "
            "give J/(mol K) as a constant, or as [c0, c1, ...] for c0 + c1 T + ..."
        )
    return coefficients
