"""A state that drags a parabola across a sine wave, so that local minima keep emerging and vanishing.

    x' = y,   x(0) = 1,   y = argmin (y - x)² + sin(5y) over [-10, 10]

The global minimiser jumps to the next trough four times before t = 2.

    pyomo-daeo run models/griewank.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_daeo


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("griewank")
    m.t = ContinuousSet(bounds=(0, 2))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(1.0)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-10, 10))
        b.h = pyo.Objective(expr=(b.y - m.x[t]) ** 2 + pyo.sin(5 * b.y))

    @m.Constraint(m.t)
    def growth(m, t):
        return m.dx[t] == m.inner[t].y

    return m


if __name__ == "__main__":
    print(*pyomo_daeo.simulate(build_model()).events, sep="\n")
