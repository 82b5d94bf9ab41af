"""A batch of methanol and water is charged, boiled into two receivers, cooled and pumped out.

The recipe is a `step` that is held between events. Each `When` waits for the end of one step, and sets the feed, the
steam, the route of the vapour and the pump for the next. The last one stops the run.

    pyomo-daeo run models/batch_recipe.py
"""

import pyomo.environ as pyo
from pyomo.network import Arc

from pyomo_daeo import When, simulate
from pyomo_daeo.flowsheet import Feed, Flowsheet, Product, Pump, Splitter, Vessel
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

# NRTL: ChemSep, from the thermo package 0.6.1. Antoine: Poling et al., from chemicals 1.5.2.
MIXTURE = Mixture(
    ["methanol", "water"],
    liquid=NRTL(b=[[0, -95.132], [398.953, 0]], alpha=0.2999),
    vapor_pressure=[Antoine(10.20277, 1580.08, -33.65), Antoine(10.11564, 1687.537, -42.98)],
    heat_capacity=[44.1, 33.6],
)
# Each step's feed (mol/s), duty (W), share of the vapour for the first receiver and pumping (mol/s); then its end.
RECIPE = [
    ((1, 0, 1, 0), lambda still, t: still.liquid_holdup[t] >= 100),
    ((0, 4000, 1, 0), lambda still, t: still.temperature[t] >= 354),
    ((0, 2500, 0, 0), lambda still, t: still.temperature[t] >= 368),
    ((0, -1000, 0, 0), lambda still, t: still.temperature[t] <= 320),
    ((0, 0, 0, 0.5), lambda still, t: still.liquid_holdup[t] <= 1),
]


def settings(m, t):
    return m.feed.flow_mol[t], m.still.heat_duty[t], m.route.split_fraction[t, "spirit"], m.pump.flow_mol[t]


def ends(m, t, k):
    return pyo.land(m.step[t] == k, RECIPE[k][1](m.still, t))


def build_model() -> pyo.ConcreteModel:
    m = Flowsheet(MIXTURE, horizon=3000)
    m.feed = Feed(composition=[0.4, 0.6], flow_mol=0, temperature=300)
    m.still = Vessel(temperature=300, outlets={"top": ("gas", 0.5), "bottom": "liquid"})
    m.route, m.pump = Splitter(outlets={"spirit": 1, "tails": None}), Pump()
    m.spirit, m.tails, m.residue = (Product(totals=True) for _ in range(3))
    m.charging = Arc(source=m.feed.outlet, destination=m.still.inlet)
    m.overhead = Arc(source=m.still.top, destination=m.route.inlet)
    m.first_cut = Arc(source=m.route.spirit, destination=m.spirit.inlet)
    m.second_cut = Arc(source=m.route.tails, destination=m.tails.inlet)
    m.suction = Arc(source=m.still.bottom, destination=m.pump.inlet)
    m.discharge = Arc(source=m.pump.outlet, destination=m.residue.inlet)

    # What a When holds is fixed at the first time only.
    for first, last, value in zip(settings(m, 0), settings(m, 3000), RECIPE[0][0], strict=True):
        first.fix(value)
        last.unfix()
    m.step = pyo.Var(m.t, within=pyo.Integers, initialize=0)
    m.move_on = When(
        m.t,
        range(len(RECIPE) - 1),
        condition=ends,
        assign=lambda m, t, k: [(m.step[t], k + 1), *zip(settings(m, t), RECIPE[k + 1][0], strict=True)],
    )
    m.done = When(m.t, condition=lambda m, t: ends(m, t, len(RECIPE) - 1), stop=True)
    return m


PLOT = ["step", "still.temperature", "still.material_holdup", "spirit.total_mol_comp"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("batch_recipe.png", dpi=80)
