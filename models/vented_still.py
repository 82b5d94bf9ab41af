"""Water, ethanol and benzene in a slowly heated still that loses its vapour.

    T = 337.5 + 0.01 t,   dn/dt = -0.02 n["vapor"],   n(0) = (0.35, 0.2, 0.45)

The two liquids start to boil at t = 52.048482, and the one rich in benzene is gone at t = 76.003985.

    pyomo-daeo run models/vented_still.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock, simulate
from pyomo_daeo.thermo import NRTL, Antoine, Mixture


def build_mixture() -> Mixture:
    """A test model, not a fit: ChemSep's NRTL, with water and benzene after Tessier et al. (2000)."""
    liquid = NRTL(
        a=[[0, 0, 4.09334], [0, 0, 0], [4.01932, 0, 0]],
        b=[[0, 624.8676222389441, 0], [-29.166654483541816, 0, 128.5016871766647], [0, 526.9694322798201, 0]],
        alpha=[[0, 0.2937, 0.281], [0.2937, 0, 0.297], [0.281, 0.297, 0]],
    )
    # From Poling et al.
    curves = [(10.11564, 1687.537, -42.98), (10.33675, 1648.22, -42.232), (8.98523, 1184.24, -55.578)]
    return Mixture(["water", "ethanol", "benzene"], liquid=liquid, vapor_pressure=[Antoine(*c) for c in curves])


def build_model() -> pyo.ConcreteModel:
    mixture = build_mixture()
    m = pyo.ConcreteModel("vented_still")
    m.t = ContinuousSet(bounds=(0, 200))
    m.c = pyo.Set(initialize=mixture.components)
    m.n = pyo.Var(m.t, m.c)
    m.dn = DerivativeVar(m.n, wrt=m.t)
    for c, charge in zip(m.c, (0.35, 0.2, 0.45), strict=True):
        m.n[0, c].fix(charge)
    m.T = pyo.Expression(m.t, rule=lambda m, t: 337.5 + 0.01 * t)

    m.eq = EquilibriumBlock(m.t, mixture=mixture, amounts=m.n, temperature=m.T, pressure=101325)

    @m.Constraint(m.t, m.c)
    def venting(m, t, c):
        return m.dn[t, c] == -0.02 * m.eq[t].n["vapor", c]

    return m


if __name__ == "__main__":
    print(*simulate(build_model()).events, sep="\n")
