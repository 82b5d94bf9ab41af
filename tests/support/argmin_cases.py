"""Small DAEOs with known answers.

Figures without a formula come from a dense grid, Newton's method and an integration to 1e-12.
"""

import math
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_daeo  # noqa: F401 (registers ArgminBlock)

LN2 = math.log(2)


def daeo(rates, objective, bounds, x0, end, constraints=lambda t, x, y: [], start=0):
    """x' = rates(t, x, y), with y the minimiser of objective(t, x, y); x and y are lists."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(start, end))
    m.x = pyo.Var(m.t, range(len(x0)))
    m.dx = DerivativeVar(m.x, wrt=m.t)
    for i, value in enumerate(x0):
        m.x[start, i].fix(value)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(range(len(bounds)), bounds=lambda _, i: bounds[i])
        arguments = t, [m.x[t, i] for i in range(len(x0))], list(b.y.values())
        b.h = pyo.Objective(expr=objective(*arguments))
        b.limits = pyo.ConstraintList()
        for relation in constraints(*arguments):
            b.limits.add(relation)

    @m.Constraint(m.t, range(len(x0)))
    def balance(m, t, i):
        return m.dx[t, i] == rates(t, [m.x[t, k] for k in range(len(x0))], list(m.inner[t].y.values()))[i]

    return m


def scalar(rate, objective, bounds, x0, end, constraints=lambda t, x, y: [], start=0):
    """The same with one state and one decision."""
    return daeo(
        lambda t, x, y: [rate(t, x[0], y[0])],
        lambda t, x, y: objective(t, x[0], y[0]),
        [bounds],
        [x0],
        end,
        lambda t, x, y: constraints(t, x[0], y[0]),
        start,
    )


def wells(y, tilt):
    return (1 - y**2) ** 2 - tilt * pyo.sin(math.pi * y / 2)


def follow(t, x, y):
    return y


def two_wells(x0=1.0):
    return scalar(lambda t, x, y: -(2 + y) * x, lambda t, x, y: wells(y, x - 0.5), (-2, 2), x0, 1)


def times(result, kind):
    return [event.time for event in result.events if event.kind == kind]


def final(result, count=1):
    return [result[f"x[:,{i}]"][-1] for i in range(count)]


class Case(NamedTuple):
    build: object
    jumps: list
    end: list
    bounds: list = ()


def brief_well(t, x, y):
    return y**2 - 2 * pyo.exp(-(((t - 0.5) / 0.01) ** 2) - ((y - 1) / 0.01) ** 2)


def himmelblau(t, x, y):
    return (y[0] ** 2 + y[1] - 11) ** 2 + (y[0] + y[1] ** 2 - 7) ** 2 - x[0] * y[0] - x[1] * y[1]


CASES = {
    "two_wells": Case(two_wells, [LN2 / 3], [2 ** (-2 / 3) / math.e]),
    "griewank": Case(
        lambda: scalar(follow, lambda t, x, y: (y - x) ** 2 + pyo.sin(5 * y), (-10, 10), 1, 2),
        [0.589768358333, 1.161283142800, 1.524941720017, 1.791617146614],
        [6.584424699180],
    ),
    "there_and_back": Case(
        lambda: scalar(follow, lambda t, x, y: wells(y, (t - 0.5) ** 2 - 1e-6), (-2, 2), 0, 1),
        [0.499, 0.501],
        [0.996],
    ),
    "touch": Case(lambda: scalar(follow, lambda t, x, y: wells(y, (t - 0.5) ** 2), (-2, 2), 0, 1), [], [1]),
    "brief_well": Case(
        lambda: scalar(follow, brief_well, (-2, 2), 0, 1), [0.491673853289, 0.508326146711], [0.016651220805]
    ),
    "clamp": Case(
        lambda: scalar(lambda t, x, y: 1 + y, lambda t, x, y: (y - x) ** 2, (0, 1), -1, 2),
        [],
        [3 - 2 * LN2],
        [1, 1 + LN2],
    ),
    "himmelblau": Case(
        lambda: daeo(lambda t, x, y: [-x[1] + y[0] / 20, x[0] + y[1] / 20], himmelblau, [(-6, 6)] * 2, [2, 1], 6),
        [0.940925643009, 2.537779344759, 4.458393271194, 5.978777808812],
        [3.340668944464, 0.575755876252],
    ),
    "diet": Case(
        lambda: daeo(
            lambda t, x, y: [-y[0] * x[0] - y[1] / 10],
            lambda t, x, y: -x[0] * y[0] - y[1] / 2,
            [(0, 2)] * 2,
            [1],
            2,
            lambda t, x, y: [y[0] + y[1] <= 1],
        ),
        [LN2],
        [0.5 - (2 - LN2) / 10],
    ),
    "dead_band": Case(
        lambda: scalar(
            lambda t, x, y: y - 2,
            lambda t, x, y: (y - x) ** 2,
            (-5, 5),
            1.5,
            2.1,
            lambda t, x, y: [y**2 >= 1],
        ),
        [1 + LN2],
        [2 - 3 * math.exp(2.1 - LN2 - 4 / 3)],
        [LN2, 4 / 3 + LN2],
    ),
    "circle": Case(
        lambda: daeo(
            lambda t, x, y: [y[0]],
            lambda t, x, y: -y[0] * pyo.cos(t) - y[1] * pyo.sin(t),
            [(-2, 2)] * 2,
            [0],
            4,
            lambda t, x, y: [y[0] ** 2 + y[1] ** 2 == 1],
        ),
        [],
        [math.sin(4)],
    ),
    "door": Case(
        lambda: scalar(
            follow, follow, (-2, 2), 0, 1, lambda t, x, y: [(y - 1) ** 2 * ((y + 1) ** 2 + 0.5 - t) <= 0.01]
        ),
        [0.497498434562],
        [-0.266729990842],
    ),
}
