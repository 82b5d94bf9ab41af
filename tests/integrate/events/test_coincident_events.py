"""Events that fall on one instant: an action sees all of them or none, in whichever order they were declared."""

import math
import operator

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from argmin_cases import wells
from pyomo_daeo import ArgminBlock, SimulationError, When, simulate
from sliding_models import switched


def rising(end=2, equations=lambda m, t: [], algebraics="", **parameters):
    """x' = y' = `rate`, from 0."""

    def all_equations(m, t):
        return [m.dx[t] == m.rate, m.dy[t] == m.rate, *equations(m, t)]

    return switched("branch", end, {"x": 0, "y": 0}, {}, all_equations, algebraics, rate=0.7, **parameters)


def counter(m, condition):
    m.count = pyo.Var(m.t, initialize=0)
    m.counter = When(m.t, condition=condition, assign=lambda m, t: [(m.count[t], m.count[t] + 1)])
    return m


def firings(m):
    assert (result := simulate(m)).proved
    return [event.time for event in result.events if event.kind == "when" and event.block == m.counter]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("below", "above"), [(operator.lt, operator.ge), (operator.le, operator.gt)])
def test_a_sum_of_two_branches_is_one_or_the_other(order, below, above):
    def equations(m, t):
        parts = [pyo.Expr_if(below(m.x[t], 1), 2, 0), pyo.Expr_if(above(2 * m.x[t], 2), 3, 0)]
        return [m.q[t] == sum(parts[::order])]

    for condition, times in (
        (lambda m, t: m.q[t] <= 1, []),
        (lambda m, t: m.q[t] >= 4, []),
        (lambda m, t: pyo.inequality(1, m.q[t], 4), [0]),
        (lambda m, t: m.q[t] >= 2.5, [1 / 0.7]),
        (lambda m, t: pyo.land(above(m.x[t], 1), m.q[t] <= 2.5), []),
        (lambda m, t: pyo.lor(below(m.x[t], 1), m.q[t] >= 2.5), [0]),
    ):
        assert firings(counter(rising(2, equations, "q"), condition)) == approx(times)


def test_independent_decisions_that_jump_together():
    def rule(b, t):
        b.y, b.w = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
        b.cost = pyo.Objective(expr=wells(b.y, m.x[t] - 1) + wells(b.w, m.x[t] - 1))

    m = rising()
    m.inner = ArgminBlock(m.t, rule=rule)
    assert firings(counter(m, lambda m, t: (m.inner[t].y - m.inner[t].w) ** 2 >= 1)) == []


def test_an_action_that_has_waited_keeps_its_derivative():
    m = rising(2, lambda m, t: [m.q[t] == pyo.Expr_if(m.x[t] < 1, 2, 0) + pyo.Expr_if(m.x[t] >= 1, 3, 0)], "q")
    m.reset = When(m.t, condition=lambda m, t: m.q[t] >= 2.5, assign=lambda m, t: [(m.y[t], 0)])
    result = simulate(m, sensitivities=["rate"])
    assert result["y"][-1] == approx(0.7 * 2 - 1)
    assert result.sensitivity("y", "rate")[-1] == approx(2)


def test_an_action_averts_what_would_stop_the_run_at_that_instant():
    def rule(b, t):
        b.y = pyo.Var(bounds=(-1, 1))
        b.cost = pyo.Objective(expr=b.y**2)
        b.demand = pyo.Constraint(expr=b.y >= m.x[t])

    m = rising()
    m.inner = ArgminBlock(m.t, rule=rule)
    m.relief = When(m.t, condition=lambda m, t: m.inner[t].y >= 0.999999, assign=lambda m, t: [(m.x[t], 0)])
    assert simulate(m)["x"][-1] == approx(0.4, abs=1e-5)


@pytest.mark.parametrize("level", [0.1, 0.7, 0.9, -0.4])
@pytest.mark.parametrize("equals", [operator.eq, lambda a, b: pyo.land(a >= b, a <= b)])
def test_an_oscillator_equals_a_level_at_each_crossing(level, equals):
    m = switched("branch", 40, {"x": 0, "v": 1}, {}, lambda m, t: [m.dx[t] == m.v[t], m.dv[t] == -m.x[t]])
    turns = 2 * math.pi * np.arange(8)
    times = np.sort([*(math.asin(level) + turns), *(math.pi - math.asin(level) + turns)])
    assert firings(counter(m, lambda m, t: equals(m.x[t], level))) == approx(times[(times > 0) & (times < 40)], 1e-4)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("below", "above"), [(operator.lt, operator.ge), (operator.le, operator.gt)])
def test_a_comparison_beside_its_opposite(order, below, above):
    for join, times in (pyo.lor, [0]), (pyo.land, []):

        def condition(m, t, join=join):
            return join(*[below(pyo.sin(m.x[t]), 0.5), above(pyo.sin(m.x[t]), 0.5)][::order])

        assert firings(counter(rising(20), condition)) == times


@pytest.mark.parametrize("sign", [lambda v: pyo.tanh(v / 1e-13), lambda v: v / pyo.sqrt(v**2 + 1e-26)])
def test_a_steep_function_does_not_reach_what_its_slope_points_to(sign):
    m = counter(rising(), lambda m, t: sign(m.x[t] - 1) >= 2)
    m.marker = When(m.t, condition=lambda m, t: m.x[t] >= 1, assign=lambda m, t: [(m.y[t], 0)])
    assert firings(m) == []


@pytest.mark.parametrize("counts_first", [True, False])
@pytest.mark.parametrize("action", [{"stop": True}, {"assign": lambda m, t: [(m.gate[t], 0)]}])
def test_a_threshold_that_another_action_takes_away_counts(counts_first, action):
    m = rising(algebraics="z")
    m.gate = pyo.Var(m.t, initialize=1)
    m.opening = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] + m.z[t] ** 3 == 2 * m.gate[t] * m.y[t])
    m.never = When(m.t, condition=lambda m, t: m.x[t] >= 9, assign=lambda m, t: [(m.gate[t], 2)])
    declarations = [
        lambda: counter(m, lambda m, t: m.z[t] >= 1),
        lambda: m.add_component("other", When(m.t, condition=lambda m, t: m.x[t] >= 1, **action)),
    ]
    for declare in declarations[:: 1 if counts_first else -1]:
        declare()
    assert firings(m) == approx([1 / 0.7])


def test_time_may_come_first_in_a_joined_condition():
    assert firings(counter(rising(), lambda m, t: pyo.land(t >= 1, m.x[t] <= 1))) == approx([1])
    assert firings(counter(rising(), lambda m, t: pyo.lor(t <= 0.5, m.x[t] >= 1))) == approx([0, 1 / 0.7])


def test_a_run_that_fails_within_an_event_does_not_vouch_for_its_last_point():
    m = rising(2, lambda m, t: [m.z[t] == m.x[t] - 1 + pyo.Expr_if(m.z[t] > 0, -5, 0)], "z")
    with pytest.raises(SimulationError) as caught:
        simulate(m)
    partial = caught.value.partial
    assert partial["z"][-1] == approx(-5)
    assert np.ravel(partial.unproved) == approx([1 / 0.7] * 2)
