"""A condition that an event leaves at exactly zero takes its value there: y > c fails once y is clipped to c."""

import math
import operator

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import ArgminBlock, When, simulate
from sliding_models import switched


def clipped(form, holds, limit):
    """x' = 2 - x and y = min(x, limit). q is the time for which y compares with the limit."""
    m = switched("branch", 2, {"x": 0, "q": 0}, {}, lambda m, t: [m.dx[t] == m.top - m.x[t]], "y", top=2.0)

    def nearest(b, t):
        b.y = pyo.Var(bounds=(-2, limit))
        b.cost = pyo.Objective(expr=(b.y - m.x[t]) ** 2 if form == "quadratic" else -b.y)
        if form == "linear":
            b.supply = pyo.Constraint(expr=b.y <= m.x[t])

    if form == "branch":
        m.clip = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == pyo.Expr_if(m.x[t] <= limit, m.x[t], limit))
    else:
        m.inner = ArgminBlock(m.t, rule=nearest)
        m.clip = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.inner[t].y)
    m.clock = pyo.Constraint(m.t, rule=lambda m, t: m.dq[t] == pyo.Expr_if(holds(m.y[t], limit), 1, 0))
    return m


@pytest.mark.parametrize("form", ["branch", "quadratic", "linear"])
@pytest.mark.parametrize("limit", [0.3, 1.0])
def test_each_comparison_with_the_limit(form, limit):
    reached = -math.log(1 - limit / 2)
    for holds, time in (operator.gt, 0), (operator.ge, 2 - reached), (operator.lt, reached), (operator.le, 2):
        assert (result := simulate(clipped(form, holds, limit))).proved
        assert result["q"][-1] == approx(time, abs=1e-6)
        assert len(result.events) == 1 + (0 < time < 2)


@pytest.mark.parametrize("form", ["branch", "quadratic"])
def test_the_flag_s_time_moves_with_the_event(form):
    result = simulate(clipped(form, operator.lt, 1.0), sensitivities=["top"])
    assert result.sensitivity("q", "top")[-1] == approx(-0.5, rel=1e-5)


def test_a_level_that_shuts_its_own_inflow_off_stays_shut():
    result = simulate(switched("branch", 2, {"x": 0}, {}, lambda m, t: [m.dx[t] == pyo.Expr_if(m.x[t] <= 1, 1, 0)]))
    assert result.proved
    assert [event.time for event in result.events] == approx([1])
    assert result["x"][-1] == approx(1)


def test_a_state_that_only_tends_to_its_threshold_never_reaches_it():
    def equations(m, t):
        return [m.dx[t] == 1 - m.x[t], m.dq[t] == pyo.Expr_if(m.x[t] >= 1, 1, 0) + m.top]

    result = simulate(switched("branch", 200, {"x": 0, "q": 0}, {}, equations, top=0.0), inputs={"top": {0: 0, 150: 1}})
    assert result["q"][-1] == approx(50)


@pytest.mark.parametrize("point", [0.3 - 1e-15, 0.1 * 3, 0.3 + 1e-7])
def test_a_time_point_right_beside_the_event(point):
    def equations(m, t):
        return [m.y[t] == pyo.Expr_if(t >= 0.3, 300, 300 + (0.3 - t)), m.dq[t] == pyo.Expr_if(m.y[t] > 300, 1, 0)]

    m = switched("branch", 3, {"q": 0}, {}, equations, "y", points=[point])
    assert simulate(m)["q"][-1] == approx(0.3)


def test_an_unrelated_event_just_after_a_time_point_flips_nothing():
    def equations(m, t):
        return [m.dx[t] == -15 * (m.x[t] - 1), m.dq[t] == pyo.Expr_if(m.x[t] > 1, 1, 0) + m.top]

    m = switched("branch", 4, {"x": 2, "q": 0}, {}, equations, points=[2.3], top=0.0)
    assert simulate(m, inputs={"top": {0: 0, 0.1 * 23: 1}})["q"][-1] == approx(4 + 1.7)


def test_a_slight_assignment_to_a_large_value_reaches_what_reads_it():
    m = switched("branch", 1, {"x": 0}, {}, lambda m, t: [m.dx[t] == 1], "e")
    m.mark, m.done = pyo.Var(m.t, initialize=2e9 - 0.125), pyo.Var(m.t, initialize=0)
    m.error = pyo.Constraint(m.t, rule=lambda m, t: m.e[t] + m.e[t] ** 3 == 2e9 - m.mark[t])
    m.reset = When(m.t, condition=lambda m, t: m.x[t] >= 0.1, assign=lambda m, t: [(m.mark[t], 2e9), (m.done[t], 1)])
    m.trip = When(m.t, condition=lambda m, t: m.done[t] * m.e[t] >= 0.05, stop=True)
    assert simulate(m).t[-1] == 1


def weir(form, power, head, base):
    """q = base + max(0, x)^power, with x = head - t."""
    m = switched("branch", 2, {"x": head}, {}, lambda m, t: [m.dx[t] == -1], "q")

    def nearest(b, t):
        b.y = pyo.Var(bounds=(0, 5))
        b.cost = pyo.Objective(expr=(b.y - m.x[t]) ** 2)

    def overflow(t):
        return m.inner[t].y ** power if form == "block" else pyo.Expr_if(m.x[t] > 0, abs(m.x[t]) ** power, 0)

    if form == "block":
        m.inner = ArgminBlock(m.t, rule=nearest)
    m.flow = pyo.Constraint(m.t, rule=lambda m, t: m.q[t] == base + overflow(t))
    return m


@pytest.mark.parametrize(
    ("form", "power"), [("branch", 1.5), ("branch", 2.5), ("block", 2), ("block", 3), ("block", 4)]
)
@pytest.mark.parametrize(("head", "base"), [(0.7, 0), (1, 0), (0.7, 300), (1, 1)])
def test_a_flow_that_reaches_its_threshold_without_a_slope(form, power, head, base):
    m = weir(form, power, head, base)
    m.flows = pyo.Expression(m.t, rule=lambda m, t: pyo.Expr_if(m.q[t] > base, 1, 0))
    m.lamp = pyo.Var(m.t)
    m.wiring = pyo.Constraint(m.t, rule=lambda m, t: m.lamp[t] == m.flows[t])
    assert simulate(m).value("lamp", [head - 0.01, head + 0.01]) == approx([1, 0])
    m = weir(form, power, head, base)
    m.dry = When(m.t, condition=lambda m, t: m.q[t] <= base, stop=True)
    assert simulate(m).t[-1] == approx(head, abs=1e-3 if base else 1e-4)


@pytest.mark.parametrize("base", [0, 1])
def test_a_threshold_without_a_slope_counts_though_an_action_leaves_it_at_once(base):
    m = weir("branch", 2.5, 0.7, base)
    m.count = pyo.Var(m.t, initialize=0)
    m.refill = When(m.t, condition=lambda m, t: m.x[t] <= 0, assign=lambda m, t: [(m.x[t], 0.7)])
    m.dry = When(m.t, condition=lambda m, t: m.q[t] <= base, assign=lambda m, t: [(m.count[t], m.count[t] + 1)])
    assert simulate(m)["count"][-1] == 2


@pytest.mark.parametrize("time", [27, 45, 60, 150])
def test_no_other_event_fires_a_threshold_that_is_only_approached(time):
    m = switched("branch", 200, {"x": 0, "q": 0}, {}, lambda m, t: [m.dx[t] == 1 - m.x[t], m.dq[t] == m.top], top=0.0)
    m.full = When(m.t, condition=lambda m, t: m.x[t] >= 1, stop=True)
    assert simulate(m, inputs={"top": {0: 0, time: 1}}).t[-1] == 200


def test_conditions_that_have_slid_together_come_to_rest_together():
    def equations(m, t):
        above, below = pyo.Expr_if(m.y[t] > 0, 1, 0), pyo.Expr_if(m.y[t] < 0, 1, 0)
        fades = m.y[t] == m.x[t] * pyo.Expr_if(t < 3, 3 - t, 0)
        return [fades, m.dx[t] == below - above + 0.5 * t, m.dq[t] == above + below]

    result = simulate(switched("branch", 4, {"x": 0.5, "q": 0}, {}, equations, "y"))
    assert "slide_ends" in [event.kind for event in result.events]
    assert result["q"][-1] == approx(3)


@pytest.mark.parametrize("rounding", [-1, 1])
def test_a_start_that_rounding_puts_beside_the_limit(rounding):
    def equations(m, t):
        return [m.dx[t] == 0, m.dq[t] == pyo.Expr_if(m.x[t] >= 0.3, 1, 0) + pyo.Expr_if(m.x[t] <= 0.3, 1, 0)]

    m = switched("branch", 1, {"x": math.nextafter(0.3, rounding), "q": 0}, {}, equations)
    m.count = pyo.Var(m.t, initialize=0)
    m.full = When(m.t, condition=lambda m, t: m.x[t] == 0.3, assign=lambda m, t: [(m.count[t], 1)])
    result = simulate(m)
    assert [result["q"][-1], result["count"][-1]] == approx([2, 1])


def test_a_branch_at_zero_that_needs_far_shorter_steps():
    def equations(m, t):
        falls = m.dv[t] == pyo.Expr_if(m.y[t] > 0, 0, 1) * (9.81 - 0.1 * m.v[t] ** 2)
        return [falls, m.dx[t] == -1, m.y[t] == pyo.Expr_if(m.x[t] > 0, m.x[t], 0)]

    assert simulate(switched("branch", 100, {"x": 30, "v": 0}, {}, equations, "y"))["v"][-1] == approx(math.sqrt(98.1))


def test_an_arrival_within_one_long_fixed_step():
    def equations(m, t):
        excess = pyo.exp(-t) - 0.001
        return [m.y[t] ** 3 == 1 + pyo.Expr_if(excess > 0, excess, 0), m.dq[t] == pyo.Expr_if(m.y[t] > 1, 1, 0)]

    assert simulate(switched("branch", 200, {"q": 0}, {}, equations, "y"), step=10)["q"][-1] == approx(math.log(1000))


@pytest.mark.parametrize(("level", "count"), [(15, 1), (20, 0)])
def test_a_run_that_goes_on_from_a_slide(level, count):
    m = switched("branch", 2, {"x": 19}, {}, lambda m, t: [m.dx[t] == pyo.Expr_if(m.x[t] < m.level, 1, -1)], level=20.0)
    m.count = pyo.Var(m.t, initialize=0)
    m.above = When(m.t, condition=lambda m, t: m.x[t] > m.level, assign=lambda m, t: [(m.count[t], m.count[t] + 1)])
    earlier = simulate(m)
    m.level.set_value(level)
    assert simulate(m, start=earlier)["count"][-1] == count


@pytest.mark.parametrize("phase", [6.932907258714031, 0.3, 0.7, 1.1, 2.0])
def test_a_minimiser_that_starts_on_a_constraint_at_zero(phase):
    def nearest(b, t):
        b.y = pyo.Var(bounds=(-0.2, 0.2))
        b.limit = pyo.Constraint(expr=b.y <= 0)
        b.cost = pyo.Objective(expr=(b.y - 0.1 * pyo.sin(7.727982430456331 * t + phase)) ** 2)

    m = switched("branch", 1, {"q": 0}, {}, lambda m, t: [])
    m.inner = ArgminBlock(m.t, rule=nearest)
    m.clock = pyo.Constraint(m.t, rule=lambda m, t: m.dq[t] == pyo.Expr_if(m.inner[t].y > 0, 1, 0))
    assert simulate(m)["q"][-1] == 0


@pytest.mark.parametrize("depth", [0.04, 1e-4])
def test_a_dip_below_the_limit_within_one_step(depth):
    def equations(m, t):
        clip = m.y[t] == pyo.Expr_if(m.x[t] < 1, m.x[t], 1)
        return [clip, m.dx[t] == 2 * (t - 4.3), m.dq[t] == pyo.Expr_if(m.y[t] < 1, 1, 0)]

    result = simulate(switched("branch", 10, {"x": 1 - depth + 4.3**2, "q": 0}, {}, equations, "y"))
    assert result["q"][-1] == approx(2 * math.sqrt(depth))


@pytest.mark.parametrize("method", ["radau", "trapezoid"])
@pytest.mark.parametrize("law", [lambda y: y, lambda y: y + y**3])
def test_a_limit_that_curves_in_time(law, method):
    def equations(m, t):
        cap = 2 + 0.5 * pyo.sin(t)
        clip = law(m.y[t]) == law(pyo.Expr_if(m.x[t] < cap, m.x[t], cap))
        return [clip, m.dx[t] == 1, m.dq[t] == pyo.Expr_if(m.y[t] < cap, 1, 0)]

    options = {"method": method, "step": 0.2} if method == "trapezoid" else {}
    reached = simulate(switched("branch", 3, {"x": 0, "q": 0}, {}, equations, "y"), **options)["q"][-1]
    assert reached == approx(2 + 0.5 * math.sin(reached))


@pytest.mark.parametrize("form", ["branch", "quadratic", "linear"])
def test_no_action_fires_beyond_a_clip(form):
    m = clipped(form, operator.ge, 1.0)
    m.beyond = When(m.t, condition=lambda m, t: m.y[t] > 1, stop=True)
    assert simulate(m).t[-1] == 2


@pytest.mark.parametrize("wave", [0, 0.3])
def test_an_action_on_the_set_point_of_a_relay(wave):
    """x rises to the set point and slides along it, until the load takes it below for good."""

    def set_point(t):
        return 1 + wave * pyo.sin(t)

    def equations(m, t):
        return [m.dx[t] == pyo.Expr_if(m.x[t] <= set_point(t), 2, 0) - 1 - (t / 8) ** 8]

    for holds, count in (operator.gt, 0), (operator.ge, 1), (operator.eq, 1), (operator.le, 1), (operator.lt, 2):
        m = switched("branch", 10, {"x": 0}, {}, equations)
        m.count = pyo.Var(m.t, initialize=0)
        m.counter = When(
            m.t,
            condition=lambda m, t, holds=holds: holds(m.x[t], set_point(t)),
            assign=lambda m, t: [(m.count[t], m.count[t] + 1)],
        )
        assert (result := simulate(m)).proved
        assert result["count"][-1] == count


@pytest.mark.parametrize("jump", [4.01, 4.2, 6])
def test_a_jump_back_onto_a_threshold_that_was_just_left(jump):
    def equations(m, t):
        return [m.dx[t] == 1, m.y[t] == pyo.Expr_if(m.x[t] < jump, 2 - m.x[t] ** 2 / 16, 1)]

    m = switched("branch", 10, {"x": 0}, {}, equations, "y")
    m.count = pyo.Var(m.t, initialize=0)
    m.full = When(m.t, condition=lambda m, t: m.y[t] >= 1, assign=lambda m, t: [(m.count[t], m.count[t] + 1)])
    assert [event.time for event in simulate(m).events if event.kind == "when"] == approx([0, jump])


@pytest.mark.parametrize("start", [-1, -0.7, 0])
def test_a_state_that_passes_through_zero_equals_it_once(start):
    m = switched("branch", 3, {"x": start}, {}, lambda m, t: [m.dx[t] == 1])
    m.count = pyo.Var(m.t, initialize=0)
    m.passes = When(m.t, condition=lambda m, t: m.x[t] == 0, assign=lambda m, t: [(m.count[t], m.count[t] + 1)])
    assert simulate(m)["count"][-1] == 1


@pytest.mark.parametrize("height", [3e-3, 1e-6])
def test_a_rest_at_zero_excuses_no_later_crossing(height):
    def excess(m, t):
        dip, pulse = (pyo.exp(-(((t - 7.3) / width) ** 2)) for width in (0.15, 0.01))
        return m.x[t] - m.y[t] - 10 * dip + (10 + height) * pulse

    def equations(m, t):
        return [m.dx[t] == 100 * pyo.sin(t), m.dy[t] == 100 * pyo.sin(t)]

    m = switched("branch", 10, {"x": 1e5, "y": 1e5}, {}, equations)
    m.alarm = When(m.t, condition=lambda m, t: excess(m, t) > 0, stop=True)
    assert simulate(m).t[-1] == approx(7.3, abs=1e-3)


@pytest.mark.parametrize("start", [0.3, 0.7, 1.9])
def test_no_action_fires_below_a_state_that_stops_at_zero(start):
    m = switched("branch", 3, {"v": start}, {}, lambda m, t: [m.dv[t] == pyo.Expr_if(m.v[t] > 0, -1, 0)])
    m.below = When(m.t, condition=lambda m, t: m.v[t] < 0, stop=True)
    assert simulate(m).t[-1] == 3


def test_dry_friction_sticks_once_for_each_slide():
    def equations(m, t):
        return [m.dv[t] == pyo.Expr_if(m.v[t] <= 0, 1, -1) + 1.2 * pyo.sin(t)]

    m = switched("branch", 8, {"v": 0}, {}, equations)
    m.count = pyo.Var(m.t, initialize=0)
    m.sticks = When(m.t, condition=lambda m, t: m.v[t] == 0, assign=lambda m, t: [(m.count[t], m.count[t] + 1)])
    events = simulate(m).events
    begins = [event.time for event in events if event.kind == "slide_begins" and event.time > 0]
    assert len(begins) == 2 and [event.time for event in events if event.kind == "when"] == approx([0, *begins])


@pytest.mark.parametrize("order", [1, -1])
def test_a_clip_that_begins_at_the_start(order):
    def equations(m, t):
        laws = [m.y[t] == pyo.Expr_if(m.x[t] <= 1, m.x[t], 1), m.dq[t] == pyo.Expr_if(m.y[t] > 1, 1, 0)]
        return [m.dx[t] == 1, *laws[::order]]

    m = switched("branch", 1, {"x": 1, "q": 0}, {}, equations, "y")
    assert simulate(m)["q"][-1] == 0
    m.trip = When(m.t, condition=lambda m, t: m.dq[t] > 0.5, stop=True)
    assert simulate(m).t[-1] == 1
