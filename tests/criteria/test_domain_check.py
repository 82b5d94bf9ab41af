"""A condition, a price or a limit that is undefined for a moment leaves that moment unproved."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import DaeoWarning, When, simulate
from ranked_models import ranked

CENTRE = 0.617


def dip(t, depth):
    return 1 - depth * pyo.exp(-(((t - CENTRE) / 1e-3) ** 2))


def clock(rate=lambda x: 1):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(0)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m.x[t]))
    return m


def with_action(depth):
    m = clock()
    m.stop = When(m.t, condition=lambda m, t: pyo.log(dip(m.x[t], depth)) >= 1, stop=True)
    return m


MODELS = {
    "branch": lambda depth: clock(lambda x: pyo.Expr_if(pyo.log(dip(x, depth)) <= 1, 1, 0)),
    "action": with_action,
    "price": lambda depth: ranked(lambda x, y: [(1 + pyo.sqrt(dip(x, depth))) * y[0]], [(0, 1)]),
    "limit": lambda depth: ranked(lambda x, y: [y[0]], [(0, 1)], lambda x, y: [y[0] <= 1 + dip(x, depth) ** 0.6]),
}


@pytest.mark.parametrize("name", MODELS)
def test_an_argument_that_dips_out_of_its_domain(name):
    assert simulate(MODELS[name](0.999)).proved
    with pytest.warns(DaeoWarning, match="could not be"):
        result = simulate(MODELS[name](1.001))
    assert any(0.5 < start <= CENTRE <= end for start, end in result.unproved)


@pytest.mark.parametrize(
    "signal",
    [lambda x: pyo.sqrt(abs(x - 0.4)), lambda x: x**1.5],
)
def test_an_argument_that_only_reaches_the_edge(signal):
    result = simulate(clock(lambda x: pyo.Expr_if(signal(x) >= 0.7, 2, 1)))
    assert result.proved and result["x"][-1] > 1


def test_a_dip_that_is_tiny_beside_the_argument_s_terms():
    with pytest.warns(DaeoWarning, match="could not be"):
        simulate(ranked(lambda x, y: [y[0] * (1 + pyo.sqrt(1e9 * (x - CENTRE) ** 2 - 1))], [(0, 3)]))


@pytest.mark.parametrize("way", [1, -1])
def test_a_branch_that_is_not_taken_leaves_a_condition_defined(way):
    def overflow(x):
        return pyo.Expr_if(way * (x - 0.5) >= 0, pyo.sqrt(way * (x - 0.5)), 0)

    m = clock()
    m.z = pyo.Var(m.t)
    m.alarm = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == pyo.Expr_if(overflow(m.x[t]) >= 0.5, 1, 0))
    m.stop = When(m.t, condition=lambda m, t: overflow(m.x[t]) >= 2, stop=True)
    result = simulate(m)
    assert result.proved and [event.time for event in result.events] == pytest.approx(sorted([0.5, 0.5 + way / 4]))
