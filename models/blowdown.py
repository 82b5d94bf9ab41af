"""The blowdown of a rigid tank of natural gas, by the Peng-Robinson equation.

The holdups and the internal energy are the states; temperature and pressure are both unknown. The dense gas
cools as it expands, and a liquid condenses out of it. Heat from the wall later boils that liquid away again.

    pyomo-daeo run models/blowdown.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import Mixture, PengRobinson

# Critical constants from chemicals 1.5.2. The heat capacities are rounded values near room temperature.
MIXTURE = Mixture(
    ["methane", "ethane", "butane"],
    fluid=PengRobinson(Tc=[190.564, 305.322, 425.125], Pc=[4599200, 4872200, 3796000], omega=[0.01142, 0.0995, 0.201]),
    heat_capacity=[36, 52, 98],
)
CHARGE = {"methane": 4800.0, "ethane": 720.0, "butane": 480.0}  # mol
VOLUME = 1.0  # m³
VALVE = 0.005  # m³/s of vapour, at a high pressure
WALL = 400.0  # W/K
AMBIENT_T, AMBIENT_P = 300.0, 101325.0


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("blowdown")
    m.t = ContinuousSet(bounds=(0, 1500))
    m.c = pyo.Set(initialize=MIXTURE.components)
    m.n, m.U = pyo.Var(m.t, m.c), pyo.Var(m.t)  # mol, J
    m.T, m.P = pyo.Var(m.t), pyo.Var(m.t)  # K, Pa
    m.dn, m.dU = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.U)
    for c in m.c:
        m.n[0, c].fix(CHARGE[c])
    m.T[0].fix(AMBIENT_T)

    m.eq = EquilibriumBlock(m.t, mixture=MIXTURE, amounts=m.n, temperature=m.T, pressure=m.P)

    @m.Expression(m.t)
    def vent(m, t):
        """The share of the vapour that leaves in a second."""
        return VALVE * (1 - AMBIENT_P / m.P[t]) / m.eq[t].phase_volume["vapor"]

    @m.Constraint(m.t, m.c)
    def moles(m, t, c):
        return m.dn[t, c] == -m.vent[t] * m.eq[t].n["vapor", c]

    @m.Constraint(m.t)
    def energy(m, t):
        return m.dU[t] == WALL * (AMBIENT_T - m.T[t]) - m.vent[t] * m.eq[t].phase_enthalpy["vapor"]

    @m.Constraint(m.t)
    def internal_energy(m, t):
        return m.U[t] == m.eq[t].enthalpy - m.P[t] * VOLUME

    @m.Constraint(m.t)
    def rigid(m, t):
        return m.eq[t].volume == VOLUME

    return m


PLOT = ["P", "T", "eq[:].amount[liquid1]"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("blowdown.png", dpi=80)
