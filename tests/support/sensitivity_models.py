"""Small models with mutable parameters, for the tests of derivatives, optimisation and sweeps."""

import math

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from argmin_cases import wells
from pyomo_daeo import ArgminBlock


def ode(rates, x0, points=(0, 1), inner=None, mutable=False, **parameters):
    """States `m.x[t, i]` with x' = rates(m, t, x), and an input `m.u` that is fixed at 0.

    `inner(m, t, x, b)` fills the ArgminBlock `m.inner`. Keywords become fixed `Var`s, or `mutable` Params.
    """
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=points)
    m.i = pyo.Set(initialize=range(len(x0)))
    m.x, m.u = pyo.Var(m.t, m.i), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.u.fix(0.0)
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True) if mutable else pyo.Var())
        if not mutable:
            m.component(name).fix(value)
    for i, value in enumerate(x0):
        m.x[points[0], i].fix(value)
    if inner is not None:
        m.inner = ArgminBlock(m.t, rule=lambda b, t: inner(m, t, [m.x[t, i] for i in m.i], b))
    m.balance = pyo.Constraint(m.t, m.i, rule=lambda m, t, i: m.dx[t, i] == rates(m, t, [m.x[t, k] for k in m.i])[i])
    return m


def minimise(objective, bounds=(-2, 2)):
    def inner(m, t, x, b):
        b.y = pyo.Var(bounds=bounds)
        b.h = pyo.Objective(expr=objective(m, t, x, b.y))

    return inner


def follow(m, t, x):
    return [m.inner[t].y]


def step(condition, then=1.0, otherwise=0.0):
    return pyo.Expr_if(condition, then, otherwise)


def two_wells(p=0.5, x0=1.0, points=(0, 1)):
    inner = minimise(lambda m, t, x, y: wells(y, x[0] - m.p))
    return ode(lambda m, t, x: [-(2 + m.inner[t].y) * x[0]], [x0], points, inner, p=p)


def two_wells_end(p=0.5, x0=1.0):
    return p ** (2 / 3) * x0 ** (1 / 3) / math.e


def griewank():
    inner = minimise(lambda m, t, x, y: (y - x[0]) ** 2 + m.p * pyo.sin(5 * y), (-10, 10))
    return ode(follow, [1.0], (0, 2), inner, p=1.0)


def diet():
    def inner(m, t, x, b):
        b.y = pyo.Var([0, 1], bounds=(0, 2))
        b.h = pyo.Objective(expr=-x[0] * b.y[0] - m.p * b.y[1])
        b.limit = pyo.Constraint(expr=b.y[0] + b.y[1] <= m.q)

    return ode(lambda m, t, x: [-m.inner[t].y[0] * x[0] - m.inner[t].y[1] / 10], [1.0], (0, 2), inner, p=0.5, q=1.0)


def clamp():
    def inner(m, t, x, b):
        b.y = pyo.Var(bounds=(0, m.p))
        b.h = pyo.Objective(expr=(b.y - x[0]) ** 2)

    return ode(lambda m, t, x: [1 + m.inner[t].y], [-1.0], (0, 2), inner, mutable=True, p=1.0)


def brush(p):
    """The other well wins while (t - 1/2)^2 < p, so x(1) = 1 - 4 sqrt(p) for p >= 0."""
    return ode(follow, [0.0], inner=minimise(lambda m, t, x, y: wells(y, (t - 0.5) ** 2 - m.p)), p=p)


def blow_up(rate=1.0):
    """x = 1/(1 - p t)."""
    return ode(lambda m, t, x: [m.p * x[0] ** 2], [1.0], p=rate)
