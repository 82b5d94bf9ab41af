"""Each way of writing a model gives the plainly written one's answer, or a refusal with the cause."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.modeling import unique_component_name
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port

from pyomo_daeo import DaeoWarning, simulate
from pyomo_models import close, decay, discretise, final, ode, refused, run, state, with_rate

pytestmark = pytest.mark.filterwarnings("ignore:No rule gives")
SKIP = pyo.Constraint.Skip
DECAYED = close(1 / math.e)
GRIDS = pytest.mark.parametrize("points", [(0, 1), (0, 0.3, 1)])


@GRIDS
@pytest.mark.parametrize(
    "skips",
    [
        lambda m, t: t == m.t.first(),
        lambda m, t: t == 0,
        lambda m, t: not t > 0,
        lambda m, t: t == m.t.last(),
    ],
)
def test_rule_that_skips_an_end(points, skips):
    m = state(1, points)
    m.rate = pyo.Expression(m.t, rule=lambda m, t: pyo.Expression.Skip if skips(m, t) else m.x[t])
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: SKIP if skips(m, t) else m.dx[t] == -m.rate[t])
    assert final(m) == DECAYED


@GRIDS
@pytest.mark.parametrize("times", [lambda m: m.t - {0}, lambda m: list(m.t)])
def test_rule_over_a_copy_of_the_time_set(points, times):
    m = state(0, points)
    m.ode = pyo.Constraint(times(m), rule=lambda m, t: m.dx[t] == t * (1 - t))
    assert final(m) == close(1 / 6)


INITIAL = {
    "fix": lambda m: m.x[0].fix(1),
    "value": lambda m: m.x[0].set_value(1),
    "constraint": lambda m: m.add_component("ic", pyo.Constraint(expr=2 * m.x[0] == 2)),
    "nonlinear": lambda m: m.add_component("ic", pyo.Constraint(expr=pyo.exp(m.x[0]) == math.e)),
    "list": lambda m: m.add_component("ic", pyo.ConstraintList(rule=[m.x[0] == 1])),
    "rule": lambda m: m.add_component("ic", pyo.Constraint(m.t, rule=lambda m, t: SKIP if t else m.x[t] == 1)),
    "twice": lambda m: (m.x[0].fix(1), m.add_component("ic", pyo.Constraint(expr=m.x[0] == 1))),
    "derivative": lambda m: (m.x[0].set_value(5), m.dx[0].fix(-1)),
    "algebraic": lambda m: (m.x[0].set_value(5), m.z[0].fix(2)),
    "algebraic constraint": lambda m: m.add_component("ic", pyo.Constraint(expr=m.z[0] + m.x[0] == 3)),
}


@pytest.mark.parametrize("form", INITIAL)
def test_initial_value(form):
    m = decay(x0=None)
    m.z = pyo.Var(m.t)
    m.double = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == 2 * m.x[t])
    INITIAL[form](m)
    assert final(m) == DECAYED


def test_initial_value_in_the_rule_of_the_equation():
    m = state(None)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 1 if t == 0 else m.dx[t] == -m.x[t])
    assert final(m) == DECAYED
    m.ode[0].set_value(m.x[0] == 2)
    assert final(m) == close(2 / math.e)


def test_a_condition_replaces_only_the_value_of_the_state_that_it_determines():
    m = decay(x0=None)
    m.v = pyo.Var(m.t, initialize=4)
    m.dv = DerivativeVar(m.v)
    m.z = pyo.Var(m.t)
    m.x[0] = 9
    m.flow = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == 1)
    m.double = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == 2 * m.x[t])
    m.z[0].fix(2)
    result = run(m)
    assert (result[m.x][-1], result[m.v][-1]) == (DECAYED, close(5))


def test_derivative_fixed_where_its_equation_is_skipped():
    m = state(1)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: SKIP if t == 0 else m.dx[t] == -m.x[t])
    m.dx[0].fix(0)
    assert final(m) == DECAYED


def test_implicit_equations():
    m = state(2)
    m.z = pyo.Var(m.t)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] * m.dx[t] + 1 == 0)
    m.cubic = pyo.Constraint(m.t, rule=lambda m, t: (0, m.z[t] ** 3 + m.z[t] - m.x[t], 0))
    result = run(m)
    assert (result[m.x][-1], result[m.z][0]) == (close(math.sqrt(2)), close(1))


@pytest.mark.parametrize("nested", [False, True])
def test_second_derivative(nested):
    m = state(0)
    m.ddx = DerivativeVar(m.dx) if nested else DerivativeVar(m.x, wrt=(m.t, m.t))
    m.spring = pyo.Constraint(m.t, rule=lambda m, t: m.ddx[t] == -m.x[t])
    refused(m, "No initial value", "'dx'")
    m.dx[0].fix(1)
    result = run(m)
    assert (result[m.x][-1], result[m.dx][-1]) == (close(math.sin(1)), close(math.cos(1)))


def test_fixed_derivative():
    m = state(0)
    m.z = pyo.Var(m.t)
    m.square = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == m.x[t] ** 2)
    m.dx[:].fix(3)
    assert final(m, "z") == close(9)


def test_variables_without_a_time_index():
    m = state(1)
    m.k, m.x0 = pyo.Var(), pyo.Var()
    with_rate(m, lambda m, t: -m.k * m.x[t] * m.x0)
    m.remember = pyo.Constraint(expr=m.x0 == m.x[0])
    refused(m, "'k'", "Fix it")
    m.root = pyo.Constraint(expr=m.k**3 + m.k == 10)
    assert final(m) == close(math.exp(-2))


def test_constant_that_an_equation_over_time_would_move_is_refused():
    m = decay()
    m.k = pyo.Var()
    m.same = pyo.Constraint(m.t, rule=lambda m, t: m.k == m.x[t])
    refused(m, "'k'", "time index")


def test_units():
    units = pyo.units
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 60))
    m.x = pyo.Var(m.t, units=units.m, initialize=1)
    m.dx = DerivativeVar(m.x, units=units.m / units.s)
    m.k = pyo.Param(m.t, initialize=1, units=1 / units.minute)
    with_rate(m, lambda m, t: -units.convert(m.k[t] * m.x[t], units.m / units.s))
    assert final(m) == DECAYED


def tank(b, time, feed):
    b.h = pyo.Var(time)
    b.dh = DerivativeVar(b.h)
    b.inflow = pyo.Var(time)
    b.outflow = pyo.Expression(time, rule=lambda b, t: b.h[t])
    b.balance = pyo.Constraint(time, rule=lambda b, t: b.dh[t] == b.inflow[t] - b.outflow[t])
    b.inlet = Port(initialize={"flow": (b.inflow, feed)})
    b.outlet = Port(initialize={"flow": (b.outflow, feed)})


@pytest.mark.parametrize("rule", [Port.Equality, Port.Extensive])
@pytest.mark.parametrize("expanded", [False, True])
def test_tanks_joined_by_an_arc(rule, expanded):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.tank = pyo.Block([1, 2], rule=lambda b, k: tank(b, m.t, rule))
    m.pipe = Arc(source=m.tank[1].outlet, destination=m.tank[2].inlet)
    m.tank[1].h[0].fix(1)
    m.tank[2].h[0].fix(0)
    if expanded:
        pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    assert final(m, m.tank[2].h, inputs={m.tank[1].inflow: {0: 0}}) == DECAYED


def test_splitter():
    m = state(1)
    m.a, m.b = pyo.Var(m.t), pyo.Var(m.t)
    m.port = Port(["x", "a", "b"], rule=lambda m, name: {"flow": (m.component(name), Port.Extensive)})
    m.pipe = Arc(["a", "b"], rule=lambda m, name: {"source": m.port["x"], "destination": m.port[name]})
    m.port["x"].set_split_fraction(m.pipe["a"], 0.25)
    assert final(with_rate(m, lambda m, t: -m.b[t])) == close(math.exp(-0.75))


@pytest.mark.parametrize("by_rule", [False, True])
def test_blocks_indexed_by_time(by_rule):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))

    def fill(b, t, k):
        b.h, b.out = pyo.Var(), pyo.Var()
        b.valve = pyo.Constraint(expr=b.out == b.h)

    m.b = pyo.Block(m.t, [1, 2], rule=fill if by_rule else None)
    for index, b in () if by_rule else m.b.items():
        fill(b, *index)
    m.h = pyo.Reference(m.b[:, :].h)
    m.dh = DerivativeVar(m.h, wrt=m.t)

    @m.Constraint(m.t, [1, 2])
    def balance(m, t, k):
        return m.dh[t, k] == sum(m.b[t, :].out) * (k - 1) - k * m.b[t, k].out

    m.h[0, 1].fix(1)
    m.h[0, 2].fix(0)
    result = run(m)
    assert result[m.h[:, 2]][-1] == result["h[:, 2]"][-1] == result[m.b[:, 2].h][-1] == DECAYED


def test_rule_that_fixes_the_initial_value_does_not_reset_it():
    def rate(m, t):
        m.x[0].fix(1)
        return 2 * t

    m = ode(rate)
    m.x[0].fix(5)
    assert final(m) == close(6)


def test_side_effects_of_a_block_rule_are_not_repeated():
    m = state()
    m.u, m.z = pyo.Var(m.t), pyo.Var(m.t)
    m.links = pyo.ConstraintList()

    @m.Block(m.t)
    def b(b, t):
        m.u[b.index()].fix(1)
        m.links.add(m.z[t] == 2 * m.u[t])
        m.add_component(unique_component_name(m, "note"), pyo.Param(initialize=1))

    m.u.fix(3)
    assert final(with_rate(m, lambda m, t: m.z[t])) == close(6)


@pytest.mark.parametrize("scheme", ["LAGRANGE-RADAU", "LAGRANGE-LEGENDRE", "BACKWARD", "CENTRAL"])
def test_discretised(scheme):
    m = ode(lambda m, t: t * (1 - t))
    m.area = Integral(m.t, rule=lambda m, t: m.x[t])
    m.cost = pyo.Objective(expr=m.area)
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= float(t) - 5)
    m.z = pyo.Var(m.t)
    m.mass_cont_eq = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == m.x[t])
    result = run(discretise(m, scheme))
    assert result[m.z][-1] == close(1 / 6)
    assert set(m.t) <= set(result.t)


def bump(m, t):
    return m.dx[t] == m.k * t * (1 - t)


def test_pickled_and_abstract():
    abstract = pyo.AbstractModel()
    abstract.t = ContinuousSet()
    abstract.k = pyo.Param()
    abstract.x = pyo.Var(abstract.t, initialize=0)
    abstract.dx = DerivativeVar(abstract.x)
    abstract.ode = pyo.Constraint(abstract.t, rule=bump)
    with pytest.raises(ValueError, match="create_instance"):
        simulate(abstract)
    m = abstract.create_instance({None: {"t": {None: [0, 1]}, "k": {None: 6}}})
    assert final(m) == final(pickle.loads(pickle.dumps(m))) == close(1)


def test_clone_whose_rules_close_over_the_original():
    m = state()
    m.k = pyo.Param(initialize=1, mutable=True)
    m.shape = pyo.Param(m.t, initialize=lambda _, t: t * (1 - t))
    m.ode = pyo.Constraint(m.t, rule=lambda _, t: m.dx[t] == m.k * m.shape[t])
    twin = m.clone()
    twin.k = 12
    twin.x[0].fix(1)
    assert (final(twin), final(m)) == (close(3), close(1 / 6))


@GRIDS
def test_the_model_as_it_now_stands(points):
    m = decay(points=points)
    m.k = pyo.Param(initialize=2, mutable=True)
    for t in m.t:
        m.ode[t].set_value(m.dx[t] == -m.k * m.x[t] * m.x[0])
    assert final(m) == close(math.exp(-2))
    m.k = 3
    assert final(m) == close(math.exp(-3))
    m.ode.deactivate()
    m.other = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 1)
    m.other[0].deactivate()
    assert final(m) == close(2)


@pytest.mark.parametrize("point", [0, 0.3, 1])
def test_one_edited_member_is_refused(point):
    m = decay(points=(0, 0.3, 1))
    m.ode[point].set_value(m.dx[point] == -(1 + 1e-12) * m.x[point])
    refused(m, "'ode'", "differs")


def test_one_deactivated_member_is_refused():
    m = decay(points=(0, 0.3, 1))
    m.ode[0.3].deactivate()
    refused(m, "'ode'", "0.3")


def test_rule_of_time_whose_python_variable_has_changed_is_refused():
    gain = [1]
    m = ode(lambda m, t: gain[0] * (t * (1 - t) + 1))
    gain[0] = 2
    refused(m, "'ode'", "mutable Param")


@GRIDS
def test_constraint_list(points):
    m = state(1, points)
    m.odes = pyo.ConstraintList(rule=[m.dx[t] == -m.x[t] * m.x[0] for t in m.t])
    assert final(m) == DECAYED
    m.del_component(m.odes)
    m.odes = pyo.ConstraintList(rule=[m.dx[t] == pyo.cos(t) for t in m.t])
    refused(m, "'odes[2]'", "with a rule")


def test_two_members_without_a_rule_are_not_trusted_silently():
    m = state()
    m.odes = pyo.ConstraintList(rule=[m.dx[t] == t * (1 - t) for t in m.t])
    with pytest.warns(DaeoWarning, match=r"odes\[1\].*declare it with a rule"):
        simulate(m)


def test_steady_state():
    m = pyo.ConcreteModel()
    m.z = pyo.Var()
    m.root = pyo.Constraint(expr=m.z**3 + m.z == 10)
    assert run(m)[m.z] == close([2])


def test_what_is_unused_does_no_harm():
    m = decay()
    m.spare = pyo.Var(m.t, domain=pyo.Binary)
    m.label = pyo.Param(m.t, initialize="text", within=pyo.Any)
    m.end = pyo.Expression(expr=m.x[0] + m.x[1])
    m.off = pyo.Block(rule=lambda b: b.add_component("wrong", pyo.Constraint(expr=m.x[1] == 3)))
    m.off.deactivate()
    assert list(run(m)) == ["x", "dx"]


def _final_condition(m):
    m.end = pyo.Constraint(expr=m.x[1] == 3)


def _second_time_set(m):
    m.length = ContinuousSet(bounds=(0, 1))


def _external(m):
    m.f = pyo.ExternalFunction(lambda x: x)
    m.z = pyo.Var(m.t)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == m.f(m.x[t]))


def _unset(component):
    def spoil(m):
        m.k, m.z = component(), pyo.Var(m.t)
        m.law = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == m.k)

    return spoil


def _disjunction(m):
    m.either = Disjunction(expr=[[m.x[0] <= 1], [m.x[0] >= 2]])


def _too_many(m):
    m.again = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 2)


def _too_few(m):
    m.a, m.b = pyo.Var(m.t), pyo.Var(m.t)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] == m.b[t])


@pytest.mark.parametrize(
    "spoil, phrases",
    [
        (lambda m: (m.x[0].unfix(), m.x[0].set_value(None)), ["'x'", "initial value"]),
        (lambda m: m.x[1].fix(2), ["'x'", "first time only"]),
        (lambda m: (m.x[0].unfix(), m.x[1].fix(2)), ["'x'", "t = 1"]),
        (lambda m: m.ode.deactivate(), ["no active equation"]),
        (_final_condition, ["'end'", "t = 1"]),
        (_second_time_set, ["'t'", "'length'"]),
        (_external, ["'law'", "ExternalFunction", "'f'"]),
        (_unset(lambda: pyo.Param(mutable=True)), ["'k'", "no value"]),
        (_unset(lambda: pyo.Param(initialize=math.nan, mutable=True)), ["'k'", "nan"]),
        (_disjunction, ["'either", "Disjunct"]),
        (_too_many, ["again"]),
        (_too_few, ["law"]),
    ],
)
def test_refusals(spoil, phrases):
    m = decay()
    spoil(m)
    refused(m, *phrases)


def test_disjunction_that_was_relaxed_and_decided():
    m = state()
    m.on, m.off = Disjunct(), Disjunct()
    m.choice = Disjunction(expr=[m.on, m.off])
    with_rate(m, lambda m, t: 3 * m.on.binary_indicator_var)
    refused(m, "'on'", "Disjunct")
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.on.indicator_var.fix(True)
    m.off.indicator_var.fix(False)
    assert final(m) == close(3)


def test_an_external_function_is_refused_before_any_rule_runs_again_and_only_if_it_is_used():
    m, calls = decay(), []
    m.f = pyo.ExternalFunction(lambda x: x)
    m.outside = pyo.Expression(m.t, rule=lambda m, t: m.f(m.x[t]))
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.outside[t] <= 5)
    assert final(m) == DECAYED
    m.b = pyo.Block(m.t, rule=lambda b, t: calls.append(t))
    m.y = pyo.Var(m.t)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == 2 * m.outside[t])
    refused(m, "'law'", "ExternalFunction", "Helmholtz")
    assert calls == [0, 1]
