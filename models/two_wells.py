"""A state that decays until the deeper of two wells changes sides.

    x' = -(2 + y) x,   x(0) = 1,   y = argmin (1 - y²)² - (x - 1/2) sin(πy/2) over [-2, 2]

The minimiser jumps from 1 to -1 when x passes 1/2, at t = ln(2)/3, and x(1) = 2^(-2/3)/e.

    pyomo-daeo run models/two_wells.py
"""

import math

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_daeo


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("two_wells")
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(1.0)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=(1 - b.y**2) ** 2 - (m.x[t] - 0.5) * pyo.sin(b.y * math.pi / 2))

    @m.Constraint(m.t)
    def balance(m, t):
        return m.dx[t] == -(2 + m.inner[t].y) * m.x[t]

    return m


if __name__ == "__main__":
    print(*pyomo_daeo.simulate(build_model()).events, sep="\n")
