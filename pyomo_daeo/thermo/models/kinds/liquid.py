"""The liquid of an activity model."""

import casadi as ca

from pyomo_daeo.thermo.models.kinds.kind import PhaseKind, Substances
from pyomo_daeo.thermo.models.pure import R

STANDARD_PRESSURE = 101325.0  # Pa; of the pure liquids, in a mixture without a vapour


class Liquid(PhaseKind):
    """An incompressible liquid: ln f_i = ln(x_i gamma_i Psat_i) + v_i (P - Psat_i)/RT.

    Without vapour pressures, the reference state is the pure liquid.
    """

    def __init__(self, substances: Substances) -> None:
        super().__init__(substances)
        self.model, self.vapor_pressure = substances.liquid, substances.vapor_pressure
        self.is_ideal = self.model._is_ideal

    @staticmethod
    def occurs_in(substances: Substances) -> bool:
        return substances.liquid is not None

    def log_scale(self, T: ca.SX, P: ca.SX) -> ca.SX:
        """The pure liquids' ln phi."""
        return self._pure(ca.SX(0), T, P)[self.present] - self._log_reference(P)

    def scaled_potential(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, densest: PhaseKind) -> ca.SX:
        """The scale is this kind's own, so the pure terms cancel, which intervals could not see."""
        return self._mixing(self._padded(n), packing, T)

    def _log_reference(self, P: ca.SX) -> ca.SX:
        return ca.log(P) if self.vapor_pressure else ca.SX(0)

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        log_fugacity, own_pressure = ca.SX.zeros(self._full_size), STANDARD_PRESSURE
        if self.vapor_pressure:
            log_fugacity = ca.vertcat(*(curve._log_pressure(T) for curve in self.vapor_pressure))
            own_pressure = ca.exp(log_fugacity)
        if self.model._least_volumes is None:
            return log_fugacity
        return log_fugacity + ca.SX(self.model._least_volumes) * (P - own_pressure) / (R * T)

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        return self.model._mixing(n, T)
