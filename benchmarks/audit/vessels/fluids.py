"""Vessels of liquids and their vapour, and how the runs of any vessel are judged.

A run is refuted by a composition below the tangent plane of its phases, by a negative amount, or by a phase that comes
or goes without an event.
"""

import numpy as np
import pyomo.environ as pyo

from audit import signals
from audit.case import FALSE, GAP_CEILING, Finding, compare_counts, unrefuted
from audit.vessels.gibbs import Fluid
from pyomo_daeo import EquilibriumBlock
from pyomo_daeo.thermo import NRTL, Antoine, Mixture

PHASES = ["vapor", "liquid1", "liquid2", "liquid3"]
PLANE_ERROR = 1e-5  # ten times the default rtol: the integration error of a potential or a phase's share
INPUT_ERROR = 1e-4  # relative; beyond it the run's T or P is not the model's, and the closed form takes its place
BESIDE_EVENT = 3e-3  # where samples are put, as a share of the signal's width
MAX_EVENT_SAMPLES = 16
TOTALS = {"tiny_amounts": 1e-6, "huge_amounts": 1e6}
MIXTURE_FORMS = [*TOTALS, "reversed_components", "absent_component"]


class RampedVessel:
    """The temperature, the pressure or one amount moves from one value to another."""

    forms = ["direct", "implicit", "loop", "state", *signals.STEPPINGS, *MIXTURE_FORMS]
    signal, phases = signals.Ramp(), PHASES

    def __init__(self, rng):
        self.size = int(rng.choice([2, 2, 2, 3]))
        self.fluid = Fluid.draw(rng, self.size)
        self.first, self.last = self._ends(rng)
        if rng.random() < 0.5:
            self._graze(10 ** rng.uniform(-2.5, -1))

    @property
    def species(self):
        return [f"c{i}" for i in range(self.size)]

    def _ends(self, rng):
        """Two rows of T, P and the amounts."""
        first = np.array([rng.uniform(335, 365), 1e5, *rng.dirichlet(np.full(self.size, 2))])
        last, varied = first.copy(), rng.integers(3)
        first[varied], last[varied] = rng.permutation([(315, 395), (2e4, 4e5), (0.002, 2)][varied])
        return first, last

    def _graze(self, overshoot):
        """End just beyond the first change of the phases."""

        def state(share):
            T, P, *amounts = self.first + share * (self.last - self.first)
            return self.fluid.state(np.array(amounts), T, P)

        start, low, high = state(0), 0.0, 1.0
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if state(middle) == start else (low, middle)
        self.last = self.first + min(high * (1 + overshoot), 1) * (self.last - self.first)

    def inputs(self, share):
        pairs = zip(self.first.tolist(), self.last.tolist(), strict=True)
        return [first if first == last else first + (last - first) * share for first, last in pairs]

    def mixture(self, form):
        order = list(range(self.size))[:: -1 if form == "reversed_components" else 1]
        names, b, antoine = [f"c{i}" for i in order], self.fluid.b[np.ix_(order, order)], self.fluid.antoine[order]
        if form == "absent_component":
            names, b, antoine = [*names, "absent"], np.pad(b, (0, 1)), [*antoine, antoine[0]]
        return Mixture(
            names,
            liquid=NRTL(b=b.tolist(), alpha=self.fluid.alpha),
            vapor_pressure=[Antoine(*row.tolist()) for row in antoine],
            heat_capacity=[60.0] * len(names),
        )

    def build(self, form):
        m = signals.with_time()
        share, options = signals.feed(m, self.signal, form)
        self.add_vessel(m, self.mixture(form), share, TOTALS.get(form, 1.0))
        return m, options

    def add_vessel(self, m, mixture, share, total=1.0):
        m.T = pyo.Expression(m.t, rule=lambda m, t: self.inputs(share(t))[0])
        m.P = pyo.Expression(m.t, rule=lambda m, t: self.inputs(share(t))[1])

        @m.Expression(m.t, mixture.components)
        def n(m, t, name):
            return 0.0 if name == "absent" else total * self.inputs(share(t))[2 + int(name[1:])]

        m.eq = EquilibriumBlock(m.t, mixture=mixture, amounts=m.n, temperature=m.T, pressure=m.P)

    def conditions(self, time, computed):
        """The T and P at which to judge a run that has the `computed` ones."""
        exact = self.inputs(self.signal(time))[:2]
        return computed if np.allclose(computed, exact, rtol=INPUT_ERROR) else exact

    def samples(self):
        return self.signal.samples

    def judge(self, results):
        events = {form: [event.time for event in result.events if event.phase] for form, result in results.items()}
        beside = signals.around(sum(events.values(), []), BESIDE_EVENT * self.signal.width)
        times = sorted({*self.samples(), *beside[:MAX_EVENT_SAMPLES]})
        findings = {}
        for form, result in results.items():
            fault = next(self._faults(result, times, events[form]), None)
            findings[form] = Finding(FALSE, fault) if fault else unrefuted(result.stats["gap"])
        return compare_counts(findings, {form: len(listed) for form, listed in events.items()})

    def _faults(self, result, times, listed):
        keys = ["T", "P", *(f"eq[:].n[{phase}, {name}]" for phase in self.phases for name in self.species)]
        gap, earlier = min(result.stats["gap"], GAP_CEILING), None
        for time, row in zip(times, result.value(keys, times), strict=True):
            (T, P), moles = self.conditions(time, row[:2]), row[2:].reshape(len(self.phases), -1)
            shares = moles.sum(axis=1) / moles.sum()
            if not shares.min() > -PLANE_ERROR:
                yield f"at t = {time:.9g}, the phases' shares are {shares}"
            if lower := self._lower(time, T, P, moles, gap):
                yield f"at t = {time:.9g}, {lower}"
            if earlier and not any(earlier[0] <= event <= time for event in listed):
                both = np.array([earlier[1], shares])
                if ((both.min(axis=0) == 0) & (both.max(axis=0) > PLANE_ERROR)).any():
                    yield f"the phases change between t = {earlier[0]:.9g} and {time:.9g} without an event"
            earlier = time, shares

    def _lower(self, time, T, P, moles, gap):
        """What shows that these moles, by phase and species, are not at the minimum, if anything does."""
        largest, allowed = moles.sum(axis=1).argmax(), gap + PLANE_ERROR
        fractions = np.maximum(moles[largest] / moles[largest].sum(), 1e-300)
        plane = self.fluid.potentials(fractions, T, P, PHASES[largest] == "vapor")
        distance, phase, x = self.fluid.deepest(plane, T, P)
        return distance < -allowed and f"a {phase} {x} is {-distance:.2e} below the plane; {allowed:.1e} is allowed"


class PulsedVessel(RampedVessel):
    """The same inputs go there and back in a brief pulse."""

    forms = [*signals.FEED_FORMS, "tiny_amounts"]

    def __init__(self, rng):
        super().__init__(rng)
        self.signal = signals.Pulse.draw(rng)


class TracedVessel(RampedVessel):
    """The temperature moves, while a very heavy or very light last component washes out or in."""

    def __init__(self, rng):
        self.size = int(rng.choice([2, 2, 3]))
        self.fluid = Fluid.draw(rng, self.size)
        self.fluid.antoine[-1, 0] += rng.choice([-1, 1]) * rng.uniform(4, 20)
        self.temperatures, self.amounts = rng.permutation([315, 395]).tolist(), rng.dirichlet([2] * (self.size - 1))
        self.logarithms = rng.permutation([rng.uniform(-14, -5), rng.uniform(-120, -20)]).tolist()

    def inputs(self, share):
        T, logarithm = (first + (last - first) * share for first, last in (self.temperatures, self.logarithms))
        return [T, 1e5, *self.amounts.tolist(), pyo.exp(logarithm)]


class HeatedVessel(RampedVessel):
    """An energy balance gives T. In half of the cases the vessel is rigid, and its volume gives P."""

    forms = ["plain", "large_equation", "small_equation", *signals.STEPPINGS, *MIXTURE_FORMS]

    def __init__(self, rng):
        self.size = int(rng.choice([2, 2, 2, 3]))
        self.fluid, self.amounts = Fluid.draw(rng, self.size), rng.dirichlet(np.full(self.size, 2)).tolist()
        self.duty, self.volume = rng.uniform(2e4, 4.5e4), rng.choice([0, rng.uniform(0.01, 0.05)]).item()

    def build(self, form):
        m, total = signals.with_time(), TOTALS.get(form, 1.0)
        factor = {"large_equation": 1e6, "small_equation": 1e-9}.get(form, 1.0)
        m.T, m.P = pyo.Var(m.t), pyo.Var(m.t)
        amounts = {f"c{i}": total * amount for i, amount in enumerate(self.amounts)}
        amounts |= {"absent": 0.0} if form == "absent_component" else {}
        m.eq = EquilibriumBlock(m.t, mixture=self.mixture(form), amounts=amounts, temperature=m.T, pressure=m.P)
        H = signals.add_state(m, "H", lambda t: total * self.duty)
        H[0].unfix()
        m.T[0].fix(315)
        m.energy = pyo.Constraint(m.t, rule=lambda m, t: factor * H[t] == factor * m.eq[t].enthalpy)
        m.room = pyo.Constraint(
            m.t, rule=lambda m, t: m.eq[t].volume == total * self.volume if self.volume else m.P[t] == 1e5
        )
        return m, signals.STEPPINGS.get(form, {})

    def conditions(self, time, computed):
        return computed
