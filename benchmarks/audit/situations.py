"""Blocks in the everyday situations of a run: their parameter p rests, steps, is reset, or comes from another block."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

import pyomo_daeo
from audit import signals
from audit.blocks import RampedBlock, fill
from audit.case import FALSE, Finding, unrefuted
from audit.minima import MinimumFinder, violation
from audit.problems import distance_squared, draw_problem
from audit.rewriting import rewritings
from audit.vessels.fluids import RampedVessel
from pyomo_daeo import ArgminBlock, simulate

SPANS = {"late": (1e6, 1e6 + 1), "negative": (-1, 0), "brief": (0, 1e-9), "long": (0, 1e9)}
GRID = np.linspace(0, 1, 6)
BESIDE_EVENT, MAX_EVENTS = 1e-3, 6  # as a share of the time span


def with_needle(problem, rng):
    """The problem with a narrow well, and that well's centre. It ties with the minimum at about one p."""
    centres = rng.uniform(*np.transpose(problem.bounds), (50, len(problem.bounds)))
    centre, level = min(centres, key=lambda y: max(violation(problem, y, 0.5), 0)), rng.uniform(0.2, 0.8)
    best = MinimumFinder(problem).lowest(level, [centre])
    depth = float(problem.cost(centre, level, np) - problem.cost(best, level, np))
    sharpness, slope = 10 ** rng.uniform(3, 6), rng.uniform(-1, 1)

    def cost(y, p, f):
        return problem.cost(y, p, f) - (depth + slope * (p - level)) * f.exp(-sharpness * distance_squared(y, centre))

    return replace(problem, cost=cost), centre


# Each situation takes the model and three levels between 0 and 1. It returns the parameter as a function of time,
# and the options of the run.


def _input(m, levels):
    m.u = pyo.Var(m.t)
    return {"inputs": {m.u: dict(zip((0, 0.3, 0.7), levels, strict=True))}}


def stepping_input(m, levels):
    return (lambda t: m.u[t]), _input(m, levels)


def input_and_ramp(m, levels):
    return (lambda t: (m.u[t] + t) / 2), _input(m, levels)


def resting(m, levels):
    x = signals.add_state(m, "x", lambda t: 0, levels[0])
    return (lambda t: x[t]), {}


def at_zero(m, levels):
    x = signals.add_state(m, "x", lambda t: -m.x[t])
    return (lambda t: x[t] + levels[0]), {}


def stop_and_go(m, levels):
    options = _input(m, (0, 2.5, 0))
    x = signals.add_state(m, "x", lambda t: m.u[t])
    return (lambda t: x[t]), options


def decaying(m, levels):
    x = signals.add_state(m, "x", lambda t: -10 * m.x[t], 1.0)
    return (lambda t: x[t]), {}


def from_steady(m, levels):
    options = _input(m, levels)
    x = signals.add_state(m, "x", lambda t: 10 * (m.u[t] - m.x[t]))
    return (lambda t: x[t]), options | {"start": "steady"}


def reset(m, levels):
    x = signals.add_state(m, "x", lambda t: 2)
    m.reset = pyomo_daeo.When(m.t, condition=lambda m, t: x[t] >= 1, assign=lambda m, t: [(x[t], levels[0] / 2)])
    return (lambda t: x[t]), {}


def held(m, levels, stop=False):
    m.u = pyo.Var(m.t)
    m.u[0].fix(levels[0])
    m.change = pyomo_daeo.When(
        m.t, condition=lambda m, t: m.total[t] >= 0.5, assign=lambda m, t: [(m.u[t], levels[1])], stop=stop
    )
    return (lambda t: m.u[t]), {}


def stopped(m, levels):
    return held(m, levels, stop=True)


def switched(m, levels):
    return (lambda t: pyo.Expr_if(m.total[t] <= 0.5, levels[0], abs(2 * t - 1))), {}


def in_series(m, levels):
    """The first block's minimiser rests on a bound, moves, and jumps."""

    def first(b, t):
        b.u = pyo.Var(bounds=(0, 1))
        b.cost = pyo.Objective(expr=(b.u - 1.5 * t + 0.3) ** 2 - 0.1 * pyo.exp(-200 * (b.u - levels[0]) ** 2))

    m.first = ArgminBlock(m.t, rule=first)
    return (lambda t: m.first[t].u), {}


def changed_param(m, levels):
    """For a model that has been run before, with another value."""
    m.level = pyo.Param(initialize=levels[0], mutable=True)
    return (lambda t: m.level), {}


def along_time(m, levels):
    return (lambda t: (t - m.t.first()) / (m.t.last() - m.t.first())), {}


PLAIN = [stepping_input, input_and_ramp, resting, at_zero, stop_and_go, decaying, from_steady, reset, held, stopped]
SITUATIONS = {way.__name__: way for way in (*PLAIN, switched, in_series)}
SITUATIONS |= dict.fromkeys(("run_again", "continued"), changed_param) | dict.fromkeys(SPANS, along_time)


class Situated:
    """The forms are the situations, each with a random way of stepping. A state sums what the block gives."""

    forms = list(SITUATIONS)

    def draw_situations(self, rng):
        steppings = [{}, {}, *signals.STEPPINGS.values()]
        self.stepping = {form: steppings[rng.integers(len(steppings))] for form in self.forms}
        self.levels = rng.permutation([0.0, 1.0, *rng.uniform(0, 1, 3)])[:3].tolist()

    def add_block(self, m, form, p):
        """Returns one of its results, as a function of time."""
        raise NotImplementedError

    def build(self, form):
        m, (first, last) = pyo.ConcreteModel(), SPANS.get(form, (0, 1))
        m.t = ContinuousSet(bounds=(first, last))
        m.total = pyo.Var(m.t)
        p, options = SITUATIONS[form](m, self.levels)
        given = self.add_block(m, form, p)
        signals.add_balance(m, m.total, lambda t: (1 + 0.1 * pyo.sin(given(t))) / (last - first))
        options |= self.stepping[form]
        if "step" in options:
            options["step"] *= last - first
        if SITUATIONS[form] is changed_param:
            earlier, m.level = simulate(m, progress=False, **options), self.levels[1]
            options |= {"start": earlier} if form == "continued" else {}
        return m, options

    def judge(self, results):
        findings = {}
        for form, result in results.items():
            first, span = result.t[0], result.t[-1] - result.t[0]
            events = sorted({(event.time - first) / span for event in result.events})[:MAX_EVENTS]
            shares = np.sort([*GRID, *signals.around(events, BESIDE_EVENT)])
            findings[form] = self.finding(form, result, np.minimum(first + span * shares, result.t[-1]))
        return findings

    def finding(self, form, result, times):
        raise NotImplementedError


class SituatedBlock(Situated, RampedBlock):
    """Each form has a random rewriting. A narrow well that sampling misses is lowest for some values of p."""

    def __init__(self, rng):
        self.problem, self.needle = with_needle(draw_problem(rng, sizes=(0.5, 0.4, 0.1)), rng)
        ways = list(rewritings(self.problem).values())
        self.written = {form: ways[rng.integers(len(ways))](self.problem, rng) for form in self.forms}
        self.draw_situations(rng)

    def add_block(self, m, form, p):
        m.inner = ArgminBlock(m.t, rule=lambda b, t: fill(b, self.written[form], p(t)))
        m.p = pyo.Expression(m.t, rule=lambda m, t: p(t))
        return lambda t: self.written[form].original(list(m.inner[t].y.values()))[0]

    def finding(self, form, result, times):
        written, finder, answers = self.written[form], MinimumFinder(self.problem), self._decisions(result, times)
        gap = result.stats["gap"] / written.scale
        for k, (time, p) in enumerate(zip(times, result.value("p", times), strict=True)):
            hints = [self.needle, *map(written.original, answers[max(k - 1, 0) : k + 2])]
            if fault := self._fault(written, answers[k], p, finder.lowest(p, hints), gap):
                return Finding(FALSE, f"at t = {time:.9g}, {fault}")
        return unrefuted(gap)


class SituatedVessel(Situated, RampedVessel):
    """The forms share one `Mixture`, and with it whatever the earlier runs have built and proved."""

    def __init__(self, rng):
        super().__init__(rng)
        self.shared = self.mixture("direct")
        self.draw_situations(rng)

    def add_block(self, m, form, p):
        self.add_vessel(m, self.shared, p)
        return lambda t: m.eq[t].amount["vapor"]

    def conditions(self, time, computed):
        return computed

    def finding(self, form, result, times):
        fault = next(self._faults(result, times, [event.time for event in result.events if event.phase]), None)
        return Finding(FALSE, fault) if fault else unrefuted(result.stats["gap"])
