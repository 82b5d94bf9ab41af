"""A decanter whose second liquid comes and goes.

Waste water carries a load of butanol that swings with a period of 20 minutes. At its peaks the water cannot
dissolve it all, and an organic layer forms, which is skimmed off until the load has fallen again. The model
never says when there are two layers: the skimmed flow is proportional to the amount of "liquid2", 0 or not.

    pyomo-daeo run models/decanter.py
"""

import math

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Mixture

# ChemSep's parameters, from the thermo package 0.6.1.
MIXTURE = Mixture(["water", "butanol"], liquid=NRTL(b=[[0, 1325.327], [253.642, 0]], alpha=0.4447))


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("decanter")
    m.t = ContinuousSet(bounds=(0, 2400))
    m.c = pyo.Set(initialize=MIXTURE.components)
    m.n = pyo.Var(m.t, m.c)  # holdup, mol
    m.drained = pyo.Var(m.t, m.c)  # mol so far
    m.skimmed = pyo.Var(m.t, m.c)
    m.dn, m.drain, m.skim = (DerivativeVar(state, wrt=m.t) for state in (m.n, m.drained, m.skimmed))
    for c, charge in {"water": 100.0, "butanol": 0.0}.items():
        m.n[0, c].fix(charge)
        m.drained[0, c].fix(0)
        m.skimmed[0, c].fix(0)

    m.eq = EquilibriumBlock(m.t, mixture=MIXTURE, amounts=m.n, temperature=323.15, pressure=101325)

    @m.Expression(m.t, m.c)
    def feed(m, t, c):
        return 1.0 if c == "water" else 0.012 * (1 - pyo.cos(2 * math.pi * t / 1200))

    @m.Constraint(m.t, m.c)
    def draining(m, t, c):
        return m.drain[t, c] == 0.01 * m.eq[t].n["liquid1", c]

    @m.Constraint(m.t, m.c)
    def skimming(m, t, c):
        return m.skim[t, c] == 0.02 * m.eq[t].n["liquid2", c]

    @m.Constraint(m.t, m.c)
    def balance(m, t, c):
        return m.dn[t, c] == m.feed[t, c] - m.drain[t, c] - m.skim[t, c]

    return m


PLOT = ["feed[:,butanol]", "eq[:].x[liquid1,butanol]", "eq[:].amount[liquid2]"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("decanter.png", dpi=80)
