"""Slides that are under way at once give one solution only while their effects add up and their ties attract."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import SimulationError, simulate
from sliding_models import switched

STARTS = {"x": 0.1, "y": 0.15, "z": 0.2, "q": 0}
RELAYS = {"u": lambda m, t: -m.x[t], "v": lambda m, t: -m.y[t], "w": lambda m, t: -m.z[t]}


def relays(form, last_rate, **parameters):
    """Three relays hold three states at 0, each with the mean 0.6."""

    def equations(m, t):
        held = [m.dx[t] == m.u[t] - 0.6, m.dy[t] == m.v[t] - 0.6, m.dz[t] == m.w[t] - 0.6]
        return [*held, m.dq[t] == last_rate(m, t)]

    return switched(form, 4, STARTS, RELAYS, equations, **parameters)


@pytest.mark.parametrize("options", [{}, {"step": 0.05}])
def test_a_joint_effect_that_lasts_for_a_moment(options):
    m = relays("branch", lambda m, t: 0.01 + m.u[t] * m.v[t] * pyo.exp(-(((t - 2.5) / 0.01) ** 2)))
    with pytest.raises(SimulationError, match="depends on the other") as caught:
        simulate(m, **options)
    assert 2.4 < caught.value.time < 2.5


@pytest.mark.parametrize("sides", [(1, 1, 1), (-1, -1, -1)])
def test_an_effect_that_takes_three_slides(sides):
    m = relays("branch", lambda m, t: (m.u[t] + sides[0]) * (m.v[t] + sides[1]) * (m.w[t] + sides[2]) * float(t > 1))
    with pytest.raises(SimulationError, match="depends on the other") as caught:
        simulate(m)
    assert caught.value.time == approx(1)


@pytest.mark.parametrize("form", ["branch", "wells", "linear"])
def test_a_joint_term_that_is_switched_off(form):
    result = simulate(relays(form, lambda m, t: m.gain * m.u[t] * m.v[t] + m.w[t], gain=0.0))
    assert result.proved
    assert result["q"][-1] == approx(0.6 * 4 - 0.2)


def pair(form, coupling, turn):
    def equations(m, t):
        return [m.dx[t] == m.u[t] - coupling(t) * m.v[t], m.dy[t] == m.v[t] - turn * coupling(t) * m.u[t]]

    return switched(form, 3, {"x": 0.1, "y": 0.15}, {name: RELAYS[name] for name in "uv"}, equations)


@pytest.mark.parametrize("form", ["branch", "linear"])
@pytest.mark.parametrize(("coupling", "time"), [(lambda t: 0.7 * t, 1 / 0.7), (lambda t: 0.5 if t < 1 else 2, 1)])
def test_ties_that_repel_together(form, coupling, time):
    """Beyond a coupling of 1, x = y = the integral of (coupling - 1) is a solution too."""
    with pytest.raises(SimulationError, match="not unique") as caught:
        simulate(pair(form, coupling, 1))
    assert caught.value.time == approx(time, rel=1e-6)


def test_a_strong_coupling_that_only_turns_the_state():
    result = simulate(pair("branch", lambda t: 0.7 * t, -1))
    assert result.proved
    assert [result["x"][-1], result["y"][-1]] == approx([0, 0], abs=1e-7)
