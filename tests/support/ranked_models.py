"""A model with one state and one block, whose objectives and constraints are given as functions."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def ranked(objectives, bounds, rows=lambda x, y: [], whole=0, rate=lambda x, y: 1, start=0, end=1):
    """x' = rate(x, y), where y minimises the objectives in turn. Its first `whole` entries are integers."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(start)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        domains = [pyo.Integers] * whole + [pyo.Reals] * len(bounds)
        b.y = pyo.Var(range(len(bounds)), bounds=lambda _, i: bounds[i], within=lambda _, i: domains[i])
        b.aims, b.rows = pyo.ObjectiveList(), pyo.ConstraintList()
        for objective in objectives(m.x[t], list(b.y.values())):
            b.aims.add(objective)
        for row in rows(m.x[t], list(b.y.values())):
            b.rows.add(row)

    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m.x[t], list(m.inner[t].y.values())))
    return m


def samples(result):
    times = result.t[-1] * np.linspace(0.011, 0.987, 12)
    return zip(result.value("x", times), np.reshape(result.value("inner[:].y", times), (12, -1)), strict=True)
