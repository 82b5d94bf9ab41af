"""The gap of a linear program is a true bound however far its decisions can go, and it has a ceiling."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from linear_cases import dot, ramp
from pyomo_daeo import DaeoWarning, SimulationError, simulate
from pyomo_daeo.criteria.linear_program.proof import _runs

pytestmark = pytest.mark.filterwarnings("error")


def least_value(costs, rows, limits):
    """The least of costs y over y >= 0 with two equations, in rational arithmetic, from all the vertices."""
    (first, second), (u, v), values = [[*map(Fraction, row)] for row in rows], map(Fraction, limits), []
    for i, j in itertools.combinations(range(len(costs)), 2):
        if determinant := first[i] * second[j] - first[j] * second[i]:
            one, other = (u * second[j] - v * first[j]) / determinant, (v * first[i] - u * second[i]) / determinant
            values += [costs[i] * one + costs[j] * other] * (min(one, other) >= 0)
    return min(values)


@pytest.mark.parametrize("most", [None, 1e20])
@pytest.mark.parametrize("far", [1e3, 1e12])
def test_the_gap_covers_a_far_vertex_that_only_two_rows_together_bound(far, most):
    price = 1 + 2e-15

    def fill(b, x, m):
        b.u, b.v = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, most))
        b.rows = pyo.ConstraintList(rule=[b.u <= b.v, b.v <= 0.5 * b.u + far])
        b.cost = pyo.Objective(expr=b.v - price * b.u)

    result = simulate(ramp(fill))
    loss = (price - 1) * (2 * far - result["lp[:].u"][-1])
    assert result.proved and loss <= result.stats["gap"] <= 1e-14 * far


@pytest.mark.parametrize("seed", range(8))
def test_the_gap_holds_against_rational_arithmetic(seed):
    """Prices tie but for rounding, or cross, on a long thin polytope whose rows have both signs."""
    random = np.random.default_rng(seed)
    mixed = random.normal(size=6) * 10.0 ** random.integers(-7, 1, 6)
    rows = np.array([mixed + 1e-9, 1e-9 - mixed])
    limits = rows @ (np.abs(random.normal(size=6)) + 1e3)
    costs, slopes = random.normal(size=2) @ rows, np.array([0, 0, 0, 0, 1, -1]) * (seed % 2) * np.abs(mixed)

    def fill(b, x, m):
        b.y = pyo.Var(range(6), bounds=(0, None))
        b.rows = pyo.Constraint([0, 1], rule=lambda b, k: dot(rows[k], b.y.values()) == float(limits[k]))
        b.cost = pyo.Objective(expr=dot(costs, b.y.values()) + pyo.cos(3 * x) * dot(slopes, b.y.values()))

    result = simulate(ramp(fill))
    assert result.proved
    for x, *y in zip(result["x"], *(result[f"lp[:].y[{j}]"] for j in range(6)), strict=True):
        prices = [Fraction(c) + Fraction(math.cos(3 * x)) * Fraction(s) for c, s in zip(costs, slopes, strict=True)]
        value = sum(price * Fraction(amount) for price, amount in zip(prices, y, strict=True))
        assert value - least_value(prices, rows, limits) <= result.stats["gap"]


@pytest.mark.parametrize("most", [1e3, 1e12, None])
def test_a_free_cycle_does_not_widen_the_gap(most):
    def fill(b, x, m):
        b.feed, b.out, b.there, b.back = (pyo.Var(bounds=(0, most)) for _ in range(4))
        b.rows = pyo.ConstraintList(rule=[0.3 * b.feed + b.back == b.there, b.there == b.back + 0.7 * b.out])
        b.rows.add(b.feed <= 1 + x)
        b.gain = pyo.Objective(expr=1.1 * b.out, sense=pyo.maximize)

    result = simulate(ramp(fill, lambda b: b.out))
    assert result.proved and result.stats["gap"] < 1e-13 and result["q"][-1] == approx(1.5 * 3 / 7)


def test_a_bargain_beside_a_huge_penalty_is_taken_but_the_gap_is_too_wide():
    """The shortfall is zero, but sets the multipliers, whose rounding is far above the gap's ceiling."""

    def fill(b, x, m):
        b.first, b.second = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
        b.short = pyo.Var()
        b.rows = pyo.ConstraintList(rule=[b.first + b.second == 1, b.first + b.second + b.short == 1])
        b.cost = pyo.Objective(expr=0.999 * b.first + b.second + 1e13 * b.short)
        b.then = pyo.Objective(expr=b.first)

    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(ramp(fill))
    assert result["lp[:].first"][-1] == 1 and not result.proved


def dumping(price):
    def fill(b, x, m):
        b.bought, b.dumped = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        b.demand = pyo.Constraint(expr=b.bought - b.dumped == 1)
        b.cost = pyo.Objective(expr=price(x) * b.bought)

    return ramp(fill, lambda b: b.bought)


def test_a_price_may_touch_zero_along_a_ray():
    result = simulate(dumping(lambda x: 1 + pyo.cos(5 * x)))
    assert result.proved and result.stats["gap"] < 1e-13 and result["q"][-1] == approx(1)


def test_a_run_is_proved_until_it_turns_unbounded():
    with pytest.raises(SimulationError, match="unbounded") as caught:
        simulate(dumping(lambda x: pyo.cos(5 * x)))
    assert caught.value.time == approx(math.pi / 10) and caught.value.partial.proved


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_leap_from_zero_is_proved_in_any_units(scale):
    def fill(b, x, m):
        b.y = pyo.Var(bounds=(0, scale))
        b.cost = pyo.Objective(expr=pyo.cos(5 * x) * b.y)

    result = simulate(ramp(fill, lambda b: b.y))
    assert result.proved and result.stats["gap"] < 1e-12 * scale
    assert result["q"][-1] == approx(scale * math.pi / 5, rel=1e-6, abs=0)


def test_steps_share_a_ceiling_only_while_their_terms_are_alike():
    ceilings = 10.0 ** -np.arange(13)
    runs = list(_runs(np.array([1, 4, 11]), ceilings))
    assert [piece for first, last in runs for piece in range(first, last)] == list(range(1, 12))
    assert all(ceilings[first] <= 30 * ceilings[last - 1] for first, last in runs)
