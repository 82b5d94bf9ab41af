"""A signal passes the threshold of an `Expr_if`, `abs` or `When`, or rests on it, at times that are known."""

import operator

import numpy as np
import pyomo.environ as pyo

import pyomo_daeo
from audit import signals
from audit.case import DOUBTFUL, FALSE, RIGHT, Finding

LEVEL_ERROR = 1e-4  # a hundred times the default rtol: how far from the threshold the signal may be at an event

RATES = [
    lambda excess: pyo.Expr_if(excess >= 0, 1, 0),
    lambda excess: pyo.Expr_if(1e-6 * excess <= 0, 0, 1),
    lambda excess: pyo.Expr_if(pyo.exp(3 * excess) >= 1, 1, 0),
    lambda excess: abs(excess) + excess,
]


class PulsedSwitch:
    forms = signals.FEED_FORMS

    def __init__(self, rng):
        self.pulse, self.rate = signals.Pulse.draw(rng), RATES[rng.integers(len(RATES))]
        self.level = rng.uniform(0.1, 0.9) if rng.random() < 0.6 else 1 - 10 ** rng.uniform(-3, -1)

    def build(self, form):
        m = signals.with_time()
        signal, options = signals.feed(m, self.pulse, form)
        signals.add_state(m, "count", lambda t: self.rate(signal(t) - self.level))
        return m, options

    def judge(self, results):
        return {form: self._finding(result) for form, result in results.items()}

    def _finding(self, result):
        times = [event.time for event in result.events if event.kind == "switch"]
        windows = zip(*(self.pulse.times_at(self.level + side) for side in (-LEVEL_ERROR, LEVEL_ERROR)), strict=True)
        for window in windows:
            if not any(min(window) <= time <= max(window) for time in times):
                return Finding(FALSE, f"the switches are at {self.pulse.times_at(self.level)}, not at {times}")
        return Finding(RIGHT) if len(times) == 2 else Finding(DOUBTFUL, f"{len(times)} switches in place of 2")


CONDITIONS = [
    lambda excess: excess >= 0,
    lambda excess: 1e-6 * excess > 0,
    lambda excess: pyo.exp(3 * excess) >= 1,
    lambda excess: pyo.lor(excess <= -2, pyo.inequality(0, excess, 2)),
]


class PulsedAction(PulsedSwitch):
    """A `When` counts the pulse, once."""

    def __init__(self, rng):
        super().__init__(rng)
        self.condition = CONDITIONS[rng.integers(len(CONDITIONS))]

    def build(self, form):
        m = signals.with_time()
        signal, options = signals.feed(m, self.pulse, form)
        m.count = pyo.Var(m.t, initialize=0)
        m.tally = pyomo_daeo.When(
            m.t,
            condition=lambda m, t: self.condition(signal(t) - self.level),
            assign=lambda m, t: [(m.count[t], m.count[t] + 1)],
        )
        return m, options

    def _finding(self, result):
        times = [event.time for event in result.events if event.kind == "when"]
        first, last = (self.pulse.times_at(self.level + side)[0] for side in (-LEVEL_ERROR, LEVEL_ERROR))
        if len(times) == result["count"][-1] == 1 and first <= times[0] <= last:
            return Finding(RIGHT)
        return Finding(FALSE, f"it fires at {self.pulse.times_at(self.level)[0]}, not at {times}")


COMPARISONS = [operator.lt, operator.le, operator.gt, operator.ge, operator.eq]


class ClippedWave:
    """y = min(a wave, a limit that may curve). It rests on the limit, with which a clock and a counter compare it."""

    forms = ["branch", "mirrored", "magnitude", "implicit", "quadratic", "linear", "fixed_step"]

    def __init__(self, rng):
        self.speed, self.phase, self.bend = rng.uniform(4, 14), rng.uniform(0, 7), rng.choice([0, 0, 0.1])
        self.base, self.scale = rng.choice([0, 1, 350]), 10.0 ** rng.integers(-2, 3)
        self.level = rng.choice([0, rng.uniform(-0.8, 0.8), -0.89])
        # An `Expr_if` of an equality with a curved limit takes minutes.
        self.timed, self.counted = (COMPARISONS[k] for k in rng.integers([4 if self.bend else 5, 5]))

    def _wave(self, t, f):
        return self.scale * (self.base + f.sin(self.speed * t + self.phase))

    def _limit(self, t, f):
        return self.scale * (self.base + self.level + (self.bend * f.cos(3 * t) if self.bend else 0))

    def build(self, form):
        m = signals.with_time()
        m.y, m.count = pyo.Var(m.t), pyo.Var(m.t, initialize=0)

        def nearest(b, t):
            b.y = pyo.Var(bounds=(self.scale * (self.base - 2), self.scale * (self.base + 2)))
            b.limit = pyo.Constraint(expr=b.y <= self._limit(t, pyo))
            b.cost = pyo.Objective(expr=-b.y if form == "linear" else (b.y - self._wave(t, pyo)) ** 2)
            if form == "linear":
                b.supply = pyo.Constraint(expr=b.y <= self._wave(t, pyo))

        def clip(m, t):
            wave, limit = self._wave(t, pyo), self._limit(t, pyo)
            if form in ("quadratic", "linear"):
                return m.y[t] == m.inner[t].y
            if form == "magnitude":
                return m.y[t] == limit - (abs(wave - limit) - (wave - limit)) / 2
            least = (
                pyo.Expr_if(wave > limit, limit, wave) if form == "mirrored" else pyo.Expr_if(wave < limit, wave, limit)
            )
            return m.y[t] + m.y[t] ** 3 == least + least**3 if form == "implicit" else m.y[t] == least

        if form in ("quadratic", "linear"):
            m.inner = pyomo_daeo.ArgminBlock(m.t, rule=nearest)
        m.clip = pyo.Constraint(m.t, rule=clip)
        signals.add_state(m, "clock", lambda t: pyo.Expr_if(self.timed(m.y[t], self._limit(t, pyo)), 1, 0))
        m.tally = pyomo_daeo.When(
            m.t,
            condition=lambda m, t: self.counted(m.y[t], self._limit(t, pyo)),
            assign=lambda m, t: [(m.count[t], m.count[t] + 1)],
        )
        return m, {"step": 0.05} if form == "fixed_step" else {}

    def judge(self, results):
        """On a fine grid, where the least of two floats is one of them."""
        times = np.linspace(0, 1, 100_001)
        limits = self._limit(times, np)
        least = np.minimum(self._wave(times, np), limits)
        clock, count = self.timed(least, limits).mean(), (np.diff(self.counted(least, limits), prepend=0) > 0).sum()

        def finding(found):
            if abs(found[0] - clock) < 1e-3 and found[1] == count:
                return Finding(RIGHT)
            return Finding(FALSE, f"the clock and the count are {clock:.4f} and {count}, not {found}")

        return {form: finding((result["clock"][-1], result["count"][-1])) for form, result in results.items()}
