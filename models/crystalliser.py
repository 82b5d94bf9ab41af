"""A melt of benzene and naphthalene, cooled through its eutectic by a jacket.

Naphthalene crystallises first, and its heat of fusion slows the cooling. Once benzene freezes too, the
temperature stands still until the last liquid is gone.

    pyomo-daeo run models/crystalliser.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import Frozen, IdealSolution, Mixture

# Melting points and heats of fusion: chemicals 1.5.2. Heat capacities: CRC Handbook.
MIXTURE = Mixture(
    ["benzene", "naphthalene"],
    liquid=IdealSolution(),
    heat_capacity=[136.0, 165.7],
    solids=[
        Frozen("solid_benzene", of="benzene", melting_point=278.65, heat_of_fusion=9870.0),
        Frozen("solid_naphthalene", of="naphthalene", melting_point=353.35, heat_of_fusion=19010.0),
    ],
)
CHARGE = {"benzene": 0.6, "naphthalene": 0.4}  # mol
JACKET, CONDUCTANCE = 250.0, 0.5  # K and W/K


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("crystalliser")
    m.t = ContinuousSet(bounds=(0, 2000))
    m.H, m.T = pyo.Var(m.t), pyo.Var(m.t)  # J, K
    m.dH = DerivativeVar(m.H)
    m.T[0].fix(330)

    m.eq = EquilibriumBlock(m.t, mixture=MIXTURE, amounts=CHARGE, temperature=m.T, pressure=1e5)
    m.cooling = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == CONDUCTANCE * (JACKET - m.T[t]))
    m.enthalpy = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)
    m.phases = pyo.Expression(m.t, ["liquid1", *MIXTURE.solids], rule=lambda m, t, name: m.eq[t].amount[name])
    return m


PLOT = ["T", "phases"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("crystalliser.png", dpi=80)
