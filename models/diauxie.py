"""Dynamic flux balance analysis: a batch culture grows on glucose, and then on the acetate that it made.

At every instant the cells choose the fluxes, in mmol/(g h), that maximise their growth: a linear program.
Oxygen limits respiration, so at first the surplus glucose overflows into acetate. As the glucose runs out
the overflow stops, and the spare oxygen goes to burning the acetate, until its uptake becomes the limit.
Both changes are located events.
The network and its numbers are illustrative, not fitted to an organism.

    pyomo-daeo run models/diauxie.py --plot diauxie.png
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_daeo

# What one unit of each reaction makes (+) or uses (-). Growth is in 1/h; its carbon comes from acetyl.
REACTIONS = {
    "glycolysis": {"glucose": -1, "acetyl": 2, "atp": 2, "carbon_dioxide": 2},
    "respiration": {"acetyl": -1, "oxygen": -2, "atp": 9, "carbon_dioxide": 2},
    "overflow": {"acetyl": -1, "acetate": 1, "atp": 1},
    "scavenging": {"acetate": -1, "atp": -2, "acetyl": 1},
    "growth": {"acetyl": -20, "atp": -160, "biomass": 1},
}
START = {"glucose": 15.0, "acetate": 0.0, "carbon_dioxide": 0.0, "biomass": 0.05}  # mmol/L, and g/L
OXYGEN_LIMIT = 12.0
# The largest uptake rates and their half-saturation concentrations.
UPTAKE = {"glycolysis": ("glucose", 12.0, 0.5), "scavenging": ("acetate", 8.0, 1.0)}


def net(flux, species):
    return sum(table.get(species, 0) * flux[reaction] for reaction, table in REACTIONS.items())


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("diauxie")
    m.t = ContinuousSet(bounds=(0, 10))
    m.c = pyo.Var(m.t, list(START))
    m.dc = DerivativeVar(m.c, wrt=m.t)
    for species, value in START.items():
        m.c[0, species].fix(value)

    @m.ArgminBlock(m.t)
    def cell(b, t):
        b.flux = pyo.Var(list(REACTIONS), bounds=(0, 50))
        b.steady = pyo.Constraint(["acetyl", "atp"], rule=lambda b, species: net(b.flux, species) == 0)
        b.oxygen = pyo.Constraint(expr=-net(b.flux, "oxygen") <= OXYGEN_LIMIT)

        @b.Constraint(list(UPTAKE))
        def uptake(b, reaction):
            species, fastest, half = UPTAKE[reaction]
            return b.flux[reaction] <= fastest * m.c[t, species] / (half + m.c[t, species])

        b.fitness = pyo.Objective(expr=b.flux["growth"], sense=pyo.maximize)

    @m.Constraint(m.t, list(START))
    def balance(m, t, species):
        return m.dc[t, species] == net(m.cell[t].flux, species) * m.c[t, "biomass"]

    return m


if __name__ == "__main__":
    print(*pyomo_daeo.simulate(build_model()).events, sep="\n")
