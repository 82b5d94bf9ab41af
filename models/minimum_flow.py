"""A level controller whose pump is off, or delivers at least its minimum flow, against a draw that grows.

    h' = q - 0.2 t,   h(0) = 1.2,   q = argmin (q - (2 - h))² over q = 0 or 1 ≤ q ≤ 3

At h = 3/2 the wanted flow is 1/2, so the flows 0 and 1 tie. One lowers the level and the other raises it: the solution
slides, and the mean flow meets the draw. That lasts from t = 5 - √22 until the draw reaches 1, at t = 5.

    pyomo-daeo run models/minimum_flow.py
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_daeo


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("minimum_flow")
    m.t = ContinuousSet(bounds=(0, 8))
    m.level, m.energy = pyo.Var(m.t), pyo.Var(m.t)
    m.rise, m.power = DerivativeVar(m.level), DerivativeVar(m.energy)
    m.level[0].fix(1.2)
    m.energy[0].fix(0.0)

    @m.ArgminBlock(m.t)
    def pump(b, t):
        b.flow = pyo.Var(bounds=(0, 3))
        b.off_or_above_minimum = pyo.Constraint(expr=b.flow * (b.flow - 1) >= 0)
        b.miss = pyo.Objective(expr=(b.flow - (2 - m.level[t])) ** 2)

    @m.Constraint(m.t)
    def balance(m, t):
        return m.rise[t] == m.pump[t].flow - 0.2 * t

    @m.Constraint(m.t)
    def consumption(m, t):
        # In the slide this is the mean of the cubes of 0 and 1, which is more than the cube of the mean flow.
        return m.power[t] == m.pump[t].flow ** 3

    return m


if __name__ == "__main__":
    print(*pyomo_daeo.simulate(build_model()).events, sep="\n")
