"""A term that is huge early on, or at both ends of a step, excuses no wrong sign where it is small."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from action_models import counting, ramp
from pyomo_daeo import When, simulate
from ranked_models import ranked
from sliding_models import switched

# Each is at least 0.5 until, or but for, some times close to 0.55.
STEEP = {
    "decay": (lambda x: pyo.exp(-600 * (x - 0.55)), [0.55 + math.log(2) / 600]),
    "valley": (lambda x: 0.25 * pyo.cosh(1200 * (x - 0.55)), [0.55 + way * math.acosh(2) / 1200 for way in (-1, 1)]),
    "pole": (lambda x: 0.275 / (x + 1e-30), [0.55]),
}


@pytest.mark.parametrize("shape", STEEP)
def test_a_linear_program_s_limit(shape):
    term, times = STEEP[shape]
    result = simulate(ranked(lambda x, y: [-y[0]], [(0, 1)], lambda x, y: [y[0] <= 0.5 + term(x)]))
    assert result.proved
    assert [event.time for event in result.events] == approx(times)


@pytest.mark.parametrize("shape", STEEP)
def test_a_branch(shape):
    term, times = STEEP[shape]
    m = switched("branch", 1, {"x": 0}, {"u": lambda m, t: term(m.x[t]) - 0.5}, lambda m, t: [m.dx[t] == 1])
    assert (result := simulate(m)).proved
    assert [event.time for event in result.events] == approx(times)


@pytest.mark.parametrize("shape", STEEP)
def test_an_action(shape):
    term, times = STEEP[shape]
    m = switched("branch", 1, {"x": 0}, {}, lambda m, t: [m.dx[t] == 1])
    m.alarm = When(m.t, condition=lambda m, t: term(m.x[t]) <= 0.5, stop=True)
    assert (result := simulate(m)).proved
    assert result.t[-1] == approx(times[0])


def test_steps_beyond_a_jump_leave_a_condition_s_tolerance_alone():
    def equations(m, t):
        return [m.dx[t] == m.u[t], m.dz[t] == pyo.Expr_if(pyo.exp(m.x[t]) >= 0.5, 1, 0)]

    result = simulate(switched("wells", 200, {"x": 0, "z": 0}, {"u": lambda m, t: 1e-3 * (1 - t)}, equations))
    assert result.proved
    assert result.value("z", 200) == approx(2 + math.log(2))


def test_steps_beyond_a_jump_leave_the_step_control_alone():
    def equations(m, t):
        return [m.dx[t] == m.x[t] * m.u[t] * (1 + 3 * (m.u[t] + 1) / (1 + pyo.exp(15 - t)))]

    result = simulate(switched("wells", 60, {"x": 1}, {"u": lambda m, t: 1e-3 * (12 - t)}, equations), rtol=1e-4)
    assert result.value("x", 20) / result.value("x", 12) == approx(math.exp(-8), rel=3e-4)


def test_an_action_s_hysteresis_falls_with_a_decaying_condition():
    m = ramp(5)
    m.alarm = counting(m, lambda m, t: pyo.exp(-40 * m.x[t]) * pyo.cos(math.pi * m.x[t]) <= 0)
    assert (result := simulate(m)).proved
    assert [event.time for event in result.events] == approx([0.5, 2.5, 4.5])


def test_an_action_s_hysteresis_falls_with_what_it_assigns():
    m = switched("branch", 3.5, {"x": 0}, {}, lambda m, t: [])
    m.limit = pyo.Var(m.t, initialize=1e13)
    m.filling = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.limit[t])
    m.full = When(m.t, condition=lambda m, t: m.x[t] >= m.limit[t], assign=lambda m, t: [(m.x[t], 0), (m.limit[t], 1)])
    assert (result := simulate(m)).proved
    assert [event.time for event in result.events] == approx([1, 2, 3])
