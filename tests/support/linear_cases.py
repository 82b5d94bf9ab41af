"""Embedded linear programs, and HiGHS through SciPy as their peer."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.optimize import linprog

from pyomo_daeo import ArgminBlock


def ramp(fill, total=lambda b: 0, end=1, **parameters):
    """x = t, a block that fill(b, x, m) writes, and the integral q of total(b)."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    m.x, m.q = pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.dq = DerivativeVar(m.x), DerivativeVar(m.q)
    m.x[0].fix(0)
    m.q[0].fix(0)
    m.lp = ArgminBlock(m.t, rule=lambda b, t: fill(b, m.x[t], m))
    m.clock = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 1)
    m.tally = pyo.Constraint(m.t, rule=lambda m, t: m.dq[t] == total(m.lp[t]))
    return m


def dot(row, y):
    return sum(float(entry) * value for entry, value in zip(row, y, strict=True) if entry)


def in_turn(costs, A_ub, b_ub, A_eq, b_eq, bounds):
    """The least value of each cost, among the minimisers of those before it. None if infeasible."""
    values = []
    for cost in costs:
        found = linprog(cost, A_ub, b_ub, A_eq, b_eq, bounds)
        if found.status == 2 and not values:
            return None
        values.append(found.fun)
        A_ub, b_ub = np.vstack([A_ub, cost]), np.append(b_ub, found.fun + 1e-12 * (1 + abs(found.fun)))
    return values


class RandomProgram:
    """A degenerate problem with three objectives, whose limits and first costs move. The origin is feasible.

    Each `form` writes the same problem in another way.
    """

    def __init__(self, seed, size):
        random = self.random = np.random.default_rng(seed)

        def sparse(count, entries):
            rows = random.choice(entries, (count, size)) * (random.random((count, size)) < 3.5 / size)
            return rows[rows.any(axis=1)]

        balances = sparse(size // 2, [-2, -1, -0.3, 0.1, 1, 2])
        self.balances = np.vstack([balances, 0.1 * balances[0] + 0.7 * balances[-1]])
        self.capacities = np.vstack([sparse(size // 2, [0.5, 1, 2]), np.ones(size)])
        self.speeds = random.choice([0, 1, 2, 3.3], len(self.capacities))
        self.costs = random.integers(-2, 2, (3, size)) * (random.random((3, size)) < 0.6)
        self.drift, self.size = sparse(9, [-2, 1, 2])[0], size
        self.costs[:, 0] = -1

    def limits(self, x, sin):
        return [(1 + sin(speed * x)) * (1 + row % 3) for row, speed in enumerate(self.speeds)]

    def values(self, x):
        costs = [self.costs[0] + x * self.drift, *self.costs[1:]]
        zeros = np.zeros(len(self.balances))
        return in_turn(costs, self.capacities, self.limits(x, np.sin), self.balances, zeros, (0, None))

    def model(self, form):
        units, scales = np.ones(self.size), np.ones(len(self.capacities))
        if form == "scaled":
            units, scales = (10.0 ** self.random.integers(-6, 7, len(each)) for each in (units, scales))

        def fill(b, x, _):
            b.z = pyo.Var(range(self.size), bounds={"wide": (0, 1e12), "free": (None, None)}.get(form, (0, None)))
            y = [float(unit) * b.z[j] for j, unit in enumerate(units)]
            b.rows, b.aims = pyo.ConstraintList(), pyo.ObjectiveList()
            for row in self.balances:
                b.rows.add(dot(row, y) == 0)
            for row, scale, limit in zip(self.capacities, scales, self.limits(x, pyo.sin), strict=True):
                b.rows.add(dot(scale * row, y) <= float(scale) * limit)
            for value in y if form == "free" else ():
                b.rows.add(value >= 0)
            for level, cost in enumerate(self.costs):
                b.aims.add(dot(cost, y) + (0 if level else x * dot(self.drift, y)))
            b.last = pyo.Var()
            b.rows.add(b.last == dot(self.costs[-1], y))

        return ramp(fill, lambda b: b.last, end=3)


def two_suppliers(price, demand=lambda x, m: 1, most=1):
    def fill(b, x, m):
        b.first, b.second = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, most))
        b.demand = pyo.Constraint(expr=b.first + b.second >= demand(x, m))
        b.cost = pyo.Objective(expr=price(x, m) * b.first + b.second)

    return fill
