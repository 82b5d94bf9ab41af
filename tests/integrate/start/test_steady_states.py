"""Steady states of plain equations, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar, Integral
from scipy.optimize import brentq

from dynamic_phase_cases import new_model
from plants import ode
from pyomo_daeo import (
    ArgminBlock,
    DaeoWarning,
    ModelError,
    SimulationError,
    When,
    gradient,
    optimize,
    simulate,
    steady_state,
)


def values(result, names):
    return [result[name][0] for name in names]


@pytest.mark.parametrize("start", [None, 0, 0.01, 1e7])
def test_a_tank_under_integral_control(start):
    def rates(m, t):
        return m.reset[t] + 2 * (m.wanted - m.level[t]) - 0.5 * m.level[t], 0.1 * (m.wanted - m.level[t])

    result = steady_state(ode(1, rates, {"level": start, "reset": start}, wanted=3))
    assert values(result, ["level", "reset"]) == pytest.approx([3, 1.5], rel=1e-12)
    assert result.t.tolist() == [0] and result.proved


@pytest.mark.parametrize(("start", "rest"), [(1e-3, 0), (0.29, 0), (0.3, 0.3), (0.31, 1), (50, 1)])
def test_of_several_steady_states_it_is_the_one_that_the_dynamics_reach(start, rest):
    m = ode(1, lambda m, t: [m.x[t] * (m.x[t] - 0.3) * (1 - m.x[t])], {"x": start})
    assert steady_state(m)["x"][0] == pytest.approx(rest, abs=1e-12)


def test_an_unstable_steady_state_is_found_if_the_dynamics_reach_none():
    with pytest.warns(DaeoWarning, match="may be unstable"):
        assert steady_state(ode(1, lambda m, t: [m.x[t] - 2], {"x": 0}))["x"][0] == pytest.approx(2)
    cycle = ode(
        1, lambda m, t: [1 + m.x[t] ** 2 * m.y[t] - 4 * m.x[t], 3 * m.x[t] - m.x[t] ** 2 * m.y[t]], {"x": 2, "y": 1}
    )
    assert values(steady_state(cycle), "xy") == pytest.approx([1, 3])


def test_a_derivative_fixed_at_zero_finds_the_root_near_the_guess():
    m = ode(1, lambda m, t: [m.x[t] * (m.x[t] - 0.3) * (1 - m.x[t])], {"x": None})
    m.dx[0].fix(0)
    m.x[0] = 0.33
    assert simulate(m)["x"][0] == pytest.approx(0.3)


def test_a_steady_state_is_loaded_at_every_time():
    m = ode(2, lambda m, t: [3 - m.x[t]], {"x": None})
    steady_state(m).load_into(m)
    assert [m.x[0].value, m.x[2].value] == pytest.approx([3, 3])


def test_time_and_the_inputs_stand_still():
    m = ode(2, lambda m, t: [m.u + pyo.cos(t) + t - m.x[t]], {"x": 0}, u=1)
    assert steady_state(m, inputs={"u": {0: 5, 1: 7}})["x"].tolist() == pytest.approx([6])
    assert simulate(m, inputs={"u": {0: 5, 1: 7}}, start="steady")["x"][0] == pytest.approx(6)


def exchange(a=3, b=1):
    return ode(1, lambda m, t: [(m.b[t] - m.k * m.a[t]) / m.V, m.k * m.a[t] - m.b[t]], {"a": a, "b": b}, k=4, V=2)


def test_a_closed_system_keeps_what_it_had():
    """V a + b = 7, and b = k a."""
    m = exchange()
    result = steady_state(m, sensitivities=[m.k, m.a[0]])
    assert values(result, "ab") == pytest.approx([7 / 6, 28 / 6], rel=1e-12)
    assert result.sensitivity("a", m.k)[0] == pytest.approx(-7 / 36)
    assert result.sensitivity("a", m.a[0])[0] == pytest.approx(2 / 6)
    with pytest.raises(SimulationError, match="what the dynamics conserve.*changes with V"):
        steady_state(m, sensitivities=[m.V])


def test_a_closed_system_needs_its_initial_values():
    with pytest.raises(SimulationError, match="depends on the initial values of b"):
        steady_state(exchange(b=None))
    resting = exchange(None, None)
    resting.da[0].fix(0)
    resting.db[0].fix(0)
    with pytest.raises(SimulationError, match="initial values of"):
        steady_state(resting)


def test_stiff_kinetics_end_in_their_product():
    def robertson(m, t):
        a, b, c = m.a[t], m.b[t], m.c[t]
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    assert values(steady_state(ode(1, robertson, {"a": 1, "b": 0, "c": 0})), "abc") == pytest.approx(
        [0, 0, 1], abs=1e-8
    )


def test_a_product_collects_and_a_tally_does_not():
    def rates(m, t):
        return -2 * m.a[t] ** 2, m.a[t] ** 2, m.a[t], -2 * m.a[t] ** 2, 1

    m = ode(1, rates, {"a": 3, "product": 1, "exposure": 0, "gained": 0, "clock": 5})
    result = steady_state(m, sensitivities=[m.a[0], m.clock[0]])
    assert values(result, ["a", "product", "exposure", "gained", "clock"]) == pytest.approx([0, 2.5, 0, 0, 5], abs=1e-9)
    assert result.sensitivity("product", m.a[0])[0] == pytest.approx(0.5)
    assert result.sensitivity("clock", m.clock[0])[0] == pytest.approx(1)


def test_an_integral_starts_at_zero():
    m = ode(2, lambda m, t: [-m.x[t], m.k - m.y[t]], {"x": 1, "y": 0}, k=3)
    m.total = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] + m.y[t] ** 2)
    assert gradient(m, m.total, [m.k, m.x[0]], start="steady") == pytest.approx([12, 0], abs=1e-6)


def test_a_steady_state_that_depends_on_the_way_is_integrated():
    """An epidemic ends where ln(S/S0) = 2 (S - 1). Of two rival reactions, that of order 1 makes ln(1 + a0)."""
    m = ode(1, lambda m, t: [-m.k * m.S[t] * m.I[t], (m.k * m.S[t] - 1) * m.I[t]], {"S": 0.99, "I": 0.01}, k=2)
    spared = brentq(lambda S: math.log(S / 0.99) - 2 * (S - 1), 0.01, 0.5)
    assert values(steady_state(m, rtol=1e-9), "SI") == pytest.approx([spared, 0], abs=1e-8)
    with pytest.raises(SimulationError, match="steady state of S depends on the way"):
        steady_state(m, sensitivities=[m.k])
    m = ode(1, lambda m, t: [-m.a[t] - m.a[t] ** 2, m.a[t], m.a[t] ** 2], {"a": 2, "b": 0, "c": 0})
    assert values(steady_state(m), "abc") == pytest.approx([0, math.log(3), 2 - math.log(3)], abs=1e-5)


def test_a_state_that_stops_at_a_switch():
    m = ode(1, lambda m, t: [pyo.Expr_if(m.x[t] <= 2, 1, 0)], {"x": 0})
    assert steady_state(m)["x"][0] == pytest.approx(2)


def test_the_global_minimiser_decides_the_steady_state():
    """In the well y = -1 the state would rest at 2, but there the well y = 1 is lower."""
    m = new_model(1)
    m.x = pyo.Var(m.t, initialize=-1)
    m.dx = DerivativeVar(m.x)

    def inner(b, t):
        b.y = pyo.Var(bounds=(-1, 1))
        b.cost = pyo.Objective(expr=-(b.y**2) - m.x[t] * b.y)

    m.inner = ArgminBlock(m.t, rule=inner)
    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 3 + m.inner[t].y - m.x[t])
    result = steady_state(m)
    assert values(result, ["x", "inner[:].y"]) == pytest.approx([4, 1]) and result.proved


def test_a_when_waits_until_the_run_begins():
    m = new_model(1)
    m.x, m.open = pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)
    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 3 - (1 + m.open[t]) * m.x[t])
    m.lift = When(m.t, condition=lambda m, t: m.x[t] >= 2.5, assign=lambda m, t: [(m.open[t], 1)])
    assert values(steady_state(m), ["x", "open"]) == pytest.approx([3, 0])
    assert simulate(m, start="steady")["x"][-1] == pytest.approx(1.5 + 1.5 * math.exp(-2), rel=1e-5)


def test_optimize_starts_each_run_from_its_own_steady_state():
    m = new_model(1)
    m.x = pyo.Var(m.t, initialize=1)
    m.dx = DerivativeVar(m.x)
    m.u = pyo.Var(initialize=1, bounds=(0.5, 20))
    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u - m.x[t] ** 2)
    m.cost = pyo.Objective(expr=(m.x[1] - 3) ** 2)
    optimize(m, [m.u], start="steady")
    assert m.u.value == pytest.approx(9, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda x: 1, "by x_balance, the rate of x is not zero"),
        (lambda x: 2 + pyo.sin(x), "no steady state: under x_balance, x kept changing"),
        (lambda x: 1 - 0.5 * x / (1 + x), "no steady state: under x_balance, x kept changing"),
        (lambda x: 1 + x**2, "no steady state.* x"),
    ],
)
def test_a_model_without_a_steady_state_is_told_so(rate, message):
    with pytest.raises(SimulationError, match=message) as failure:
        simulate(ode(1, lambda m, t: [rate(m.x[t])], {"x": 0}), start="steady", max_steps=500)
    assert np.isfinite(failure.value.partial["x"]).all()


def test_an_unknown_start_is_refused():
    for start in ("stationary", 3, np.zeros(2)):
        with pytest.raises(ModelError, match='start=.* is unknown. Use "steady"'):
            simulate(exchange(), start=start)
    with pytest.raises(ModelError, match="no option 'start'"):
        steady_state(exchange(), start="steady")


@pytest.mark.parametrize("K", [1, 1e-3])
@pytest.mark.parametrize("D", [0, 0.1, 0.9, 1.2])
def test_a_chemostat_keeps_clear_of_the_pole_of_its_kinetics(D, K):
    """Above D = 1 the culture washes out, though the equations have a root with a negative substrate."""

    def rates(m, t):
        growth = m.X[t] * m.S[t] / (K + m.S[t])
        return D * (10 - m.S[t]) - 2 * growth, growth - D * m.X[t]

    S = K * D / (1 - D) if D < 1 else 10
    expected = [S, (10 - S) / 2 + (0 if D else 0.01)]
    assert values(steady_state(ode(1, rates, {"S": 10, "X": 0.01})), "SX") == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("law", "rest"), [(pyo.sqrt, 4), (pyo.log, math.exp(2))])
def test_initial_values_on_the_edge_of_the_domain(law, rest):
    assert steady_state(ode(1, lambda m, t: [2 - law(m.x[t])], {"x": 0}))["x"][0] == pytest.approx(rest, rel=1e-12)


@pytest.mark.parametrize("k", [1e4, 1e8, 1e11])
def test_a_slow_loss_beside_a_fast_equilibrium(k):
    m = ode(1, lambda m, t: [k * (m.b[t] - m.a[t]) - m.a[t], k * (m.a[t] - m.b[t]), m.a[t]], {"a": 1, "b": 0, "c": 0})
    assert values(steady_state(m), "abc") == pytest.approx([0, 0, 1], abs=1e-6)


def test_tanks_in_series_drain_through_orifices():
    m = ode(1, lambda m, t: [-pyo.sqrt(m.x[t]), pyo.sqrt(m.x[t]) - pyo.sqrt(m.y[t])], {"x": 2, "y": 0})
    assert values(steady_state(m), "xy") == pytest.approx([0, 0], abs=1e-9)
