"""Outer problems as they are written for an NLP solver, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar, Integral
from pytest import approx

from pyomo_daeo import DaeoWarning, Result, SimulationError, optimize
from pyomo_daeo.studies.shooting import paths
from pyomo_models import discretise, printed, state, with_rate

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")
SKIP = pyo.Constraint.Skip


def steered(points=(0, 1, 2), x0=0.0, rate=lambda m, t: m.u[t]):
    m = state(x0, points)
    m.u = pyo.Var(m.t, bounds=(-5, 5), initialize=0)
    m.effort = Integral(m.t, rule=lambda m, t: m.u[t] ** 2)
    return with_rate(m, rate)


def mass(points):
    """x'' = u from rest, with the time multiplied by `span`."""
    m = steered(points)
    m.del_component(m.ode)
    m.v, m.span = pyo.Var(m.t), pyo.Var(initialize=1)
    m.dv = DerivativeVar(m.v)
    m.v[0].fix(0)
    m.push = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.span * m.u[t])
    return with_rate(m, lambda m, t: m.span * m.v[t])


@pytest.mark.parametrize("span", [0, 30])
def test_a_free_final_time_with_fixed_end_values(span):
    m = mass((0, 0.25, 0.5, 0.75, 1))
    m.span.set_value(span)
    m.v.setlb(0)
    m.x[1].fix(20)
    m.v[1].fix(0)
    m.cost = pyo.Objective(expr=m.span)
    optimum = optimize(m, [m.span, m.u])
    assert optimum.success and optimum.objective == approx(4, rel=1e-5)
    assert m.x[1].fixed and m.x[1].value == 20


@pytest.mark.parametrize("span, push", [(0.02, 4.5), (0.005, 5)])
def test_a_free_final_time_that_starts_far_too_short(span, push):
    m = mass((0, 0.25, 0.5, 0.75, 1))
    m.span.set_value(span)
    m.u[:].set_value(push)
    m.v.setlb(0)
    m.x[1].fix(20)
    m.v[1].fix(0)
    m.cost = pyo.Objective(expr=m.span)
    optimum = optimize(m, [m.span, m.u])
    assert optimum.success and optimum.objective == approx(4, rel=1e-5)


@pytest.mark.parametrize("points", [(0, 2), (0, 1, 2)])
def test_an_end_condition_in_a_rule(points):
    m = steered(points)
    m.end = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 3 if t == 2 else SKIP)
    m.cost = pyo.Objective(expr=m.effort)
    assert optimize(m, [m.u]).objective == approx(4.5, rel=1e-5)


def test_redundant_equations():
    m = steered()
    m.y = pyo.Var(m.t)
    m.dy = DerivativeVar(m.y)
    m.y[0].fix(1)
    m.mirror = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == -m.u[t])
    m.ends = pyo.ConstraintList(rule=[m.x[2] == 3, 1e4 * m.y[2] == -2e4, m.x[1] + m.y[1] == 1, m.x[2] ** 2 == 9])
    m.cost = pyo.Objective(expr=m.effort)
    optimum = optimize(m, [m.u])
    assert optimum.success and optimum.objective == approx(4.5, rel=1e-5)


def test_an_unbounded_problem_is_no_success():
    m = steered()
    m.u.setlb(None)
    m.cost = pyo.Objective(expr=m.x[2])
    with pytest.warns(DaeoWarning, match="stopped short"):
        assert not optimize(m, [m.u], max_iterations=20).success


@pytest.mark.parametrize("ncp", [1, 2])
def test_reduced_collocation_points(ncp):
    m = steered()
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=2, ncp=3)
    collocation.reduce_collocation_points(m, var=m.u, ncp=ncp, contset=m.t)
    m.cost = pyo.Objective(expr=sum((m.u[t] - t**2) ** 2 for t in m.t) + m.x[2])
    assert optimize(m, [m.u]).success
    ties = list(m.u_interpolation_constraints.values())
    assert [pyo.value(tie.body - tie.upper) for tie in ties] == approx([0] * len(ties), abs=1e-7)
    assert m.u[2].value > m.u[1].value + 1


def test_optimal_values_are_loaded_where_backward_differences_want_them():
    m = discretise(steered((0, 3)), "BACKWARD")
    m.z = pyo.Var(m.t, bounds=(None, 8))
    m.twice = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == 2 * m.u[t])
    m.cost = pyo.Objective(expr=(m.x[1] - 1) ** 2 + (m.x[2] - 3) ** 2 - m.z[3])
    optimum = optimize(m, [m.u])
    assert optimum.success and [m.u[t].value for t in (1, 2, 3)] == approx([1, 2, 4], abs=1e-4)
    optimum.result.load_into(m)
    equations = list(m.component_data_objects(pyo.Constraint))
    assert [pyo.value(c.body - c.upper) for c in equations] == approx([0] * len(equations), abs=1e-6)


def test_a_decision_with_dead_time():
    m = steered((0, 1, 2, 3), rate=lambda m, t: m.u[t - 1] if t >= 1 else 0)
    m.cost = pyo.Objective(expr=(m.x[2] - 1) ** 2 + (m.x[3] - 4) ** 2 + m.u[2] ** 2)
    assert optimize(m, [m.u]).success and [m.u[0].value, m.u[1].value] == approx([1, 3], abs=1e-4)


LIMITS = {
    "bound": lambda m: m.x.setub(1),
    "rule": lambda m: m.add_component("limit", pyo.Constraint(m.t, rule=lambda m, t: m.x[t] + t <= 1 + t)),
    "list": lambda m: m.add_component("limit", pyo.ConstraintList(rule=[m.x[t] <= 1 for t in m.t])),
    "part": lambda m: m.add_component("limit", pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= 1 if t < 2 else SKIP)),
}


def thrown():
    """x = u sin(pi t), which vanishes at the points of the time set."""
    m = steered(rate=lambda m, t: m.u[t] * math.pi * pyo.cos(math.pi * t))
    m.cost = pyo.Objective(expr=(m.u[0] - 3) ** 2 + (m.u[1] + 3) ** 2)
    return m


@pytest.mark.parametrize("form", LIMITS)
def test_an_inequality_holds_between_the_points(form):
    m = thrown()
    LIMITS[form](m)
    optimum = optimize(m, [m.u])
    assert optimum.success and optimum.violation == 0
    assert [m.u[0].value, m.u[1].value] == approx([1, -1], abs=3e-4)
    assert list(optimum.result) == ["x", "dx", "u"]


def test_a_violation_that_is_left_is_reported(monkeypatch):
    monkeypatch.setattr(paths, "MAX_REFINEMENTS", 0)
    m = thrown()
    m.x.setub(1)
    with pytest.warns(DaeoWarning, match="upper bound of x' between the points"):
        assert optimize(m, [m.u]).violation == approx(2, rel=1e-3)


def test_the_bryson_denham_problem_approaches_its_closed_form():
    m = mass(np.linspace(0, 1, 21).tolist())
    m.span.fix(1)
    m.u.setlb(None)
    m.v[0].fix(1)
    m.v[1].fix(-1)
    m.x[1].fix(0)
    m.x.setub(1 / 9)
    m.cost = pyo.Objective(expr=m.effort / 2)
    optimum = optimize(m, [m.u])
    assert optimum.success and 4 < optimum.objective < 4.03
    assert optimum.result.value(m.x, np.linspace(0, 1, 401)).max() < 1 / 9 + 2e-5


def test_a_narrow_valley():
    m = steered()
    a, b = m.x[1], m.x[2] - m.x[1]
    m.cost = pyo.Objective(expr=(1 - a) ** 2 + 100 * (b - a**2) ** 2)
    assert optimize(m, [m.u]).success and [m.u[0].value, m.u[1].value] == approx([1, 1], abs=1e-4)


def test_a_failed_start_keeps_its_partial_result_and_the_model():
    m = steered(x0=1, rate=lambda m, t: (6 + m.u[t]) * m.x[t] ** 2)
    m.x[2].fix(1.5)
    m.cost = pyo.Objective(expr=m.effort)
    before = printed(m)
    with pytest.raises(SimulationError) as stop:
        optimize(m, [m.u], rtol=1e-2)
    assert isinstance(stop.value.partial, Result) and printed(m) == before


def test_an_interrupt_passes_through_ipopt(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pyomo_daeo.studies.shooting.descent.Descent._proceed", interrupt)
    with pytest.raises(KeyboardInterrupt):
        m = thrown()
        optimize(m, [m.u])
