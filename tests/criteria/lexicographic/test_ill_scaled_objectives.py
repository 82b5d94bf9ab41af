"""Later objectives must not undo an earlier one, nor miss one of its minimisers, where terms are small or hidden."""

import warnings

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import SimulationError, simulate
from pyomo_daeo.criteria.lexicographic.first_problem import determined_by, split_of
from pyomo_daeo.graph.model import Argmin, Unknown
from ranked_models import ranked, samples


def determined(objective, size):
    decisions = [Unknown(f"y{i}", ca.SX.sym(f"y{i}"), None, 0.0, 2.0) for i in range(size)]
    block = Argmin("inner", decisions, objective(ca.SX.sym("x"), [decision.symbol for decision in decisions]))
    return determined_by(split_of(block)[1].forms, decisions)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y: (1e3 * (y[0] + y[1] - x)) ** 2 + 1e-12 * (y[0] ** 2 + y[1] ** 2),
        lambda x, y: 1e12 * (y[0] + y[1] - x) ** 2 + 1e-3 * y[0] * y[1],
        lambda x, y: 1e14 * (y[0] - y[1]) ** 2 + (y[0] - x) ** 2,
        lambda x, y: 3e13 * (y[0] ** 2 - 2 * y[0] * y[1] + y[1] ** 2) + (y[0] - x) ** 2,
    ],
)
def test_small_square_leaves_no_freedom(objective):
    assert determined(objective, 2).all()


@pytest.mark.parametrize("seed", range(5))
def test_rounded_products_of_decimals_leave_freedom(seed):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(0.1, 2, (3, 5)).round(2) * 10.0 ** rng.integers(-3, 4, 5)
    hessian = rows.T @ rows
    assert not determined(lambda x, y: sum(hessian[i, j] * y[i] * y[j] for i, j in np.ndindex(5, 5)), 5).any()


@pytest.mark.parametrize("sign", [-1, 1])
def test_wells_either_side_of_a_hidden_kink(sign):
    result = simulate(ranked(lambda x, y: [y[0] ** 2 - pyo.sqrt(y[0] ** 2), sign * (1 + x) * y[0]], [(-2, 2)]))
    assert result.proved
    for _, y in samples(result):
        assert y == approx([-0.5 * sign])


def test_small_decision_stays_locked_beside_a_large_one():
    def objectives(x, y):
        return [1e4 * y[1] - y[0], (1e-9 * y[0] + 1e4 * y[1] + y[2] - 1 - x) ** 2 - 1e4 * y[1]]

    m = ranked(objectives, [(0, 1e9), (0, 1e-4), (0, 2)], lambda x, y: [1e-9 * y[0] + 1e4 * y[1] <= 3], start=0.2)
    assert (result := simulate(m)).proved
    for x, y in samples(result):
        assert y == approx([1e9, 0, x], rel=1e-9)


@pytest.mark.parametrize("sign", [-1, 1])
def test_integer_counts_beside_a_large_term(sign):
    def objectives(x, y):
        return [(y[0] - 0.5) ** 2 + (y[1] - 1e6 - x) ** 2, sign * y[0] + y[1]]

    result = simulate(ranked(objectives, [(0, 1), (0, 3e6)], lambda x, y: [y[1] >= y[0]], whole=1))
    assert result.proved
    for x, y in samples(result):
        assert y == approx([int(sign < 0), 1e6 + x], rel=1e-12)


@pytest.mark.parametrize(
    "first, bounds, rows, whole",
    [
        (lambda y: (y[0] + y[1] - 1000.5) ** 2, [(0, 1), (0, 3000)], lambda x, y: [y[1] == 1000], 1),
        (lambda y: (y[0] * y[1] - 0.5) ** 2, [(0, 1)] * 2, lambda x, y: [y[0] == y[1], y[0] * (1 - y[0]) <= 0], 0),
    ],
    ids=["an integer in a large form", "a form without a slope"],
)
@pytest.mark.parametrize("sign", [-1, 1])
def test_tie_that_cannot_be_broken_is_noticed(first, bounds, rows, whole, sign):
    """The first objective is the same at y[0] = 0 and 1, and its form does not determine that decision."""
    with pytest.raises(SimulationError, match="several minimisers"):
        simulate(ranked(lambda x, y: [first(y), sign * (1 + x) * y[0]], bounds, rows, whole))


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    "objectives, bounds, rows, best",
    [
        (
            lambda s, y: [-((y[0] - 1000.25) ** 2), s * y[0]],
            [(0, 2000)],
            lambda x, y: [y[0] >= 1000, y[0] <= 1000.5],
            lambda s: 1000.25 - s / 4,
        ),
        (lambda s, y: [(y[0] ** 2 - 1) ** 2, y[0] ** 2 + s * 1e-6 * y[0]], [(-2, 2)], lambda x, y: [], lambda s: -s),
        (
            lambda s, y: [(y[0] ** 2 - 1) ** 2 + (y[1] - 1e6) ** 2, y[1] + s * y[0]],
            [(-2, 2), (0, 2e6)],
            lambda x, y: [y[0] <= y[1]],
            lambda s: -s,
        ),
    ],
    ids=["corners that are close", "a faint preference", "a preference beside a large term"],
)
def test_small_differences_between_tied_minimisers_count(objectives, bounds, rows, best, sign):
    result = simulate(ranked(lambda x, y: objectives(sign, y), bounds, rows))
    assert result.proved
    for _, y in samples(result):
        assert y[0] == approx(best(sign), rel=1e-12)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_gap_covers_a_preference_that_turns_by_a_hair(sign):
    result = simulate(
        ranked(lambda x, y: [(y[0] ** 2 - 1) ** 2, y[0] ** 2 + sign * 1e-6 * (x - 0.5) * y[0]], [(-2, 2)])
    )
    assert result.proved
    for x, y in samples(result):
        assert 1e-6 * (sign * (x - 0.5) * y[0] + abs(x - 0.5)) <= result.stats["gap"] < 1e-4


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_gap_covers_the_wrong_branch_just_after_a_fork(sign):
    result = simulate(ranked(lambda x, y: [((y[0] - 1) ** 2 - x + 0.5) ** 2, sign * y[0]], [(-2, 3)]))
    ages = np.geomspace(1e-8, 0.4, 50)
    excess = sign * (result.value("inner[:].y[0]", 0.5 + ages) - 1) + np.sqrt(ages)
    assert result.proved and excess.max() <= result.stats["gap"] < 1e-2


def test_a_bound_s_tolerance_does_not_pay_for_an_earlier_objective():
    """At a price of 1e13, y[0] = -1e-13 would make up for y[1] = 1."""

    def objectives(x, y):
        return [1e13 * y[0] + y[1] + (y[2] - x) ** 2, (y[1] - 1) ** 2 + (y[0] - 1) ** 2]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = simulate(ranked(objectives, [(0, 2)] * 3, lambda x, y: [sum(y) <= 5]))
    assert not result.proved or result["inner[:].y[1]"].max() <= result.stats["gap"] < 1e-6


@pytest.mark.parametrize("size", [20, 2000])
def test_a_tie_between_integers_in_a_form_without_a_slope(size):
    def objectives(x, y):
        return [(y[0] * y[1] + x) ** 2 - (2 * size + 1) * y[0], -y[0]]

    m = ranked(objectives, [(0, 1)] * 2, lambda x, y: [y[0] == y[1]], whole=2, rate=lambda x, y: 0, start=size)
    with pytest.raises(SimulationError, match="several minimisers"):
        simulate(m)
