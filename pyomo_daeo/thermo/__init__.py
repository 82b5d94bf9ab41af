"""Phase equilibrium at the proved global minimum of the Gibbs energy. Units are K, Pa, mol, J and m³."""

from pyomo_daeo.thermo.mixture import Mixture
from pyomo_daeo.thermo.models.activity import NRTL, UNIQUAC, ExcessGibbs, IdealSolution, Wilson
from pyomo_daeo.thermo.models.cubic import SRK, PengRobinson
from pyomo_daeo.thermo.models.pure import Antoine

__all__ = [
    "NRTL",
    "SRK",
    "UNIQUAC",
    "Antoine",
    "ExcessGibbs",
    "IdealSolution",
    "Mixture",
    "PengRobinson",
    "Wilson",
]
