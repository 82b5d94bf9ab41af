"""A heteroazeotropic batch still that dries butanol, with an energy balance.

The enthalpy is the state, and the temperature follows from it. The two liquids warm up until they boil
together, below the boiling point of either. The temperature then stands still, as the phase rule demands of
three phases of two components, until the aqueous layer is gone. Then it climbs as the butanol dries.

    pyomo-daeo run models/batch_still.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

# NRTL: ChemSep, from the thermo package 0.6.1. Antoine: Poling et al., from chemicals 1.5.2.
MIXTURE = Mixture(
    ["water", "butanol"],
    liquid=NRTL(b=[[0, 1325.327], [253.642, 0]], alpha=0.4447),
    vapor_pressure=[Antoine(10.11564, 1687.537, -42.98), Antoine(9.6493, 1395.14, -90.411)],
    heat_capacity=[33.6, 108.0],
)
DUTY = 2000.0  # W
VENT = 0.05  # the share of the vapour that leaves in a second


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("batch_still")
    m.t = ContinuousSet(bounds=(0, 2100))
    m.c = pyo.Set(initialize=MIXTURE.components)
    m.n, m.H, m.T = pyo.Var(m.t, m.c), pyo.Var(m.t), pyo.Var(m.t)  # mol, J, K
    m.dn, m.dH = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.H)
    m.n[0, "water"].fix(66)
    m.n[0, "butanol"].fix(34)
    m.T[0].fix(330)

    m.eq = EquilibriumBlock(m.t, mixture=MIXTURE, amounts=m.n, temperature=m.T, pressure=101325)

    @m.Constraint(m.t, m.c)
    def moles(m, t, c):
        return m.dn[t, c] == -VENT * m.eq[t].n["vapor", c]

    @m.Constraint(m.t)
    def energy(m, t):
        return m.dH[t] == DUTY - VENT * m.eq[t].phase_enthalpy["vapor"]

    @m.Constraint(m.t)
    def enthalpy(m, t):
        return m.H[t] == m.eq[t].enthalpy

    return m


PLOT = ["T", "eq[:].amount[liquid1]", "eq[:].amount[liquid2]", "eq[:].amount[vapor]"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("batch_still.png", dpi=80)
