"""Models that tempt the search to discard the global minimum, against dense grids and enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from argmin_cases import daeo
from pyomo_daeo import ArgminBlock, SimulationError, simulate


def resting(t, x, y):
    return [0] * len(x)


@pytest.mark.parametrize("states", [(40.0, 0.034), (5.9, 0.083), (56.4, 0.083)])
def test_a_hessian_that_shares_terms_with_the_rate_is_right_while_the_states_rest(states):
    def cost(x, y, library):
        return library.sin(y * x[0]) * (x[1] * x[0]) + 0.01 * (y - 1.65) ** 2

    result = simulate(daeo(resting, lambda t, x, y: cost(x, y[0], pyo), [(-30, 30)], states, 1))
    assert result.proved
    found = cost(states, result["inner[:].y[0]"], np)
    assert found.max() <= cost(states, np.linspace(0, 3, 300_001), np).min() + 1e-12


def chosen(rule):
    """The last values of k, in a block whose prices grow with a state."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.x[0].fix(1)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 0.1)
    m.inner = ArgminBlock(m.t, rule=lambda b, t: rule(b, m.x[t]))
    result = simulate(m)
    assert result.proved
    return [result[f"inner[:].k[{i}]"][-1] for i in range(3)]


def total(weights, values):
    return sum(weight * values[i] for i, weight in enumerate(weights))


@pytest.mark.parametrize("is_equation", [False, True])
@pytest.mark.parametrize(
    ("tenths", "limit"), [((22, 16, 9), 34), ((7, 3, 2), 7), ((21, 11, 29), 61), ((10, 6, 20), 22)]
)
def test_whole_numbers_may_meet_a_decimal_limit_exactly(tenths, limit, is_equation):
    gains = [weight + bonus for weight, bonus in zip(tenths, (0.01, 0.03, 0.07), strict=True)]

    def knapsack(b, x):
        b.k = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 5))
        load = total([weight / 10 for weight in tenths], b.k)
        b.full = pyo.Constraint(expr=load == limit / 10 if is_equation else load <= limit / 10)
        b.gain = pyo.Objective(expr=x * total(gains, b.k), sense=pyo.maximize)

    fitting = [k for k in itertools.product(range(6), repeat=3) if total(tenths, k) <= limit]
    assert chosen(knapsack) == list(max(fitting, key=lambda k: total(gains, k)))


@pytest.mark.parametrize("in_bounds", [False, True])
@pytest.mark.parametrize(
    ("capacities", "demand"), [((0.1, 0.7, 1.1), 0.8), ((0.3, 2.3, 2.9), 2.6), ((0.7, 0.3, 1.2), 1)]
)
def test_two_units_may_meet_a_demand_at_full_capacity(capacities, demand, in_bounds):
    def commitment(b, x):
        b.k = pyo.Var(range(3), domain=pyo.Binary)
        b.y = pyo.Var(range(3), bounds=lambda _, i: (0, capacities[i] if in_bounds else None))
        b.running = pyo.Constraint(range(3), rule=lambda b, i: b.y[i] <= (5 if in_bounds else capacities[i]) * b.k[i])
        b.served = pyo.Constraint(expr=sum(b.y.values()) >= demand)
        b.cost = pyo.Objective(expr=x * total(capacities, b.k) + 1e-3 * sum(y**2 for y in b.y.values()))

    assert chosen(commitment) == [1, 1, 0]


FREE = (None, None)
CANCELLING = {
    "squared root": (lambda x, y: pyo.sqrt(y[0]) ** 2 + (y[0] + x) ** 2, None, 0),
    "powers": (lambda x, y: (y[0] ** 0.5) ** 4 + x * y[0], None, 0),
    "circle": (lambda x, y: pyo.sqrt(1 - y[0] ** 2) ** 2 - x * y[0], None, 1),
    "substituted root": (lambda x, y: y[1] ** 2 + (y[0] + x) ** 2, lambda y: pyo.sqrt(y), 0),
    "substituted circle": (lambda x, y: y[1] ** 2 - x * y[0], lambda y: pyo.sqrt(1 - y**2), 1),
    "idle branch": (lambda x, y: pyo.Expr_if(x > 5, pyo.sqrt(y[0]) ** 2, (y[0] + 2) ** 2), None, -2),
    "also in an idle branch": (
        lambda x, y: pyo.sqrt(y[0]) ** 2 + (y[0] + x) ** 2 + pyo.Expr_if(x > 5, pyo.sqrt(y[0]), 0),
        None,
        0,
    ),
    "round an idle branch": (
        lambda x, y: pyo.sqrt(pyo.Expr_if(x > 5, pyo.sqrt(y[0] + 1) - 1, 1)) ** 2 + (y[0] + 2) ** 2,
        None,
        -2,
    ),
}


@pytest.mark.parametrize(("cost", "formula", "best"), CANCELLING.values(), ids=CANCELLING)
def test_a_function_that_cancels_keeps_its_domain(cost, formula, best):
    def link(t, x, y):
        return [y[1] == formula(y[0])] if formula else []

    bounds = [(-3, 3), FREE][: 2 if formula else 1]
    result = simulate(daeo(lambda t, x, y: [0.1], lambda t, x, y: cost(x[0], y), bounds, [1.0], 1, link))
    assert result.proved
    assert result["inner[:].y[0]"] == pytest.approx(best, abs=1e-12)


def test_a_root_inside_another_keeps_its_domain():
    def cost(t, x, y):
        return pyo.sqrt(y[1] - pyo.sqrt(y[0])) + (y[0] - x[0]) ** 2

    result = simulate(daeo(lambda t, x, y: [1], cost, [(-3, 3), FREE], [-1.0], 2))
    assert result.proved
    assert result["inner[:].y[0]"] == pytest.approx(np.maximum(result.t - 1, 0), abs=1e-9)


@pytest.mark.parametrize("load", [lambda k, x: k * (x / k), lambda k, x: k * x / k])
def test_a_divisor_that_cancels_is_still_not_zero(load):
    def rule(b, x):
        b.k = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 4))
        b.h = pyo.Objective(expr=load(b.k[0], x) + load(b.k[1] - 2, x) + b.k[0] + (b.k[1] - 2.1) ** 2 + b.k[2])

    assert chosen(rule) == [1, 3, 0]


@pytest.mark.parametrize("bend", [0, 0.1])
@pytest.mark.parametrize("price", [pyo.sqrt, lambda x: pyo.log(10 * x), lambda x: x**1.5])
def test_an_idle_branch_may_be_undefined_at_the_states(price, bend):
    def cost(t, x, y):
        return pyo.Expr_if(x[0] >= 0.5, -price(x[0]), 1) * y[0] - bend * y[0] ** 2

    result = simulate(daeo(lambda t, x, y: [1], cost, [(-3, 3)], [-1.0], 2))
    assert result.proved
    away = abs(result.t - 1.5) > 1e-6
    assert result["inner[:].y[0]"][away] == pytest.approx(3 * np.sign(result.t[away] - 1.5))


def flat_beside_a_well(u, x):
    """Zero at u = 0. The least value is below that once x > 0.3."""
    return u**4 * ((u - 1) ** 2 + 0.3 - x)


@pytest.mark.parametrize(
    ("centre", "bounds"), [(350, (0, 700)), (350, (300, 400)), (1e4, (9950, 10050)), (1e4, (0, 2e4)), (1e5, (0, 2e5))]
)
def test_a_flat_minimum_far_from_zero_is_overtaken(centre, bounds):
    result = simulate(
        daeo(lambda t, x, y: [1], lambda t, x, y: flat_beside_a_well(y[0] - centre, x[0]), [bounds], [-1.0], 2)
    )
    assert result.proved and result.stats["gap"] < 1e-6
    assert [event.time for event in result.events] == pytest.approx([1.3])


@pytest.mark.parametrize(("pace", "width"), [(300, 1), (0, 0.01), (0, 1e-4)])
def test_a_flat_minimum_is_overtaken_though_it_travels_far_or_is_narrow(pace, width):
    def cost(t, x, y):
        return flat_beside_a_well((y[0] - pace * x[0]) / width, x[0])

    result = simulate(daeo(lambda t, x, y: [1], cost, [(-1 - 2 * pace, 1 + 2 * pace)], [-1.0], 2))
    assert result.proved
    assert [event.time for event in result.events] == pytest.approx([1.3])


@pytest.mark.filterwarnings("ignore::pyomo_daeo.DaeoWarning")
@pytest.mark.parametrize("centre", [1e3, 1e5, 1e7])
def test_wells_far_from_zero_are_right_or_unproved(centre):
    def cost(t, x, y):
        return ((y[0] - centre) ** 2 - 1) ** 2 + 0.1 * (0.3 - x[0]) * (y[0] - centre)

    result = simulate(daeo(lambda t, x, y: [1], cost, [(0, 2 * centre)], [-1.0], 2), max_boxes=20_000)
    assert result.stats["gap"] < 1e-6 and (result.proved or centre > 1e6)
    assert not result.proved or result["inner[:].y[0]"][[0, -1]] - centre == pytest.approx([-1, 1], abs=0.02)


@pytest.mark.parametrize(("penalty", "target"), [(1e12, 0), (1e18, -1)])
def test_a_penalty_that_was_lifted_widens_no_gap(penalty, target):
    def cost(t, x, y):
        return pyo.Expr_if(x[0] <= 0, penalty, 0) * (y[0] - target) ** 2 + flat_beside_a_well(y[0], x[0])

    result = simulate(daeo(lambda t, x, y: [1], cost, [(-2, 2)], [-1.0], 2))
    assert result.proved
    assert result.events[-1].time == pytest.approx(1.3)
    assert result.stats["gap"] < 1e-6


@pytest.mark.parametrize("far", [1e7, 1e13])
def test_a_decision_that_was_once_large_makes_nothing_feasible(far):
    def limit(x):
        return pyo.Expr_if(x[0] <= 2, far, 7)

    m = daeo(
        lambda t, x, y: [1],
        lambda t, x, y: (y[0] - 2 * limit(x)) ** 2,
        [(0, 1e14)],
        [0.0],
        10,
        lambda t, x, y: [y[0] >= x[0], y[0] <= limit(x)],
    )
    with pytest.raises(SimulationError) as failure:
        simulate(m)
    assert failure.value.time == pytest.approx(7, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*not unique")
@pytest.mark.parametrize("prices", [(1, 1, 2), (0, 0, 1)])
def test_an_exact_tie_of_integers_is_proved(prices):
    def either(b, x):
        b.k = pyo.Var(range(3), domain=pyo.Binary)
        b.one = pyo.Constraint(expr=sum(b.k.values()) == 1)
        b.cost = pyo.Objective(expr=total(prices, b.k))

    assert chosen(either) in ([1, 0, 0], [0, 1, 0])


def test_a_strict_condition_on_thirds_and_sevenths_is_false_where_it_is_zero():
    prices = (1 / 3 + 1e-6, 1 / 7 + 3e-6, 1 / 11)

    def bonus(b, x):
        b.k = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 4))
        share = b.k[0] / 3 + b.k[1] / 7 + b.k[2] / 11
        b.cost = pyo.Objective(expr=x * total(prices, b.k) + pyo.Expr_if(share > 13 / 21, 0, 10))

    earning = [k for k in itertools.product(range(5), repeat=3) if total((77, 33, 21), k) > 143]
    assert chosen(bonus) == list(min(earning, key=lambda k: total(prices, k)))
