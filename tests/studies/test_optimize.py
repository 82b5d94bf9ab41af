"""Optima against closed forms and against the conditions that an optimum must meet."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import Integral
from pytest import approx

import optimal_heating
import parameter_fit
from pyomo_daeo import DaeoWarning, ModelError, SimulationError, gradient, optimize
from sensitivity_models import ode, step, two_wells

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")


def cart(periods=4):
    """x' = u from rest, with an unfixed input."""
    m = ode(lambda m, t, x: [m.u[t]], [0.0], np.linspace(0, 1, periods + 1).tolist())
    m.u.unfix()
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2)
    return m


def values(var):
    return [member.value for member in var.values()]


@pytest.mark.parametrize("scale", [1, 1e-12, -1e9])
def test_two_wells_has_its_closed_form(scale):
    m = two_wells()
    m.p.bounds = 0.2, 0.9
    sense = pyo.minimize if scale > 0 else pyo.maximize
    m.miss = pyo.Objective(expr=scale * ((m.x[1, 0] - 0.25) ** 2), sense=sense)
    optimum = optimize(m, [m.p], rtol=1e-9)
    assert optimum.success and optimum.result.proved
    assert m.p.value == approx((math.e / 4) ** 1.5, abs=1e-8)
    assert optimum.objective / scale == approx(0, abs=1e-15)
    assert optimum.result[m.x][-1] == approx(0.25, abs=1e-8)


def test_linear_quadratic_control_from_rest_matches_least_squares():
    periods, rate = 8, 6.0
    points = np.linspace(0, 1, periods + 1)
    m = ode(lambda m, t, x: [rate * (m.u[t] - x[0])], [0.0], points.tolist())
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = pyo.Objective(expr=sum((m.x[t, 0] - math.sin(3 * t)) ** 2 for t in m.t) + m.effort)
    response = np.diff(np.exp(-rate * np.maximum(points[:, None] - points, 0)), axis=1)
    best = np.linalg.solve(response.T @ response + np.eye(periods) / periods, response.T @ np.sin(3 * points))
    assert optimize(m, m.u).success
    assert values(m.u) == approx([*best, best[-1]], abs=1e-4)


@pytest.mark.parametrize("as_bound", [False, True])
def test_a_limit_at_every_point(as_bound):
    m = cart()
    m.area = Integral(m.t, rule=lambda m, t: m.x[t, 0])
    m.gain = pyo.Objective(expr=m.area, sense=pyo.maximize)
    m.u.setub(2)
    if as_bound:
        m.x.setub(0.75)
    else:
        m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.x[t, 0] <= 0.75)
    optimum = optimize(m, [m.u])
    assert optimum.success and values(m.u)[:4] == approx([2, 1, 0, 0], abs=1e-6)
    assert optimum.objective == approx(0.59375)
    assert not m.u[0].fixed


def test_equations_at_the_end_and_among_decisions():
    m = cart()
    m.cost = pyo.Objective(expr=m.effort)
    m.arrival = pyo.Constraint(expr=m.x[1, 0] == 1)
    m.late_start = pyo.Constraint(expr=m.u[0] == 0)
    m.band = pyo.Constraint(expr=(0.5, m.x[0.5, 0], 3))
    assert optimize(m, [m.u]).success
    assert values(m.u)[:4] == approx([0, 2, 1, 1], abs=1e-5)
    assert m.arrival.active and m.late_start.active


def test_an_initial_value_and_a_switching_time():
    m = ode(lambda m, t, x: [step(t <= m.p, 1, -1)], [0.3], (0, 0.25, 0.5, 1), p=0.5)
    m.p.bounds = 0, 1
    m.cost = pyo.Objective(expr=(m.x[0.25, 0] - 1.25) ** 2 + (m.x[1, 0] - 1.4) ** 2)
    assert optimize(m, [m.p, m.x[0, 0]]).success
    assert [m.p.value, m.x[0, 0].value] == approx([0.7, 1], abs=1e-5)


@pytest.mark.parametrize("size, start, high", [(1e-7, 3e-8, None), (1e-7, 3e-8, 1), (1, 1e-12, 5), (1e6, 1e5, 1e20)])
def test_decisions_of_any_size(size, start, high):
    m = ode(lambda m, t, x: [-m.p / size * x[0]], [1.0], (0, 1, 2), p=start)
    m.p.bounds = 0, high
    m.misfit = pyo.Objective(expr=sum((m.x[t, 0] - math.exp(-t)) ** 2 for t in m.t))
    assert optimize(m, [m.p]).success and m.p.value == approx(size, rel=1e-5)


def test_an_optimum_at_a_kink():
    m = ode(lambda m, t, x: [abs(m.p - 0.3) + 1], [0.0], p=0.9)
    m.cost = pyo.Objective(expr=m.x[1, 0])
    assert optimize(m, [m.p]).success and m.p.value == approx(0.3, abs=1e-5)


@pytest.mark.parametrize("start", [0.1, 3.0])
def test_it_recovers_from_runs_that_fail(start):
    m = ode(lambda m, t, x: [1 / pyo.sqrt(1 - m.p)], [0.0], p=start)
    m.p.bounds = 0, 8
    m.cost = pyo.Objective(expr=(m.x[1, 0] - 5) ** 2)
    assert optimize(m, [m.p]).success and m.p.value == approx(0.96, abs=1e-5)


def test_it_raises_if_no_run_succeeds():
    m = ode(lambda m, t, x: [pyo.log(-m.p)], [0.0], p=2.0)
    m.p.bounds = 1, 3
    m.cost = pyo.Objective(expr=m.x[1, 0])
    with pytest.raises(SimulationError):
        optimize(m, [m.p])
    assert m.p.value == 2


def test_it_says_when_it_has_no_optimum():
    m = cart()
    m.u.setub(1)
    m.cost = pyo.Objective(expr=m.effort)
    m.far = pyo.Constraint(expr=m.x[1, 0] >= 2)
    with pytest.warns(DaeoWarning, match="no feasible point: 'far'"):
        assert not optimize(m, [m.u]).success
    m = two_wells()
    m.cost = pyo.Objective(expr=(m.x[1, 0] - 0.25) ** 2)
    with pytest.warns(DaeoWarning, match="max_iterations"):
        assert not optimize(m, [m.p], max_iterations=1).success
    m = ode(lambda m, t, x: [m.p + 1e-9 * pyo.log(1 + m.p) * x[0] ** 2], [0.0], p=0.0)
    m.cost = pyo.Objective(expr=m.x[1, 0])
    with pytest.warns(DaeoWarning, match="runs that fail"):
        assert not optimize(m, [m.p], rtol=1e-3).success


def test_the_fit_recovers_its_parameters():
    m = parameter_fit.build_model(noise=0)
    assert optimize(m, [m.level, m.k]).success
    assert [m.level.value, m.k.value] == approx([parameter_fit.TRUE_LEVEL, parameter_fit.TRUE_RATE], abs=1e-5)


def test_the_heating_profile_meets_the_conditions_of_an_optimum():
    m = optimal_heating.build_model()
    optimum = optimize(m, [m.Q])
    assert optimum.success and optimum.result.proved
    assert [event.phase for event in optimum.result.events if event.kind == "phase_appears"] == ["vapor"]
    left = m.n[m.t.last(), "ethanol"]
    assert optimum.result[m.n[:, "ethanol"]][-1] == approx(0.1, abs=1e-6)
    duties = np.array(values(m.Q)[:-1])
    # Wherever the heater is on, a further joule costs the same for the ethanol that it strips.
    prices = 100 * (1 + duties / 50) / -gradient(m, left, [m.Q])[:-1]
    on = duties > 1e-6
    assert on.sum() > 2 and prices[on] == approx(prices[-1 - on[::-1].argmax()], rel=1e-3)
    assert (prices[~on] > prices[on].max()).all()


def test_bad_problems_name_the_component():
    m = cart()
    with pytest.raises(ModelError, match="one active Objective.*none"):
        optimize(m, [m.u])
    m.cost = pyo.Objective(expr=m.effort)
    m.count = pyo.Var(within=pyo.Integers)
    m.upside_down = pyo.Var(bounds=(1, 0))
    for decisions, options, words in [
        ([], {}, "no decisions"),
        ([m.u, m.u[0]], {}, "twice"),
        ([m.count], {}, "'count' is not a continuous"),
        ([m.upside_down], {}, "'upside_down'"),
        ([m.u, m.x[1, 0]], {}, "cannot be varied"),
        ([m.u], {"inputs": {m.u: {0: 1, 0.1: 2}}}, "between the points"),
        ([m.u], {"max_iterations": 0}, "max_iterations"),
    ]:
        with pytest.raises(ModelError, match=words):
            optimize(m, decisions, **options)
