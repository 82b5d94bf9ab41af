"""The start-up of a plant that dries butanol: three vessels, a recycle and a controller.

    feed -> tank -> still -> decanter -> water
             ^        |          |
             |     butanol       |
             +--- organic layer -+

A PI controller heats the still, which starts to boil. Its vapour condenses in the decanter, where an organic
layer forms and flows back to the tank. So the recycle opens by itself, when that phase appears. Each vessel
has its own energy balance, and the streams are Pyomo `Port`s joined by `Arc`s.

    pyomo-daeo run models/flowsheet.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc, Port

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

# NRTL: ChemSep, from the thermo package 0.6.1. Antoine: Poling et al., from chemicals 1.5.2.
MIXTURE = Mixture(
    ["water", "butanol"],
    liquid=NRTL(b=[[0, 1325.327], [253.642, 0]], alpha=0.4447),
    vapor_pressure=[Antoine(10.11564, 1687.537, -42.98), Antoine(9.6493, 1395.14, -90.411)],
    heat_capacity=[33.6, 108.0],
)
PRESSURE, AMBIENT, SETPOINT = 101325.0, 313.0, 371.0  # Pa, K, K
FEED = {"water": 0.03, "butanol": 0.07}  # mol/s
FEED_ENTHALPY = MIXTURE.flash(T=AMBIENT, P=PRESSURE, n=FEED).enthalpy  # W


def add_stream(m, vessel, name):
    """A port of molar flows [mol/s] and a flow of enthalpy [W]."""
    stream = pyo.Block()
    vessel.add_component(name, stream)
    stream.flow, stream.enthalpy = pyo.Var(m.t, m.c), pyo.Var(m.t)
    stream.port = Port(initialize={"flow": stream.flow, "enthalpy": stream.enthalpy})
    return stream


def add_outlet(m, vessel, name, phase, rate):
    """A stream that takes the share `rate` of a phase in a second."""
    stream = add_stream(m, vessel, name)
    stream.moles = pyo.Constraint(m.t, m.c, rule=lambda s, t, c: s.flow[t, c] == rate * vessel.eq[t].n[phase, c])
    stream.energy = pyo.Constraint(m.t, rule=lambda s, t: s.enthalpy[t] == rate * vessel.eq[t].phase_enthalpy[phase])
    return stream


def add_vessel(m, name, charge, inlets, outlets):
    """A vessel whose `heat` [W] is left open. `outlets` gives each one's phase and rate."""
    v = pyo.Block()
    m.add_component(name, v)
    v.n, v.H, v.T, v.heat = pyo.Var(m.t, m.c), pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    v.dn, v.dH = DerivativeVar(v.n, wrt=m.t), DerivativeVar(v.H)
    for c, amount in zip(m.c, charge, strict=True):
        v.n[0, c].fix(amount)
    v.T[0].fix(AMBIENT)
    v.eq = EquilibriumBlock(m.t, mixture=MIXTURE, amounts=v.n, temperature=v.T, pressure=PRESSURE)
    streams = [(1, add_stream(m, v, inlet)) for inlet in inlets]
    streams += [(-1, add_outlet(m, v, outlet, *draw)) for outlet, draw in outlets.items()]

    @v.Constraint(m.t, m.c)
    def moles(v, t, c):
        return v.dn[t, c] == sum(sign * stream.flow[t, c] for sign, stream in streams)

    @v.Constraint(m.t)
    def energy(v, t):
        return v.dH[t] == v.heat[t] + sum(sign * stream.enthalpy[t] for sign, stream in streams)

    @v.Constraint(m.t)
    def enthalpy(v, t):
        return v.H[t] == v.eq[t].enthalpy


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("flowsheet")
    m.t = ContinuousSet(bounds=(0, 1200))
    m.c = pyo.Set(initialize=MIXTURE.components)

    # A vessel's first liquid is "liquid1". The decanter starts with water, so its organic layer is "liquid2".
    add_vessel(m, "tank", (6, 14), ["feed", "recycle"], {"outlet": ("liquid1", 0.005)})
    add_vessel(m, "still", (6, 14), ["inlet"], {"top": ("vapor", 0.1), "bottom": ("liquid1", 0.005)})
    add_vessel(m, "decanter", (10, 0), ["inlet"], {"water": ("liquid1", 0.002), "organic": ("liquid2", 0.01)})
    m.charging = Arc(source=m.tank.outlet.port, destination=m.still.inlet.port)
    m.overhead = Arc(source=m.still.top.port, destination=m.decanter.inlet.port)
    m.recycle = Arc(source=m.decanter.organic.port, destination=m.tank.recycle.port)
    m.tank.feed.enthalpy.fix(FEED_ENTHALPY)
    for c in m.c:
        m.tank.feed.flow[:, c].fix(FEED[c])
    m.tank.heat.fix(0)

    @m.Constraint(m.t)
    def cooling(m, t):
        return m.decanter.heat[t] == 300 * (AMBIENT - m.decanter.T[t])

    m.reset = pyo.Var(m.t)  # the controller's integral action, W
    m.dreset = DerivativeVar(m.reset)
    m.reset[0].fix(0)

    @m.Constraint(m.t)
    def integral_action(m, t):
        return m.dreset[t] == 1.5 * (SETPOINT - m.still.T[t])

    @m.Constraint(m.t)
    def controller(m, t):
        return m.still.heat[t] == 60 * (SETPOINT - m.still.T[t]) + m.reset[t]

    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    return m


PLOT = ["still.T", "still.heat", "tank.recycle.flow"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("flowsheet.png", dpi=80)
