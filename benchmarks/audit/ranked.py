"""Blocks with two objectives in turn, whose solution follows from one scalar root."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import brentq

from audit import signals
from audit.blocks import POINT_ERROR
from audit.case import FALSE, GAP_CEILING, Finding, unrefuted
from audit.problems import dot
from pyomo_daeo import ArgminBlock

REACH = 2.0
# How closely the guarantee fixes what the first objective achieves, for sizes up to 3.
SAME_FORMS = 1e-4


class RankedBlock:
    """The first objective sets a sum a.y and a decision q, and the second chooses y. A slack row ties them together."""

    forms = ["plain", "weak_term", "large_units", "held_price", "offset", "maximise", "wide_gap", "wide_linear"]
    forms += [*signals.STEPPINGS]

    def __init__(self, rng):
        count, self.sums = int(rng.integers(2, 4)), rng.uniform(-1.5, 1.5, 2)
        self.weights, self.stiffness = rng.uniform(0.5, 1.5, (2, count))
        self.first_aims, self.last_aims = rng.uniform(-3, 3, (2, count))
        self.excess, self.peak = 10 ** rng.uniform(-2.5, 0), rng.uniform(0.2, 0.8)
        self.price = float(rng.choice([-1, 1]))

    def wanted_sum(self, p):
        return float(self.sums[0]) + float(self.sums[1] - self.sums[0]) * p

    def wanted_q(self, p):
        """It leaves the lower bound for a while."""
        return self.excess - REACH - 4 * (p - self.peak) ** 2

    def aims(self, p):
        return [a + (b - a) * p for a, b in zip(self.first_aims.tolist(), self.last_aims.tolist(), strict=True)]

    def effort(self, y, q, p):
        squares = [(each - aim) ** 2 for each, aim in zip(y, self.aims(p), strict=True)]
        return dot(self.stiffness, squares) + self.price * q

    def best_for(self, total, p):
        def at(multiplier):
            return np.clip(self.aims(p) + multiplier * self.weights / self.stiffness, -REACH, REACH)

        return at(brentq(lambda multiplier: self.weights @ at(multiplier) - total, -50, 50, xtol=1e-14))

    def _fill(self, b, p, form):
        indices, unit = range(len(self.weights)), 1e7 if form == "large_units" else 1.0
        b.y = pyo.Var(indices, bounds=(-1e6, 1e6) if form == "wide_linear" else (-REACH * unit, REACH * unit))
        b.q, b.limits, b.aims = pyo.Var(bounds=(-REACH, REACH)), pyo.ConstraintList(), pyo.ObjectiveList()
        y = [b.y[i] / unit for i in indices]
        for each in y if form == "wide_linear" else ():
            b.limits.add((-REACH, each, REACH))
        first = (unit * (dot(self.weights, y) - self.wanted_sum(p))) ** 2
        first += (1e-12 if form == "weak_term" else 1) * (b.q - self.wanted_q(p)) ** 2
        if form == "held_price":
            b.spare = pyo.Var(bounds=(1, 2))
            first += 1e6 * b.spare
        b.limits.add(sum(y) + b.q + (b.spare if form == "held_price" else 0) <= 20)
        sign = -1 if form == "maximise" else 1
        for objective in (first, self.effort(y, b.q, p)):
            b.aims.add(sign * objective + 1e6 * (form == "offset"), sense=sign)

    def build(self, form):
        m = signals.with_time()
        p = signals.add_state(m, "p", lambda t: 1.0)
        m.inner = ArgminBlock(m.t, rule=lambda b, t: self._fill(b, p[t], form))
        return m, {"gap": 1e-4} if form == "wide_gap" else signals.STEPPINGS.get(form, {})

    def judge(self, results):
        times, findings = [self.peak, *np.linspace(0, 1, 33)], {}
        for form, result in results.items():
            fault = next(self._faults(result, times, 1e7 if form == "large_units" else 1.0), None)
            findings[form] = Finding(FALSE, fault) if fault else unrefuted(result.stats["gap"])
        return findings

    def _faults(self, result, times, unit):
        keys = ["inner[:].q", *(f"inner[:].y[{i}]" for i in range(len(self.weights)))]
        for p, (q, *y) in zip(times, result.value(keys, times), strict=True):
            y, best_q = np.array(y) / unit, max(self.wanted_q(p), -REACH)
            total = self.wanted_sum(p)
            if max(abs(self.weights @ y - total), abs(q - best_q), np.abs(y).max() - REACH) > SAME_FORMS:
                yield f"at t = {p:.9g}, y = {y} and q = {q} do not minimise the first objective"
            least = self.effort(self.best_for(total, p), best_q, p)
            if (excess := self.effort(y, q, p) - least) > min(result.stats["gap"], GAP_CEILING) + 10 * POINT_ERROR:
                yield f"at t = {p:.9g}, another of its minimisers is better by {excess:.2e}"
