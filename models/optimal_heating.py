"""The heating profile that strips half the ethanol from a cold batch of water and ethanol at the least cost.

    dn/dt = -k n["vapor"],   dH/dt = Q - k H["vapor"] - UA (T - 300 K),   T(0) = 300 K

The duty Q is constant in each of six periods. Energy costs, and a high duty costs extra. The still loses
heat, so it pays to heat late; the optimum moves the time at which the vapour appears.

    python models/optimal_heating.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from pyomo_daeo import EquilibriumBlock, optimize
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

END, PERIODS = 600, 6  # s
CHARGE = {"water": 0.8, "ethanol": 0.2}  # mol
VENT, LOSS, AMBIENT = 0.05, 0.2, 300.0  # 1/s, W/K, K


def build_mixture() -> Mixture:
    """ChemSep's NRTL, Antoine constants from Poling et al., and round heat capacities."""
    liquid = NRTL(a=[[0, 0], [0, 0]], b=[[0, 624.8676], [-29.16665, 0]], alpha=[[0, 0.2937], [0.2937, 0]])
    curves = [Antoine(10.11564, 1687.537, -42.98), Antoine(10.33675, 1648.22, -42.232)]
    return Mixture(list(CHARGE), liquid=liquid, vapor_pressure=curves, heat_capacity=[34, 70])


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("optimal_heating")
    m.t = ContinuousSet(initialize=[END * k / PERIODS for k in range(PERIODS + 1)])
    m.c = pyo.Set(initialize=list(CHARGE))
    m.Q = pyo.Var(m.t, bounds=(0, 80))
    m.Q.fix(40.0)
    m.n, m.H, m.T = pyo.Var(m.t, m.c), pyo.Var(m.t), pyo.Var(m.t)
    m.dn, m.dH = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.H)
    m.T[0].fix(AMBIENT)
    for c in m.c:
        m.n[0, c].fix(CHARGE[c])

    m.eq = EquilibriumBlock(m.t, mixture=build_mixture(), amounts=m.n, temperature=m.T, pressure=101325)
    m.enthalpy = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)

    @m.Constraint(m.t, m.c)
    def venting(m, t, c):
        return m.dn[t, c] == -VENT * m.eq[t].n["vapor", c]

    @m.Constraint(m.t)
    def heating(m, t):
        return m.dH[t] == m.Q[t] - VENT * m.eq[t].phase_enthalpy["vapor"] - LOSS * (m.T[t] - AMBIENT)

    m.stripped = pyo.Constraint(expr=m.n[END, "ethanol"] <= CHARGE["ethanol"] / 2)
    m.energy = Integral(m.t, rule=lambda m, t: m.Q[t] * (1 + m.Q[t] / 100))
    m.cost = pyo.Objective(expr=m.energy)
    return m


if __name__ == "__main__":
    m = build_model()
    optimum = optimize(m, [m.Q])
    print(f"cost {optimum.objective:.1f} with Q =", *(f"{m.Q[t].value:.1f}" for t in list(m.t)[:-1]), "W")
    print(*(event for event in optimum.result.events if event.kind != "input"), sep="\n")
