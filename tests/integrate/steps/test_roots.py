"""Flows by a root, which come to rest in a finite time, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import SimulationError, simulate

OPTIONS = [{}, {"rtol": 1e-9}, {"step": 0.25}, {"method": "trapezoid", "step": 0.01}]
VALVES = {
    "signed": lambda drop: pyo.Expr_if(drop >= 0, 1, -1) * pyo.sqrt(abs(drop)),
    "branches": lambda drop: pyo.Expr_if(drop >= 0, pyo.sqrt(drop), -pyo.sqrt(-drop)),
    "check": lambda drop: pyo.Expr_if(drop >= 0, drop**0.5, 0),
    "bare": pyo.sqrt,
}


def tanks(rates, levels, end):
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, end)), pyo.RangeSet(0, len(levels) - 1)
    m.x = pyo.Var(m.t, m.k)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    for k, level in enumerate(levels):
        m.x[0, k].fix(level)
    m.flow = pyo.Constraint(m.t, m.k, rule=lambda m, t, k: m.dx[t, k] == rates(t, *(m.x[t, j] for j in m.k))[k])
    return m


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("power", [1 / 2, 1 / 3, 0.8])
def test_a_tank_runs_dry_and_stays_so(power, options):
    m = tanks(lambda t, x: [-(x**power)], [1], 10)
    m.outflow = pyo.Expression(m.t, rule=lambda m, t: m.x[t, 0] ** power)
    result = simulate(m, **options)
    exact = np.maximum(1 - (1 - power) * result.t, 0) ** (1 / (1 - power))
    assert result[m.x[:, 0]] == pytest.approx(exact, abs=2e-3 if "step" in options else 1e-6)
    assert result["outflow"][-1] == pytest.approx(0, abs=1e-9)


def test_a_dry_tank_is_fed_again():
    """With s = sqrt(x), the time since the feed began is -2 s - 2 ln(1 - s)."""
    result = simulate(tanks(lambda t, x: [(1 if t >= 5 else 0) - pyo.sqrt(x)], [1], 8))
    s = math.sqrt(result["x"][-1])
    assert -2 * s - 2 * math.log(1 - s) == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("valve", VALVES)
def test_two_tanks_equalise(valve):
    result = simulate(tanks(lambda t, a, b: [-VALVES[valve](a - b), VALVES[valve](a - b) / 3], [3, 1], 100))
    drop = np.maximum(math.sqrt(2) - 2 * result.t / 3, 0) ** 2
    assert result["x"] == pytest.approx(np.column_stack([1.5 + 0.75 * drop, 1.5 - 0.25 * drop]), abs=1e-5)
    assert result.proved and len(result.events) <= 1


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("valve", VALVES)
def test_a_trickle_through_an_equalised_valve_takes_long_steps(valve, rtol):
    """Both tanks then lose what leaks from one, and half of it passes the valve."""
    m = tanks(lambda t, a, b: [-VALVES[valve](a - b), VALVES[valve](a - b) - 1e-4 * b], [3, 1], 1e4)
    result = simulate(m, rtol=rtol, max_steps=100)
    a, b = result["x"][-1]
    assert b == pytest.approx(2 * math.exp(-0.5), rel=1e-4)
    assert math.sqrt(a - b) == pytest.approx(0.5e-4 * b, rel=0.02)


def test_a_condition_reads_a_flow_that_has_come_to_rest():
    result = simulate(tanks(lambda t, a, b: [-pyo.sqrt(a), pyo.Expr_if(pyo.sqrt(a) >= 0.5, 1, 0)], [1, 0], 10))
    assert result["x"][-1] == pytest.approx([0, 1], abs=1e-6) and result.proved


@pytest.mark.parametrize("leak", [0, 0.01])
def test_a_root_in_an_implicit_equation(leak):
    """With q + q^3 = sqrt(x), the tank is dry after the integral of 2 (1 + q^2) (1 + 3 q^2) dq. A leak overdraws it."""
    m = tanks(lambda t, x: [0], [4], 10)
    m.del_component(m.flow)
    m.q = pyo.Var(m.t)
    m.valve = pyo.Constraint(m.t, rule=lambda m, t: m.q[t] + m.q[t] ** 3 == pyo.sqrt(m.x[t, 0]))
    m.level = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t, 0] == -m.q[t] - leak)
    if leak:
        with pytest.raises(SimulationError, match="domain"):
            simulate(m)
        return
    result, dry = simulate(m), 2 * (1 + 4 / 3 + 3 / 5)
    assert result.value("q", dry - 0.01) == pytest.approx(0.005, rel=1e-2)
    assert result["x"][-1] == pytest.approx(0, abs=1e-8) and result["q"][-1] == 0


def test_a_run_goes_on_from_a_dry_tank():
    dry = simulate(tanks(lambda t, x: [-pyo.sqrt(x)], [1e6], 5000))
    assert simulate(tanks(lambda t, x: [-pyo.sqrt(x)], [1], 1), start=dry)["x"][-1] == pytest.approx(0, abs=1e-2)


@pytest.mark.parametrize(("start", "time"), [(1, 1), (-1e-3, 0)])
def test_an_argument_that_is_truly_negative_stops_the_run(start, time):
    with pytest.raises(SimulationError, match=r"x\[:,1\].*domain") as failure:
        simulate(tanks(lambda t, a, b: [-1, pyo.sqrt(a)], [start, 0], 3))
    assert failure.value.time == pytest.approx(time, abs=1e-6)
