"""Small plants, each of which can be written with time or without."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

from dynamic_phase_cases import ATMOSPHERE, new_model
from pyomo_daeo import EquilibriumBlock
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture

# Pentane and heptane, as log10(P/Pa) = A - B/(T + C).
CURVES = np.array([(8.97786, 1064.84, -41.136), (9.02023, 1263.909, -56.718)])
FEED = {"light": 0.45, "heavy": 0.55}


@cache
def alkanes():
    curves = [Antoine(*row) for row in CURVES]
    return Mixture(list(FEED), liquid=IdealSolution(), vapor_pressure=curves, heat_capacity=[120, 166])


def volatilities(T):
    return 10 ** (CURVES[:, 0] - CURVES[:, 1] / (T + CURVES[:, 2])) / ATMOSPHERE


def vapor_of(n, T):
    """The amounts in the vapour, by Raoult's law and the Rachford-Rice equation."""
    K = volatilities(T)

    def excess(share):
        return n @ ((K - 1) / (1 + share * (K - 1)))

    share = 0 if excess(0) <= 0 else 1 if excess(1) >= 0 else brentq(excess, 0, 1, xtol=1e-15)
    return share * K * n / (1 + share * (K - 1))


def ode(end, rates, start, **parameters):
    """States by name, with `rates(m, t)` in the same order. An initial value of None is left out."""
    m = new_model(end, **parameters)
    for name, value in start.items():
        m.add_component(name, state := pyo.Var(m.t))
        m.add_component(f"d{name}", DerivativeVar(state))
        if value is not None:
            state[0].fix(value)
    for k, name in enumerate(start):
        derivative = m.component(f"d{name}")
        m.add_component(f"{name}_balance", pyo.Constraint(m.t, rule=_balance(derivative, rates, k)))
    return m


def _balance(derivative, rates, k):
    return lambda m, t: derivative[t] == rates(m, t)[k]


def column(trays, form, end=4000, streams=False, energy_unit=1.0, duty=14e3):
    """A cooled drum (0), trays with weirs, and a heated sump. `m.made` counts the distillate.

    `form` is "filled" (with initial values), "bare" (without), "resting" (derivatives fixed at 0) or "timeless".
    With `streams`, the flows are variables.
    """
    mix, last, timed = alkanes(), trays + 1, form != "timeless"
    feed_heat = mix.flash(T=320, P=ATMOSPHERE, n=FEED).enthalpy
    m = new_model(end) if timed else pyo.ConcreteModel()
    if not timed:
        m.t = pyo.Set(initialize=[0])
    m.duty = pyo.Param(initialize=duty, mutable=True)
    m.s, m.c = pyo.RangeSet(0, last), pyo.Set(initialize=list(FEED))
    m.q, m.p = pyo.Set(initialize=[*FEED, "heat"]), pyo.Set(initialize=["vapor", "liquid1"])
    m.n, m.H, m.T = pyo.Var(m.t, m.s, m.c), pyo.Var(m.t, m.s), pyo.Var(m.t, m.s)
    m.eq = EquilibriumBlock(m.t, m.s, mixture=mix, amounts=m.n, temperature=m.T, pressure=ATMOSPHERE)
    m.content = pyo.Constraint(m.t, m.s, rule=lambda m, t, s: m.H[t, s] == m.eq[t, s].enthalpy)

    def outflow(m, t, s, p, q):
        above = m.eq[t, s].amount["liquid1"] - 5
        share = 1 if p == "vapor" else 0.003 + pyo.Expr_if(above >= 0, 0.2 * above**1.5 / (above + 5), 0)
        return share * (m.eq[t, s].phase_enthalpy[p] if q == "heat" else m.eq[t, s].n[p, q])

    if streams:
        m.flow = pyo.Var(m.t, m.s, m.p, m.q)
        m.law = pyo.Constraint(m.t, m.s, m.p, m.q, rule=lambda m, *k: m.flow[k] == outflow(m, *k))
    else:
        m.flow = pyo.Expression(m.t, m.s, m.p, m.q, rule=outflow)
    if timed:
        m.made = pyo.Var(m.t)
        m.dn, m.dH, m.dmade = DerivativeVar(m.n, wrt=m.t), DerivativeVar(m.H, wrt=m.t), DerivativeVar(m.made)
        m.count = pyo.Constraint(m.t, rule=lambda m, t: m.dmade[t] == 0.4 * m.flow[t, 0, "liquid1", "light"])

    @m.Constraint(m.t, m.s, m.q)
    def balance(m, t, s, q):
        net = -sum(m.flow[t, s, p, q] for p in m.p) + (FEED.get(q, feed_heat) if s == (last + 1) // 2 else 0)
        net += m.flow[t, s - 1, "liquid1", q] * (0.6 if s == 1 else 1) if s else 0
        net += m.flow[t, s + 1, "vapor", q] if s < last else 0
        if q != "heat":
            return (m.dn[t, s, q] if timed else 0) == net
        net += {0: 1500 * (295 - m.T[t, 0]), last: m.duty}.get(s, 0)
        return (m.dH[t, s] if timed else 0) / energy_unit == net / energy_unit

    if form in ("filled", "resting"):
        m.made[0].fix(3)
        for variable, value in [(m.n, 3), (m.T, 320)] if form == "filled" else [(m.dn, 0), (m.dH, 0)]:
            for index in variable:
                if index[0] == 0:
                    variable[index].fix(value)
    return m
