"""The ideal gas."""

import casadi as ca

from pyomo_daeo.thermo.models.activity import ideal_mixing
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind, Substances


class IdealGas(PhaseKind):
    """A gas alone, or the vapour above a liquid with an activity model."""

    is_ideal, can_be_liquid = True, False

    @staticmethod
    def occurs_in(substances: Substances) -> bool:
        return bool(substances.vapor_pressure) or (substances.liquid is None and substances.fluid is None)

    def gas_margin(self, x: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        return ca.SX(1)

    def scaled_slopes(self, n: ca.SX, packing: ca.SX, T: ca.SX, P: ca.SX, log_scale: ca.SX) -> tuple[ca.SX, ca.SX]:
        return -log_scale, ca.SX(0)

    def _pure(self, packing: ca.SX, T: ca.SX, P: ca.SX) -> ca.SX:
        return ca.repmat(ca.log(P), self._full_size)

    def _mixing(self, n: ca.SX, packing: ca.SX, T: ca.SX) -> ca.SX:
        return ideal_mixing(n)
