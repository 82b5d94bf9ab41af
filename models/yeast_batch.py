"""Dynamic flux balance with several objectives: a yeast ferments two sugars with little air, and then respires.

The cells first meet their upkeep as far as they can, and then grow as fast as they can. That leaves the exchanges
with the broth open, so further objectives settle them one by one. Some fluxes inside the cell stay open even so,
such as the shares of the two hexokinases. No balance uses them, so that is no cause for a warning.
Without the `unmet` upkeep, the problem would turn infeasible when the food runs out, and the run would end there.
The network and its numbers are illustrative, not fitted to an organism. Fluxes are in mmol/(g h).

    pyomo-daeo run models/yeast_batch.py --plot yeast_batch.png
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_daeo

# What one unit of each reaction makes (+) or uses (-). Growth is in 1/h.
REACTIONS = {
    "hexokinase_1": {"glucose": -1, "atp": -1, "hexose": 1},
    "hexokinase_2": {"glucose": -1, "atp": -1, "hexose": 1},
    "xylose_reduction": {"xylose": -1, "nadph": -1, "xylitol_inside": 1},
    "xylitol_oxidation": {"xylitol_inside": -1, "atp": -1, "nadh": 1, "pentose": 1},
    "xylitol_export": {"xylitol_inside": -1, "xylitol": 1},
    "oxidative_shunt": {"hexose": -1, "pentose": 1, "nadph": 2},
    "rearrangement": {"pentose": -3, "hexose": 2, "triose": 1},
    "cleavage": {"hexose": -1, "atp": -1, "triose": 2},
    "gluconeogenesis": {"pyruvate": -2, "atp": -6, "nadh": -2, "hexose": 1},
    "glycolysis": {"triose": -1, "pyruvate": 1, "atp": 2, "nadh": 1},
    "glycerol_export": {"triose": -1, "nadh": -1, "glycerol": 1},
    "fermentation": {"pyruvate": -1, "nadh": -1, "ethanol": 1},
    "ethanol_oxidation": {"ethanol": -1, "atp": -2, "nadh": 2, "acetyl": 1},
    "decarboxylation": {"pyruvate": -1, "nadh": 1, "acetyl": 1},
    "glyoxylate_cycle": {"acetyl": -2, "nadh": 3, "pyruvate": 1},
    "citric_acid_cycle": {"acetyl": -1, "nadh": 4, "atp": 1},
    "respiration": {"nadh": -2, "oxygen": -1, "atp": 3},
    "upkeep": {"atp": -1},
    "growth": {"hexose": -3, "pentose": -0.5, "pyruvate": -4, "nadph": -9, "atp": -45, "nadh": 5, "biomass": 1},
}
START = {"biomass": 0.1, "glucose": 80.0, "xylose": 40.0, "ethanol": 0.0, "glycerol": 0.0, "xylitol": 0.0}  # g, mmol/L
INSIDE = sorted({species for table in REACTIONS.values() for species in table} - {*START, "oxygen"})
OXYGEN_LIMIT, UPKEEP = 4.0, 1.0


def net(flux, species):
    return sum(table[species] * flux[reaction] for reaction, table in REACTIONS.items() if species in table)


def uptake_limits(c):
    """Michaelis-Menten rates. Glucose holds the uptake of xylose back."""
    return {
        "glucose": 12 * c["glucose"] / (2 + c["glucose"]),
        "xylose": 4 * c["xylose"] / (10 + c["xylose"]) / (1 + c["glucose"] / 5),
        "ethanol": 5 * c["ethanol"] / (2 + c["ethanol"]),
    }


def build_model(hours: float = 40.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("yeast batch")
    m.t = ContinuousSet(bounds=(0, hours))
    m.air = pyo.Param(initialize=OXYGEN_LIMIT, mutable=True)
    m.c = pyo.Var(m.t, list(START))
    m.dc = DerivativeVar(m.c, wrt=m.t)
    for species, value in START.items():
        m.c[0, species].fix(value)

    @m.ArgminBlock(m.t)
    def cell(b, t):
        b.flux = pyo.Var(list(REACTIONS), within=pyo.NonNegativeReals)
        b.unmet = pyo.Var(bounds=(0, UPKEEP))
        b.steady = pyo.Constraint(INSIDE, rule=lambda b, species: net(b.flux, species) == 0)
        b.alive = pyo.Constraint(expr=b.flux["upkeep"] + b.unmet >= UPKEEP)
        limits = uptake_limits({species: m.c[t, species] for species in START}) | {"oxygen": m.air}
        b.uptake = pyo.Constraint(list(limits), rule=lambda b, species: -net(b.flux, species) <= limits[species])
        b.survival = pyo.Objective(expr=b.unmet)
        b.exchange = pyo.Var(list(START))
        b.broth = pyo.Constraint(list(START), rule=lambda b, species: b.exchange[species] == net(b.flux, species))
        b.aims = pyo.Objective(list(START), rule=lambda b, species: b.exchange[species], sense=pyo.maximize)

    @m.Constraint(m.t, list(START))
    def balance(m, t, species):
        return m.dc[t, species] == m.cell[t].exchange[species] * m.c[t, "biomass"]

    return m


if __name__ == "__main__":
    print(*pyomo_daeo.simulate(build_model()).events, sep="\n")
