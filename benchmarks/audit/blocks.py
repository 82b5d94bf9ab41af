"""The kinds of problem with an `ArgminBlock`, and how their runs are judged.

A run is refuted by a feasible point that is lower, by an answer that is infeasible, or by a jump that it does not list.
All are checked on the problem as it was drawn, with NumPy. A *sample* is a time, or with feedback a value of the state.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar
from scipy.optimize import brentq

from audit import signals
from audit.case import FALSE, GAP_CEILING, Finding, compare_counts, unrefuted
from audit.minima import MinimumFinder, violation
from audit.problems import draw_problem
from audit.rewriting import rewritings
from pyomo_daeo import ArgminBlock

POINT_ERROR = 1e-5  # ten times the default rtol: the integration error of a decision or of p, which nothing proves
ROUNDING = 1e-9  # of the oracle's own arithmetic, generously
BESIDE_JUMP = 1e-3  # where samples are put, as a share of the signal's width
JUMP = 0.05  # a change of the decisions that cannot be continuous within an instant
MAX_JUMP_SAMPLES = 24


def fill(block, problem, p):
    block.y = pyo.Var(range(len(problem.bounds)), bounds=lambda _, i: problem.bounds[i])
    y = list(block.y.values())
    cost = problem.cost(y, p, pyo)
    block.cost = pyo.Objective(expr=-cost, sense=pyo.maximize) if problem.maximise else pyo.Objective(expr=cost)
    block.limits = pyo.ConstraintList()
    for formula in problem.inequalities:
        block.limits.add(formula(y, p, pyo) <= 0)
    for formula in problem.equations:
        block.limits.add(formula(y, p, pyo) == 0)


def _uncertainty(formula, y, p, error):
    """How much the errors of y and p can change formula(y, p)."""
    moves = np.diag([*[error] * len(y), POINT_ERROR])
    points = np.append(y, p)[:, None] + np.hstack([moves, -moves])
    return abs(formula(points[:-1], points[-1]) - formula(y, p)).sum() + ROUNDING


class RampedBlock:
    """The parameter is a state that rises from 0 to 1. The forms rewrite the problem."""

    signal = signals.Ramp()

    def __init__(self, rng):
        self.problem = draw_problem(rng)
        self.written = {name: way(self.problem, rng) for name, way in rewritings(self.problem).items()}
        self.written |= dict.fromkeys(signals.STEPPINGS, self.problem)
        self.forms = list(self.written)

    def build(self, form):
        m = signals.with_time()
        x = signals.add_state(m, "x", lambda t: 1)
        m.inner = ArgminBlock(m.t, rule=lambda b, t: fill(b, self.written[form], x[t]))
        return m, signals.STEPPINGS.get(form, {})

    def time_of(self, result, sample):
        return sample

    def sample_of(self, event):
        return event.time

    def judge(self, results):
        jumps = {form: [event for event in result.events if event.kind == "jump"] for form, result in results.items()}
        beside = signals.around(map(self.sample_of, sum(jumps.values(), [])), BESIDE_JUMP * self.signal.width)
        samples = sorted({*self.signal.samples, *beside[:MAX_JUMP_SAMPLES]})
        times = {form: [self.time_of(result, sample) for sample in samples] for form, result in results.items()}
        answers = {form: self._decisions(result, times[form]) for form, result in results.items()}
        finder, witnesses = MinimumFinder(self.problem), []
        for k, sample in enumerate(samples):
            hints = [self.written[form].original(v) for form in results for v in answers[form][max(k - 1, 0) : k + 2]]
            witnesses.append(finder.lowest(self.signal(sample), hints))
        findings = {}
        for form, result in results.items():
            gap = result.stats["gap"] / self.written[form].scale
            faults = [
                f"at t = {time:.9g}, {fault}"
                for time, sample, v, witness in zip(times[form], samples, answers[form], witnesses, strict=True)
                if (fault := self._fault(self.written[form], v, self.signal(sample), witness, gap))
            ]
            faults += self._unlisted_jumps(self.written[form], result, times[form], answers[form])
            findings[form] = Finding(FALSE, faults[0]) if faults else unrefuted(gap)
        counts = {form: len({event.time for event in events}) for form, events in jumps.items()}
        return compare_counts(findings, {form: counts[form] for form in results if self._inside(form, answers[form])})

    @staticmethod
    def _decisions(result, times):
        return np.reshape(result.value("inner.y", times), (len(times), -1))

    def _outside(self, y):
        low, high = np.transpose(self.problem.bounds)
        return max(*(low - y), *(y - high))

    def _inside(self, form, answers):
        """A form without the drawn bounds is the same problem only while it stays within them."""
        written = self.written[form]
        return written.keeps_bounds or all(self._outside(np.array(written.original(v))) < 0 for v in answers)

    def _fault(self, written, v, p, witness, gap):
        """What refutes the answer `v`, if anything does."""
        problem, y, error = self.problem, np.array(written.original(v)), POINT_ERROR * written.magnitude
        if not np.isfinite(v).all():
            return f"the answer is {v}"
        if written.keeps_bounds and self._outside(y) > error:
            return f"y = {y} is outside its bounds"
        if violation(problem, y, p) > _uncertainty(lambda y, p: violation(problem, y, p), y, p, error):
            return f"y = {y} violates a constraint by {violation(problem, y, p):.2e}"
        best = np.array(written.complete(y, p))
        if (abs(v - best) > GAP_CEILING * (1 + abs(best))).any():
            return f"the decisions are {v}, where {best} is feasible and best"
        if witness is None:
            return None

        def excess(y, p):
            return problem.cost(y, p, np) - problem.cost(witness, p, np)

        if excess(y, p) > min(gap, GAP_CEILING) + _uncertainty(excess, y, p, error):
            return f"{witness} is feasible and lower than {y} by {excess(y, p):.2e}; the gap is {gap:.1e}"
        return None

    def _unlisted_jumps(self, written, result, times, answers):
        """Bisect the run's own dense output wherever it moves far without an event."""
        listed = [event.time for event in result.events]
        points = [(time, np.array(written.original(v))) for time, v in zip(times, answers, strict=True)]
        for (start, first), (end, last) in zip(points, points[1:], strict=False):
            if any(start - ROUNDING <= time <= end + ROUNDING for time in listed):
                continue
            while abs(last - first).max() > JUMP and end - start > 1e-13:
                middle = (start + end) / 2
                y = np.array(written.original(self._decisions(result, [middle])[0]))
                if abs(y - first).max() > abs(y - last).max():
                    end, last = middle, y
                else:
                    start, first = middle, y
            if abs(last - first).max() > JUMP:
                yield f"at t = {start:.9g}, y jumps from {first} to {last} without an event"


class FeedbackBlock(RampedBlock):
    """The state's rate depends on the minimiser. It stays above 1, so a run passes every sample and never slides."""

    def build(self, form):
        m, written = signals.with_time(), self.written[form]
        x = pyo.Var(m.t)
        m.x, m.inner = x, ArgminBlock(m.t, rule=lambda b, t: fill(b, written, x[t]))
        m.dx = DerivativeVar(x)
        x[0].fix(0)

        @m.Constraint(m.t)
        def balance(m, t):
            return m.dx[t] == 1.06 + 0.05 * pyo.sin(written.original(list(m.inner[t].y.values()))[0])

        return m, signals.STEPPINGS.get(form, {})

    def time_of(self, result, sample):
        return brentq(lambda time: result.value("x", time) - sample, 0, 1, xtol=1e-10) if sample else 0.0

    def sample_of(self, event):
        return event.before["x"]


class StaticBlock(RampedBlock):
    """A model without time."""

    class Constant:
        samples, width = [0.0], 1.0

        def __call__(self, t):
            return 0.5

    signal = Constant()

    def __init__(self, rng):
        super().__init__(rng)
        self.forms = [form for form in self.forms if form not in signals.STEPPINGS]

    def build(self, form):
        m = pyo.ConcreteModel()
        m.inner = ArgminBlock(rule=lambda b: fill(b, self.written[form], self.signal(0)))
        return m, {}


class PulsedBlock(RampedBlock):
    """The parameter is a brief pulse. The forms are the ways of feeding it."""

    forms = signals.FEED_FORMS

    def __init__(self, rng):
        self.problem, self.signal = draw_problem(rng, sizes=(0.7, 0.3)), signals.Pulse.draw(rng)
        self.written = dict.fromkeys(self.forms, self.problem)

    def build(self, form):
        m = signals.with_time()
        p, options = signals.feed(m, self.signal, form)
        m.inner = ArgminBlock(m.t, rule=lambda b, t: fill(b, self.problem, p(t)))
        return m, options
