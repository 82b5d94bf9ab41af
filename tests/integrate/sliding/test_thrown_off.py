"""A state that an event moves off a tie comes back at the rate of its own side, however strong the other side is."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import When, simulate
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
