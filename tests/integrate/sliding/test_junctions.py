"""Slides on three sides and on two ties at once, and states of rest that slide."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from argmin_cases import daeo, scalar
from pyomo_daeo import simulate, steady_state

pytestmark = pytest.mark.filterwarnings("error")


def suppliers(domain=pyo.Reals, demand=0.4):
    """The cheapest of three suppliers delivers. The first two prices rise with their share, and the third is 1."""

    def rates(t, x, y):
        return [y[0] - 0.3 - t**2 / 40, y[1] - demand + t / 10]

    def cost(t, x, y):
        return x[0] * y[0] + x[1] * y[1] + y[2]

    m = daeo(rates, cost, [(0, 1)] * 3, [0.8, 0.5], 5, lambda t, x, y: [sum(y) == 1])
    for block in m.inner.values():
        block.y.domain = domain
    return m


def wells():
    """-1, 0 and 1 tie at x = 0, which holds if y has the mean 0.2 and its square the mean 0.6 + t / 10."""

    def cost(t, x, y):
        return 8 * y[0] ** 2 * (1 - y[0] ** 2) ** 2 + x[0] * y[0] + x[1] * y[0] ** 2

    return daeo(lambda t, x, y: [y[0] - 0.2, y[0] ** 2 - 0.6 - t / 10], cost, [(-1.5, 1.5)], [0.2, 0.3], 5)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Binary])
def test_three_suppliers_share_the_demand(domain):
    result = simulate(suppliers(domain))
    assert result.proved
    assert [event.kind for event in result.events] == ["slide_begins", "slide_begins", "slide_ends"]
    assert result.events[-1].time == approx(4)
    assert result.value("inner[:].y", 3) == approx([0.525, 0.1, 0.375], abs=1e-7)
    assert result.value("x", 5) == approx([1, 1.05], abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.05}])
def test_three_wells(options):
    result = simulate(wells(), **options)
    assert result.proved and result.events[-1].time == approx(4, abs=1e-5)
    assert result.value("x", 3) == approx([0, 0], abs=1e-7)
    assert result.value("inner[:].y[0]", 3) == approx(0.2, abs=1e-6)


def test_derivative_through_a_junction():
    """The second price leaves 1 at t = 10 d, and is 1 + (5 - 10 d)^2 / 20 at the end."""
    demand = pyo.Param(initialize=0.4, mutable=True)
    demand.construct()
    m = suppliers(demand=demand)
    m.demand = demand
    assert simulate(m, sensitivities=[demand]).sensitivity("x[:,1]", demand)[-1] == approx(-1, abs=1e-5)


def test_two_parts_of_a_linear_program_slide_at_once():
    m = daeo(lambda t, x, y: [y[0] - 0.3, y[1] - 0.4], lambda t, x, y: np.dot(x, y), [(0, 1)] * 2, [0.2, 0.5], 3)
    result = simulate(m)
    assert result.proved and result.value("inner[:].y", 3) == approx([0.3, 0.4], abs=1e-7)


def test_relays_that_spiral_into_both_their_ties():
    """Neither slide lasts alone, once the state is on both ties."""

    def rates(t, x, y):
        first, second = (pyo.Expr_if(each < 0.1, 1, -1) for each in x)
        return [0.7 * first - 0.3 * second - 0.5, 0.3 * first + second - 0.3]

    result = simulate(daeo(rates, lambda t, x, y: y[0] ** 2, [(-1, 1)], [0.11, 0.9], 2))
    assert result.proved and result.value("x", 2) == approx([0.1, 0.1], abs=1e-7)


@pytest.mark.parametrize("build, states, mean", [(suppliers, [1, 1], [0.3, 0.4, 0.3]), (wells, [0, 0], [0.2])])
def test_rest_at_a_junction(build, states, mean):
    result = steady_state(build())
    assert result.proved and np.ravel(result["x"]) == approx(states, abs=1e-9)
    assert np.ravel(result["inner[:].y"]) == approx(mean, abs=1e-7)


def test_run_starts_at_rest_on_a_slide():
    """The flow is 0 or at least 1. The two tie at x = 1.5, where their mean meets the draw."""
    m = scalar(
        lambda t, x, y: y - 0.3 - t / 2, lambda t, x, y: (y - 2 + x) ** 2, (0, 3), 0, 1, lambda t, x, y: [y**2 >= y]
    )
    result = simulate(m, start="steady")
    assert result.proved and not result.events
    assert result.value("inner[:].y[0]", [0, 1]) == approx([0.3, 0.8], abs=1e-7)


def test_mass_that_sticks_rests_where_its_swings_end():
    """It swings about 0.8 from 2 to -0.4, and then about -0.2 to 0, where friction holds it."""

    def rates(t, x, y):
        return [x[1], 0.3 - x[0] - pyo.Expr_if(x[1] > 0, 0.5, -0.5)]

    result = steady_state(daeo(rates, lambda t, x, y: y[0] ** 2, [(-1, 1)], [2, 0], 1))
    assert np.ravel(result["x"]) == approx([0, 0], abs=1e-5)
