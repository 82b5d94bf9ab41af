"""Cubic equations of state, P = RT/(v - b) - a/((v + d1 b)(v + d2 b)), with the quadratic mixing rule."""

import math
from typing import Any, Self

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.models.model import GibbsModel, register
from pyomo_daeo.thermo.models.pure import R


class CubicEquation(GibbsModel):
    """Base of the cubic equations: Tc in K, Pc in Pa, acentric factors, and a symmetric matrix kij."""

    _argument = "fluid"
    _OMEGA_A: float
    _OMEGA_B: float
    _KAPPA: tuple[float, float, float]
    _D1: float
    _D2: float

    def __init__(self, Tc: Any, Pc: Any, omega: Any, kij: Any = None) -> None:
        name = type(self).__name__
        self._Tc = checks.vector(f"{name} Tc", Tc, positive=True)
        self._size = len(self._Tc)
        self._Pc = Pc = checks.vector(f"{name} Pc", Pc, self._size, positive=True)
        omega = checks.vector(f"{name} omega", omega, self._size)
        self._kij = checks.interaction_matrix(f"{name} kij", kij, self._size)
        if not np.allclose(self._kij, self._kij.T, rtol=0, atol=1e-12):
            raise ModelError(f"{name} kij must be symmetric: give kij[i][j] and kij[j][i] the same value.")
        if self._kij.max() > 1:
            raise ModelError(f"{name} kij must be at most 1, or attraction turns to repulsion.")
        self._kappa = np.polynomial.polynomial.polyval(omega, self._KAPPA)
        self._root_a = R * self._Tc * np.sqrt(self._OMEGA_A / Pc)
        self._b = self._least_volumes = self._OMEGA_B * R * self._Tc / Pc

    @classmethod
    def _from_tables(cls, tables: Any) -> Self:
        Tc, Pc, omega = tables.critical_constants()
        return cls(Tc, Pc, omega, tables.kij(cls.__name__, cls._nickname))

    def _attraction(self, T: ca.SX) -> ca.SX:
        """Return the matrix a_ij/RT, in m³/mol."""
        alpha_root = 1 + ca.SX(self._kappa) * (1 - ca.sqrt(T / ca.SX(self._Tc)))
        root_a = ca.SX(self._root_a) * ca.fabs(alpha_root) / ca.sqrt(R * T)
        return ca.SX(1 - self._kij) * (root_a @ root_a.T)

    def _attraction_integral(self, fraction: ca.SX) -> ca.SX:
        """Return ln((1 + d1 e)/(1 + d2 e))/(d1 - d2) at e = b/v, written so that e occurs once."""
        d1, d2 = self._D1, self._D2
        ratio = d1 / d2 + (1 - d1 / d2) / (1 + d2 * fraction) if d2 else 1 + d1 * fraction
        return ca.log(ratio) / (d1 - d2)

    def _critical_packing(self) -> float:
        """Return ln(b/(v - b)) at a pure component's critical point, where the cubic has a triple root."""
        compressibility = (1 + (1 - self._D1 - self._D2) * self._OMEGA_B) / 3
        return math.log(self._OMEGA_B / (compressibility - self._OMEGA_B))


@register
class PengRobinson(CubicEquation):
    """The equation of Peng and Robinson (1976), with one kappa(omega) for every acentric factor."""

    _nickname = "PR"
    _OMEGA_A = 0.4572355289213822
    _OMEGA_B = 0.07779607390388846
    _KAPPA = (0.37464, 1.54226, -0.26992)
    _D1 = 1 + math.sqrt(2)
    _D2 = 1 - math.sqrt(2)


@register
class SRK(CubicEquation):
    """Soave's (1972) form of the Redlich-Kwong equation."""

    _OMEGA_A = 0.4274802335403414
    _OMEGA_B = 0.08664034996495772
    _KAPPA = (0.48, 1.574, -0.176)
    _D1 = 1.0
    _D2 = 0.0
