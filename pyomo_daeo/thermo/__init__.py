"""Phase and chemical equilibrium at the proved global minimum of the Gibbs energy. Units are K, Pa, mol, J and m³."""

from pyomo_daeo.thermo.mixture import Mixture
from pyomo_daeo.thermo.models.cubic import SRK, PengRobinson
from pyomo_daeo.thermo.models.excess_gibbs import ExcessGibbs
from pyomo_daeo.thermo.models.ideal_solution import IdealSolution
from pyomo_daeo.thermo.models.kinds.pure_solid import Frozen, Solid
from pyomo_daeo.thermo.models.nrtl import NRTL
from pyomo_daeo.thermo.models.pure import Antoine, Formation, Henry
from pyomo_daeo.thermo.models.unifac import UNIFAC
from pyomo_daeo.thermo.models.uniquac import UNIQUAC
from pyomo_daeo.thermo.models.wilson import Wilson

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
    "UNIFAC",
    "Formation",
    "Frozen",
    "Henry",
    "Solid",
]
