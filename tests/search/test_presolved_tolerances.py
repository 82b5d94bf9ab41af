"""Feasibility, the gap and the events hold of the problem as it is written, whatever the presolve makes of it."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import DaeoWarning, SimulationError, simulate
from ranked_models import ranked

FREE, PEAK = (None, None), 0.43


def run(objective, bounds, rows=lambda x, y: [], **options):
    return simulate(ranked(lambda x, y: [objective(x, y)], bounds, rows), **options)


def miss(x, y, level, beyond):
    """The distance from a target that passes the level by `beyond`, round the time PEAK."""
    return y - level - beyond + (x - PEAK) ** 2


def assert_rests_while_beyond(result, beyond):
    assert result.proved
    ends = [PEAK + sign * math.sqrt(beyond) for sign in (-1, 1)]
    assert [(e.kind, e.time) for e in result.events] == [("bound", approx(end, abs=0.02 * beyond**0.5)) for end in ends]


PENALTIES = {
    "step": lambda x, e: pyo.Expr_if(e > 0, 10, 0),
    "epigraph": lambda x, e: 1e3 * (abs(e) + e),
    "varying price": lambda x, e: 1e3 * (1 + x * x) * (abs(e) + e),
    "branches that meet": lambda x, e: pyo.Expr_if(e > 0, 2e3 * e, 0),
}


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("level, beyond, gap", [(1e5, 5e-7, None), (1e5, 5e-4, 1e-6), (350, 3e-6, 1e-6)])
def test_a_kink_that_is_barely_passed(name, level, beyond, gap):
    def cost(x, y):
        return miss(x, y[0], level, beyond) ** 2 + PENALTIES[name](x, y[0] - level)

    result = run(cost, [(0, 2 * level)], gap=gap)
    assert_rests_while_beyond(result, beyond)
    assert result.value("inner[:].y[0]", PEAK) == approx(level, rel=1e-15)
    assert result.stats["gap"] <= (gap or math.inf)


@pytest.mark.parametrize("name", ["epigraph", "varying price"])
def test_the_gap_covers_a_kink_that_is_passed_unnoticed(name):
    def cost(x, y):
        return miss(x, y[0], 1, 2e-11) ** 2 + PENALTIES[name](x, y[0] - 1)

    result = run(cost, [(0, 2)], gap=1e-6)
    assert result.proved and not result.events
    assert 1e-8 < cost(PEAK, [result.value("inner[:].y[0]", PEAK)]) - cost(PEAK, [1]) <= result.stats["gap"] <= 1e-6


@pytest.mark.parametrize(
    "charge", [lambda x, e: pyo.Expr_if(e > 0, 1, 0), lambda x, e: abs(e), lambda x, e: (1 + x * x) * abs(e)]
)
def test_a_constraint_that_moves_along_a_kink(charge):
    result = run(
        lambda x, y: (y[0] + 1) ** 2 + charge(x, y[0] - pyo.sin(x)), [(-4, 4)], lambda x, y: [y[0] >= pyo.sin(x)]
    )
    assert result.proved
    assert result["inner[:].y[0]"] == approx(np.sin(result.t))


@pytest.mark.parametrize("large", [pyo.sqrt, lambda u: 1e-4 * abs(u)])
@pytest.mark.parametrize("lower, beyond, gap", [(-1, 5e-2, None), (-1, 5e-5, 1e-6), (None, 5e-5, 1e-6)])
def test_a_large_argument_does_not_loosen_a_bound(large, lower, beyond, gap):
    result = run(lambda x, y: miss(x, y[0], 0, beyond) ** 2 + large(1e7 + x + 1e-4 * y[0]), [(lower, 0)], gap=gap)
    assert_rests_while_beyond(result, beyond)
    assert result.stats["gap"] <= 1e-6


@pytest.mark.filterwarnings("ignore:Global optimality")
def test_a_large_argument_does_not_loosen_a_constraint():
    def cost(x, y):
        return miss(x, y[0], 1, 5e-4) ** 2 + 1e-9 * abs(1e5 + y[0])

    result = run(cost, [(0, 2)], lambda x, y: [abs(1e5 + y[0]) <= 1e5 + 1], gap=1e-6, max_boxes=2000)
    assert result.value("inner[:].y[0]", PEAK) == approx(1, abs=1e-9)


def test_a_flat_minimum_under_a_root():
    result = run(lambda x, y: (pyo.sqrt(y[0] + pyo.sin(x)) - 1) ** 4, [(-4, 4)])
    assert result.proved
    assert result["inner[:].y[0]"] == approx(1 - np.sin(result.t))


def test_a_large_argument_hides_no_jump():
    result = run(lambda x, y: (0.3 - x) * y[0] + pyo.sqrt(1e8 + x + y[0]), [(0, 1)])
    assert result.proved
    assert [(event.kind, event.time) for event in result.events] == [("jump", approx(0.3 + 0.5e-4, abs=1e-8))]


def test_a_steep_formula_does_not_loosen_its_decision_s_bound():
    def cost(x, y):
        return miss(x, y[1], 1, 5e-4) ** 2

    result = run(cost, [(0, 2e5), (-1, 1)], lambda x, y: [y[1] == y[0] - 1e5], gap=1e-6)
    assert_rests_while_beyond(result, 5e-4)


@pytest.mark.parametrize("level, swing", [(1e5, 0.1), (350, 1e-3)])
def test_a_slow_release_is_an_event(level, swing):
    def cost(x, y):
        return (y[0] - level - swing * (pyo.sin(math.pi * x) - 0.5)) ** 2

    result = run(cost, [(0, 2 * level)], lambda x, y: [y[0] <= level])
    assert [(e.kind, e.time) for e in result.events] == [("bound", approx(t, abs=1e-6)) for t in (1 / 6, 5 / 6)]


@pytest.mark.parametrize(
    "cost, rows",
    [
        (lambda x, y: y[0] ** 2 + (0.5 - x) * y[1], lambda x, y: []),
        (lambda x, y: (y[1] - x) ** 2, lambda x, y: [y[0] == x - 0.5]),
        (lambda x, y: y[1], lambda x, y: [y[0] == x - 0.5]),
    ],
)
def test_a_decision_with_a_formula_jumps_alone(cost, rows):
    result = run(cost, [(-2, 2), FREE], lambda x, y: [y[1] == pyo.Expr_if(y[0] > 0, 1, 0), *rows(x, y)])
    assert [(event.kind, event.time) for event in result.events] == [("jump", approx(0.5))]
    assert result.value("inner[:].y[1]", [0.49, 0.51]) == approx([0, 1])


@pytest.mark.parametrize(
    "term, formula, end",
    [
        (lambda x, y: pyo.log(y[1]), lambda x, y: 0.5 - x, 0.5),
        (lambda x, y: pyo.asin(y[1]), lambda x, y: 2 * x, 0.5),
        (lambda x, y: y[1] * pyo.sqrt(0.5 - x), lambda x, y: x, 0.5),
        (lambda x, y: (y[1] - y[0]) * pyo.sqrt(0.5 - x), lambda x, y: y[0], 0.5),
        (lambda x, y: pyo.log(y[1] - y[0]), lambda x, y: y[0] - 1, 0),
        (lambda x, y: 1 / (y[1] - y[0]), lambda x, y: y[0], 0),
    ],
)
def test_a_term_that_loses_its_decision_keeps_its_domain(term, formula, end):
    with pytest.raises(SimulationError, match="infeasible") as failure:
        run(lambda x, y: (y[0] - x * y[1] / 2) ** 2 + term(x, y), [(-2, 2), FREE], lambda x, y: [y[1] == formula(x, y)])
    assert failure.value.time == approx(end, abs=1e-6)


def test_a_condition_that_a_substitution_cancels():
    def cost(x, y):
        return (y[0] - x) ** 2 + pyo.Expr_if(y[1] > y[0], -1, 0)

    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = run(cost, [(-2, 2), (-3, 3)], lambda x, y: [y[1] == y[0]])
    assert result["inner[:].y[1]"] == approx(result.t)
