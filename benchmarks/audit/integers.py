"""Blocks with integer decisions, judged by enumeration and by small fixed steps."""

import itertools

import numpy as np
import pyomo.environ as pyo

from audit import signals
from audit.blocks import POINT_ERROR, ROUNDING
from audit.case import FALSE, GAP_CEILING, Finding, compare_counts, unrefuted
from pyomo_daeo import ArgminBlock

LOWEST, HIGHEST, REACH = -1, 2, 1.5
EULER_STEPS = 2000
# Euler's error in the state, whose rate varies by 0.1, at a few jumps.
EULER_ERROR = 1 / EULER_STEPS


def rate(k, y, f):
    return 1.06 + 0.05 * f.sin(k + y)


class IntegerBlock:
    """One to three integers k and a continuous y, which drive a rising state. For each k, the best y is known."""

    forms = ["plain", "binaries", "cost_equation", "cost_inequality", "offset", "scaled_cost", "wide_linear"]
    forms += [*signals.STEPPINGS]

    def __init__(self, rng):
        count = int(rng.integers(1, 4))
        self.terms = rng.uniform([0.2, -1, -1, -0.5], [1, 2, 2, 0.5], (count, 4)).tolist()
        self.ripple, self.price = rng.uniform(0, 0.6), rng.uniform(-0.5, 0.5)
        self.most = int(rng.integers(0, HIGHEST * count + 1))
        choices = itertools.product(range(LOWEST, HIGHEST + 1), repeat=count)
        self.choices = np.array([k for k in choices if sum(k) <= self.most], dtype=float).T

    def target(self, k, x):
        return x + sum(pull * each for (*_, pull), each in zip(self.terms, k, strict=True))

    def cost(self, k, y, x, f):
        own = sum(a * (each - b - (c - b) * x) ** 2 for (a, b, c, _), each in zip(self.terms, k, strict=True))
        return own + self.ripple * f.sin(2 * k[0] + x) + (y - self.target(k, x)) ** 2 / 2 + self.price * y * k[-1]

    def best(self, x):
        """The integers and the y of the least cost."""
        y = np.clip(self.target(self.choices, x) - self.price * self.choices[-1], -REACH, REACH)
        least = self.cost(self.choices, y, x, np).argmin()
        return self.choices[:, least], y[least]

    def _fill(self, b, x, form):
        indices = range(len(self.terms))
        b.y, b.limits = pyo.Var(bounds=(-REACH, REACH)), pyo.ConstraintList()
        if form == "binaries":
            b.bits = pyo.Var(indices, [1, 2], within=pyo.Binary)
            b.k = pyo.Expression(indices, rule=lambda b, i: LOWEST + b.bits[i, 1] + 2 * b.bits[i, 2])
        elif form == "wide_linear":
            b.k = pyo.Var(indices, within=pyo.Integers, bounds=(-1e6, 1e6))
            b.ranges = pyo.Constraint(indices, rule=lambda b, i: (LOWEST, b.k[i], HIGHEST))
        else:
            b.k = pyo.Var(indices, within=pyo.Integers, bounds=(LOWEST, HIGHEST))
        k = [b.k[i] for i in indices]
        b.limits.add(sum(k) <= self.most)
        cost = self.cost(k, b.y, x, pyo)
        if form.startswith("cost_"):
            b.z = pyo.Var(bounds=(-1e6, 1e6))
            b.limits.add(b.z == cost if form == "cost_equation" else b.z >= cost)
        b.h = pyo.Objective(
            expr=b.z if form.startswith("cost_") else self._scale(form) * cost + 1e6 * (form == "offset")
        )

    @staticmethod
    def _scale(form):
        return 1e-6 if form == "scaled_cost" else 1.0

    def build(self, form):
        m = signals.with_time()
        m.speed = pyo.Var(m.t)
        x = signals.add_state(m, "x", lambda t: m.speed[t])
        m.inner = ArgminBlock(m.t, rule=lambda b, t: self._fill(b, x[t], form))
        m.law = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] == rate(m.inner[t].k[0], m.inner[t].y, pyo))
        return m, signals.STEPPINGS.get(form, {})

    def final_state(self):
        x = 0.0
        for _ in range(EULER_STEPS):
            k, y = self.best(x)
            x += rate(k[0], y, np) / EULER_STEPS
        return x

    def judge(self, results):
        jumps = {form: {e.time for e in result.events if e.kind == "jump"} for form, result in results.items()}
        times = sorted({*np.linspace(0, 1, 33).tolist(), *signals.around(set().union(*jumps.values()), 1e-3)})
        final, findings = self.final_state(), {}
        for form, result in results.items():
            gap = result.stats["gap"] / self._scale(form)
            fault = next(self._faults(result, times, min(gap, GAP_CEILING), final), None)
            findings[form] = Finding(FALSE, fault) if fault else unrefuted(gap)
        return compare_counts(findings, {form: len(listed) for form, listed in jumps.items()})

    def _faults(self, result, times, gap, final):
        keys = ["x", "inner[:].y", *(f"inner[:].k[{i}]" for i in range(len(self.terms)))]
        for time, (x, y, *k) in zip(times, result.value(keys, times), strict=True):
            if abs(self.choices.T - k).max(axis=1).min() > ROUNDING or abs(y) > REACH + POINT_ERROR:
                yield f"at t = {time:.9g}, k = {k} and y = {y} are infeasible"
            if (excess := self.cost(k, y, x, np) - self.cost(*self.best(x), x, np)) > gap + POINT_ERROR:
                yield f"at t = {time:.9g}, {self.best(x)} is lower than {k, y} by {excess:.2e}"
        if abs(result["x"][-1] - final) > EULER_ERROR:
            yield f"the state ends at {result['x'][-1]}, and with small fixed steps at {final}"
