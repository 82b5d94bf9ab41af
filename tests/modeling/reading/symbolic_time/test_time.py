"""Every way of making a model depend on time gives the closed-form answer, or a refusal with the remedy."""

import math
from math import sin

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import ArgminBlock
from pyomo_models import close, decay, discretise, final, ode, refused, run, state, with_rate

RATES = {
    "cosine": (lambda m, t: pyo.cos(t), math.sin(1)),
    "equal at both ends": (lambda m, t: t * (1 - t), 1 / 6),
    "math module": (lambda m, t: math.sin(math.pi * t), 2 / math.pi),
    "numpy": (lambda m, t: np.exp(-t) * np.float64(2), 2 - 2 / math.e),
    "numpy scalar first": (lambda m, t: np.float64(2) * t + (1 if np.float64(0.25) < t else 0), 1.75),
    "interpolation": (lambda m, t: np.interp(t, [0.2, 0.5, 0.6], [0, 1, 0]), 0.2),
    "Expr_if": (lambda m, t: pyo.Expr_if(t <= 0.3, 1, -1), -0.4),
    "Expr_if on a function": (lambda m, t: pyo.Expr_if(t**2 <= 0.09, 1, -1), -0.4),
    "ranged condition": (lambda m, t: pyo.Expr_if(pyo.inequality(0.2, t, 0.7), 1, 0), 0.5),
    "and": (lambda m, t: pyo.Expr_if((m.x[t] >= 0.1) & (m.x[t] <= 0.3), 1, 0.5), 0.6),
    "or": (lambda m, t: pyo.Expr_if((2 * t <= 0.4) | (2 * t >= 1.4), 1, 0), 0.5),
    "abs": (lambda m, t: abs(t - 0.25), 0.3125),
    "Python branch": (lambda m, t: 1 if 0.4 < t < 0.6 else 0, 0.2),
    "brief pulse": (lambda m, t: 1e6 if 0.5 <= t < 0.500001 else 0, 1.0),
    "branch between forms": (lambda m, t: 1 if t < 0.5 else -m.x[t], 0.5 * math.exp(-0.5)),
    "Python max of a shift": (lambda m, t: max(0, 1 - t / 0.5), 0.25),
    "branch on a distance": (lambda m, t: 1 if abs(2 * t - 0.6) < 0.1 else 0, 0.1),
    "Python min": (lambda m, t: min(t, 0.5), 0.375),
    "comparison as a factor": (lambda m, t: (t > 0.75) * 2, 0.5),
    "first instant apart": (lambda m, t: 0 if t == 0 else 1, 1.0),
    "last instant apart": (lambda m, t: 0 if t == m.t.last() else 1, 1.0),
    "idle branch undefined": (lambda m, t: pyo.Expr_if(2 * t >= 1, 1 / (t - 0.25), 0), math.log(3)),
}


@pytest.mark.parametrize("name", RATES)
@pytest.mark.parametrize("points", [(0, 1), (0, 0.125, 0.5, 1)])
def test_rule_of_time(name, points):
    rate, exact = RATES[name]
    assert final(ode(rate, points=points)) == close(exact)


@pytest.mark.parametrize("name", ["equal at both ends", "math module", "Python branch", "abs"])
@pytest.mark.parametrize("carrier", ["Expression", "Param", "mutable Param", "default", "Var", "Block"])
def test_time_through_another_component(name, carrier):
    rate, exact = RATES[name]
    m = state()
    if carrier == "Block":
        m.b = pyo.Block(m.t, rule=lambda b, t: b.add_component("u", pyo.Expression(expr=rate(m, t))))
        m.u = pyo.Reference(m.b[:].u)
    elif carrier == "Expression":
        m.u = pyo.Expression(m.t, rule=rate)
    elif carrier == "Var":
        m.u = pyo.Var(m.t, initialize=rate)
        m.u.fix()
    elif carrier == "default":
        m.u = pyo.Param(m.t, default=rate)
    else:
        m.u = pyo.Param(m.t, initialize=rate, mutable=carrier != "Param")
    result = run(with_rate(m, lambda m, t: m.u[t]))
    assert result[m.x][-1] == close(exact)
    assert result.value("u", 0.45) == close(rate(m, 0.45))


@pytest.mark.parametrize("rate", [RATES["Expr_if"][0], RATES["Expr_if on a function"][0]])
def test_switch_on_time_is_located(rate):
    assert [event.time for event in run(ode(rate)).events] == [close(0.3)]


def test_switch_on_a_state_is_located_once():
    m = ode(lambda m, t: abs(m.x[t]) + 1 + 0.0 * abs(m.x[t]), x0=-1, points=(0, 2))
    result = run(m)
    assert [(event.kind, event.time) for event in result.events] == [("switch", close(math.log(2)))]
    assert result[m.x][-1] == close(math.exp(2) / 2 - 1)


TABLE = {0: 0.0, 0.5: 1.0, 1: 0.0}
UNREADABLE = {
    "imported math function": lambda m, t: sin(math.pi * t),
    "float": lambda m, t: 1 if 0.499 < float(t) < 0.501 else 0,
    "value": lambda m, t: pyo.value(t * (1 - t)),
    "branch on a function": lambda m, t: 1 if t * (1 - t) > 0.1 else 0,
    "modulo": lambda m, t: t % 1,
    "table with more times": lambda m, t: TABLE[t],
    "table with a default": lambda m, t: {0.5: 1.0}.get(t, 0.0),
    "table with a second key": lambda m, t: {(time, "a"): value for time, value in TABLE.items()}[t, "a"],
    "Series with more times": lambda m, t: pd.Series(TABLE)[t],
    "instants": lambda m, t: 1 if t in (0.25, 0.5) else 0,
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_unreadable_rule_is_refused(name):
    refused(ode(UNREADABLE[name]), "'ode'", "Expr_if")
    m = state()
    m.u = pyo.Param(m.t, initialize=UNREADABLE[name])
    refused(with_rate(m, lambda m, t: m.u[t]), "'u'", "Expr_if")


@pytest.mark.parametrize("component", [pyo.Expression, pyo.Param])
def test_value_of_a_function_of_time_is_refused(component):
    m = state()
    m.u = component(m.t, rule=lambda m, t: t * (1 - t))
    refused(with_rate(m, lambda m, t: pyo.value(m.u[t])), "'ode'")


def test_floor_is_refused():
    refused(ode(lambda m, t: pyo.floor(3 * t)), "'ode'", "floor", "Expr_if")


@pytest.mark.parametrize("form", ["Param", "mutable", "rule", "edited rule", "fixed", "dict", "branch"])
def test_listed_values_hold_until_the_next_point(form):
    m = state(points=(0, 0.5, 1))
    if form == "fixed":
        m.u = pyo.Var(m.t, initialize=TABLE)
        m.u.fix()
    elif form == "edited rule":
        m.u = pyo.Param(m.t, initialize=lambda m, t: t, mutable=True)
        m.u.store_values(TABLE)
    else:
        m.u = pyo.Param(m.t, initialize=(lambda m, t: TABLE[t]) if form == "rule" else TABLE, mutable=form == "mutable")
    rates = {"dict": lambda m, t: 20 + 2 * TABLE[t], "branch": lambda m, t: 22 if m.u[t] > 0 else 20}
    result = run(with_rate(m, rates.get(form, lambda m, t: 2 * (m.u[t] + 10))))
    assert result[m.x][-1] == close(21)
    assert [(event.kind, event.time) for event in result.events] == [("input", 0.5)]
    assert result.value(m.u, 0.7) == 1


def test_listed_values_survive_discretisation():
    m = state(points=(0, 0.5, 1))
    m.u = pyo.Var(m.t, initialize=99)
    for t in m.t:
        m.u[t].fix(TABLE[t])
    m.p = pyo.Param(m.t, initialize=TABLE, mutable=True)
    assert final(discretise(with_rate(m, lambda m, t: m.u[t] + m.p[t]))) == close(1)


def test_data_that_no_equation_uses_causes_no_event():
    m = decay(points=(0, 0.5, 1))
    m.measured = pyo.Param(m.t, initialize=TABLE)
    m.miss = pyo.Expression(m.t, rule=lambda m, t: abs(m.x[t] - m.measured[t]))
    result = run(m)
    assert result.events == []
    assert result.value(m.miss, 0.75) == close(1 - math.exp(-0.75))


@pytest.mark.parametrize("kind", ["Var", "Param", "mutable Param", "scalar"])
@pytest.mark.parametrize("form", ["dict", "Series", "Suffix"])
def test_inputs(kind, form):
    m = state()
    if kind == "Var":
        m.u = pyo.Var(m.t)
    else:
        m.u = pyo.Param(*[m.t] * (kind != "scalar"), default=7, mutable=kind != "Param")
    with_rate(m, lambda m, t: 2 * ((m.u if kind == "scalar" else m.u[t]) + 10))
    values = {0: 0.0, 0.5: 1.0, 3: 5.0}
    m.profiles = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.profiles[m.u] = values
    inputs = {"dict": pyo.ComponentMap([(m.u, values)]), "Series": {"u": pd.Series(values)}}
    result = run(m, inputs=inputs.get(form, m.profiles))
    assert result[m.x][-1] == close(21)
    (event,) = result.events
    assert (event.kind, event.time, event.before[m.u], event.after[m.u]) == ("input", 0.5, 0, 1)


def test_inputs_with_a_second_index():
    m = state()
    m.u = pyo.Var(["a", "b"], m.t)
    m.u["b", :].fix(3)
    with_rate(m, lambda m, t: m.u["a", t] + 10 * m.u["b", t])
    inputs = {m.u["a", :]: {-1: 1, 0.25: 2}, m.u["b", :]: {0.5: 0}}
    assert final(m, inputs=inputs) == close(1.75 + 15)


@pytest.mark.parametrize(
    "values, phrase",
    [({}, "dict"), ([1, 2], "dict"), ({0: math.nan}, "finite"), ({"noon": 1}, "finite"), ({0.5: 1}, "t = 0")],
)
def test_bad_inputs_are_refused(values, phrase):
    m = state()
    m.u = pyo.Var(m.t)
    refused(with_rate(m, lambda m, t: m.u[t]), "'u'", phrase, inputs={m.u: values})


def test_input_that_is_no_variable_is_refused():
    m = decay()
    m.k = pyo.Param(initialize=1)
    refused(m, "'ode'", inputs={m.ode: {0: 1}})
    refused(m, "'k'", "mutable", inputs={"k": {0: 1}})


@pytest.mark.parametrize("points", [(0, 1), (0, 0.5, 1)])
@pytest.mark.parametrize("fixed", [True, False])
def test_rule_that_uses_the_initial_value(points, fixed):
    m = ode(lambda m, t: m.x[t] - 2 * m.x[0], x0=3, points=points)
    m.x[0].fixed = fixed
    m.conversion = pyo.Expression(m.t, rule=lambda m, t: 1 - m.x[t] / m.x[m.t.first()])
    result = run(m)
    assert result[m.x][-1] == close(6 - 3 * math.e)
    assert result[m.conversion][-1] == close(math.e - 1)


@pytest.mark.parametrize("points", [(0, 1), (0, 0.5, 1)])
def test_rule_that_uses_another_time_is_refused(points):
    refused(ode(lambda m, t: m.x[1], points=points), "'ode'", "'x'")
    refused(ode(lambda m, t: m.x[m.t.prev(t)] if t > 0 else 0, points=points), "'ode'")
    refused(ode(lambda m, t: m.x[m.t.next(t)] if t < 1 else 0, points=points), "'ode'")


def test_equation_for_part_of_the_span_is_refused():
    m = decay()
    m.late = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 1 if 0.4 < t < 0.6 else pyo.Constraint.Skip)
    refused(m, "'late'", "Expr_if")


def test_block_that_changes_in_the_middle_is_refused():
    m = state()

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(0, 1))
        b.h = pyo.Objective(expr=b.y)
        if 0.4 < t < 0.6:
            b.floor = pyo.Constraint(expr=b.y >= 0.5)

    refused(with_rate(m, lambda m, t: m.inner[t].y), "'inner[:].floor'")


@pytest.mark.parametrize(("is_on", "exact"), [(lambda t: 0.4 < t < 0.6, 0.2), (lambda t: t > 0, 1)])
@pytest.mark.parametrize("kind", ["Param", "mutable Param", "Var"])
def test_block_value_that_changes_between_the_points(is_on, exact, kind):
    m = state()

    @m.Block(m.t)
    def b(b, t):
        if kind == "Var":
            b.u = pyo.Var()
            b.u.fix(int(is_on(t)))
        else:
            b.u = pyo.Param(initialize=int(is_on(t)), mutable=kind != "Param")

    assert final(with_rate(m, lambda m, t: m.b[t].u)) == close(exact)


def test_plain_attribute_that_depends_on_time_is_refused_only_outside_its_block():
    def rule(b, t):
        b.rate = t * (1 - t)
        b.u = pyo.Expression(expr=b.rate)

    inside, outside = state(), state()
    inside.b, outside.b = pyo.Block(inside.t, rule=rule), pyo.Block(outside.t, rule=rule)
    assert final(with_rate(inside, lambda m, t: m.b[t].u)) == close(1 / 6)
    refused(with_rate(outside, lambda m, t: m.b[t].rate), "'b.rate'", "Expression")


def test_param_over_an_ordinary_set_of_times():
    def build(points, times, values):
        m = state(points=points)
        m.u = pyo.Param(times, [1.0], initialize=values)
        return with_rate(m, lambda m, t: m.u[t, 1])

    listed = {(t, 1): value for t, value in TABLE.items()}
    assert final(build((0, 1), [0, 1], lambda m, t, k: t * (1 - t))) == close(1 / 6)
    assert final(build((0, 0.5, 1), list(TABLE), listed)) == close(0.5)
    refused(build((0, 1), list(TABLE), listed), "'ode'", "0.5")


def test_param_whose_rule_is_out_of_date_is_refused():
    m, gain = state(), [1]
    m.u = pyo.Param(m.t, initialize=lambda m, t: gain[0] * t)
    gain[0] = 2
    refused(with_rate(m, lambda m, t: m.u[t]), "'u'", "Python variable")


@pytest.mark.parametrize("table", [[3, 5, 7], np.array([3.0, 5, 7]), pd.Series([3.0, 5, 7]), pd.Series([3, 5, 7]).loc])
def test_param_from_a_sequence(table):
    m = state(points=(0, 1, 2))
    m.u = pyo.Param(m.t, initialize=lambda m, t: table[t])
    assert final(with_rate(m, lambda m, t: m.u[t])) == close(8)


def test_time_inside_an_argmin_block():
    def rule(b, t):
        b.y = pyo.Var(bounds=(-1, 2 * t), initialize=t * (1 - t))
        b.h = pyo.Objective(expr=(b.y - (1 if t < 0.75 else 4 * t * (1 - t))) ** 2)

    m = state()
    m.inner = ArgminBlock(m.t, rule=rule)
    assert final(with_rate(m, lambda m, t: m.inner[t].y)) == close(0.25 + 0.25 + 5 / 48)


@pytest.mark.parametrize("start, span", [(5, 1), (-3, 1e-6), (0, 1e-6), (100, 1e7)])
def test_shifted_and_scaled_time(start, span):
    m = ode(lambda m, t: (t - start) / span**2, points=(start, start + span))
    assert final(m) == close(0.5)


@pytest.mark.parametrize(
    "is_number", [lambda t: isinstance(t, (int, float)), lambda t: type(t) in (int, float), pyo.is_constant]
)
def test_rule_that_tests_the_type_of_time(is_number):
    refused(ode(lambda m, t: t * (1 - t) if is_number(t) else 0), "'ode'", "type of t")
    m = state()
    m.b = pyo.Block(m.t, rule=lambda b, t: b.add_component("u", pyo.Expression(expr=t if is_number(t) else t**2)))
    refused(with_rate(m, lambda m, t: m.b[t].u), "'b'", "type of t")
    assert final(ode(lambda m, t: math.exp(t) if is_number(t) else pyo.exp(t))) == close(math.e - 1)


@pytest.mark.parametrize("shape", [lambda k, t: k * t * (1 - t), lambda k, t: k if 0.25 < t < 0.75 else 0])
def test_python_variable_whose_change_no_member_shows(shape):
    settings = {"k": 6}
    m = ode(lambda m, t: shape(settings["k"], t))
    assert final(m) in (close(1), close(3))
    settings["k"] = 12
    refused(m, "'ode'", "settings['k']", "mutable Param")
    for k in (1, 2):
        m = m if k == 2 else ode(lambda m, t: shape(k, t))  # noqa: B023
    refused(m.clone(), "'ode'", "variable k")


def test_python_variable_that_the_rule_does_not_use_may_change():
    settings = {"k": 2, "label": "first"}
    m = ode(lambda m, t: settings["k"] * t)
    settings["label"] = "second"
    assert final(m) == close(1)


def test_scaled_time_as_a_plain_number():
    m = state()
    m.duration = pyo.Param(initialize=5, mutable=True)

    def rate(m, s):
        real = pyo.value(s * m.duration)
        return m.duration * (math.cos(real) if real < 3 else 0)

    assert final(with_rate(m, rate)) == close(math.sin(3))


def test_equation_whose_sides_python_swaps_for_a_symbolic_time():
    m = state()
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] + m.dx[t] ** 3 == t + t**3)
    assert final(m) == close(0.5)


@pytest.mark.parametrize("scheme", [None, "BACKWARD", "LAGRANGE-RADAU"])
def test_scaled_time_as_the_value_of_an_expression(scheme):
    m = state(points=(0, 0.5, 1))
    m.duration = pyo.Param(initialize=5, mutable=True)
    m.real = pyo.Expression(m.t, rule=lambda m, s: 1 + s * m.duration)
    with_rate(m, lambda m, s: 5 * math.cos(pyo.value(m.real[s])) if pyo.value(m.real[s]) < 3 else 0)
    assert final(discretise(m, scheme) if scheme else m) == close(math.sin(3) - math.sin(1))


def test_value_of_an_edited_expression_is_refused():
    m = state(points=(0, 0.5, 1))
    m.real = pyo.Expression(m.t, rule=lambda m, s: 5 * s)
    m.real[0.5] = 7
    refused(with_rate(m, lambda m, s: pyo.value(m.real[s])), "'ode'", "'real'")


@pytest.mark.parametrize("scheme", ["BACKWARD", "LAGRANGE-RADAU", "LAGRANGE-LEGENDRE"])
def test_data_that_are_constant_on_each_finite_element(scheme):
    m = state(points=(0, 1, 3, 4))
    m.gain = pyo.Var([0, 1, 2, 3], initialize=lambda m, k: 10.0**k)
    m.gain.fix()
    with_rate(m, lambda m, t: m.gain[m.t.get_finite_elements().index(m.t.get_upper_element_boundary(t))])
    assert final(discretise(m, scheme)) == close(10 + 2 * 100 + 1000)


def test_time_since_the_start_of_the_finite_element():
    m = discretise(state(points=(0, 1, 3, 4)))
    assert final(with_rate(m, lambda m, t: t - m.t.get_lower_element_boundary(t))) == close(0.5 + 2 + 0.5)


def test_python_variable_that_changes_after_an_instance_is_made():
    gain, abstract = [6], pyo.AbstractModel()
    abstract.t, abstract.k = ContinuousSet(bounds=(0, 1)), pyo.Set(initialize=["a"])
    abstract.x = pyo.Var(abstract.t, initialize=0)
    abstract.dx = DerivativeVar(abstract.x)
    abstract.ode = pyo.Constraint(abstract.k, abstract.t, rule=lambda m, k, t: m.dx[t] == gain[0] * t * (1 - t))
    m = abstract.create_instance()
    assert final(m) == close(1)
    gain[0] = 12
    refused(m, "gain[0]")
