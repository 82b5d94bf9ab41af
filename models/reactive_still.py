"""A reactive batch still that makes ethyl acetate from ethanol and acetic acid.

The charge reacts to equilibrium, warms up and boils. The ester is the lightest product, so the vapour carries it
off and draws the reaction on. The balances have no reaction terms, and the enthalpy holds the heat of reaction.

    pyomo-daeo run models/reactive_still.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Antoine, Formation, Mixture

# Formation: CRC Handbook, and Yaws for the ester. Antoine and heat capacities: Poling et al. NRTL: ChemSep, with 0
# for the pairs that it lacks, and water with ester fitted to their mutual solubilities at 298.15 K.
MIXTURE = Mixture(
    ["water", "ethanol", "acid", "ester"],
    liquid=NRTL(
        b=[[0, 624.868, 0, 1117.0], [-29.167, 0, -17.209, 166.319], [0, -96.002, 0, 0], [177.0, 153.786, 0, 0]],
        alpha=[[0, 0.294, 0.3, 0.2], [0.294, 0, 0.305, 0.299], [0.3, 0.305, 0, 0.3], [0.2, 0.299, 0.3, 0]],
    ),
    vapor_pressure=[
        Antoine(10.11564, 1687.537, -42.98),
        Antoine(10.33675, 1648.22, -42.232),
        Antoine(9.54456, 1555.12, -48.5),
        Antoine(9.13361, 1195.13, -60.68),
    ],
    heat_capacity=[33.58, 65.21, 63.44, 113.64],
    formation=[
        Formation(-241800, -228600),
        Formation(-234800, -167900),
        Formation(-432200, -374200),
        Formation(-444500, -328100),
    ],
    reactions=[{"ethanol": -1, "acid": -1, "ester": 1, "water": 1}],
)
CHARGE = {"water": 0, "ethanol": 4, "acid": 6, "ester": 0}  # mol
DUTY = 500.0  # W
VENT = 0.1  # the share of the vapour that leaves in a second


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("reactive_still")
    m.t = ContinuousSet(bounds=(0, 700))
    m.c = pyo.Set(initialize=MIXTURE.components)
    m.n, m.distilled, m.H, m.T = pyo.Var(m.t, m.c), pyo.Var(m.t, m.c), pyo.Var(m.t), pyo.Var(m.t)  # mol, mol, J, K
    m.dn, m.dH = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.H)
    for c in m.c:
        m.n[0, c].fix(CHARGE[c])
    m.T[0].fix(335)  # after reaction

    m.eq = EquilibriumBlock(m.t, mixture=MIXTURE, amounts=m.n, temperature=m.T, pressure=101325)
    m.moles = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.dn[t, c] == -VENT * m.eq[t].n["vapor", c])
    m.receiver = pyo.Constraint(m.t, m.c, rule=lambda m, t, c: m.distilled[t, c] == CHARGE[c] - m.n[t, c])
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == DUTY - VENT * m.eq[t].phase_enthalpy["vapor"])
    m.enthalpy = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)
    return m


PLOT = ["T", "eq[:].n[liquid1, ester]", "distilled"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("reactive_still.png", dpi=80)
