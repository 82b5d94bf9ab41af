"""IDAES's own dynamic Heater, full of water and butanol, heated at 1 atm from two liquids to vapour alone.

The vessel has a fixed volume, so it spills whatever no longer fits, and a trickle of cold feed runs through it.
Nothing in the flowsheet says which phases there are. It needs the extra `idaes`, and none of IDAES's solvers.

    pyomo-daeo run models/idaes_heater.py
"""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.unit_models import Heater

from pyomo_daeo import simulate
from pyomo_daeo.idaes import MixtureProperties
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

# ChemSep's NRTL parameters, Antoine constants from Poling et al., and round volumes and heat capacities.
MIXTURE = Mixture(
    ["water", "butanol"],
    liquid=NRTL(b=[[0, 1325.327], [253.642, 0]], alpha=0.4447, molar_volume=[1.8e-5, 9.2e-5]),
    vapor_pressure=[Antoine(10.11564, 1687.537, -42.98), Antoine(9.6493, 1395.14, -90.411)],
    heat_capacity=[34, 110],
)
FRACTIONS = {"water": 0.85, "butanol": 0.15}
END, VOLUME, PRESSURE, COLD = 900.0, 1e-3, 101325.0, 340.0  # s, m³, Pa, K
FEED, DUTY = 0.005, 250.0  # mol/s, W


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("idaes_heater")
    m.fs = FlowsheetBlock(dynamic=True, time_set=[0, END], time_units=pyo.units.s)
    m.fs.fluid = MixtureProperties(mixture=MIXTURE)
    m.fs.vessel = vessel = Heater(property_package=m.fs.fluid)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=3)

    vessel.inlet.flow_mol.fix(FEED)
    vessel.inlet.temperature.fix(COLD)
    vessel.inlet.pressure.fix(PRESSURE)
    for name, fraction in FRACTIONS.items():
        vessel.inlet.mole_frac_comp[:, name].fix(fraction)
    vessel.control_volume.volume.fix(VOLUME)
    vessel.heat_duty.fix(DUTY)
    vessel.outlet.temperature[0].fix(COLD)
    vessel.outlet.mole_frac_comp[0, "butanol"].fix(FRACTIONS["butanol"])
    return m


INSIDE = "fs.vessel.control_volume.properties_out[:]"
PLOT = [f"{INSIDE}.temperature", f"{INSIDE}.eq.amount", f"{INSIDE}.flow_mol"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(result, *result.events, sep="\n")
