"""A steam reformer that begins to coke as its steam supply fails.

Methane and steam flow through a vessel at chemical equilibrium. Below about 1.37 mol of steam for each mol of
methane, graphite is stable. It appears as an event, and builds up while the gas flows on. The balances have
no reaction terms.

    pyomo-daeo run models/coking_reformer.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import Formation, Mixture, Solid

# Enthalpy and Gibbs energy of formation, and heat capacity, at 298.15 K (CRC Handbook).
GASES = {
    "CH4": (-74600, -50500, 35.7),
    "H2O": (-241800, -228600, 33.6),
    "CO": (-110500, -137200, 29.1),
    "CO2": (-393500, -394400, 37.1),
    "H2": (0, 0, 28.8),
}
MIXTURE = Mixture(
    list(GASES),
    formation=[Formation(h, g) for h, g, _ in GASES.values()],
    heat_capacity=[cp for _, _, cp in GASES.values()],
    solids=[Solid("graphite", Formation(0, 0), heat_capacity=8.5)],
    reactions=[
        {"CH4": -1, "H2O": -1, "CO": 1, "H2": 3},
        {"CO": -1, "H2O": -1, "CO2": 1, "H2": 1},
        {"CO": -2, "CO2": 1, "graphite": 1},
    ],
)
RESIDENCE = 10.0  # s


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("coking_reformer")
    m.t = ContinuousSet(bounds=(0, 180))
    m.s = pyo.Set(initialize=MIXTURE.species)
    m.n = pyo.Var(m.t, m.s)  # mol, as fed
    m.dn = DerivativeVar(m.n, wrt=m.t)
    for name in m.s:
        m.n[0, name].fix({"CH4": 1, "H2O": 2.5}.get(name, 0))
    m.steam = pyo.Expression(m.t, rule=lambda m, t: 2.5 - 0.01 * t)  # mol for each mol of methane

    m.eq = EquilibriumBlock(m.t, mixture=MIXTURE, amounts=m.n, temperature=900, pressure=1e5)

    @m.Constraint(m.t, m.s)
    def moles(m, t, name):
        fed = {"CH4": 1, "H2O": m.steam[t]}.get(name, 0)
        return m.dn[t, name] == (fed - m.eq[t].n["vapor", name]) / RESIDENCE

    return m


PLOT = ["steam", "eq[:].x[vapor, H2]", "eq[:].x[vapor, CH4]", "eq[:].amount[graphite]"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("coking_reformer.png", dpi=80)
