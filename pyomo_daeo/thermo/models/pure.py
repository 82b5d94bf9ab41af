"""Correlations for pure components."""

import math
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks

R = 8.31446261815324  # J/(mol K)
REFERENCE_TEMPERATURE = 298.15  # K; ideal gases have zero enthalpy here


class Antoine:
    """The vapour pressure log10(P/Pa) = A - B/(T/K + C).

    A flash or stability test outside `T_range`, a pair of temperatures, warns.
    """

    def __init__(self, A: float, B: float, C: float, T_range: tuple[float, float] | None = None) -> None:
        self._A = checks.number("Antoine A", A)
        self._B = checks.number("Antoine B", B)
        self._C = checks.number("Antoine C", C)
        if self._B < 0:
            raise ModelError(f"Antoine B is {B}, but log10(P/Pa) = A - B/(T/K + C) needs B >= 0.")
        self._range = (0.0, math.inf) if T_range is None else checks.temperature_range("T_range", T_range)

    def __repr__(self) -> str:
        return f"Antoine({self._A!r}, {self._B!r}, {self._C!r})"

    def _log_pressure(self, T: ca.SX) -> ca.SX:
        return math.log(10) * self._A - math.log(10) * self._B / (T + self._C)


def heat_capacity_polynomials(heat_capacity: Any, components: tuple[str, ...]) -> list[np.ndarray]:
    """Return each component's coefficients of c0 + c1 T + ..., from constants or lists of them."""
    rows = checks.per_component("heat_capacity", heat_capacity, components)
    polynomials = []
    for name, row in zip(components, rows, strict=True):
        coefficients = np.atleast_1d(checks.finite_array(f"heat_capacity of {name!r}", row))
        if coefficients.ndim != 1 or not coefficients.size:
            raise ModelError(f"heat_capacity of {name!r} must be a number or a list [c0, c1, ...].")
        if np.polynomial.polynomial.polyval(REFERENCE_TEMPERATURE, coefficients) <= 0:
            raise ModelError(
                f"heat_capacity of {name!r} is not positive at {REFERENCE_TEMPERATURE} K; "
                "give J/(mol K) as a constant, or as [c0, c1, ...] for c0 + c1 T + ..."
            )
        polynomials.append(coefficients)
    return polynomials


def ideal_gas_enthalpy(heat_capacity: np.ndarray, T: ca.SX) -> ca.SX:
    """Return the integral of the polynomial from 298.15 K to T, in J/mol."""
    integral = np.polynomial.polynomial.polyint(heat_capacity, lbnd=REFERENCE_TEMPERATURE)
    return ca.polyval(ca.SX(integral[::-1].tolist()), T)
