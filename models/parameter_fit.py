"""Fits the level at which two wells change sides, and a rate, to measurements of the state.

    x' = -(k + y) x,   x(0) = 1,   y = argmin (1 - y²)² - (x - level) sin(πy/2) over [-2, 2]

The data are synthetic: the closed-form solution for level = 0.5 and k = 2, with seeded noise of 0.2%.
The level acts on x only through the time of the jump, so the fit rests on that event's sensitivity.

    python models/parameter_fit.py
"""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_daeo

TRUE_LEVEL, TRUE_RATE = 0.5, 2.0


def measure(noise: float) -> dict[float, float]:
    times = np.arange(1, 11) / 10
    jump = -math.log(TRUE_LEVEL) / (TRUE_RATE + 1)
    exact = np.exp(-TRUE_RATE * times - np.minimum(times, jump) + np.maximum(times - jump, 0))
    values = exact * (1 + noise * np.random.default_rng(0).standard_normal(len(times)))
    return dict(zip(times.tolist(), values.tolist(), strict=True))


def build_model(noise: float = 0.002) -> pyo.ConcreteModel:
    data = measure(noise)
    m = pyo.ConcreteModel("parameter_fit")
    m.t = ContinuousSet(initialize=[0, *data])
    m.level = pyo.Var(bounds=(0.2, 0.9))
    m.k = pyo.Var(bounds=(1.2, 4))
    m.level.fix(0.8)
    m.k.fix(3.0)
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(1.0)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=(1 - b.y**2) ** 2 - (m.x[t] - m.level) * pyo.sin(b.y * math.pi / 2))

    @m.Constraint(m.t)
    def balance(m, t):
        return m.dx[t] == -(m.k + m.inner[t].y) * m.x[t]

    m.misfit = pyo.Objective(expr=sum((m.x[t] - value) ** 2 for t, value in data.items()))
    return m


if __name__ == "__main__":
    m = build_model()
    fit = pyomo_daeo.optimize(m, [m.level, m.k])
    print(f"level = {m.level.value:.4f}, k = {m.k.value:.4f}, sum of squares = {fit.objective:.2e}")
