"""Random minimisers followed with a fixed active set, against dense sampling of time and decisions."""

import casadi as ca
import numpy as np

from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search
from search_problems import constraints, multimodal, path_of, random_constrained, random_multimodal

TIMES = np.linspace(0, 1, 97)


class Drifting:
    """A random problem in two decisions that slides and tilts with time, and its first minimiser's branch."""

    def __init__(self, seed):
        self.seed, self.constrained = seed, seed % 4 > 0
        self.speeds = np.random.default_rng(seed).normal(0, 0.4, 5).tolist()
        block = (random_constrained if self.constrained else random_multimodal)(seed, 2)
        first = Minimiser(block, timed=False).solve(np.zeros(0))[0]
        t, y = ca.SX.sym("t"), ca.SX.sym("y", 2)
        objective, equalities, inequalities = self.functions(t, ca.vertsplit(y), ca)
        self.problem = Problem(y, t, objective, equalities, inequalities, timed=True)
        self.active = first.active

        # Bounds are rows like any other here: each is zero if it is active, and otherwise its multiplier is.
        rows = ca.vertcat(*equalities, *inequalities, -2 - y, y - 2)
        multipliers = ca.SX.sym("multipliers", rows.numel())
        unknowns, slope = ca.vertcat(y, multipliers), ca.gradient(objective + ca.dot(multipliers, rows), y)
        flags = ca.DM(self.active.astype(float))
        residual = ca.vertcat(slope, flags * rows + (1 - flags) * multipliers)
        step = ca.solve(ca.jacobian(residual, unknowns), residual)
        guard = ca.mmin((multipliers - rows)[len(equalities) :])
        self.newton = ca.Function("newton", [t, unknowns], [unknowns - step, objective, guard])
        self.start = np.concatenate([first.point, first.multipliers, np.zeros(4)])

    def functions(self, t, y, library):
        a, b, c, d, e = self.speeds
        objective = multimodal(self.seed, 2)([y[0] + a * t, y[1] + b * t**2], library) + c * t * y[0]
        rows = constraints(self.seed, 2) if self.constrained else ([], [])
        return objective, *([row([y[0] + d * t, y[1]]) + e * t for row in kind] for kind in rows)

    def branch(self):
        """Yield the unknowns, the value and the least guard at the TIMES, for as long as they are smooth."""
        unknowns = self.start
        for time in TIMES:
            found = unknowns
            for _ in range(6):
                before, (found, value, guard) = found, self.newton(time, found)
            if not (float(ca.norm_inf(found - before)) < 1e-10 and float(ca.norm_inf((found - unknowns)[:2])) < 0.05):
                return
            unknowns = found
            yield found.full().ravel(), float(value), float(guard)

    def lowest_sample(self, time):
        """The least value on a grid; with an equality, a bound on it where the grid crosses that."""
        grid = np.meshgrid(*[np.linspace(-2, 2, 101)] * 2)
        values, equalities, inequalities = self.functions(time, grid, np)
        values = np.where(np.all([row <= 0 for row in inequalities], axis=0), values, np.inf)
        for row in equalities:
            values = np.where(row[1:] * row[:-1] <= 0, np.maximum(values[1:], values[:-1]) + 0.02, np.inf)
        return values.min()


def check(seed):
    """Return how the proof ended, after checking all that it claims."""
    drifting = Drifting(seed)
    branch = list(drifting.branch())
    pieces = (len(branch) - 1) // 6
    if not pieces:
        return None
    nodes = [[time, *unknowns[:-4]] for time, (unknowns, _, _) in zip(TIMES, branch, strict=False)]
    path = path_of(lambda s: nodes[round(6 * pieces * s)], pieces)
    box = np.full(2, -2.0), np.full(2, 2.0)
    search = Search(drifting.problem, path, box, Limits(1e-9, 5000))
    verdict = search.above_branch(drifting.active, np.inf, 0.0, None)
    for k, (_, value, guard) in enumerate(branch[: 6 * pieces + 1]):
        if k / (6 * pieces) <= (verdict.unproved[0] if verdict.unproved else verdict.checked_until):
            assert guard > -1e-7
            assert drifting.lowest_sample(TIMES[k]) > value - 1e-7
    return verdict.outcome


def test_a_branch_is_proved_only_while_it_is_feasible_and_lowest():
    assert {Outcome.PROVED, Outcome.LOWER, Outcome.LEFT_MODE} <= {check(seed) for seed in range(16)}
