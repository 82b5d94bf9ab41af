"""Sliding modes, against Filippov's solutions in closed form."""

import math
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import minimum_flow
from argmin_cases import daeo, scalar
from plants import FEED, alkanes
from pyomo_daeo import DaeoWarning, EquilibriumBlock, SimulationError, When, simulate
from sliding_models import SIGNS, orbit, story, switched

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")
every_form = pytest.mark.parametrize("form", SIGNS)
main_forms = pytest.mark.parametrize("form", ["branch", "wells", "linear"])
BELOW_ZERO = {"u": lambda m, t: -m.x[t]}
# The orbit reaches its circle where t + t^2/8 = ln 2, and leaves it at t = 4.
ENTRY = math.sqrt(16 + 8 * math.log(2)) - 4


def orbit_at(t):
    """From the entry on. In the slide u = -t/4, and after it u = -1."""
    held = min(t, 4)
    angle = 3 * ENTRY + 2 * (held - ENTRY) - (held**2 - ENTRY**2) / 8 + (t - held)
    return math.exp((t - held) ** 2 / 8) * np.array([math.cos(angle), math.sin(angle)])


@every_form
def test_slide_round_a_circle(form):
    result = simulate(orbit(form, 5), rtol=1e-7)
    assert story(result) == (["slide_begins", "slide_ends"], approx([ENTRY, 4], abs=1e-6))
    for time in (2, 3.7, 5):
        assert [result.value(name, time) for name in "xy"] == approx(orbit_at(time), abs=1e-5)
    assert result.value("u", [0.3, 1, 3, 4.5]) == approx([1, -0.25, -0.75, -1], abs=1e-6)
    assert result.proved


@main_forms
@pytest.mark.parametrize(("method", "order", "longest"), [("radau", 5, 0.2), ("trapezoid", 2, 0.05)])
def test_order(form, method, order, longest):
    steps, errors = longest / np.array([1, 2, 4]), []
    for step in steps:
        result = simulate(orbit(form, 4.8), method=method, step=step)
        errors.append(np.hypot(*([result[name][-1] for name in "xy"] - orbit_at(4.8))))
        assert result.proved
        assert story(result)[0] == ["slide_begins", "slide_ends"]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == approx(order, abs=0.25)


@pytest.mark.parametrize("options", [{"rtol": 1e-3}, {"method": "trapezoid", "step": 0.2}])
def test_no_drift_off_the_tie(options):
    result = simulate(orbit("wells", 30, push=0.01), **options)
    assert np.hypot(result["x"], result["y"])[result.t > 1] == approx(1, abs=1e-7)
    assert story(result)[0] == ["slide_begins"]
    assert result.proved


@pytest.mark.parametrize("form", ["wells", "linear"])
@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.2}, {"gap": 1e-7, "rtol": 1e-9}])
def test_the_gap_covers_the_drift_between_the_steps_ends(form, options):
    """The two sides' objectives differ by 2 (1 - r^2)."""
    result, times = simulate(orbit(form, 2), **options), np.linspace(0.8, 2, 1001)
    drift = 2 * np.abs(1 - result.value("x", times) ** 2 - result.value("y", times) ** 2).max()
    assert result.proved and drift <= result.stats["gap"] <= options.get("gap", 10 * drift)


@pytest.mark.parametrize("form", ["wells", "linear"])
def test_a_drift_beyond_the_given_gap_is_unproved(form):
    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert simulate(orbit(form, 2), gap=1e-9).stats["gap"] <= 1e-9


@every_form
def test_slide_ends_on_either_side_and_begins_again(form):
    """x' = u + 2 sin t rests at 0 while |sin t| <= 1/2."""
    result = simulate(switched(form, 6, {"x": 0}, BELOW_ZERO, lambda m, t: [m.dx[t] == m.u[t] + 1.1 * pyo.sin(t)]))
    leaves = math.asin(1 / 1.1)
    kinds, times = story(result)
    kinds, times = kinds[-4:], times[-4:]
    assert kinds == ["slide_ends", "slide_begins"] * 2
    assert [times[0], times[2], times[3] - times[1]] == approx([leaves, leaves + math.pi, math.pi], abs=1e-5)
    assert times[1] - leaves == approx(1.1 * (math.cos(leaves) - math.cos(times[1])), abs=1e-5)
    assert result.value("u", [0.5, 3.5]) == approx(-1.1 * np.sin([0.5, 3.5]), abs=1e-6)
    assert result.proved


@main_forms
def test_what_depends_on_the_switch_is_mixed_too(form):
    """z + z^3 = 4 u + 6 gives z = 1 or 2, and max(z, 1.5) is 1.5 or 2. The weight of u = 1 is 1/4."""

    def equations(m, t):
        larger = pyo.Expr_if(m.z[t] >= 1.5, m.z[t], 1.5)
        return [m.z[t] + m.z[t] ** 3 == 4 * m.u[t] + 6, m.dx[t] == m.z[t] ** 2 - 1.75, m.dq[t] == larger]

    result = simulate(switched(form, 3, {"x": 0.75, "q": 0}, BELOW_ZERO, equations, "z"))
    assert story(result) == (["slide_begins"], approx([1]))
    assert [result.value(name, 3) for name in "xzq"] == approx([0, 1.25, 1.5 + 2 * 1.625], abs=1e-7)
    assert result.proved


@main_forms
def test_tie_in_an_implicit_unknown(form):
    """z + z^3 = x + t is held at 1, so x = 2 - t and u = -1/2."""

    def equations(m, t):
        return [m.z[t] + m.z[t] ** 3 == m.x[t] + t, m.dx[t] == 2 * m.u[t]]

    result = simulate(switched(form, 2, {"x": -1}, {"u": lambda m, t: 1 - m.z[t]}, equations, "z"))
    assert story(result) == (["slide_begins"], approx([1]))
    assert [result.value(name, 1.7) for name in "xzu"] == approx([0.3, 1, -0.5], abs=1e-6)
    assert result.proved


def test_minimisers_that_move_and_meet_a_bound_while_they_tie():
    """The wells at t - 1 and t + 1 tie where x = 0, and the upper one stops at 2."""
    model = scalar(lambda t, x, y: y - t, lambda t, x, y: ((y - t) ** 2 - 1) ** 2 + x * (y - t), (-2, 2), 0.3, 1.2)
    result = simulate(model, rtol=1e-8)
    assert story(result)[0] == ["slide_begins", "bound"]
    # On the bound, the tie is a function of time alone.
    x, y = result.value("x[:,0]", 1.2), np.linspace(-2, 2, 40001)
    cost = ((y - 1.2) ** 2 - 1) ** 2 + x * (y - 1.2)
    assert cost[y < 1].min() == approx(cost[-1], abs=1e-7)
    assert result.proved


def test_pump_with_a_minimum_flow():
    result, entry = simulate(minimum_flow.build_model()), 5 - math.sqrt(22)
    assert story(result) == (["slide_begins", "slide_ends", "bound"], approx([entry, 5, 5 + math.sqrt(5)], abs=1e-5))
    assert result.value("energy", 5) == approx(entry + 0.1 * (25 - entry**2), abs=1e-5)
    assert result.proved


def test_level_edge_between_two_ends_of_one_constraint():
    """y = -sign(x - t / 2) on y^2 <= 1, so x follows the ramp."""
    model = scalar(lambda t, x, y: y, lambda t, x, y: (x - t / 2) * y, (-2, 2), 0.2, 0.3, lambda t, x, y: [y**2 <= 1])
    result = simulate(model)
    assert story(result)[0] == ["slide_begins"]
    assert result.value("inner[:].y[0]", [0.2, 0.3]) == approx(0.5, abs=1e-6)
    assert result.proved
    assert result.stats["gap"] < 1e-3


def test_integer_decision_slides_between_neighbours():
    m = switched("branch", 3, {"x": 1}, {}, lambda m, t: [])

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(domain=pyo.Integers, bounds=(-3, 3))
        b.cost = pyo.Objective(expr=(b.y + 2 * m.x[t]) ** 2)

    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y + 0.3)
    result = simulate(m)
    assert story(result) == (["jump", "slide_begins"], approx([0.25 / 1.7, 0.25 / 1.7 + 0.5 / 0.7]))
    assert [result.value(name, 3) for name in ("x", "inner[:].y")] == approx([0.25, -0.3])
    assert result.proved


def test_thermostat_on_a_boiling_mixture():
    m = switched("branch", 100, {"H": None}, {}, lambda m, t: [], "TQ")
    m.eq = EquilibriumBlock(m.t, mixture=alkanes(), amounts=FEED, temperature=m.T, pressure=101325)
    m.T[0].fix(300)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: m.H[t] == m.eq[t].enthalpy)
    m.relay = pyo.Constraint(m.t, rule=lambda m, t: m.Q[t] == pyo.Expr_if(m.T[t] <= 340, 1000, 0))
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dH[t] == m.Q[t] - (m.T[t] - 290) * (2 + t / 4))
    result = simulate(m)
    assert (result.events[-1].kind, result.events[-1].time) == ("slide_ends", approx(72))
    assert [result.value(name, 65) for name in "TQ"] == approx([340, 50 * (2 + 65 / 4)])
    assert result.proved


def test_third_minimiser_ends_a_slide():
    """The well at 0 has the value 2 - t, and those at -1 and 1 tie at 0 where x = 0."""

    def cost(t, x, y):
        return 30 * y**2 * (1 - y**2) + (2 - t) * (1 - y**2) + x * y

    result = simulate(scalar(lambda t, x, y: y + 0.5 * y**2, cost, (-1, 1), 0.5, 3))
    assert story(result) == (["slide_begins", "slide_ends"], approx([1, 2], abs=1e-6))
    assert result.value("inner[:].y[0]", [1.5, 2.5]) == approx([-0.5, 0], abs=1e-6)
    assert result.proved


@main_forms
def test_two_slides_at_once(form):
    def equations(m, t):
        return [m.dx[t] == m.u[t] + 0.5 * m.v[t] + 0.2, m.dy[t] == m.v[t] - 0.25 * m.u[t] + t / 4]

    result = simulate(switched(form, 5, {"x": 0.3, "y": 1}, BELOW_ZERO | {"v": lambda m, t: -m.y[t]}, equations))
    assert story(result)[0] == ["slide_begins", "slide_begins", "slide_ends"]
    # v = -1 gives u = 0.3, and then y' = t/4 - 1.075.
    assert story(result)[1][2] == approx(4.3, abs=1e-6)
    assert [result.value(name, 3) for name in "uv"] == approx(np.linalg.solve([[1, 0.5], [-0.25, 1]], [-0.2, -0.75]))
    assert [result.value(name, 5) for name in "xy"] == approx([0, 0.7**2 / 8], abs=1e-6)
    assert result.proved


@main_forms
def test_steps_in_inputs(form):
    """A small load changes the weight, a new set point ends the slide for a while, and a large load for good."""

    def equations(m, t):
        return [m.dx[t] == m.u[t] + pyo.Expr_if(t >= 2, 0.5, 0) + pyo.Expr_if(t >= 5, 1, 0)]

    result = simulate(switched(form, 6, {"x": 1}, {"u": lambda m, t: pyo.Expr_if(t >= 3, 1.5, 0) - m.x[t]}, equations))
    slides = [(event.kind, event.time) for event in result.events if event.kind != "input"]
    assert [kind for kind, _ in slides] == ["slide_begins", "slide_ends"] * 2
    assert [time for _, time in slides] == approx([1, 3, 4, 5])
    assert result.value("u", [1.5, 2.5, 3.5, 4.5, 5.5]) == approx([0, -0.5, 1, -0.5, -1], abs=1e-7)
    assert result.value("x", 6) == approx(2)


def test_conditions_on_one_surface_switch_together():
    def equations(m, t):
        heating, cooling = pyo.Expr_if(m.x[t] <= 20, 30, 0), pyo.Expr_if(2 * m.x[t] > 40, 10, 0)
        return [m.dx[t] == heating - cooling - m.x[t], m.dq[t] == cooling]

    result = simulate(switched("branch", 2, {"x": 10, "q": 0}, {}, equations))
    # 30 w - 10 (1 - w) = 20, so it cools for a quarter of the time.
    assert result.value("q", 2) == approx(2.5 * (2 - math.log(2)), abs=1e-5)
    assert result.proved


def test_conditions_that_part_later_do_not_switch_together():
    def equations(m, t):
        above = pyo.Expr_if(m.x[t] >= t / 10 + pyo.exp(-((t - 7) ** 2)), 1, 0)
        return [m.dx[t] == pyo.Expr_if(m.x[t] >= t / 10, -1, 1), m.dq[t] == above]

    with warnings.catch_warnings(action="ignore"):  # far from the bump, the two do tie to rounding
        result = simulate(switched("branch", 8, {"x": 0.5, "q": 0}, {}, equations))
    assert result.value("x", 7) == approx(0.7)
    assert result.value("q", 8) == approx(result.value("q", 5))


@pytest.mark.parametrize("friction", [lambda v: -v / abs(v), lambda v: -0.5 * v * 2 / abs(v), lambda v: -abs(v) / v])
def test_dry_friction_written_with_abs(friction):
    result = simulate(switched("branch", 3, {"v": 0.75}, {}, lambda m, t: [m.dv[t] == t / 2 + friction(m.v[t])]))
    assert story(result) == (["slide_begins", "slide_ends"], approx([1, 2], abs=1e-6))
    assert result.value("v", 3) == approx(0.25, abs=1e-6)


def test_tank_that_drains_by_a_root_does_not_slide():
    def equations(m, t):
        return [m.dx[t] == -pyo.Expr_if(m.x[t] > 0, 1, -1) * pyo.sqrt(abs(m.x[t]))]

    result = simulate(switched("branch", 3, {"x": 1}, {}, equations))
    assert "slide_begins" not in story(result)[0]
    assert result.value("x", [1, 3]) == approx([0.25, 0], abs=1e-5)


def test_pulse_in_the_rates_ends_a_slide():
    def pulse(t):
        return 2 * pyo.exp(-(((t - 1.737) / 1e-3) ** 2))

    result = simulate(switched("branch", 3, {"x": 1}, BELOW_ZERO, lambda m, t: [m.dx[t] == m.u[t] + pulse(t)]))
    assert story(result)[0] == ["slide_begins", "slide_ends", "slide_begins"]
    assert story(result)[1][1] == approx(1.737 - 1e-3 * math.sqrt(math.log(2)), abs=1e-7)
    assert result.proved


def test_action_throws_the_state_off_the_tie():
    m = switched("wells", 4, {"x": 1, "clock": 0}, BELOW_ZERO, lambda m, t: [m.dx[t] == m.u[t], m.dclock[t] == 1])
    m.kick = When(m.t, condition=lambda m, t: m.clock[t] >= 2, assign=lambda m, t: [(m.x[t], -0.5)])
    result = simulate(m)
    assert [event.time for event in result.events if event.kind == "slide_begins"] == approx([1, 2.5])
    assert result.value("x", [2.25, 4]) == approx([-0.25, 0], abs=1e-8)


def test_action_cannot_read_a_sliding_value():
    m = switched("branch", 2, {"x": 1}, BELOW_ZERO, lambda m, t: [m.dx[t] == m.u[t]])
    m.starts = pyo.Var(m.t, initialize=0)
    m.tally = When(m.t, condition=lambda m, t: m.u[t] > 0, assign=lambda m, t: [(m.starts[t], m.starts[t] + 1)])
    with pytest.raises(SimulationError, match="tally cannot follow") as caught:
        simulate(m)
    assert caught.value.partial.t[-1] == approx(1)


@main_forms
def test_start_on_a_repelling_tie(form):
    with pytest.warns(DaeoWarning, match="not unique: it starts on a tie"):
        result = simulate(switched(form, 1, {"x": 0}, BELOW_ZERO, lambda m, t: [m.dx[t] == -m.u[t]]))
    assert abs(result["x"][-1]) == approx(1)


@main_forms
def test_tie_that_starts_to_repel(form):
    with pytest.raises(SimulationError, match="starts to repel, so the solution is not unique") as caught:
        simulate(switched(form, 3.1, {"x": 1}, BELOW_ZERO, lambda m, t: [m.dx[t] == (2 - t) * m.u[t]]))
    assert caught.value.time == approx(2, abs=1e-4)


@main_forms
def test_slides_that_act_on_each_other(form):
    def equations(m, t):
        return [m.dx[t] == m.u[t], m.dy[t] == m.v[t], m.dq[t] == m.u[t] * m.v[t]]

    model = switched(form, 3, {"x": 1, "y": 2, "q": 0}, BELOW_ZERO | {"v": lambda m, t: -m.y[t]}, equations)
    with pytest.raises(SimulationError, match="not unique") as caught:
        simulate(model)
    assert caught.value.time == approx(2)


@pytest.mark.parametrize("form", ["wells", "linear"])
def test_two_blocks_on_one_tie(form):
    signs = BELOW_ZERO | {"v": lambda m, t: -m.x[t]}
    for rate in (lambda u, v: u + v + 0.5, lambda u, v: u + 0.1 * v):
        m = switched(form, 2, {"x": 1}, signs, lambda m, t, rate=rate: [m.dx[t] == rate(m.u[t], m.v[t])])
        with pytest.warns(DaeoWarning, match="not unique"):
            result = simulate(m)
        assert result.value("x", 2) == approx(0, abs=1e-7)
        assert rate(result.value("u", 2), result.value("v", 2)) == approx(0, abs=1e-7)


@pytest.mark.parametrize("start", [0.3, 0.5, 0.55])
def test_three_minimisers_that_leave_the_weights_open(start):
    """All of -1, 0 and 1 are minimisers where x = 0."""

    def cost(t, x, y):
        return 30 * y[0] ** 2 * (1 - y[0] ** 2) + x[0] * y[0]

    with pytest.warns(DaeoWarning, match="not unique"):
        result = simulate(daeo(lambda t, x, y: [y[0] + 0.5], cost, [(-1, 1)], [start], 2))
    assert result.value("x[:,0]", 2) == approx(0, abs=1e-7)


def test_switch_against_its_own_condition_is_no_slide():
    def equations(m, t):
        return [m.dx[t] == -1, m.z[t] == m.x[t] + m.u[t]]

    with pytest.raises(SimulationError) as caught:
        simulate(switched("branch", 3, {"x": 2}, {"u": lambda m, t: -m.z[t]}, equations, "z"))
    assert caught.value.time == approx(1)
