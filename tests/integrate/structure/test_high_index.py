"""Models of index 2 and 3, against closed forms and against the same systems in minimal coordinates."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx
from scipy.integrate import solve_ivp

from pyomo_daeo import ArgminBlock, DaeoWarning, EquilibriumBlock, ModelError, SimulationError, When, gradient, simulate
from pyomo_daeo.thermo import Antoine, IdealSolution, Mixture
from pyomo_models import discretise, refused, run

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning")


def model(end, states, algebraics, equations, declare=lambda m: None):
    """`states` maps names to their fixed first values, or to None. Each has a derivative named d<name>."""
    m = pyo.ConcreteModel()
    m.t, m.p = ContinuousSet(bounds=(0, end)), pyo.Param(initialize=1.0, mutable=True)
    for name in [*states, *algebraics]:
        m.add_component(name, pyo.Var(m.t))
    for name, value in states.items():
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
        if value is not None:
            m.component(name)[0].fix(value)
    declare(m)
    m.law = pyo.Constraint(m.t, range(len(equations(m, 0))), rule=lambda m, t, k: equations(m, t)[k])
    return m


def tanks(b=None):
    def equations(m, t):
        return m.da[t] == 2 - m.q[t], 3 * m.db[t] == m.q[t] - m.b[t], m.a[t] == m.p * m.b[t]

    return model(4, {"a": 1, "b": b}, "q", equations)


@pytest.mark.parametrize("b", [None, 1])
def test_tanks_at_equal_pressure(b):
    result = run(tanks(b))
    assert result.value(["a", "b", "q"], 4) == approx([2 - 1 / math.e, 2 - 1 / math.e, 2 - 0.25 / math.e])


def test_contradictions_are_refused_by_name():
    refused(tanks(2), "initial value of", "contradict")
    m = tanks()
    m.q[0].fix(7)
    refused(m, "initial value of q")
    with pytest.warns(DaeoWarning, match="initial value of q.*ignored"):
        assert simulate(discretise(m))["q"][0] == approx(1.75)


def test_a_missing_equation_is_not_blamed_on_the_constraint():
    m = tanks()
    m.law[:, 1].deactivate()
    with pytest.raises(ModelError, match="^The model is underdetermined, with 1 too few"):
        simulate(m)


def test_a_step_in_a_constraint_stops_the_run():
    with pytest.raises(SimulationError, match="jump") as stop:
        simulate(tanks(), inputs={"p": {0: 1, 1: 2}})
    assert stop.value.time == 1


def test_an_action_on_an_input_of_a_balance():
    m = tanks()
    m.feed = pyo.Var(m.t)
    m.feed[0].fix(2)
    m.del_component(m.law)
    laws = lambda m, t: (m.da[t] == m.feed[t] - m.q[t], m.db[t] == m.q[t], m.a[t] == m.b[t] ** 2)  # noqa: E731
    m.law = pyo.Constraint(m.t, range(3), rule=lambda m, t, k: laws(m, t)[k])
    m.full = When(m.t, condition=lambda m, t: m.b[t] >= 2, assign=lambda m, t: [(m.feed[t], 0)])
    result = run(m)
    assert [event.time for event in result.events] == approx([2]) and result["a"][-1] == approx(4)


@pytest.mark.parametrize("share", [lambda x, f, total: x * total == f, lambda x, f, total: x == f / total])
def test_a_full_tank_whose_fractions_are_defined_by_its_outflows(share):
    def equations(m, t):
        balances = m.da[t] == -m.f[t], m.db[t] == 2 - m.g[t], m.a[t] == 4 * m.x[t], m.b[t] == 4 * m.y[t]
        return *balances, share(m.x[t], m.f[t], m.f[t] + m.g[t]), share(m.y[t], m.g[t], m.f[t] + m.g[t])

    result = run(model(2, {"a": 3, "b": None}, "xyfg", equations))
    assert result.value(["a", "f", "g"], 2) == approx([3 / math.e, 1.5 / math.e, 2 - 1.5 / math.e])


def pendulum(x, y, u, v, end=3):
    def equations(m, t):
        forces = m.du[t] == -m.f[t] * m.x[t], m.dv[t] == -m.f[t] * m.y[t] - 9.81 * m.p
        return m.dx[t] == m.u[t], m.dy[t] == m.v[t], *forces, m.x[t] ** 2 + m.y[t] ** 2 == 1

    return model(end, {"x": x, "y": y, "u": u, "v": v}, "f", equations)


def swung(angle, speed, end=3, gravity=9.81):
    ends = solve_ivp(lambda t, z: [z[1], -gravity * np.sin(z[0])], (0, end), [angle, speed], rtol=1e-12, atol=1e-12)
    return np.array([math.sin(ends.y[0, -1]), -math.cos(ends.y[0, -1])])


@pytest.mark.parametrize(
    "start, angle, speed",
    [((1, 0, 0, 0), math.pi / 2, 0), ((0, -1, 7, 0), 0, 7), ((0.6, 0.8, 0, None), math.pi - math.asin(0.6), 0)],
)
def test_a_pendulum_through_every_direction(start, angle, speed):
    result = simulate(pendulum(*start), rtol=1e-8)
    assert result.value(["x", "y"], 3) == approx(swung(angle, speed), abs=2e-6)
    assert result["x"] ** 2 + result["y"] ** 2 == approx(1, abs=1e-9)
    assert result.proved and not result.events


def test_a_velocity_along_the_rod_is_refused():
    refused(pendulum(0.6, -0.8, 1, 0), "contradict")


def test_the_order_survives_new_choices_of_states():
    errors = [simulate(pendulum(1, 0, 0, 0, 1), step=h)["x"][-1] - swung(math.pi / 2, 0, 1)[0] for h in (0.04, 0.01)]
    assert abs(errors[1]) < 1e-8 and abs(errors[0] / errors[1]) > 4**4


def test_sensitivities_across_new_choices_of_states():
    m = pendulum(0.6, None, 0, None, end=1.5)
    m.y[0].set_value(0.7)
    angle, h = math.pi - math.asin(0.6), 1e-5
    by_gravity = (swung(angle, 0, 1.5, 9.81 * (1 + h)) - swung(angle, 0, 1.5, 9.81 * (1 - h)))[0] / (2 * h)
    by_start = (swung(angle + h, 0, 1.5) - swung(angle - h, 0, 1.5))[0] / (2 * h) / math.cos(angle)
    result = simulate(m, rtol=1e-8, sensitivities=[m.p, m.x[0]])
    assert result.sensitivity(m.x, [m.p, m.x[0]])[-1] == approx([by_gravity, by_start], rel=1e-5)
    assert gradient(m, m.x[1.5], [m.p, m.x[0]], rtol=1e-8) == approx([by_gravity, by_start], rel=1e-5)


def test_a_run_goes_on_from_another():
    first = simulate(pendulum(1, 0, 0, 0, 1), rtol=1e-8)
    second = simulate(pendulum(1, 0, 0, 0, 1), rtol=1e-8, start=first)
    assert second.value(["x", "y"], 1) == approx(swung(math.pi / 2, 0, 2), abs=1e-6)


def test_a_steady_start():
    assert simulate(tanks(), start="steady")["b"] == approx(2)


def test_a_prescribed_motion_needs_no_initial_value():
    def equations(m, t):
        return m.dx[t] == m.v[t], m.dv[t] == m.f[t] - m.x[t], m.x[t] == t**3

    assert run(model(2, {"x": None, "v": None}, "f", equations))["f"][-1] == approx(20)


def test_the_end_of_a_long_chain_is_prescribed():
    def equations(m, t):
        chain = [m.u[t], *(m.component(f"x{k}")[t] for k in range(12))]
        return *(m.component(f"dx{k}")[t] == chain[k] for k in range(12)), chain[-1] == pyo.exp(t / 2)

    result = simulate(model(2, dict.fromkeys(f"x{k}" for k in range(12)), "u", equations))
    assert result["u"][-1] == approx(math.e / 2**12)


def minimiser(m, cost):
    def fill(b, t):
        b.y = pyo.Var(bounds=(-3, 3))
        b.h = pyo.Objective(expr=cost(b.y, t))

    m.inner = ArgminBlock(m.t, rule=fill)


def test_a_minimiser_that_jumps_is_fed_by_a_constrained_state():
    m = tanks()
    minimiser(m, lambda y, t: (y**2 - 1) ** 2 - (m.b[t] + m.a[t] - 3) * y)
    result = run(m)
    assert result.proved and [event.time for event in result.events] == approx([4 * math.log(2)])


def test_a_constraint_on_a_minimiser_is_differentiated_twice():
    def equations(m, t):
        return m.dx[t] == m.v[t], m.dv[t] == m.f[t], m.inner[t].y == m.p * t

    def declare(m):
        minimiser(m, lambda y, t: y**4 / 4 + y**2 / 2 - m.x[t] * y)

    m = model(1, {"x": None, "v": None}, "f", equations, declare)
    result = simulate(m, sensitivities=[m.p])
    assert result.proved and result.value(["x", "v", "f"], 1) == approx([2, 4, 6])
    assert result.sensitivity(m.f, m.p)[-1] == approx(18)


def test_a_boiler_of_fixed_volume_and_pressure_vents_what_it_must():
    water = Mixture(["water"], liquid=IdealSolution(), vapor_pressure=[Antoine(10.11564, 1687.537, -42.98)])

    def declare(m):
        m.T = pyo.Expression(m.t, rule=lambda m, t: 400 + 10 * t)
        m.eq = EquilibriumBlock(m.t, mixture=water, amounts={"water": m.n}, temperature=m.T, pressure=1e5)

    m = model(5, {"n": None}, "F", lambda m, t: (m.dn[t] == -m.F[t], m.eq[t].volume == 1), declare)
    result, moles = simulate(m), 1e5 / 8.314462618 / 450
    assert result.proved and result.value(["n", "F"], 5) == approx([moles, moles * 10 / 450], rel=1e-6)


def test_a_full_vessel_spills_faster_once_it_boils():
    curves = [Antoine(10.11564, 1687.537, -42.98), Antoine(10.33675, 1648.22, -42.232)]
    mixture = Mixture(["a", "b"], liquid=IdealSolution(molar_volume=[1.8e-5, 5.8e-5]), vapor_pressure=curves)

    def declare(m):
        m.T = pyo.Expression(m.t, rule=lambda m, t: 355 + t)
        m.eq = EquilibriumBlock(m.t, mixture=mixture, amounts={"a": m.a, "b": m.b}, temperature=m.T, pressure=1e5)

    def equations(m, t):
        return m.da[t] == -m.F[t] * m.a[t], m.db[t] == -m.F[t] * m.b[t], m.eq[t].volume == 7.6e-5

    result = simulate(model(7, {"a": 1, "b": None}, "F", equations, declare))
    assert result.proved and [event.kind for event in result.events] == ["phase_appears"]
    assert result["a"][-1] == approx(7.6e-5 / mixture.flash(T=362, P=1e5, n=[1, 1]).volume, rel=1e-4)


def test_states_are_chosen_again_where_the_constraint_passes_through_a_minimiser():
    def equations(m, t):
        return m.da[t] == -m.b[t] + m.f[t] * m.a[t], m.db[t] == m.a[t] + m.f[t] * m.b[t], m.inner[t].y == 1

    def declare(m):
        minimiser(m, lambda y, t: y**4 / 4 + y**2 / 2 - 2 * (m.a[t] ** 2 + m.b[t] ** 2) / m.p * y)

    m = model(5, {"a": None, "b": 0}, "f", equations, declare)
    m.a[0].set_value(0.9)
    result = simulate(m, sensitivities=[m.p])
    assert result.proved and not result.events
    assert result["a"] == approx(np.cos(result.t), abs=1e-6)
    assert result.sensitivity(m.a, m.p)[-1] == approx(math.cos(5) / 2, abs=1e-5)


def test_what_fills_a_full_vessel_is_washed_out():
    curves = [Antoine(10.11564, 1687.537, -42.98), Antoine(10.33675, 1648.22, -42.232)]
    mixture = Mixture(["a", "b"], liquid=IdealSolution(molar_volume=[2e-5, 2e-5]), vapor_pressure=curves)

    def declare(m):
        m.eq = EquilibriumBlock(m.t, mixture=mixture, amounts={"a": m.a, "b": m.b}, temperature=300, pressure=1e5)

    def equations(m, t):
        return m.da[t] == -m.F[t] * m.a[t], m.db[t] == 1 - m.F[t] * m.b[t], m.eq[t].volume == 2e-5

    result = simulate(model(60, {"a": 0.9, "b": None}, "F", equations, declare))
    assert result.proved and result.value("a", 10) == approx(0.9 * math.exp(-10), rel=1e-3)
    assert result["b"][-1] == approx(1)


def test_a_steady_start_that_the_constraints_partly_imply():
    """A pipe of four cells, with the pressure held where it begins and the flow where it ends."""
    m = pyo.ConcreteModel()
    m.t, cells = ContinuousSet(bounds=(0, 1)), range(4)
    m.p, m.f = pyo.Var(range(5), m.t, initialize=9), pyo.Var(range(5), m.t, initialize=2)
    m.dp, m.df = DerivativeVar(m.p), DerivativeVar(m.f)
    m.p[0, :].fix(10)
    m.f[4, :].fix(1)
    m.gain = pyo.Expression(cells, m.t, rule=lambda m, k, t: m.f[k, t] - m.f[k + 1, t])
    m.push = pyo.Expression(cells, m.t, rule=lambda m, k, t: m.p[k, t] - m.p[k + 1, t] - m.f[k, t] ** 2 / m.p[k, t])
    m.mass = pyo.Constraint(cells, m.t, rule=lambda m, k, t: m.dp[k, t] == m.gain[k, t])
    m.momentum = pyo.Constraint(cells, m.t, rule=lambda m, k, t: m.df[k, t] == m.push[k, t])
    m.rest = pyo.ConstraintList(rule=[term[k, 0] == 0 for term in (m.gain, m.push) for k in cells])
    result, pressure = simulate(m), 10.0
    for k in cells:
        pressure -= 1 / pressure
        assert result[m.p[k + 1, :]] == approx(pressure) and result[m.f[k, :]] == approx(1)


def test_two_phases_whose_flows_cancel_from_their_balances():
    """A full drum of two phases with K-values of 2 and 1/2. Its holdups give the fractions, but not the outflow."""

    def equations(m, t):
        z, v, flow, liquid, vapor = m.z[t], m.v[t], m.F[t], m.L[t], m.V[t]
        return (
            m.da[t] == 0.6 - flow * z,
            m.db[t] == 0.4 - flow * (1 - z),
            m.a[t] == z * (m.a[t] + m.b[t]),
            (m.a[t] + m.b[t]) * (m.l[t] + 3 * v) == 1,
            m.l[t] * flow == liquid,
            v * flow == vapor,
            liquid + vapor == flow,
            flow * z == liquid / 3 + 2 * vapor / 3,
        )

    def rate(t, z):
        return (0.6 - z) * (6 * z - 1)  # the holdup is 1/(6z - 1)

    m = model(0.5, {"a": None, "b": None}, "zvlFLV", equations)
    m.z[0].fix(0.4)
    exact = solve_ivp(rate, (0, 0.5), [0.4], rtol=1e-10, atol=1e-12).y[0, -1]
    assert run(m).value(["z", "v"], 0.5) == approx([exact, 3 * exact - 1])


def test_a_flow_that_is_shut_off_says_nothing_of_its_fractions():
    def equations(m, t):
        flows = m.x[t] * m.F[t] == m.A[t], m.y[t] * m.F[t] == m.B[t], m.A[t] == 0
        return m.da[t] == 1 - m.A[t], m.db[t] == -m.B[t], m.x[t] == m.a[t] / 9, m.y[t] == m.b[t] / 9, *flows

    assert run(model(2, {"a": 1, "b": 3}, "xyFAB", equations)).value(["a", "b", "F"], 2) == approx([3, 3, 0])
