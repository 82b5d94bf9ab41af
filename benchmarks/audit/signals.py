"""An input between 0 and 1 with a closed form, and equivalent ways of feeding it to a model. Time runs from 0 to 1."""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

# Each shape, and the positive u at which it has a given value.
SHAPES = {
    "gauss": (lambda u, f: f.exp(-(u**2)), lambda value: math.sqrt(-math.log(value))),
    "lorentz": (lambda u, f: 1 / (1 + u**2), lambda value: math.sqrt(1 / value - 1)),
    "flat": (lambda u, f: 1 / (1 + u**4), lambda value: (1 / value - 1) ** 0.25),
}


class Ramp:
    samples = np.linspace(0, 1, 9).tolist()
    width = 1.0

    def __call__(self, t, f=np):
        return t


@dataclass
class Pulse:
    """It goes from 0 to 1 and back."""

    shape: str
    centre: float
    width: float

    @classmethod
    def draw(cls, rng):
        return cls(str(rng.choice(list(SHAPES))), rng.uniform(0.1, 0.9), 10 ** rng.uniform(-4.5, -2))

    def __call__(self, t, f=np):
        return SHAPES[self.shape][0]((t - self.centre) / self.width, f)

    def times_at(self, value):
        half = self.width * SHAPES[self.shape][1](value)
        return [self.centre - half, self.centre + half]

    @property
    def samples(self):
        return [0.0, self.centre, 1.0, *self.times_at(0.7), *self.times_at(0.3)]


def with_time():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    return m


def add_state(m, name, rate, start=0.0):
    state = pyo.Var(m.t)
    m.add_component(name, state)
    add_balance(m, state, rate, start)
    return state


def add_balance(m, state, rate, start=0.0):
    slope = DerivativeVar(state)
    m.add_component(f"{state.name}_slope", slope)
    state[m.t.first()].fix(start)
    m.add_component(f"{state.name}_balance", pyo.Constraint(m.t, rule=lambda m, t: slope[t] == rate(t)))


def _cubic(z):
    return z + z**3


def _solved(m, name, source, side=_cubic, shift=0.0):
    """A function of time that equals `source`, but is known only through side(z) = side(source)."""
    z = pyo.Var(m.t, initialize=shift)
    m.add_component(name, z)
    m.add_component(f"{name}_law", pyo.Constraint(m.t, rule=lambda m, t: side(z[t] - shift) == side(source(t))))
    return lambda t: z[t] - shift


def _loop(m, source):
    """Two equations that must be solved together. Their Jacobian is regular everywhere, and z = w = source."""
    m.z, m.w = pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=0)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: _cubic(m.z[t]) + pyo.sin(m.w[t] - m.z[t]) / 4 == _cubic(source(t)))
    m.second = pyo.Constraint(m.t, rule=lambda m, t: _cubic(m.w[t]) == _cubic(m.z[t]))
    return lambda t: m.w[t]


def _of_state(m, source):
    clock = add_state(m, "clock", lambda t: 1)
    return lambda t: source(clock[t])


def _in_pieces(source):
    return lambda t: source(t) if t < 0.05 else 1.0 * source(t)


# Each takes the model and the signal as a function of time, and returns the function that the model is to use.
FEEDS = {
    "direct": lambda m, source: source,
    "explicit": lambda m, source: _solved(m, "z", source, side=lambda z: z),
    "implicit": lambda m, source: _solved(m, "z", source),
    "exponential": lambda m, source: _solved(m, "z", source, side=lambda z: z + pyo.exp(2 * z)),
    "large_equation": lambda m, source: _solved(m, "z", source, side=lambda z: 1e8 * _cubic(z)),
    "small_equation": lambda m, source: _solved(m, "z", source, side=lambda z: 1e-8 * _cubic(z)),
    "offset_equation": lambda m, source: _solved(m, "z", source, side=lambda z: 1e4 + _cubic(z)),
    "shifted_unknown": lambda m, source: _solved(m, "z", source, shift=10.0),
    "chain": lambda m, source: _solved(m, "w", _solved(m, "z", source)),
    "loop": _loop,
    "state": _of_state,
    "implicit_state": lambda m, source: _solved(m, "z", _of_state(m, source)),
    "pieces": lambda m, source: _solved(m, "z", _in_pieces(source)),
}
STEPPINGS = {"fixed_step": {"step": 0.05}, "trapezoid": {"method": "trapezoid", "step": 0.05}}
FEED_FORMS = [*FEEDS, *STEPPINGS]


def feed(m, signal, form):
    """The signal as a function of time for the model's rules, and the options of the run."""
    return FEEDS.get(form, FEEDS["implicit"])(m, lambda t: signal(t, pyo)), STEPPINGS.get(form, {})


def around(times, distance):
    """Times just before and after each cluster of `times`, within the run."""
    kept = []
    for time in sorted(times):
        if not kept or time - kept[-1] > distance / 2:
            kept.append(time)
    return [time + side for time in kept for side in (-distance, distance) if 0 < time + side < 1]
