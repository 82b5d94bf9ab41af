"""A methanol/water column in plain Pyomo equations, which every release can run."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import EquilibriumBlock
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

SPIRIT = Mixture(
    ["methanol", "water"],
    liquid=NRTL(b=[[0, -95.132], [398.953, 0]], alpha=0.2999, molar_volume=[4.07e-5, 1.81e-5]),
    vapor_pressure=[Antoine(10.20277, 1580.08, -33.65), Antoine(10.11564, 1687.537, -42.98)],
    heat_capacity=[44.1, 33.6],
)
HORIZON, ATMOSPHERE, WARM, COLD = 3000, 101325.0, 330.0, 300.0
LEAN, RICH = {"methanol": 0.4, "water": 0.6}, {"methanol": 0.5, "water": 0.5}
HOLDUPS = {"condenser": 30, "tray": 10, "reboiler": 50}
REFLUX, VOLUME, CONDUCTANCE = 0.6, 0.03, 2e-3


def feed(t):
    return LEAN if t < HORIZON / 2 else RICH


def by_hand(trays, rigid=False, start_up=False):
    """For a `start_up` each stage is cold and holds a millimole, and the feed stays as it is."""
    fed = (lambda t: LEAN) if start_up else feed
    last, holdups = trays + 1, [HOLDUPS["condenser"], *[HOLDUPS["tray"]] * trays, HOLDUPS["reboiler"]]
    heats = {id(x): SPIRIT.flash(T=WARM, P=ATMOSPHERE, n=x).enthalpy for x in (LEAN, RICH)}
    m = pyo.ConcreteModel()
    m.t, m.k, m.c = ContinuousSet(bounds=(0, HORIZON)), pyo.RangeSet(0, last), pyo.Set(initialize=list(LEAN))
    m.n, m.E, m.T, m.P = pyo.Var(m.t, m.k, m.c), pyo.Var(m.t, m.k), pyo.Var(m.t, m.k), pyo.Var(m.t, m.k)
    m.dn, m.dE = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.E, wrt=m.t)
    m.eq = EquilibriumBlock(
        m.t, m.k, mixture=SPIRIT, amounts=m.n, temperature=m.T, pressure=m.P if rigid else ATMOSPHERE
    )
    m.T[0, :].fix(COLD if start_up else WARM)
    for k, c in m.k * m.c:
        m.n[0, k, c].fix(LEAN[c] * (1e-3 if start_up else holdups[k] + 2))

    @m.Expression(m.t, m.k, ["liquid1", "vapor"])
    def share(m, t, k, phase):
        amount = m.eq[t, k].amount[phase]
        if phase == "liquid1":
            return 0.002 + pyo.Expr_if(amount >= holdups[k], 0.25 * (amount - holdups[k]) ** 1.5 / amount, 0)
        drop = m.P[t, k] - (m.P[t, k - 1] if k else ATMOSPHERE)
        return CONDUCTANCE * pyo.Expr_if(drop >= 0, drop, 0) / amount if rigid else 1

    def gain(t, k, part):
        routes = [
            (k - 1, "liquid1", REFLUX if k == 1 else 1),
            (k + 1, "vapor", 1),
            (k, "liquid1", -1),
            (k, "vapor", -1),
        ]
        return sum(sign * m.share[t, j, p] * part(m.eq[t, j], p) for j, p, sign in routes if 0 <= j <= last)

    @m.Constraint(m.t, m.k, m.c)
    def moles(m, t, k, c):
        return m.dn[t, k, c] == (k == trays // 2 + 1) * fed(t)[c] + gain(t, k, lambda eq, p: eq.n[p, c])

    @m.Constraint(m.t, m.k)
    def energy(m, t, k):
        total, liquid, heat = sum(m.n[t, k, c] for c in m.c), m.eq[t, k].amount["liquid1"], 0
        if k == 0:
            heat = 2000 * (300 - m.T[t, k]) * total**2 / (total**2 + 1)
        elif k == last:
            heat = 1400 * (400 - m.T[t, k]) * liquid**2 / (liquid**2 + 100)
        brought = (k == trays // 2 + 1) * heats[id(fed(t))]
        return m.dE[t, k] == heat + brought + gain(t, k, lambda eq, p: eq.phase_enthalpy[p])

    work = VOLUME if rigid else 0
    m.content = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.E[t, k] == m.eq[t, k].enthalpy - work * m.P[t, k])
    if rigid:
        m.rigid = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.eq[t, k].volume == VOLUME)
    return m
