"""Orders of convergence, plain ODEs and DAEs, and the structure of a model."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Simulator

from argmin_cases import CASES, LN2, final, scalar, times, two_wells, wells
from pyomo_daeo import ArgminBlock, ModelError, SimulationError, simulate


def dae(end, states, algebraics, equations):
    """`states` maps names to initial values; `equations(m, t)` lists the relations."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    for name, value in states.items():
        m.add_component(name, state := pyo.Var(m.t))
        m.add_component(f"d{name}", DerivativeVar(state))
        state[0].fix(value)
    for name in algebraics:
        m.add_component(name, pyo.Var(m.t))
    for k in range(len(equations(m, 0))):
        m.add_component(f"law{k}", pyo.Constraint(m.t, rule=lambda m, t, k=k: equations(m, t)[k]))
    return m


@pytest.mark.parametrize(
    ("options", "steps", "order"),
    [
        ({"method": "trapezoid"}, np.geomspace(0.05, 0.002, 6), 2),
        # The error of a late switch is h times its place in the step, so these steps all put it in the middle.
        ({"method": "trapezoid", "events": False}, LN2 / 3 / (2.0 ** np.arange(2, 7) + 0.5), 1),
        ({"method": "radau"}, np.geomspace(0.06, 0.01, 6), 5),
    ],
)
def test_order_on_two_wells(options, steps, order):
    errors = [abs(final(simulate(two_wells(), step=h, **options))[0] - CASES["two_wells"].end[0]) for h in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


def test_trapezoidal_rule_is_the_textbook_one():
    """On x' = -k x a step multiplies x by (2 - k h) / (2 + k h), and the grid is kept across the event."""
    result = simulate(two_wells(), method="trapezoid", step=0.2)
    x = 1.4 / 2.6
    part = 2 * (x - 0.5) / (3 * (x + 0.5))
    assert result.t == pytest.approx([0, 0.2, 0.2 + part, 0.2 + part, 0.4, 0.6, 0.8, 1], abs=1e-14)
    assert final(result)[0] == pytest.approx(0.5 * (1.8 + part) / (2.2 - part) * (1.8 / 2.2) ** 3, rel=1e-13)


@pytest.mark.parametrize("stiffness", [1, 1e4, 1e9])
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_dense_output_meets_the_tolerance(stiffness, rtol):
    m = dae(10, {"x": 2}, "", lambda m, t: [m.dx[t] == pyo.cos(t) - stiffness * (m.x[t] - 2 - pyo.sin(t))])
    result = simulate(m, rtol=rtol)
    assert max(abs(result.value("x", t) / (2 + math.sin(t)) - 1) for t in np.linspace(0, 10, 301)) < 3 * rtol
    assert len(result.t) < 3 * rtol**-0.25


@pytest.mark.parametrize("algebraic", [False, True])
def test_robertson(algebraic):
    """The reference values at t = 1e11 are those of the Test Set for IVP Solvers (Mazzia and Magherini)."""

    def equations(m, t):
        a, b, c = m.a[t], m.b[t], m.c[t]
        last = a + b + c == 1 if algebraic else m.dc[t] == 3e7 * b**2
        return [m.da[t] == -0.04 * a + 1e4 * b * c, m.db[t] == 0.04 * a - 1e4 * b * c - 3e7 * b**2, last]

    m = dae(1e11, {"a": 1, "b": 0} | ({} if algebraic else {"c": 0}), "c" * algebraic, equations)
    result = simulate(m, rtol=1e-8)
    expected = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    assert [result[name][-1] for name in "abc"] == pytest.approx(expected, rel=1e-5, abs=0)
    assert len(result.t) < 1500


@pytest.mark.parametrize(
    ("algebraics", "equations"),
    [
        ("", lambda m, t: [m.dx[t] == m.v[t], m.dv[t] == 5 * (1 - m.x[t] ** 2) * m.v[t] - m.x[t]]),
        ("z", lambda m, t: [m.dx[t] == m.v[t], m.dv[t] == -m.z[t], m.z[t] ** 3 + m.z[t] == m.x[t]]),
    ],
)
def test_agrees_with_pyomos_simulator(algebraics, equations):
    m = dae(8, {"x": 2, "v": 0}, algebraics, equations)
    result = simulate(m, rtol=1e-9)
    peer = Simulator(m, package="casadi")
    grid, table = peer.simulate(numpoints=9, integrator="idas", integrator_options={"reltol": 1e-11, "abstol": 1e-12})
    for column, name in enumerate("xv"):
        assert [result.value(name, t) for t in grid] == pytest.approx(table[:, column], abs=1e-6)


def test_tanks_that_start_empty():
    """Tank k holds t^k e^-t / k!. Its relative error near t = 0 must not set the step."""
    count = 150
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 20))
    m.x = pyo.Var(m.t, range(count), initialize=0)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.x[0, 0] = 1
    m.flow = pyo.Constraint(
        m.t, range(count), rule=lambda m, t, k: m.dx[t, k] == (m.x[t, k - 1] if k else 0) - m.x[t, k]
    )
    result = simulate(m)
    assert [result[m.x[:, k]][-1] for k in (10, 20, 40)] == pytest.approx(
        [20**k * math.exp(-20) / math.factorial(k) for k in (10, 20, 40)], rel=1e-5
    )
    assert len(result.t) < 1000


def test_variable_that_is_only_rounding_noise():
    def equations(m, t):
        noise = pyo.sin(t) ** 2 + pyo.cos(t) ** 2 - 1
        return [m.dx[t] == -m.x[t], m.dv[t] == noise, pyo.sinh(m.z[t]) == noise]

    result = simulate(dae(5, {"x": 1, "v": 0}, "z", equations))
    assert result["x"][-1] == pytest.approx(math.exp(-5), rel=1e-6)
    assert len(result.t) < 500


def test_absolute_tolerance_is_honoured():
    m = dae(40, {"x": 1}, "", lambda m, t: [m.dx[t] == -m.x[t]])
    assert simulate(m, atol=1e-30)["x"][-1] == pytest.approx(math.exp(-40), rel=1e-5, abs=0)
    assert len(simulate(m, atol=1e-3).t) < 30


def test_bounds_choose_among_algebraic_solutions():
    m = dae(1, {"x": 4}, "z", lambda m, t: [m.dx[t] == 5, m.z[t] ** 2 == m.x[t]])
    m.z.setub(0)
    assert simulate(m)["z"][[0, -1]] == pytest.approx([-2, -3])


def test_algebraic_equation_that_loses_its_solution():
    with pytest.raises(SimulationError, match="z") as caught:
        simulate(dae(2, {"x": 1}, "z", lambda m, t: [m.dx[t] == -1, m.z[t] ** 2 == m.x[t]]))
    assert caught.value.time == pytest.approx(1, abs=1e-6)


def test_sliding_on_a_switch():
    result = simulate(dae(2, {"x": 1}, "", lambda m, t: [m.dx[t] == pyo.Expr_if(m.x[t] >= 0, -1, 1)]))
    assert times(result, "slide_begins") == pytest.approx([1])
    assert result["x"][-1] == pytest.approx(0, abs=1e-14)


def test_state_that_comes_to_rest_on_a_switch():
    result = simulate(dae(2, {"x": 1}, "", lambda m, t: [m.dx[t] == pyo.Expr_if(m.x[t] > 0, -1.3, 0)]))
    assert [event.time for event in result.events] == pytest.approx([1 / 1.3])
    assert result["x"][-1] == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(
    ("algebraics", "equations", "phrases"),
    [
        ("zw", lambda m, t: [m.dx[t] == m.z[t], m.z[t] == m.w[t]], ["underdetermined", "w", "law1"]),
        ("z", lambda m, t: [m.dx[t] == 1, m.z[t] == 1, m.z[t] == t], ["overdetermined", "law1", "law2"]),
    ],
)
def test_singular_structure_is_explained(algebraics, equations, phrases):
    with pytest.raises(ModelError) as caught:
        simulate(dae(1, {"x": 1}, algebraics, equations))
    assert all(phrase in str(caught.value) for phrase in phrases)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "rk4"},
        {"method": "trapezoid"},
        {"rtol": 0},
        {"rtol": 1e-20},
        {"step": math.nan},
        {"proof": None},
    ],
)
def test_bad_option_is_named(options):
    with pytest.raises(ModelError, match=next(iter(options))):
        simulate(two_wells(), **options)


def add_block(m, name, objective, bounds=(-2, 2)):
    def rule(b, t):
        b.y = pyo.Var(bounds=bounds)
        b.h = pyo.Objective(expr=objective(t, b.y))

    m.add_component(name, ArgminBlock(m.t, rule=rule))


def test_chained_blocks_jump_together():
    m = two_wells()
    add_block(m, "second", lambda t, y: wells(y, -m.inner[t].y[0]))
    add_block(m, "third", lambda t, y: (y - m.second[t].y - t) ** 2, (-3, 3))
    result = simulate(m, rtol=1e-9)
    assert result.proved
    assert sorted(event.block for event in result.events) == ["inner", "second", "third"]
    assert times(result, "jump") == pytest.approx([LN2 / 3] * 3)
    assert np.count_nonzero(np.diff(result.t) == 0) == 1
    assert result["third[:].y"][-1] == pytest.approx(2)


def test_independent_blocks_with_coinciding_events():
    m = two_wells()
    for k in range(5):
        add_block(m, f"twin{k}", lambda t, y, k=k: wells(y, (k + 0.3) * (m.x[t, 0] ** (k + 1) - 0.5 ** (k + 1))))
    result = simulate(m, rtol=1e-9)
    assert result.proved
    assert times(result, "jump") == pytest.approx([LN2 / 3] * 6)
    assert np.count_nonzero(np.diff(result.t) == 0) == 1


def test_block_in_an_algebraic_loop():
    """z = y / 2 + t and y = z clipped to [0, 1], so y = 2 t until it meets its bound."""
    m = dae(1, {"x": 0}, "z", lambda m, t: [])
    add_block(m, "inner", lambda t, y: (y - m.z[t]) ** 2, (0, 1))
    m.loop = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == m.inner[t].y / 2 + t)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    result = simulate(m)
    assert result.proved
    assert times(result, "bound") == pytest.approx([0.5])
    assert result["x"][-1] == pytest.approx(0.75)


def test_proof_sees_a_pulse_through_an_explicit_algebraic_variable():
    m = dae(1, {"x": 0}, "z", lambda m, t: [m.z[t] == pyo.exp(-(((t - 0.513) / 0.001) ** 2))])
    add_block(m, "inner", lambda t, y: wells(y, 0.5 - m.z[t]))
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    result = simulate(m)
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.513 - 1e-3 * LN2**0.5, 0.513 + 1e-3 * LN2**0.5], abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.3}])
@pytest.mark.parametrize("level", [0, 0.25])
@pytest.mark.parametrize("centre", [0.377, 0.513, 0.72])
def test_proof_sees_a_pulse_through_an_implicit_algebraic_variable(centre, level, options):
    def equations(m, t):
        return [m.z[t] ** 3 + m.z[t] == level + 2 * pyo.exp(-(((t - centre) / 0.001) ** 2))]

    m = dae(1, {"x": 0}, "z", equations)
    add_block(m, "inner", lambda t, y: wells(y, 0.5 - m.z[t]))
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    result, half = simulate(m, **options), 1e-3 * math.log(2 / (0.625 - level)) ** 0.5
    assert result.proved
    assert times(result, "jump") == pytest.approx([centre - half, centre + half], abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.05}])
@pytest.mark.parametrize("forcing", [lambda t: 2 * t, lambda t: pyo.sqrt(4 * t) * 0.625 / 1.25**0.5])
def test_smooth_forcing_of_an_implicit_variable_is_proved(forcing, options):
    m = dae(1, {"x": 0}, "z", lambda m, t: [m.z[t] ** 3 + m.z[t] == forcing(t)])
    add_block(m, "inner", lambda t, y: wells(y, 0.5 - m.z[t]))
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    result = simulate(m, **options)
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.3125])


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.15}])
def test_later_event_does_not_hide_a_pulse_in_an_implicit_equation(options):
    def pulse(t, centre):
        return pyo.exp(-(((t - centre) / 0.001) ** 2))

    m = dae(1, {"x": 0}, "z", lambda m, t: [m.z[t] ** 3 + m.z[t] == 0.25 + 2 * pulse(t, 0.213)])
    add_block(m, "inner", lambda t, y: wells(y, 0.5 - m.z[t] - pulse(t, 0.35)))
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    result = simulate(m, **options)
    assert result.proved
    assert np.reshape(times(result, "jump"), (-1, 2)).mean(axis=1) == pytest.approx([0.213, 0.35], abs=1e-8)


def test_minimiser_jumps_at_a_step_in_an_input():
    m = dae(1, {"x": 0}, "u", lambda m, t: [])
    add_block(m, "inner", lambda t, y: wells(y, m.u[t]))
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    result = simulate(m, inputs={m.u: {0: 1, 0.3: 0.5, 0.6: -1}})
    assert result.proved
    assert [(event.time, event.kind) for event in result.events] == [
        (0.3, "input"),
        (0.6, "input"),
        (0.6, "jump"),
    ]
    assert result["x"][-1] == pytest.approx(0.2)


def test_stiff_model_with_jumps():
    result = simulate(scalar(lambda t, x, y: -1e6 * (x - y), lambda t, x, y: wells(y, pyo.cos(t)), (-2, 2), 0, 6))
    assert times(result, "jump") == pytest.approx([math.pi / 2, 1.5 * math.pi])
    assert result.value("x[:,0]", 3) == pytest.approx(-1)
    assert len(result.t) < 300


def leaky(m, t):
    return pyo.Expr_if(m.x[t] > m.v[t], 3, 1) * (m.x[t] - m.v[t])


@pytest.mark.parametrize(
    ("states", "equations", "end"),
    [
        ({"x": 0}, lambda m, t: [m.dx[t] == -m.x[t] * abs(m.x[t])], 0),
        ({"x": 1}, lambda m, t: [m.dx[t] == -20 * abs(m.x[t])], 0),
        ({"x": 2, "v": 1}, lambda m, t: [m.dx[t] == -leaky(m, t), m.dv[t] == leaky(m, t)], 1.5),
        (
            {"x": 1, "v": 1},
            lambda m, t: [m.dx[t] == pyo.cos(t / 9) - abs(m.x[t] - m.v[t]), m.dv[t] == pyo.cos(t / 9)],
            1 + 9 * math.sin(50 / 9),
        ),
    ],
)
def test_condition_that_settles_at_zero(states, equations, end):
    result = simulate(dae(50, states, "", equations))
    assert result.proved
    assert result["x"][-1] == pytest.approx(end, abs=1e-6)


def test_an_unknown_that_is_lost_in_the_rounding_of_its_equation_does_not_stop_the_run():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t, initialize=0)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] + pyo.exp(2 * m.z[t]) == 1 + pyo.exp(-80 * (1 - t)))
    z = simulate(m)["z"][-1]
    assert z + math.exp(2 * z) == pytest.approx(2)
