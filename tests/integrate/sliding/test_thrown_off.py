"""A state that an event moves off a tie comes back at the rate of its own side, however strong the other side is."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import DaeoWarning, When, simulate
from sliding_models import switched


def leaking(form, fill):
    def equations(m, t):
        return [m.dx[t] == 0.5 * fill * (m.u[t] + 1) - 0.01]

    return switched(form, 100, {"x": 0.9}, {"u": lambda m, t: m.level - m.x[t]}, equations, level=1.0)


@pytest.mark.parametrize("form", ["branch", "linear"])
@pytest.mark.parametrize("fill", [10, 1e4])
def test_after_a_step_of_the_set_point(form, fill):
    m = leaking(form, fill)
    result = simulate(m, inputs={"level": {0: 1, 50: 0.95}})
    assert result.proved
    assert result.value("x", [49, 51, 56]) == approx([1, 0.99, 0.95])


def test_after_a_reset():
    m = leaking("branch", 1e4)
    m.top_up = When(m.t, condition=lambda m, t: t >= 50, assign=lambda m, t: [(m.x[t], 1.05)])
    assert (result := simulate(m)).proved
    assert result.value("x", [49, 51, 56]) == approx([1, 1.04, 1])


@pytest.mark.parametrize("relief", [1e3, 1e9])
def test_a_small_step_of_the_set_point_beside_a_huge_pull(relief):
    def equations(m, t):
        return [m.dx[t] == 1e-3 - pyo.Expr_if(m.x[t] > m.level, relief, 0)]

    m = switched("branch", 1000, {"x": 0.9}, {}, equations, level=1.0)
    assert simulate(m, inputs={"level": {0: 1, 500: 1.005}}).value("x", [501, 506]) == approx([1.001, 1.005])


def test_a_return_that_begins_fast_and_ends_slowly():
    def equations(m, t):
        return [m.dv[t] == pyo.Expr_if(m.v[t] > 0.3, -1e-6 * pyo.exp(m.v[t] / 0.025), 0.1)]

    m = switched("branch", 1, {"v": 0.29}, {}, equations)
    m.kick = When(m.t, condition=lambda m, t: t >= 0.5, assign=lambda m, t: [(m.v[t], 0.8)])
    ages = np.array([1e-3, 1e-2, 0.1])
    assert simulate(m).value("v", 0.5 + ages) == approx(-0.025 * np.log(np.exp(-32) + 4e-5 * ages), rel=1e-4)


def test_a_return_that_is_brief_beside_the_run():
    def equations(m, t):
        return [m.dx[t] == 1e3 * (pyo.Expr_if(m.x[t] <= m.level, 30, 0) - m.x[t])]

    m = switched("branch", 86400, {"x": 10}, {}, equations, level=20.0)
    assert simulate(m, inputs={"level": {0: 20, 100: 25}}).value("x", 100 + 1e-4) == approx(30 - 10 * np.exp(-0.1))


def test_a_step_that_makes_the_tie_repel():
    m = switched(
        "branch", 3, {"x": 1}, {"u": lambda m, t: m.x[t]}, lambda m, t: [m.dx[t] == m.gain * m.u[t]], gain=-1.0
    )
    with pytest.warns(DaeoWarning, match="not unique"):
        assert abs(simulate(m, inputs={"gain": {0: -1, 2: 1}})["x"][-1]) == approx(1)


@pytest.mark.parametrize(("relay", "options"), [(1e4, {}), (200, {"step": 0.5})])
def test_a_strong_relay_follows_a_pulse_in_its_set_point(relay, options):
    def equations(m, t):
        return [m.dx[t] == pyo.Expr_if(m.x[t] < 1 + pyo.exp(-(((t - 4.3) / 0.01) ** 2)), relay, -relay)]

    assert (result := simulate(switched("branch", 10, {"x": 0}, {}, equations), **options)).proved
    assert result.value("x", 4.3) == approx(2, rel=0.1 if options else 1e-3)
