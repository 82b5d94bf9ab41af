"""The liquid of an activity model."""

import casadi as ca
import numpy as np

from pyomo_daeo.thermo.models.activity import log_gamma_of
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind, Substances
from pyomo_daeo.thermo.models.pure import REFERENCE_PRESSURE, REFERENCE_TEMPERATURE, R, log_pressures
from pyomo_daeo.thermo.models.terms import Terms

STANDARD_PRESSURE = 101325.0  # Pa; of the pure liquids, in a mixture without a vapour
# Henry's law describes a gas in a solvent. Once such gases crowd a liquid, a term that rises smoothly to at
# least this many RT per mole keeps them from forming a liquid of their own at any pressure.
DRY_PENALTY = 100.0


class Liquid(PhaseKind):
    """An incompressible liquid: ln f_i = ln(x_i gamma_i Psat_i) + v_i (P - Psat_i)/RT.

    For a Henry gas, H/gamma_infinity stands for the first Psat_i, and the solvent's Psat for the second.
    Without vapour pressures, the reference state is the pure liquid.
    """

    can_be_vapor = False

    def __init__(self, substances: Substances) -> None:
        super().__init__(substances)
        self.model, self.vapor_pressure = substances.liquid, substances.vapor_pressure
        self._solvents = substances.solvents
        self.is_ideal = self.model._is_ideal and not self._solvents
        if self.vapor_pressure and (volumes := self.model._least_volumes) is not None:
            self.condensed_volumes = volumes * [i not in self._solvents for i in self.present]
        # A gas crowds from x = 1/2, or from 1/ln(gamma_infinity): about twice as far as a dilute liquid is stable.
        self.crowding = -np.ones(substances.size)
        for gas, solvent in self._solvents.items():
            self.crowding[gas] = max(1.0, float(ca.evalf(self._log_dilute(gas, solvent, REFERENCE_TEMPERATURE))) - 1)

    @staticmethod
    def occurs_in(substances: Substances) -> bool:
        return substances.liquid is not None

    def log_scale(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """The pure liquids' ln phi."""
        return self._pure(ca.SX(0), T, P)[self.present] - self._log_reference(P)

    def scaled_potential(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, densest: PhaseKind) -> ca.SX:
        """The scale is this kind's own, so the pure terms cancel, which intervals could not see."""
        return self._mixing(self._padded(n), packing, T)

    def scaled_slopes(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, log_scale: ca.SX) -> tuple[ca.SX, ca.SX]:
        if self._solvents or self.size < self._full_size:
            return log_gamma_of(self.scaled_potential(n, packing, T, P, self), n), ca.SX(0)
        return self.model._log_gamma(n, T), ca.SX(0)

    def scaled_terms(self, T: ca.SX) -> Terms | None:
        terms = self._mixing_terms(ca.SX(0), T)
        return terms and terms.restricted(self.present)

    def pure_liquid(self, i: int, T: ca.SX, P: ca.SX) -> ca.SX | None:
        if i in self._solvents:
            return None
        return self._formed(i, T) + self._pure(ca.SX(0), T, P)[i] - self._log_reference(ca.SX(REFERENCE_PRESSURE))

    def _log_reference(self, P: ca.SX) -> ca.SX:
        return ca.log(P) if self.vapor_pressure else ca.SX(0)

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        log_fugacity, own_pressure = ca.SX.zeros(self._full_size), STANDARD_PRESSURE
        if self.vapor_pressure:
            log_fugacity = log_pressures(self.vapor_pressure, T)
            if self.model._least_volumes is not None:
                own_pressure = ca.exp(log_fugacity[[self._solvents.get(i, i) for i in range(self._full_size)]])
            for gas, solvent in self._solvents.items():
                log_fugacity[gas] -= self._log_dilute(gas, solvent, T)
        if self.model._least_volumes is None:
            return log_fugacity
        return log_fugacity + ca.SX(self.model._least_volumes) * (P - own_pressure) / (R * T)

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        if not self._solvents:
            return self.model._mixing(n, T)
        surplus = ca.dot(ca.SX(self.crowding), n)
        return self.model._mixing(n, T) + DRY_PENALTY * ca.fmax(surplus, 0) ** 3 / ca.sum1(n) ** 2

    def _mixing_terms(self, packing: ca.SX, T: ca.SX) -> Terms | None:
        return None if self._solvents else self.model._terms(T)

    def _log_dilute(self, gas: int, solvent: int, T: ca.SX | float) -> ca.SX:
        """Return ln gamma of a gas at infinite dilution."""
        n, own_T = ca.SX.sym("n", self._full_size), ca.SX.sym("T")
        slopes = ca.Function("slopes", [n, own_T], [ca.gradient(self.model._mixing(n, own_T), n)])
        return slopes(ca.SX.eye(self._full_size)[:, solvent], ca.SX(T))[gas] + 1
