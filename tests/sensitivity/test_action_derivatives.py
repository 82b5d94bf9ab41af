"""Tangents, adjoints and optima through the events of a `When`, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from action_models import ball, ball_exactly, counting, plant, ramp
from pyomo_daeo import DaeoWarning, When, gradient, optimize, simulate


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.1}])
def test_through_bounces(options):
    m = ball(5.5)
    result = simulate(m, sensitivities=[m.e, m.g], **options)
    adjoint = gradient(m, m.h[5.5], [m.e, m.g], **options)
    for k, (wrt, shift) in enumerate([(m.e, (1e-6, 0)), (m.g, (0, 1e-6))]):
        high, low = (np.hstack(ball_exactly(5.5, *(np.array([0.8, 2]) + s * np.array(shift)))) for s in (1, -1))
        found = [*(event.sensitivity(wrt) for event in result.events), result.sensitivity(m.h, wrt)[-1]]
        assert found == pytest.approx((high - low) / 2e-6, abs=1e-6)
        assert adjoint[k] == pytest.approx(found[-1], rel=1e-9)


def test_through_a_chain_an_implicit_value_and_an_action_at_the_start():
    """gain = p from the start. At x = 1, mark = z with z^3 = t + 1, and at once x = mark * gain."""
    m = ramp(held=("gain", "mark"), p=3.0)
    m.z = pyo.Var(m.t, initialize=1)
    m.root = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] ** 3 == t + 1)
    m.begin = When(m.t, condition=lambda m, t: True, assign=lambda m, t: [(m.gain[t], m.p + m.gain[t])])
    m.note = When(m.t, condition=lambda m, t: m.x[t] >= 1, assign=lambda m, t: [(m.mark[t], m.z[t])])
    m.leap = When(m.t, condition=lambda m, t: m.mark[t] > 0, assign=lambda m, t: [(m.x[t], m.mark[t] * m.gain[t])])
    wrt = [m.speed, m.p, m.gain[0]]
    # x(3) = (1/speed + 1)^(1/3) (p + gain[0]) + 3 speed - 1
    exact = [3 - 2 ** (-2 / 3), 2 ** (1 / 3), 2 ** (1 / 3)]
    assert simulate(m, sensitivities=wrt, rtol=1e-9).sensitivity(m.x, wrt)[-1] == pytest.approx(exact)
    assert gradient(m, m.x[3], wrt, rtol=1e-9) == pytest.approx(exact)


def test_independent_actions_that_coincide_have_their_own_derivatives():
    m = plant(1.5, {"x": (0, lambda m, t: m.a), "y": (0, lambda m, t: m.b)}, params={"a": 1.0, "b": 1.0})
    m.dump_x = When(m.t, condition=lambda m, t: m.x[t] >= 1, assign=lambda m, t: [(m.x[t], 0)])
    m.dump_y = When(m.t, condition=lambda m, t: m.y[t] >= 1, assign=lambda m, t: [(m.y[t], 0)])
    result = simulate(m, sensitivities=[m.a])
    assert {str(event.block): event.sensitivity(m.a) for event in result.events} == pytest.approx(
        {"dump_x": -1, "dump_y": 0}
    )
    assert [result.sensitivity(name, m.a)[-1] for name in "xy"] == pytest.approx([1.5, 0])


def test_a_derivative_that_depends_on_the_order_of_actions_is_nan():
    m = ramp(1.5, level=1.0)
    m.reset = When(m.t, condition=lambda m, t: m.x[t] >= 1, assign=lambda m, t: [(m.x[t], 0)])
    m.tally = counting(m, lambda m, t: m.x[t] >= m.level)
    result = simulate(m, sensitivities=[m.speed, m.level])
    assert result.sensitivity(m.x, m.speed)[-1] == pytest.approx(1.5)
    with pytest.warns(DaeoWarning, match="order matters"):
        assert math.isnan(result.sensitivity(m.count, m.level)[-1])


def test_a_threshold_that_is_only_touched_has_no_derivative():
    m = plant(2, {"x": (0, lambda m, t: 2 * m.p * (1 - t))}, ["count"], {"p": 1.0})
    m.tally = counting(m, lambda m, t: m.x[t] > 1 + 1e-9)
    with pytest.warns(DaeoWarning, match="grazing"):
        assert math.isnan(gradient(m, m.count[2], [m.p])[0])


def test_optimize_a_run_that_stops():
    """A batch at the rate u ends when x = 1, at t = 1/u. Its cost of 4 + u^2 per unit of time is least at u = 2."""
    m = plant(10, {"x": (0, lambda m, t: m.u), "cost": (0, lambda m, t: 4 + m.u**2)}, params={"u": 1.0})
    m.del_component(m.rate_x), m.del_component(m.rate_cost), m.del_component(m.u)
    m.u = pyo.Var(bounds=(0.2, 9), initialize=0.7)
    m.make = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u)
    m.pay = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == 4 + m.u**2)
    m.done = When(m.t, condition=lambda m, t: m.x[t] >= 1, stop=True)
    m.total = pyo.Objective(expr=m.cost[10])
    optimum = optimize(m, [m.u])
    assert optimum.success and optimum.objective == pytest.approx(4) and m.u.value == pytest.approx(2, rel=1e-4)
    assert optimum.result.t[-1] == pytest.approx(0.5, rel=1e-4)
