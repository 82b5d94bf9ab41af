"""Small models for `When`."""

import math

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import When


def plant(horizon, states, held=(), params=None):
    """`states` has a start and a rate `f(m, t)` by name. The `held` variables start at zero."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=horizon) if isinstance(horizon, list) else ContinuousSet(bounds=(0, horizon))
    for name, value in (params or {}).items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    for name, start in ({name: state[0] for name, state in states.items()} | dict.fromkeys(held, 0)).items():
        m.add_component(name, pyo.Var(m.t))
        m.component(name)[0].fix(start)
    for name, (_, rate) in states.items():
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
        m.add_component(f"rate_{name}", _balance(m, name, rate))
    return m


def _balance(m, name, rate):
    return pyo.Constraint(m.t, rule=lambda m, t: m.component(f"d{name}")[t] == rate(m, t))


def ramp(horizon=3, held=("count",), **params):
    return plant(horizon, {"x": (0, lambda m, t: m.speed)}, held, {"speed": 1.0, **params})


def counting(m, condition, name="count"):
    return When(m.t, condition=condition, assign=lambda m, t: [(m.component(name)[t], m.component(name)[t] + 1)])


def ball(horizon, restitution=0.8, floor=0.0):
    """It is dropped from 1 m above the floor, with a gravity of 2."""
    states = {"h": (floor + 1, lambda m, t: m.v[t]), "v": (0, lambda m, t: -m.g)}
    m = plant(horizon, states, params={"e": restitution, "g": 2.0})
    m.bounce = When(m.t, condition=lambda m, t: m.h[t] <= floor, assign=lambda m, t: [(m.v[t], -m.e * m.v[t])])
    return m


def ball_exactly(horizon, e=0.8, g=2.0):
    """The times of the bounces, and the last height."""
    times, speed = [math.sqrt(2 / g)], e * math.sqrt(2 * g)
    while times[-1] + 2 * speed / g < horizon:
        times.append(times[-1] + 2 * speed / g)
        speed *= e
    flight = horizon - times[-1]
    return times, speed * flight - g * flight**2 / 2


def firings(result):
    return [event.time for event in result.events if event.kind == "when"]
