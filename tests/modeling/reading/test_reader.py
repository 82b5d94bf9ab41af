"""The symbolic model that the reader hands to the integrator."""

import math
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import pyomo.environ as pyo
import pytest
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_daeo import ModelError
from pyomo_daeo.modeling.reading.reader import read
from pyomo_models import decay, evaluate, ode, read_model, state, with_rate

UNARY = [pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh, abs, lambda a: -a, lambda a: a**2]
BOUNDED = [pyo.exp, pyo.tan, pyo.sinh, pyo.cosh, pyo.asin, pyo.acos, pyo.atanh]
POSITIVE = [pyo.log, pyo.log10, pyo.sqrt, pyo.acosh, lambda a: a**-1.5]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - 3 * b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b**2),
    lambda a, b: (2 + a**2) ** pyo.sin(b),
    lambda a, b: MaxExpression((a, b)),
    lambda a, b: MinExpression((a, b, 0.5)),
    lambda a, b: pyo.Expr_if(a < b, a + 1, b),
]


def random_expression(rng, leaves, depth):
    if depth == 0:
        return rng.choice(leaves)
    a, b = (random_expression(rng, leaves, rng.randrange(depth)) for _ in range(2))
    kind = rng.randrange(6)
    if kind == 0:
        return rng.choice(UNARY)(a)
    if kind == 1:
        return rng.choice(BOUNDED)(0.9 * pyo.sin(a))
    return rng.choice(POSITIVE)(2 + a**2) if kind == 2 else rng.choice(BINARY)(a, b)


def residual_at(model, values):
    """The first equation's residual, with each switch on the side that its condition gives."""
    values = dict(values)
    for switch in model.switches:
        condition = evaluate(switch.condition, values)
        values[switch.symbol.name()] = float(condition > 0 or (condition == 0 and switch.at_zero))
    return evaluate(model.equations[0].residual, values)


@pytest.mark.parametrize("seed", range(40))
def test_random_rule_agrees_with_pyomo_between_the_points(seed):
    def rate(m, t):
        return random_expression(random.Random(seed), [m.x[t], m.k, m.k * t, m.x[t] * t], 6)

    def build(points):
        m = state(points=points)
        m.k = pyo.Param(initialize=0.7, mutable=True)
        return with_rate(m, rate)

    finer = build((0, 0.37, 1))
    finer.x[0.37] = -0.6
    expected = pyo.value(rate(finer, 0.37))
    found = -residual_at(read_model(build((0, 1))), {"t": 0.37, "x": -0.6, "dx": 0})
    assert found == pytest.approx(expected, rel=1e-12, abs=1e-14)


def test_long_sum():
    model = read_model(ode(lambda m, t: sum(m.x[t] * k for k in range(10_000))))
    assert residual_at(model, {"x": 1, "dx": 0}) == -9_999 * 5_000


@pytest.mark.filterwarnings("ignore:No rule gives")
def test_deep_nesting_and_long_chains_of_expressions():
    def nested(value, sine):
        for _ in range(2_000):
            value = sine(value)
        return value

    assert sys.getrecursionlimit() < 2_000
    chain = state()
    chain.e = pyo.Expression(range(2_000), chain.t)
    for k, t in chain.e:
        chain.e[k, t] = pyo.sin(chain.e[k - 1, t] if k else chain.x[t])
    for m in ode(lambda m, t: nested(m.x[t], pyo.sin)), with_rate(chain, lambda m, t: m.e[1_999, t]):
        assert residual_at(read_model(m), {"x": 1, "dx": 0}) == pytest.approx(-nested(1, math.sin))


def test_shared_subexpressions_are_read_once():
    def doubled(m, t):
        value = pyo.sin(m.x[t])
        for _ in range(15):
            value = pyo.sin(value) * pyo.cos(value)
        return value

    assert ca.n_nodes(read_model(ode(doubled)).equations[0].residual) < 60


def test_circular_expressions_are_refused():
    m = state()
    m.a, m.b = pyo.Expression(expr=1), pyo.Expression(expr=1)
    with_rate(m, lambda m, t: m.a)
    m.a.expr, m.b.expr = m.b + 1, m.a + 1
    with pytest.raises(ModelError, match="itself"):
        read_model(m)


def test_switch_inside_a_block_is_plain_arithmetic():
    m = state()
    m.size = pyo.Expression(m.t, rule=lambda m, t: abs(m.x[t]))

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(0, 1))
        b.h = pyo.Objective(expr=b.y * m.size[t])

    def operations(expression):
        function = ca.Function("f", ca.symvar(expression), [expression])
        return {function.instruction_id(k) for k in range(function.n_instructions())}

    model = read_model(with_rate(m, lambda m, t: m.inner[t].y + m.size[t]))
    assert len(model.switches) == 1
    assert ca.OP_IF_ELSE_ZERO in operations(model.equations[0].residual)
    assert ca.OP_IF_ELSE_ZERO not in operations(model.blocks[0].objective)


def test_symbolic_members_are_located():
    m = state(x0=None, points=(0, 0.5, 1))
    m.k = pyo.Param(initialize=2, mutable=True)
    m.gain, m.unused = pyo.Var(bounds=(1, 5)), pyo.Var(initialize=8)
    m.u, m.v = pyo.Var(m.t, initialize=4), pyo.Var(m.t)
    m.start = pyo.Constraint(expr=m.x[0] == 7)
    with_rate(m, lambda m, t: m.k * m.gain * m.u[t] * m.v[t] * m.x[0])
    wanted = [m.x[0], m.k, m.gain, m.unused, m.u[0.5], m.u[1], m.v[0.5]]
    reading = read(m, inputs={m.v: {0: 5, 0.25: 6}}, symbolic=wanted)
    pieces = [(reading.model.parameters[k], j) for k, j in reading.locations]
    assert [(p.name, p.times[j], p.values[j]) for p, j in pieces] == [
        ("x", 0, 7),
        ("k", 0, 2),
        ("gain", 0, 3),
        ("unused", 0, 8),
        ("u", 0.5, 4),
        ("u", 1, 4),
        ("v", 0.5, 6),
    ]
    assert ca.depends_on(reading.model.initial_equations[-1].residual, pieces[0][0].symbol)


def test_what_cannot_be_symbolic_is_refused():
    m = decay()
    m.k = pyo.Param(initialize=2)
    m.wave = pyo.Param(m.t, initialize=lambda m, t: t, mutable=True)
    for member, phrase in [
        (m.k, "mutable"),
        (2.0, "mutable"),
        (m.x[1], "equations"),
        (m.wave[0], "function"),
    ]:
        with pytest.raises(ModelError, match=phrase):
            read(m, symbolic=[member])


def test_reading_leaves_pyomo_and_math_as_they_were_in_every_thread():
    before = IndexedComponent.__getitem__, math.sin
    m = ode(lambda m, t: math.sin(t))
    with ThreadPoolExecutor(4) as pool:
        models = list(pool.map(read_model, [m] * 12))
    assert (IndexedComponent.__getitem__, math.sin) == before
    assert {residual_at(model, {"t": 0.5, "dx": 0}) for model in models} == {-math.sin(0.5)}
