"""What counts as zero in a condition goes by the size of its terms at that time."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_daeo import ArgminBlock, ModelError, SimulationError, When, simulate
from pyomo_models import ode


def fading(t):
    """It starts at 1e14, falls through zero, and comes back above it for a moment, by 5e-4."""
    return 1e14 * pyo.exp(-t) + 1e-3 * pyo.exp(-(((t - 55) / 0.01) ** 2)) - 5e-4


FALLS, HALF = math.log(2e17), 0.01 * math.sqrt(math.log(2))


def test_a_switch_whose_terms_were_once_huge():
    result = simulate(ode(lambda m, t: pyo.Expr_if(fading(t) >= 0, 1, 0), points=(1, 60)))
    assert result.proved
    assert [event.time for event in result.events] == pytest.approx([FALLS, 55 - HALF, 55 + HALF], abs=1e-7)


def test_an_action_whose_terms_were_once_huge():
    m = ode(lambda m, t: 0.0, points=(0, 60))
    m.count = When(m.t, condition=lambda m, t: fading(t) >= 0, assign=lambda m, t: [(m.x[t], m.x[t] + 1)])
    assert [event.time for event in simulate(m).events] == pytest.approx([0, 55 - HALF], abs=1e-7)


def with_limit(form, off):
    """x = t, and a limit that is `off` until t = 2, and then 7. Also the options of the run."""
    m = ode(lambda m, t: 1.0, points=(0, 10))
    m.x[0].fix(0)
    m.u = pyo.Var(m.t)
    if form == "action":
        m.u[0].fix(off)
        m.arm = When(m.t, condition=lambda m, t: m.x[t] >= 2, assign=lambda m, t: [(m.u[t], t + 5)])
    if form == "binary":
        m.u.domain = pyo.Binary
        m.u[0].fix(0)
        m.arm = When(m.t, condition=lambda m, t: m.x[t] >= 2, assign=lambda m, t: [(m.u[t], 1)])
    rules = {
        "binary": lambda m, t: 7 + off * (1 - m.u[t]),
        "time": lambda m, t: pyo.Expr_if(t >= 2, 7 + 1e-12 * m.x[t], off),
        "big_m": lambda m, t: 7 + off * (1 - m.u[t]),
        "state": lambda m, t: pyo.Expr_if(m.x[t] >= 2, 7, off),
        "negated": lambda m, t: pyo.Expr_if(pyo.lnot(pyo.land(m.x[t] >= 1, m.x[t] >= 2)), off, 7),
    }
    m.limit = pyo.Expression(m.t, rule=rules.get(form, lambda m, t: m.u[t]))
    steps = {"input": {0: off, 2: 7}, "big_m": {0: 0, 2: 1}}
    return m, {"inputs": {m.u: steps[form]}} if form in steps else {}


@pytest.mark.parametrize("off", [1e13, 1e20])
@pytest.mark.parametrize("form", ["input", "action", "big_m", "binary", "time", "state", "negated"])
@pytest.mark.parametrize("reader", ["when", "switch", "bound", "price"])
def test_a_limit_that_was_once_out_of_reach(reader, form, off):
    def program(b, t):
        b.y = pyo.Var(bounds=(0, 100))
        b.cost = pyo.Objective(expr=-b.y if reader == "bound" else (m.limit[t] - m.x[t]) * b.y)
        if reader == "bound":
            b.limit, b.stock = pyo.Constraint(expr=b.y <= m.limit[t]), pyo.Constraint(expr=b.y <= m.x[t])

    m, options = with_limit(form, off)
    if reader == "when":
        m.reader = When(m.t, condition=lambda m, t: m.x[t] >= m.limit[t], stop=True)
    elif reader == "switch":
        m.z = pyo.Var(m.t)
        m.reader = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == pyo.Expr_if(m.x[t] >= m.limit[t], 1, 0))
    else:
        m.reader = ArgminBlock(m.t, rule=program)
    result = simulate(m, **options)
    assert result.proved
    assert (result.events[-1].block, result.events[-1].time) == ("reader", pytest.approx(7, abs=1e-9))


@pytest.mark.parametrize("form", ["input", "action", "state"])
@pytest.mark.parametrize(("demand", "end"), [(0, 7), (6, 2)], ids=["later", "at_the_step"])
def test_a_program_turns_infeasible_at_a_limit_that_was_once_out_of_reach(form, demand, end):
    def program(b, t):
        b.y = pyo.Var(bounds=(0, 100))
        b.limit, b.demand = pyo.Constraint(expr=b.y <= m.limit[t]), pyo.Constraint(expr=b.y >= m.x[t] + demand)
        b.cost = pyo.Objective(expr=b.y)

    m, options = with_limit(form, 1e9)
    m.reader = ArgminBlock(m.t, rule=program)
    with pytest.raises(SimulationError, match="infeasible") as caught:
        simulate(m, **options)
    assert caught.value.time == pytest.approx(end, abs=1e-4)


def test_what_an_action_leaves_of_a_difference_counts_as_zero():
    m = ode(lambda m, t: 0.0, points=(0, 2))
    m.x[0].fix(0.1 + 0.2)
    m.draw = When(m.t, condition=lambda m, t: t >= 1, assign=lambda m, t: [(m.x[t], m.x[t] - 0.3)])
    m.empty = When(m.t, condition=lambda m, t: m.x[t] <= 0, stop=True)
    assert simulate(m).t[-1] == 1


def test_a_held_binary_is_carried_over_only_as_0_or_1():
    binary = with_limit("binary", 100)[0]
    assert simulate(binary, start=simulate(binary))["u"][0] == 1
    with pytest.raises(ModelError, match="has 'u' = 7, but it is Binary"):
        simulate(binary, start=simulate(with_limit("action", 100)[0]))
