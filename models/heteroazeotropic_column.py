"""A column that dries butanol starts from empty. Its reflux is the organic layer of a decanter."""

from pyomo.network import Arc

from pyomo_daeo import flowsheet as fs
from pyomo_daeo import simulate
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

# NRTL: ChemSep, from the thermo package 0.6.1. Antoine: Poling et al., from chemicals 1.5.2.
MIXTURE = Mixture(
    ["water", "butanol"],
    liquid=NRTL(b=[[0, 1325.327], [253.642, 0]], alpha=0.4447),
    vapor_pressure=[Antoine(10.11564, 1687.537, -42.98), Antoine(9.6493, 1395.14, -90.411)],
    heat_capacity=[33.6, 108.0],
)
PLOT = ["column.tray[:].temperature", "column.tray[:].liquid_holdup", "butanol.total_mol_comp"]


def build_model(trays=15):
    m = fs.Flowsheet(MIXTURE, horizon=1500)
    m.feed = fs.Feed(composition={"water": 0.65, "butanol": 0.35}, flow_mol=0.5, temperature=320, totals=True)
    m.column = fs.Column(
        trays=trays,
        feed_tray=3,
        overflow={"condenser": fs.weir(10), "tray": fs.weir(10, weeping=0.002), "reboiler": fs.weir(50)},
        layers=("butanol", "water"),
        condenser_duty=fs.jacket(3000, 300),
        reboiler_duty=fs.jacket(2500, 415, "liquid", half_wetted=20),
        temperature=320,
    )
    m.water, m.butanol, m.air = (fs.Product(totals=True) for _ in range(3))
    m.wet = Arc(source=m.feed.outlet, destination=m.column.inlet)
    m.aqueous = Arc(source=m.column.distillate, destination=m.water.inlet)
    m.dry = Arc(source=m.column.bottoms, destination=m.butanol.inlet)
    m.vented = Arc(source=m.column.vent, destination=m.air.inlet)
    return m


if __name__ == "__main__":
    m = build_model()
    result = simulate(m)
    print(*result.events, sep="\n")
    fs.plot_phases(result, m.column).savefig("heteroazeotropic_column.png", dpi=80)
