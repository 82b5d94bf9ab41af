"""Linear programs within larger models, and in studies of them."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx

from argmin_cases import daeo, final
from linear_cases import ramp, two_suppliers
from pyomo_daeo import ArgminBlock, DaeoWarning, Result, SimulationError, gradient, simulate, steady_state
from ranked_models import ranked

pytestmark = pytest.mark.filterwarnings("error")


def times(result):
    return [event.time for event in result.events]


def kinds(result):
    return [event.kind for event in result.events]


def buyer():
    """The demand z needs an equation."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.buy = ArgminBlock(m.t, rule=lambda b, t: two_suppliers(lambda x, m: 0.5, lambda x, m: x)(b, m.z[t], m))
    return m


def test_a_demand_from_an_implicit_equation():
    """z + z^3 = 4 t, and the demand z reaches 1 at t = 0.5."""
    m = buyer()
    m.implicit = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] + m.z[t] ** 3 == 4 * t)
    result = simulate(m)
    assert result.proved and times(result) == approx([0.5], abs=1e-9)


def test_a_demand_that_depends_on_the_decision():
    """The demand is 2.7 t - second, so second = max(2.7 t - 1, 0) / 2."""
    m = buyer()
    m.loop = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == 2.7 * t - m.buy[t].second)
    result = simulate(m)
    assert result.proved and result["buy[:].second"] == approx(np.maximum(2.7 * result.t - 1, 0) / 2, abs=1e-9)


def test_a_step_in_an_input_changes_the_basis():
    m = ramp(two_suppliers(lambda x, m: m.price), lambda b: b.first, price=0.5)
    result = simulate(m, inputs={"price": {0: 0.5, 0.25: 2.0, 0.75: 0.1}})
    assert result.proved and kinds(result) == ["input", "jump"] * 2 and result["q"][-1] == approx(0.5)


def test_a_problem_without_time():
    m = pyo.ConcreteModel()
    m.lp = ArgminBlock(rule=lambda b: two_suppliers(lambda x, m: 0.5, lambda x, m: 1.25)(b, 0, m))
    result = simulate(m)
    assert result.proved and [result["lp.first"][0], result["lp.second"][0]] == [1, 0.25]


def merit_order(b, x, m):
    """Twelve plants of capacity 1, in pairs at the prices 1 to 6. A fuel surcharge doubles them all by x = 1."""
    b.made = pyo.Var(range(12), bounds=(0, 1))
    b.demand = pyo.Constraint(expr=sum(b.made.values()) == m.p * x)
    b.cost = pyo.Objective(expr=sum((1 + x) * (1 + plant // 2) * b.made[plant] for plant in b.made))


def test_a_total_over_all_decisions_is_unique_though_they_are_not():
    m = ramp(merit_order, lambda b: b.cost.expr, p=11.0)
    result = simulate(m, rtol=1e-9, sensitivities=[m.p])
    # Each price level adds max(p x - 2 k, 0) to the cost, from x = s on.
    s = 2 * np.arange(6) / 11
    assert result.proved and result["q"][-1] == approx(11 * ((1 - s) ** 3 / 3 + (1 + s) * (1 - s) ** 2 / 2).sum())
    assert result.sensitivity("q", m.p)[-1] == approx(((1 - s**2) / 2 + (1 - s**3) / 3).sum())


def test_an_integral_may_be_all_that_uses_a_decision():
    m = ramp(two_suppliers(lambda x, m: 0.5, lambda x, m: m.p * x), p=1.6)
    m.bought = Integral(m.t, rule=lambda m, t: m.lp[t].first)
    assert gradient(m, m.bought, [m.p]) == approx([0.5 / 1.6**2])


def tank(end):
    """It is filled at the rate 1.5, and drained by as much as it holds, through the first outlet up to 1."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.level = pyo.Var(m.t)
    m.rise = DerivativeVar(m.level)
    m.level[0].fix(0)
    m.lp = ArgminBlock(m.t, rule=lambda b, t: two_suppliers(lambda x, m: 0.5, lambda x, m: x)(b, m.level[t], m))
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rise[t] == 1.5 - m.lp[t].first - m.lp[t].second)
    return m


def test_a_run_goes_on_from_another_and_comes_to_rest():
    later = simulate(tank(2), start=simulate(tank(2)))
    assert later.proved and later["lp[:].second"][-1] == approx(0.5 - 1.5 * math.exp(-4), abs=1e-6)
    rest = steady_state(tank(1))
    assert rest.proved and rest["lp[:].second"] == approx([0.5])


@pytest.mark.parametrize("half_saturation", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_spent_substrate_ends_nothing_and_costs_few_steps(half_saturation, rtol):
    def limits(t, x, y):
        return [y[0] <= 10 * x[0] / (half_saturation + x[0]), y[1] == 0.1 * y[0]]

    m = daeo(
        lambda t, x, y: [-y[0] * x[1], y[1] * x[1]], lambda t, x, y: -y[1], [(0, None)] * 2, [10, 0.01], 30, limits
    )
    result = simulate(m, rtol=rtol)
    assert result.proved and final(result, 2) == approx([0, 1.01], abs=rtol) and result.stats["steps"] < 200


def test_a_saved_result_has_the_unused_decisions_and_their_tangents(tmp_path):
    m = ramp(two_suppliers(lambda x, m: 0.5, lambda x, m: m.p * x), lambda b: b.first, p=1.6)
    simulate(m, sensitivities=[m.p]).save(tmp_path / "run.npz")
    result = Result.load(tmp_path / "run.npz")
    assert result.value("lp[:].second", [0.5, 0.9]) == approx([0, 0.44])
    assert result.sensitivity("lp[:].second", "p")[-1] == approx(1)
    assert result.sensitivity("q", "p")[-1] == approx(0.5 / 1.6**2)


@pytest.mark.parametrize(
    ("fill", "phrase"),
    [
        (two_suppliers(lambda x, m: m.p + (x - 0.4) ** 2), "grazing"),
        (two_suppliers(lambda x, m: 0.5, lambda x, m: m.p), "rests"),
    ],
)
def test_a_derivative_that_does_not_exist_is_not_given(fill, phrase):
    m = ramp(fill, lambda b: b.second, p=1.0)
    with pytest.warns(DaeoWarning, match=phrase):
        assert math.isnan(simulate(m, sensitivities=[m.p]).sensitivity("q", m.p)[-1])


@pytest.mark.parametrize("varied", [False, True])
def test_a_coefficient_may_be_a_param(varied):
    def fill(b, x, m):
        b.y = pyo.Var(bounds=(0, 1))
        b.limit = pyo.Constraint(expr=m.p * b.y <= x)
        b.gain = pyo.Objective(expr=b.y, sense=pyo.maximize)

    m = ramp(fill, lambda b: b.y, p=0.5)
    result = simulate(m, sensitivities=[m.p] * varied)
    assert result.proved and result["q"][-1] == approx(0.75)
    assert result.sensitivity("q", m.p)[-1] == approx(-0.5) if varied else result.stats["boxes"] == 0


@pytest.mark.parametrize("feedback", [0, 0.2], ids=["alone", "in a loop"])
def test_a_start_from_a_program_with_other_numbers_keeps_nothing_of_its_solution(feedback):
    def plant(conversion):
        m = pyo.ConcreteModel()
        m.t = ContinuousSet(bounds=(0, 1))
        m.x, m.feed = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=1)
        m.dx = DerivativeVar(m.x)

        @m.ArgminBlock(m.t)
        def lp(b, t):
            b.made = pyo.Var(bounds=(0, 100))
            b.limit = pyo.Constraint(expr=b.made <= conversion * m.feed[t])
            b.gain = pyo.Objective(expr=b.made, sense=pyo.maximize)

        m.split = pyo.Constraint(m.t, rule=lambda m, t: m.feed[t] + feedback * m.lp[t].made == m.x[t])
        m.growth = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 0.1 * m.lp[t].made)
        return m

    result = simulate(plant(2), start=simulate(plant(1)))
    assert result.proved and result["lp[:].made"] == approx(2 * result["feed"])


@pytest.mark.parametrize("stock", [1e3, 1e9])
def test_a_large_stock_does_not_excuse_a_small_shortage(stock):
    m = ranked(
        lambda x, y: [y[0]],
        [(2, None)],
        lambda x, y: [y[0] <= x],
        rate=lambda x, y: -x,
        start=stock,
        end=math.log(stock) - 0.6,
    )
    with pytest.raises(SimulationError, match="infeasible") as failure:
        simulate(m)
    assert failure.value.partial["x"][-1] == pytest.approx(2, rel=1e-5)
