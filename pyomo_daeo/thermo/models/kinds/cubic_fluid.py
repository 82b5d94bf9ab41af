"""The fluid of a cubic equation of state, be it a gas or a liquid."""

import casadi as ca
import numpy as np

from pyomo_daeo.thermo.models.kinds.kind import PhaseKind, Substances
from pyomo_daeo.thermo.models.pure import R
from pyomo_daeo.thermo.models.terms import Terms


class CubicFluid(PhaseKind):
    """Helmholtz energy + PV of a cubic equation of state.

    The attraction n'an/(b.n) is split into its pure parts and a van Laar term. The large parts are then
    linear in n, and interval arithmetic loses nothing on them.
    """

    has_packing = True

    def __init__(self, substances: Substances) -> None:
        super().__init__(substances)
        self.equation = substances.fluid
        self._typical_b = float(np.exp(np.log(self.equation._b).mean()))

    @staticmethod
    def occurs_in(substances: Substances) -> bool:
        return substances.fluid is not None

    def log_scale(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """A smooth minimum of 0 and a rough ln(Psat/P)."""
        Tc, Pc = ca.SX(self.equation._Tc), ca.SX(self.equation._Pc)
        slope = ca.SX(3.9 * (1 + self.equation._kappa))  # close to Wilson's 5.373 (1 + omega)
        return -ca.log(1 + P / Pc * ca.exp(slope * (Tc / T - 1)))[self.present]

    def packing_range(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """A root has exp(packing) = B + A B/((Z + d1 B)(Z + d2 B)) with Z > B, and A >= 0.

        So B <= exp(packing) <= B + (A/B)/((1 + d1)(1 + d2)), and by Jensen's inequality A/B is at most
        the largest A_ij/sqrt(B_i B_j). The margin covers rounding.
        """
        a, b = self._coefficients(T)
        ratio = ca.mmax(a / ca.sqrt(b @ b.T)) / ((1 + self.equation._D1) * (1 + self.equation._D2))
        B = b * P / (R * T)
        return ca.vertcat(ca.log(ca.mmin(B)) - 1e-3, ca.log(ca.mmax(B) + ratio) + 1e-3)

    def cubic(self, x: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        """In y = Z - B."""
        a, b = self._coefficients(T)
        A, B = ca.bilin(a, x, x) * P / (R * T), ca.dot(b, x) * P / (R * T)
        first, second = (1 + self.equation._D1) * B, (1 + self.equation._D2) * B
        return ca.vertcat(B, first + second - 1, A + first * second - first - second, -first * second)

    def gas_margin(self, x: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        """Less packed than at a critical point, or too hot for its isotherm to have a loop."""
        a, b = self._coefficients(T)
        heat = self.equation._OMEGA_A / self.equation._OMEGA_B - ca.bilin(a, x, x) / ca.dot(b, x)
        return ca.fmax(self.equation._critical_packing() - packing, heat)

    def _coefficients(self, T: ca.SX) -> tuple[ca.SX, ca.SX]:
        return self.equation._attraction(T)[self.present, self.present], ca.SX(self.equation._b[self.present])

    def _integral(self, packing: ca.SX) -> ca.SX:
        return self.equation._attraction_integral(1 / (1 + ca.exp(-packing)))

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        b = ca.SX(self.equation._b)
        B, strength = b * P / (R * T), ca.diag(self.equation._attraction(T)) / b
        constant = ca.log(R * T / self._typical_b) - 1 + B
        return packing + B * ca.exp(-packing) - strength * self._integral(packing) + constant

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        b, unlike = self._van_laar(T)
        covolume = ca.dot(ca.SX(b), n)
        van_laar = ca.dot(n, ca.densify(unlike @ n)) / covolume
        return self._integral(packing) * van_laar - ca.sum1(n) * ca.log(covolume)

    def _mixing_terms(self, packing: ca.SX, T: ca.SX) -> Terms:
        """Per unit of covolume, the fluid at a given packing is a solution of Flory and Huggins."""
        b, unlike = self._van_laar(T)
        return Terms(b, ca.SX.zeros(len(b)), quadratic=self._integral(packing) * (unlike + unlike.T))

    def _van_laar(self, T: ca.SX) -> tuple[np.ndarray, ca.SX]:
        """Return the covolumes, and an upper triangle of what unlike pairs lack in attraction; both scaled."""
        a, b = self.equation._attraction(T) / self._typical_b, self.equation._b / self._typical_b
        one_sided = (ca.diag(a) / ca.SX(b)) @ ca.SX(b).T
        return b, ca.triu(one_sided + one_sided.T - 2 * a, False)
