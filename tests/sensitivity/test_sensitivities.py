"""Tangents and adjoints against closed forms, central differences, and each other."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import Integral
from pytest import approx

import dynamic_phase_cases as phases
from argmin_cases import wells
from pyomo_daeo import ArgminBlock, DaeoWarning, ModelError, gradient, simulate
from sensitivity_models import (
    brush,
    clamp,
    diet,
    follow,
    griewank,
    minimise,
    ode,
    step,
    two_wells,
    two_wells_end,
)

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.DaeoWarning", "ignore:The global minimiser")
X = "x[:,0]"


def both(m, wrt, state=0, **options):
    """The derivatives of a state's last value, once it is known that tangent and adjoint agree."""
    tangent = simulate(m, sensitivities=wrt, **options).sensitivity(m.x[:, state], wrt)[-1]
    adjoint = gradient(m, m.x[m.t.last(), state], wrt, **options)
    assert tangent == approx(adjoint, rel=1e-9, abs=1e-14, nan_ok=True)
    return adjoint


def differences(m, members, measure, **options):
    slopes = []
    for member in members:
        value, sides = member.value, []
        for sign in (1, -1):
            member.set_value(value + sign * 1e-6 * (abs(value) or 1))
            sides.append(np.array(measure(simulate(m, **options))))
        member.set_value(value)
        slopes.append((sides[0] - sides[1]) / (2e-6 * (abs(value) or 1)))
    return np.array(slopes)


@pytest.mark.parametrize("p, x0", [(0.5, 1.0), (0.3, 1.7)])
def test_two_wells_has_its_closed_forms(p, x0):
    m, end = two_wells(p, x0), two_wells_end(p, x0)
    wrt = [m.p, m.x[0, 0]]
    assert both(m, wrt, rtol=1e-9) == approx([2 * end / (3 * p), end / (3 * x0)], abs=1e-9)
    result = simulate(m, sensitivities=wrt, rtol=1e-9)
    (event,) = result.events
    assert event.sensitivity(wrt) == approx([-1 / (3 * p), 1 / (3 * x0)], abs=1e-8)
    after = np.arange(len(result.t)) > result.t.searchsorted(event.time)
    assert result.sensitivity(X, m.p) == approx(np.where(after, 2 / (3 * p), 0) * result[X], abs=1e-8)
    rate = np.where(after, -1 / 3, -3) * result[X] / x0
    assert result.sensitivity(m.dx[:, 0], m.x[0, 0]) == approx(rate, abs=1e-8)


ARGMIN = {"griewank": griewank, "diet": diet, "clamp": clamp}


@pytest.mark.parametrize("method", ["trapezoid", "radau"])
@pytest.mark.parametrize("name", ARGMIN)
def test_the_discrete_derivative_is_that_of_the_scheme(name, method):
    m, options = ARGMIN[name](), {"method": method, "step": 0.13}
    wrt = [m.p, m.x[0, 0], *([m.q] if name == "diet" else [])]
    expected = differences(m, wrt, lambda r: [r[X][-1], *(event.time for event in r.events)], **options)
    assert both(m, wrt, **options) == approx(expected[:, 0], rel=1e-6, abs=1e-8)
    events = simulate(m, sensitivities=wrt, **options).events
    assert events and approx(expected[:, 1:], abs=1e-6) == np.array([e.sensitivity(wrt) for e in events]).T


VESSELS = {
    "vented_still": (lambda m: [m.vent, m.ramp, m.n[0, "water"]], lambda m, t: m.n[t, "ethanol"], 10),
    "heteroazeotrope": (lambda m: [m.start, m.ramp], lambda m, t: m.eq[t].amount["vapor"], 1),
    "kettle": (lambda m: [m.duty, m.H[0], m.P[0]], lambda m, t: m.T[t], 3),
}


@pytest.mark.parametrize("name", VESSELS)
def test_phase_changes_agree_with_central_differences(name):
    m, (varied, output, length) = getattr(phases, name)(), VESSELS[name]
    wrt, key = varied(m), output(m, slice(None))
    expected = differences(m, wrt, lambda r: [r[key][-1], *(event.time for event in r.events)], step=length)
    result = simulate(m, sensitivities=wrt, step=length)
    adjoint = gradient(m, output(m, m.t.last()), wrt, step=length)
    assert result.sensitivity(key, wrt)[-1] == approx(adjoint, rel=1e-9)
    assert adjoint == approx(expected[:, 0], rel=1e-5)
    assert approx(expected[:, 1:], rel=1e-5, abs=1e-6) == np.array([e.sensitivity(wrt) for e in result.events]).T
    accurate = differences(m, wrt, lambda r: r[key][-1], rtol=1e-10)
    assert gradient(m, output(m, m.t.last()), wrt) == approx(accurate, rel=1e-5, abs=1e-9)


def test_trapezoidal_sensitivities_have_order_two_across_an_event():
    def error(p, h):
        m = two_wells(p)
        exact = np.array([2 / (3 * p), 1 / 3]) * two_wells_end(p)
        return abs(gradient(m, m.x[1, 0], [m.p, m.x[0, 0]], method="trapezoid", step=h) - exact)

    # The error's constant depends on where in its step the event falls, so that place is kept.
    steps = 2.0 ** -np.arange(4, 8)
    errors = [error(math.exp(-3 * (0.25 + 0.3 * h)), h) for h in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == approx([2, 2], abs=0.15)


@pytest.mark.parametrize("rate", [1.0, 40.0, 1e6])
def test_steps_resolve_the_tangent_of_a_state_at_rest(rate):
    m = ode(lambda m, t, x: [rate * (m.u[t] - x[0]), x[0]], [0.0, 0.0], (0, 0.5, 0.98, 1))
    left = np.exp(-rate * (1 - np.array(list(m.t))))
    assert both(m, [m.u]) == approx([*np.diff(left), 0], abs=1e-6)
    assert both(m, [m.u], state=1) == approx([*(np.diff(list(m.t)) - np.diff(left) / rate), 0], abs=1e-6)


def test_steps_resolve_the_tangent_of_an_oscillator_at_rest():
    m = ode(lambda m, t, x: [60 * x[1], 60 * (m.p - x[0])], [1.0, 0.0], p=1.0)
    result = simulate(m, sensitivities=[m.p])
    assert result.stats["steps"] < 30
    assert result.sensitivity(X, m.p) == approx(1 - np.cos(60 * result.t), abs=1e-5)


def test_a_large_sparse_model():
    size = 60
    m = ode(lambda m, t, x: [a - b for a, b in zip([m.p, *x], x, strict=False)], [0.0] * size, p=1.0)
    assert both(m, [m.p, m.x[0, 0]], state=2) == approx([1 - 2.5 / math.e, 0.5 / math.e], abs=1e-6)


def test_integrals_have_the_order_of_the_method_and_the_shift_of_the_event():
    m = two_wells()
    m.area = Integral(m.t, rule=lambda m, t: m.inner[t].y)
    m.moment = Integral([1, 2], m.t, wrt=m.t, rule=lambda m, k, t: m.p * pyo.sin(t) ** k)
    assert gradient(m, m.area, [m.p, m.x[0, 0]], rtol=1e-9) == approx([-4 / 3, 2 / 3], abs=1e-8)
    assert gradient(m, m.moment[1] ** 2, [m.p], rtol=1e-9) == approx([(1 - math.cos(1)) ** 2], abs=1e-8)
    assert gradient(m, m.moment[2], [m.p], rtol=1e-9) == approx([0.5 - math.sin(2) / 4], abs=1e-8)


def test_an_integrand_may_switch():
    m = ode(lambda m, t, x: [1], [0.0], p=0.3)
    m.area = Integral(m.t, rule=lambda m, t: abs(m.x[t, 0] - m.p) + step(t <= m.p, 3))
    assert gradient(m, m.area, [m.p]) == approx([2.6])


def test_a_discretised_clone_with_named_expressions_and_data():
    m = ode(lambda m, t, x: [m.p + m.u[t]], [0.0], (0, 0.5, 1), p=2.0)
    m.data = pyo.Param(m.t, initialize={0.5: 3.0, 1: 1.0})
    m.area = Integral(m.t, rule=lambda m, t: m.x[t, 0])
    m.cost = pyo.Expression(expr=sum((m.x[t, 0] - m.data[t]) ** 2 for t in (0.5, 1)) + abs(m.p - 5))
    assert gradient(m, m.cost + m.area + 7 * m.u[1], ["p", "u"]) == approx([-0.5, -0.625, 1.125, 7])
    m = m.clone()
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=3, ncp=2)
    assert gradient(m, m.cost + m.area, [m.p]) == approx([-0.5])


def test_initial_equations_and_algebraic_variables():
    m = ode(lambda m, t, x: [-x[0]], [1.0], p=2.0)
    m.x[0, 0].unfix()
    m.z = pyo.Var(m.t, initialize=1.0)
    m.cubic = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] ** 3 + m.z[t] == m.x[t, 0])
    m.begin = pyo.Constraint(expr=2 * m.z[0] == m.p)
    result = simulate(m, sensitivities=m.p, rtol=1e-9)
    expected = 2 * np.exp(-result.t) / (3 * result[m.z] ** 2 + 1)
    assert result.sensitivity(m.z, m.p) == approx(expected, abs=1e-8)
    assert gradient(m, m.z[0] + m.z[1], m.p, rtol=1e-9) == approx([0.5 + expected[-1]], abs=1e-8)


def test_a_model_without_time():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=8.0, mutable=True)

    @m.ArgminBlock()
    def inner(b):
        b.y = pyo.Var(bounds=(-5, 5))
        b.h = pyo.Objective(expr=b.y**4 / 4 - m.p * b.y)

    assert gradient(m, m.inner.y + m.inner.h, m.p) == approx([1 / 12 - 2])
    assert simulate(m, sensitivities=m.p).sensitivity(m.inner.y, m.p) == approx([1 / 12])


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.25}])
class TestCoincidences:
    def test_a_switch_in_time_on_a_grid_point(self, options):
        m = ode(lambda m, t, x: [step(t <= m.p, 1, -1)], [0.0], p=0.5)
        assert both(m, [m.p], **options) == approx([2])
        assert simulate(m, sensitivities=m.p, **options).events[0].sensitivity(m.p) == approx(1)

    def test_an_event_at_a_step_of_an_input_that_it_does_not_feel(self, options):
        m = ode(lambda m, t, x: [1, step(x[0] >= m.p) + m.u[t]], [0.0, 0.0], (0, 0.5, 1), p=0.5)
        m.u[0.5].fix(3.0)
        assert both(m, [m.p, m.u], state=1, **options) == approx([-1, 0.5, 0.5, 0])
        shifts = {e.kind: e.sensitivity(m.p) for e in simulate(m, sensitivities=m.p, **options).events}
        assert shifts == approx({"switch": 1, "input": 0})

    def test_an_event_at_a_step_of_an_input_that_drives_it(self, options):
        m = ode(lambda m, t, x: [1 + m.u[t], step(x[0] >= m.p) + m.q], [0.0, 0.0], (0, 0.5, 1), p=0.5, q=1.0)
        m.u[0.5].fix(3.0)
        with pytest.warns(DaeoWarning, match="coincide"):
            assert both(m, [m.p, m.q], state=1, **options) == approx([math.nan, 1], nan_ok=True)

    def test_identical_units_have_shifts_of_their_own(self, options):
        m = ode(lambda m, t, x: [0, 0], [0.0, 0.0], p=0.4)

        def unit(b, t, i):
            b.y = pyo.Var(bounds=(-2, 2))
            b.h = pyo.Objective(expr=wells(b.y, m.x[t, i] - m.p))

        m.unit = ArgminBlock(m.t, m.i, rule=unit)
        m.del_component(m.balance)
        m.balance = pyo.Constraint(m.t, m.i, rule=lambda m, t, i: m.dx[t, i] == 2 + m.unit[t, i].y)
        wrt = [m.x[0, 0], m.x[0, 1], m.p]
        assert both(m, wrt, 0, **options) == approx([3, 0, -2], abs=1e-9)
        assert both(m, wrt, 1, **options) == approx([0, 3, -2], abs=1e-9)
        shifts = [event.sensitivity(wrt) for event in simulate(m, sensitivities=wrt, **options).events]
        assert np.array(shifts) == approx(np.array([[-1, 0, 1], [0, -1, 1]]), abs=1e-9)

    def test_units_that_drive_each_other_agree_only_on_a_common_parameter(self, options):
        m = ode(lambda m, t, x: [1 + step(x[1] >= m.p), 1 + step(x[0] >= m.p)], [0.0, 0.0], p=0.4)
        with pytest.warns(DaeoWarning, match="coincide"):
            assert both(m, [m.p, m.x[0, 0]], **options) == approx([-1, math.nan], nan_ok=True)

    def test_a_switch_that_a_jump_sets_off_shares_its_shift(self, options):
        inner = minimise(lambda m, t, x, y: wells(y, t - m.p))
        m = ode(lambda m, t, x: [m.inner[t].y + step(m.inner[t].y >= m.q, 5)], [0.0], inner=inner, p=0.4, q=0.1)
        assert both(m, [m.p, m.q], **options) == approx([-7, 0])
        events = simulate(m, sensitivities=m.p, **options).events
        assert [event.sensitivity(m.p) for event in events] == approx([1, 1])

    def test_a_value_taken_at_an_event_has_no_derivative(self, options):
        m = ode(lambda m, t, x: [m.q * step(t <= m.p)], [0.0], (0, 0.5, 1), p=0.5, q=1.0)
        with pytest.warns(DaeoWarning, match="falls exactly on t = 0.5"):
            assert gradient(m, m.x[0.5, 0], [m.p, m.q], **options) == approx([math.nan, 0.5], nan_ok=True)


def test_an_event_close_to_grazing_has_its_large_derivative():
    m = brush(1e-6)
    assert both(m, [m.p]) == approx([-2000], rel=1e-6)


def pitchfork():
    return ode(follow, [0.0], inner=minimise(lambda m, t, x, y: y**4 - (t - m.p) * y**2), p=0.5)


def resting_on_a_bound():
    return ode(follow, [0.0], inner=minimise(lambda m, t, x, y: (y - m.p) ** 2, (0, 1)), p=0.0)


UNDEFINED = {
    "touch": (lambda: brush(0.0), "grazing"),
    "touch_of_a_switch": (
        lambda: ode(lambda m, t, x: [step(pyo.sin(2 * t) >= m.p)], [0.0], p=1.0),
        "grazing",
    ),
    "inflection": (lambda: ode(lambda m, t, x: [step((t - 0.4) ** 3 >= m.p)], [0.0], p=0.0), "grazing"),
    "tie_at_the_start": (lambda: two_wells(1.0, 1.0), "tie"),
    "lasting_tie": (
        lambda: ode(follow, [0.0], inner=minimise(lambda m, t, x, y: wells(y, m.p)), p=0.0),
        "tie",
    ),
    "pitchfork": (pitchfork, "bifurcates"),
    "resting_on_a_bound": (resting_on_a_bound, "rests"),
    "resting_on_a_kink": (lambda: ode(lambda m, t, x: [abs(m.p)], [0.0], p=0.0), "rests"),
    "square_root": (lambda: ode(lambda m, t, x: [pyo.sqrt(m.p)], [0.0], p=0.0), "infinite slope"),
}


@pytest.mark.parametrize("name", UNDEFINED)
def test_a_derivative_that_does_not_exist_is_nan_with_a_warning(name):
    build, words = UNDEFINED[name]
    m = build()
    with pytest.warns(DaeoWarning, match=words):
        assert np.isnan(both(m, [m.p])).all()


def test_a_grazing_event_spoils_only_what_depends_on_it():
    m = brush(0.0)
    result = simulate(m, sensitivities=[m.p, m.x[0, 0]])
    assert result.sensitivity(X, m.x[0, 0]) == approx(1)
    with pytest.warns(DaeoWarning, match="grazing"):
        assert result.sensitivity(X, m.p)[result.t < 0.45] == approx(0)


@pytest.mark.parametrize("offset", [-1e-7, 1e-7])
def test_an_event_next_to_a_step_of_an_input_is_no_tie(offset):
    m = ode(lambda m, t, x: [1 + m.u[t], step(x[0] >= m.p)], [0.0, 0.0], (0, 0.5, 1), p=0.5 + offset)
    m.u[0.5].fix(3.0)
    assert both(m, [m.p], state=1) == approx([-1 if offset < 0 else -0.25])


def test_branches_that_agree_to_first_order_make_no_kink():
    m = ode(lambda m, t, x: [m.p - x[0] * abs(x[0])], [0.0], p=0.0)
    assert both(m, [m.p]) == approx([1])


def test_without_events_the_derivative_is_that_of_the_scheme_and_says_so():
    m, options = two_wells(), {"method": "trapezoid", "step": 0.1, "events": False}
    expected = differences(m, [m.p, m.x[0, 0]], lambda r: r[X][-1], **options)
    with pytest.warns(DaeoWarning, match="events=False"):
        assert both(m, [m.p, m.x[0, 0]], **options) == approx(expected, abs=1e-8)


def test_a_pickled_result_gives_sensitivities_by_name():
    result = pickle.loads(pickle.dumps(simulate(two_wells(), sensitivities=["p", "x[0,0]", "u"])))
    assert result.sensitivity(X, "x[0, 0]")[-1] == approx(two_wells_end() / 3, rel=1e-6)
    assert result.sensitivity(X, "u").shape == (len(result.t), 2)
    assert result.events[0].sensitivity("p") == approx(-2 / 3, rel=1e-6)


def test_bad_requests_name_the_component():
    m = two_wells()
    m.fixed = pyo.Param(initialize=1.0)
    m.idle = pyo.Var()
    m.area = Integral(m.t, rule=lambda m, t: m.x[t, 0])
    m.area.set_value(m.x[1, 0])
    for call, words in [
        (lambda: simulate(m).sensitivity(X, m.p), "sensitivities="),
        (lambda: simulate(m, sensitivities=m.p).sensitivity(X, m.x[0, 0]), r"x\[0,0\].*only to p"),
        (lambda: gradient(m, m.x[1, 0], [m.fixed]), "mutable=True"),
        (lambda: gradient(m, m.x[1, 0], [m.x[1, 0]]), "cannot be varied"),
        (lambda: gradient(m, m.x[1, 0], ["q"]), "'q' is not"),
        (lambda: gradient(m, m.x, [m.p]), "one Pyomo expression"),
        (lambda: gradient(m, m.idle, [m.p]), "'idle'"),
        (lambda: gradient(m, m.area, [m.p]), "Integral 'area'"),
        (lambda: gradient(m, pyo.log(-m.x[1, 0]), [m.p]), "not a finite"),
        (lambda: gradient(m, m.x[1, 0], [m.p], rtoll=1e-3), "'rtoll'"),
    ]:
        with pytest.raises(ModelError, match=words):
            call()
