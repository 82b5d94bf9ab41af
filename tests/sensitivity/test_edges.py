"""Derivatives through events at which a piece of the feasible set is born or dies."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_daeo import DaeoWarning, gradient, simulate

pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")


def boilers(first, growth, least=2.0, most=5.0, small=None):
    """A cheap boiler runs from its least load to its greatest, if it meets the demand alone. Else a dear one does."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    for name, value in {"growth": growth, "least": least, "most": most, "price": 3.0, "small": small or 0}.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    m.demand, m.cost = pyo.Var(m.t, initialize=first), pyo.Var(m.t, initialize=0)
    m.ddemand, m.dcost = DerivativeVar(m.demand), DerivativeVar(m.cost)

    @m.ArgminBlock(m.t)
    def plan(b, t):
        b.on, b.cheap, b.dear = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20))
        b.low = pyo.Constraint(expr=b.cheap >= m.least * b.on)
        b.high = pyo.Constraint(expr=b.cheap <= m.most * b.on)
        b.either = pyo.Constraint(expr=b.dear <= 20 * (1 - b.on))
        b.meet = pyo.Constraint(expr=b.cheap + b.dear == m.demand[t])
        if small:
            b.also = pyo.Constraint(expr=b.cheap >= m.small * b.on)
        b.bill = pyo.Objective(expr=b.cheap + m.price * b.dear)

    m.grows = pyo.Constraint(m.t, rule=lambda m, t: m.ddemand[t] == m.growth * m.demand[t])
    m.pays = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.plan[t].bill)
    return m


@pytest.mark.parametrize(("first", "growth"), [(1.0, 1.0), (8.0, -1.0)])
def test_a_least_and_a_greatest_load_move_their_events(first, growth):
    """The cost is price × all that is delivered, less (price - 1) (most - least) / |growth|."""
    m = boilers(first, growth)
    wrt, last = [m.price, m.least, m.most, m.growth], first * math.exp(2 * growth)
    delivered = (last - first) / growth
    exact = [delivered - 3, 2, -2, 3 * (2 * last - delivered) / growth + 6 * growth]
    result = simulate(m, sensitivities=wrt, rtol=1e-9)
    assert [result.sensitivity(m.cost, p)[-1] for p in wrt] == pytest.approx(exact, rel=1e-5)
    assert gradient(m, m.cost[2], wrt, rtol=1e-9) == pytest.approx(exact, rel=1e-5)
    jumps = [event for event in result.events if event.kind == "jump"][:: int(growth)]
    moved = np.array([[event.sensitivity(p) for p in wrt[:3]] for event in jumps])
    assert moved == pytest.approx(growth * np.array([[0, 1 / 2, 0], [0, 0, 1 / 5]]), abs=1e-6)


def test_two_limits_that_close_a_piece_together_leave_a_kink():
    m = boilers(1.0, 1.0, small=2.0)
    with pytest.warns(DaeoWarning, match="born"):
        assert math.isnan(simulate(m, sensitivities=[m.least]).sensitivity(m.cost, m.least)[-1])


@pytest.mark.parametrize("options", [{}, {"method": "trapezoid", "step": 0.05}])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_vertex_on_a_curved_limit(sign, options):
    """y is -√p while the lower limit allows, and else √p. The limit passes -√p at t = 1 + sign (√p - 1)."""
    m = pyo.ConcreteModel()
    m.t, m.p = ContinuousSet(bounds=(0, 2)), pyo.Param(initialize=1.1, mutable=True)
    m.x = pyo.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-5, 5))
        b.outside = pyo.Constraint(expr=b.y**2 >= m.p)
        b.above = pyo.Constraint(expr=b.y >= -1 - sign * (t - 1))
        b.h = pyo.Objective(expr=(b.y + 0.9) ** 2)

    m.sums = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y)
    root = math.sqrt(1.1)  # x(2) = 2 √p (√p - 1)
    assert gradient(m, m.x[2], [m.p], **options) == pytest.approx([2 - 1 / root], rel=1e-5)
