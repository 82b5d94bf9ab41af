"""Models in which both sides of a tie push back. They are checked against Euler's method in small fixed steps.

That method chatters about the tie, and so tends to Filippov's solution without knowing of it.
"""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

from audit import signals
from audit.blocks import fill
from audit.case import DOUBTFUL, FALSE, GAP_CEILING, RIGHT, Finding, unrefuted
from audit.minima import MinimumFinder, violation
from audit.problems import dot, draw_problem
from audit.rewriting import rewritings
from pyomo_daeo import ArgminBlock

EULER_STEPS = 20_000
STATE_ERROR = 5e-3  # of the chatter, of the table of minimisers, and of the run's own fixed steps
COST_ERROR = 1e-4  # what the error of the run's interpolated states can add to a cost
JUMP = 0.4  # a change of the minimiser, between neighbours in a table, that is looked into
# At the usual step, the trapezoidal rule's own error on the fastest waves would pass STATE_ERROR.
STEPPINGS = signals.STEPPINGS | {"trapezoid": {"method": "trapezoid", "step": 0.025}}
TIMES = np.linspace(0, 1, 21)


def with_states(start):
    m = signals.with_time()
    m.x = pyo.Var(m.t, range(len(start)))
    m.dx = DerivativeVar(m.x, wrt=m.t)
    for i, value in enumerate(start):
        m.x[0, i].fix(value)
    return m, lambda t: [m.x[t, i] for i in range(len(start))]


def euler(rates, start):
    """The states at TIMES."""
    x, rows = list(start), [start]
    for step in range(EULER_STEPS):
        x = [value + rate / EULER_STEPS for value, rate in zip(x, rates(step / EULER_STEPS, x), strict=True)]
        rows += [x] * ((step + 1) % (EULER_STEPS // (len(TIMES) - 1)) == 0)
    return np.array(rows)


def strays(result, reference):
    misses = abs(np.reshape(result.value("x", TIMES), reference.shape) - reference).max(axis=1)
    if not misses.max() <= STATE_ERROR:
        yield f"at t = {TIMES[misses.argmax()]:g}, the states are {misses.max():.2e} off those of small fixed steps"


class SlidingBlock:
    """Two states give the parameter. The minimiser drives it back to one of its jumps, against a wave."""

    def __init__(self, rng):
        while not self._draw_jump(rng):
            pass
        ways = rewritings(self.problem).items()
        self.written = {name: each for name, way in ways if (each := way(self.problem, rng)).keeps_bounds}
        self.written |= dict.fromkeys(STEPPINGS, self.problem)
        self.forms = list(self.written)
        self.wave, self.pace, self.phase = rng.uniform([0.3, 3, 0], [1.6, 9, 6]).tolist()
        self.start = [math.asin(2 * self.level - 1) + rng.uniform(-0.2, 0.2), 0.0]

    def _draw_jump(self, rng):
        self.problem = problem = draw_problem(rng, sizes=(0.6, 0.4))
        # A well that the table missed would lead Euler's method astray, and convict a right run.
        self.finder, levels = MinimumFinder(problem, thorough=True), np.linspace(0.15, 0.85, 15)
        grid = self.finder.grid
        costs = (self._costs(grid, p) for p in levels)
        best = np.array([grid[:, each.argmin()] for each in costs])
        k = np.linalg.norm(np.diff(best, axis=0), axis=1).argmax()
        self.level, self.middle, self.leap = (
            levels[k : k + 2].mean(),
            best[k : k + 2].mean(axis=0),
            best[k + 1] - best[k],
        )
        # Where the price of a single decision vanishes, every piece of its feasible set ties, and nothing is unique.
        is_priced = len(grid) == 1 and abs(np.diff(problem.cost(grid, 0.5, np), 2)).max() < 1e-12
        pieces = max(np.count_nonzero(np.diff(violation(problem, grid, p) <= 0, prepend=False)[:-1]) for p in levels)
        return np.linalg.norm(self.leap) > 2 * JUMP and not (is_priced and pieces > 2)

    def _costs(self, points, p):
        return np.where(violation(self.problem, points, p) <= 0, self.problem.cost(points, p, np), np.inf)

    @staticmethod
    def parameter(x, f):
        return 0.5 + 0.5 * f.sin(x[0] + 0.3 * x[1] ** 2)

    def rates(self, t, x, y, f):
        side = dot(2 * self.leap / (self.leap @ self.leap), [a - float(b) for a, b in zip(y, self.middle, strict=True)])
        return [self.wave * f.sin(self.pace * t + self.phase) - side, f.sin(1 + side) - x[1]]

    def build(self, form):
        (m, x), written = with_states(self.start), self.written[form]
        m.inner = ArgminBlock(m.t, rule=lambda b, t: fill(b, written, self.parameter(x(t), pyo)))

        def y(t):
            return written.original(list(m.inner[t].y.values()))

        m.balance = pyo.Constraint(m.t, range(2), rule=lambda m, t, i: m.dx[t, i] == self.rates(t, x(t), y(t), pyo)[i])
        m.cost = pyo.Expression(m.t, rule=lambda m, t: self.problem.cost(y(t), self.parameter(x(t), pyo), pyo))
        return m, STEPPINGS.get(form, {})

    def _table(self, low, high):
        """Parameters and their minimisers, closer together wherever those do not lie on a line."""
        table = {p: self.finder.lowest(p, [self.middle]) for p in np.linspace(low, high, 9).tolist()}
        spans = list(zip(table, list(table)[1:], strict=False))
        while spans and len(table) < 300:
            a, b = spans.pop(0)
            p = (a + b) / 2
            table[p] = self.finder.lowest(p, [table[a], table[b]])
            if b - a > 2e-5 and abs(table[p] - (table[a] + table[b]) / 2).max() > 1e-3:
                spans += [(a, p), (p, b)]
        levels, minimisers = np.array(sorted(table)), np.array([table[p] for p in sorted(table)]).T
        # Polishing may fail beside a tie, where a neighbour's point does better.
        minimisers = minimisers[:, [self._costs(minimisers, p).argmin() for p in levels]]
        # Nothing lies between the two sides of a jump, which is where their costs cross.
        for k in np.flatnonzero(abs(np.diff(minimisers)).max(axis=0) > JUMP / 2)[::-1]:
            sides, ends = minimisers[:, k : k + 2], levels[k : k + 2]
            first, last = (np.diff(self.problem.cost(sides, p, np))[0] for p in ends)
            tie = ends[0] + np.diff(ends)[0] * np.clip(np.nan_to_num(first / (first - last)), 1e-3, 1 - 1e-3)
            levels = np.insert(levels, k + 1, [tie, np.nextafter(tie, 1)])
            minimisers = np.insert(minimisers, [k + 1] * 2, sides, axis=1)
        return levels, minimisers

    def judge(self, results):
        seen = {form: self.parameter(np.transpose(each.value("x", TIMES)), np) for form, each in results.items()}
        reached = np.concatenate(list(seen.values()))
        levels, minimisers = self._table(max(reached.min() - 0.03, 0), min(reached.max() + 0.03, 1))

        def minimiser(p):
            return [np.interp(p, levels, row) for row in minimisers]

        reference = euler(lambda t, x: self.rates(t, x, minimiser(self.parameter(x, math)), math), self.start)
        findings = {}
        for form, result in results.items():
            gap, faults = result.stats["gap"] / self.written[form].scale, []
            # In a slide the cost is the mean of those of both sides.
            for time, p, cost in zip(TIMES, seen[form], result.value("cost", TIMES), strict=True):
                costs = self._costs(minimisers, p)
                if not cost <= costs.min() + min(gap, GAP_CEILING) + COST_ERROR:
                    faults.append(f"at t = {time:g}, a feasible point is lower by {cost - costs.min():.2e}")
            stray = next(strays(result, reference), None)
            if faults or (stray and not self._is_open(levels, minimisers)):
                findings[form] = Finding(FALSE, faults[0] if faults else stray)
            else:
                findings[form] = Finding(DOUBTFUL, f"a continuum ties, and {stray}") if stray else unrefuted(gap)
        return findings

    def _is_open(self, levels, minimisers):
        """Whether the two sides of a jump are joined by a level line with a hole in it.

        The hole's edges then tie too. Any of the four may be mixed, so Euler's method finds one solution of many.
        """
        for k in np.flatnonzero(abs(np.diff(minimisers)).max(axis=0) > JUMP / 2):
            line, p = np.linspace(minimisers[:, k], minimisers[:, k + 1], 101)[1:-1].T, levels[k]
            if np.ptp(self.problem.cost(line, p, np)) < COST_ERROR and violation(self.problem, line, p).max() > 1e-3:
                return True
        return False


SIGNS = {
    "branch": lambda e: pyo.Expr_if(e > 0, 1, -1),
    "three_branches": lambda e: pyo.Expr_if(e > 0, 1, pyo.Expr_if(e < 0, -1, 0)),
    "two_relays": lambda e: pyo.Expr_if(1e3 * e >= 0, 1, 0) - pyo.Expr_if(e < 0, 1, 0),
}


class SlidingSwitches:
    """Two relays hold two of three states on curved surfaces, against waves. Each also acts on the other's state."""

    forms = (*SIGNS, *STEPPINGS)

    def __init__(self, rng):
        self.gains = (np.eye(3, 2) + rng.uniform(-0.3, 0.3, (3, 2))).tolist()
        self.waves, self.start = (
            rng.uniform([0.3, 3, 0], [1.6, 9, 6], (3, 3)).tolist(),
            rng.uniform(-0.3, 0.3, 3).tolist(),
        )

    @staticmethod
    def conditions(x, f):
        return [0.3 * f.sin(x[2]) - x[0], 0.2 * x[0] * x[2] - x[1]]

    def rates(self, t, signs, f):
        pairs = zip(self.gains, self.waves, strict=True)
        return [dot(gains, signs) + height * f.sin(pace * t + phase) for gains, (height, pace, phase) in pairs]

    def build(self, form):
        (m, x), sign = with_states(self.start), SIGNS.get(form, SIGNS["branch"])

        @m.Constraint(m.t, range(3))
        def balance(m, t, i):
            return m.dx[t, i] == self.rates(t, [sign(e) for e in self.conditions(x(t), pyo)], pyo)[i]

        return m, STEPPINGS.get(form, {})

    def judge(self, results):
        reference = euler(
            lambda t, x: self.rates(t, [math.copysign(1, e) for e in self.conditions(x, math)], math), self.start
        )
        faults = {form: next(strays(result, reference), None) for form, result in results.items()}
        return {form: Finding(FALSE, fault) if fault else Finding(RIGHT) for form, fault in faults.items()}
