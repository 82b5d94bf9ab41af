"""Mixtures and a shorthand for the tests of the units."""

from pyomo.network import Arc

from pyomo_daeo.thermo import NRTL, Antoine, IdealSolution, Mixture

R = 8.31446261815324
# Both are far above their boiling points, so they are ideal gases with these heat capacities.
CP = 29.1
AIR = Mixture(
    ["nitrogen", "oxygen"],
    liquid=IdealSolution(),
    vapor_pressure=[Antoine(8.61947, 255.68, -6.6), Antoine(8.81634, 319.013, -6.45)],
    heat_capacity=[CP, CP],
)
WET_BUTANOL = Mixture(
    ["water", "butanol"],
    liquid=NRTL(b=[[0, 1325.327], [253.642, 0]], alpha=0.4447),
    vapor_pressure=[Antoine(10.11564, 1687.537, -42.98), Antoine(9.6493, 1395.14, -90.411)],
    heat_capacity=[33.6, 108.0],
)


def join(m, **streams):
    for name, (source, destination) in streams.items():
        m.add_component(name, Arc(source=source, destination=destination))
