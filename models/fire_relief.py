"""A rigid vessel of liquefied gas lies in a fire, and its relief valve lifts and reseats until the liquid is gone.

The fire heats the vessel in proportion to the liquid that wets its wall. The lighter propane boils off first, so
the temperature goes on rising while the valve holds the pressure.

    pyomo-daeo run models/fire_relief.py
"""

import pyomo.environ as pyo
from pyomo.network import Arc

from pyomo_daeo import When, simulate
from pyomo_daeo.flowsheet import Flowsheet, Product, ReliefValve, Vessel
from pyomo_daeo.thermo import Mixture, PengRobinson

# Critical constants from chemicals 1.5.2. The heat capacities are rounded values near room temperature.
MIXTURE = Mixture(
    ["propane", "butane"],
    fluid=PengRobinson(Tc=[369.89, 425.125], Pc=[4251200, 3796000], omega=[0.1521, 0.201]),
    heat_capacity=[74, 98],
)
VOLUME = 1.0  # m³


def fire(tank, t):
    """In W: 20 kW through the dry wall, and 200 kW more if the vessel were full of liquid."""
    return 20e3 + 200e3 * tank.eq[t].liquid.volume / VOLUME


def build_model() -> pyo.ConcreteModel:
    m = Flowsheet(MIXTURE, horizon=3600)
    m.tank = Vessel(
        volume=VOLUME, charge=[3000, 3000], temperature=290, heat_duty=fire, inlets=[], outlets={"top": "gas"}
    )
    m.relief = ReliefValve(Cv=0.02, set_pressure=18e5, reseat_pressure=15e5)
    m.flare = Product(totals=True)
    m.riser = Arc(source=m.tank.top, destination=m.relief.inlet)
    m.header = Arc(source=m.relief.outlet, destination=m.flare.inlet)
    m.dry = When(m.t, condition=lambda m, t: m.tank.liquid_holdup[t] <= 0, stop=True)
    return m


PLOT = ["tank.pressure", "tank.temperature", "tank.liquid_holdup"]

if __name__ == "__main__":
    result = simulate(build_model())
    print(*result.events, sep="\n")
    result.plot(PLOT).savefig("fire_relief.png", dpi=80)
