"""A pulse passes the threshold of an `Expr_if`, `abs` or `When`, at two times that have a closed form."""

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
