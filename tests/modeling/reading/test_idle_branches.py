"""A branch that is not taken has no say in where a block's decisions may be."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_daeo import ArgminBlock, ModelError, simulate
from pyomo_models import ode

# Each is undefined at y = -1, and has its minimum at the number beside it.
EARLY = {
    "log": (lambda y: y - pyo.log(y), 1.0),
    "entropy": (lambda y: 2 * y * pyo.log(y), 1 / math.e),
    "root": (lambda y: y - 2 * pyo.sqrt(y), 1.0),
    "power": (lambda y: y**2.5 - 2.5 * y, 1.0),
    "quotient": (lambda y: (y - 1) ** 2 / (y + 1) ** 2, 1.0),
    "arcsine": (lambda y: pyo.asin(y - 1) ** 2, 1.0),
}
FORMS = {
    "state": lambda m, t, early, late: pyo.Expr_if(m.x[t] <= 0.5, early, late),
    "time": lambda m, t, early, late: early if t <= 0.5 else late,
    "nested": lambda m, t, early, late: pyo.Expr_if(m.x[t] >= 0.5, late, pyo.Expr_if(m.x[t] >= 2, late, early)),
}


def late(y):
    """A deep well at -1, and a shallow one near 1."""
    return (y + 1) ** 2 * ((y - 1) ** 2 + 0.05)


def solved(fill):
    m = ode(lambda m, t: 1.0)

    def rule(b, t):
        b.y = pyo.Var(bounds=(-2, 1.9))
        fill(m, b, t)

    m.inner = ArgminBlock(m.t, rule=rule)
    result = simulate(m)
    assert result.proved
    return result["inner.y"][[0, -1]]


@pytest.mark.parametrize(("name", "form"), [*((name, "state") for name in EARLY), ("log", "time"), ("log", "nested")])
def test_in_an_objective(name, form):
    early, minimiser = EARLY[name]

    def fill(m, b, t):
        b.h = pyo.Objective(expr=-FORMS[form](m, t, early(b.y), late(b.y)), sense=pyo.maximize)

    assert solved(fill) == pytest.approx([minimiser, -1])


def test_in_a_constraint():
    def fill(m, b, t):
        b.h = pyo.Objective(expr=late(b.y))
        b.limit = pyo.Constraint(expr=pyo.Expr_if(m.x[t] <= 0.5, pyo.log(b.y), b.y + 3) >= 0)

    assert solved(fill) == pytest.approx([1, -1])


def test_a_function_that_is_also_used_outside_the_branch_still_restricts():
    def fill(m, b, t):
        square = pyo.log(b.y) ** 2
        b.h = pyo.Objective(expr=square + pyo.Expr_if(m.x[t] <= 0.5, square, (b.y**2 - 1) ** 2))

    assert solved(fill) == pytest.approx([1, 1])


def test_in_a_condition_on_the_decisions():
    def fill(m, b, t):
        level = pyo.Expr_if(m.x[t] <= 0.5, pyo.log(b.y), b.y)
        b.h = pyo.Objective(expr=(b.y**2 - 1) ** 2 + pyo.Expr_if(level >= -0.5, 1, 0.9))

    first, last = solved(fill)
    assert first == pytest.approx(1) and last == pytest.approx(-1)


HIDDEN_KINKS = {
    "state": lambda x, y: pyo.Expr_if(x <= 0.5, abs(pyo.log(y)), late(y)),
    "decision": lambda x, y: pyo.Expr_if(y >= 0.5, pyo.Expr_if(pyo.log(y) >= 0, 1, 2), late(y)),
}


@pytest.mark.parametrize("name", HIDDEN_KINKS)
def test_a_condition_in_a_branch_must_be_defined_throughout(name):
    def fill(m, b, t):
        b.h = pyo.Objective(expr=HIDDEN_KINKS[name](m.x[t], b.y))

    with pytest.raises(ModelError, match="inside a branch"):
        solved(fill)


def test_a_condition_that_always_counts_need_not_be():
    def fill(m, b, t):
        b.h = pyo.Objective(expr=abs(abs(pyo.log(b.y)) + 1) + 5 * (b.y - 0.2) ** 2)

    assert solved(fill) == pytest.approx([0.1 + math.sqrt(0.11)] * 2)
