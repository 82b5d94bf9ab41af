"""The search at one instant, against dense grids and MAiNGO."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_daeo.search import proof, workspace
from pyomo_daeo.search.all_minima import local_minima
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.proof import Outcome, Search
from search_peers import grid, grid_minima, maingo_minimum
from search_problems import argmin, constraints, dot, multimodal, random_constrained, random_multimodal

NOTHING = np.zeros(0)
pytestmark = pytest.mark.filterwarnings("error::pyomo_daeo.errors.DaeoWarning")


def solve(minimiser, start=None):
    best, verdicts = minimiser.solve(NOTHING, start)
    assert verdicts[-1].outcome is Outcome.PROVED
    return best


def assert_no_other_minimum_passes(minimiser, best):
    """The search alone must get from the worst local minimum to the best, with no help from good starts."""
    others = [other for other in minimiser.multistart(NOTHING, 8) if other.value > best.value + 1e-6]
    for other in others[:1] + others[1:][-1:]:
        assert solve(minimiser, other).value == pytest.approx(best.value, abs=1e-9)


def prove_nonnegative(problem, values, lower, upper, *limits):
    return Search(problem, Path.instant(values), (lower, upper), Limits(*limits)).above_level()


def above(problem, level, lower, upper, max_boxes=200_000):
    """Whether the objective is proved to stay above a level, to within 1e-9."""
    box = np.full(problem.size, lower, dtype=float), np.full(problem.size, upper, dtype=float)
    search = Search(problem, Path.instant(NOTHING), box, Limits(1e-9, max_boxes))
    return search.above_level(level).outcome is Outcome.PROVED


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_never_loses_to_a_grid(size):
    for seed in range(24 // size):
        minimiser = Minimiser(random_multimodal(seed, size), timed=False)
        best = solve(minimiser)
        assert best.value == pytest.approx(multimodal(seed, size)(best.point, np), abs=1e-12)
        assert best.value <= grid(multimodal(seed, size), size, 200_000)[1].min() + 1e-12
        assert_no_other_minimum_passes(minimiser, best)
        assert not above(minimiser.problem, best.value + 1e-8, -2, 2)


@pytest.mark.parametrize("seed, size", [(0, 1), (1, 2), (2, 2), (3, 3), (4, 4)])
def test_agrees_with_maingo(seed, size):
    peer = maingo_minimum(multimodal(seed, size), size)
    assert peer - 1e-4 <= solve(Minimiser(random_multimodal(seed, size), timed=False)).value <= peer + 1e-10


@pytest.mark.parametrize("seed", range(12))
def test_constrained_problems_agree_with_maingo(seed):
    size = 2 + seed // 8
    equalities, inequalities = constraints(seed, size)
    minimiser = Minimiser(random_constrained(seed, size), timed=False)
    best, peer = solve(minimiser), maingo_minimum(multimodal(seed, size), size, equalities, inequalities)
    assert peer - 1e-4 <= best.value <= peer + 1e-6
    assert all(abs(row(best.point)) < 1e-9 for row in equalities)
    assert all(row(best.point) < 1e-9 for row in inequalities)
    assert_no_other_minimum_passes(minimiser, best)
    assert not above(minimiser.problem, best.value + 1e-6, -2, 2, max_boxes=5000)


def test_linear_programs_agree_with_highs():
    random = np.random.default_rng(0)
    for size in (2, 5, 12):
        cost, matrix = random.normal(size=size), random.integers(-1, 3, (size, size))
        rows = [lambda y, row=row: dot(row, y) - 1 for row in matrix]
        block = argmin(lambda y, cost=cost: dot(cost, y), [(0.0, 1.0)] * size, inequalities=rows)
        peer = linprog(cost, matrix, np.ones(size), bounds=(0, 1))
        assert solve(Minimiser(block, timed=False)).value == pytest.approx(peer.fun, abs=1e-9)


@pytest.mark.parametrize("size, seeds", [(1, 8), (2, 4), (3, 1), (4, 1)])
def test_lists_every_minimum_that_a_grid_finds(size, seeds):
    for seed in range(seeds):
        listed = np.array([point for _, point in local_minima(random_multimodal(seed, size), None)])
        for point in grid_minima(multimodal(seed, size), size, 100_000):
            assert np.abs(listed - point).max(axis=1).min() < 1e-4


def test_lists_the_minima_on_a_constraint():
    # On the unit circle, y0^3 - 3 y0 y1^2 = cos 3 angle.
    def saddle(y):
        return y[0] ** 3 - 3 * y[0] * y[1] ** 2

    def disc(y):
        return y[0] ** 2 + y[1] ** 2 - 1

    for rows in ({"equalities": [disc]}, {"inequalities": [disc]}):
        found = local_minima(argmin(saddle, [(-2.0, 2.0)] * 2, **rows), 0.5)
        angles = sorted(math.atan2(point[1], point[0]) % (2 * math.pi) for _, point in found)
        assert angles == pytest.approx(np.array([1, 3, 5]) * math.pi / 3)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_with_entropy_terms_are_sharp_and_safe(seed):
    random, size = np.random.default_rng(seed), 2 + seed % 2
    weights, tilt = random.uniform(0.2, 2, size), random.normal(0, 3, size)
    coupling = random.normal(0, 3, (size, size))

    def objective(y, log=ca.log):
        mixing = sum(dot(row, y) * value for row, value in zip(coupling, y, strict=True)) / (1 + y[0])
        return dot(weights, [value * log(value) for value in y]) + dot(tilt, y) + mixing

    minimiser = Minimiser(argmin(objective, [(0.0, 1.0)] * size), timed=False)
    axis = np.union1d(np.geomspace(1e-12, 1, 15), np.linspace(1e-12, 1, 40))
    places = np.meshgrid(*[axis] * size)
    values = objective(places, np.log)
    lowest = minimiser.descend(NOTHING, np.array([place.flat[values.argmin()] for place in places])).value
    assert lowest <= values.min() + 1e-12
    assert above(minimiser.problem, lowest, 0, 1)
    assert not above(minimiser.problem, lowest + 1e-8, 0, 1)


@pytest.mark.parametrize("rule", [workspace.TAYLOR, workspace.MCCORMICK, workspace.MONOTONICITY, workspace.NEWTON])
def test_one_rule_alone_keeps_the_lower_of_two_wells_with_entropy(rule, monkeypatch):
    monkeypatch.setattr(proof, "rules", rule)
    y, p = ca.SX.sym("y"), ca.SX.sym("p", 4)
    problem = Problem(y, p, y * ca.log(y) + ca.dot(p, y ** ca.DM([0, 1, 2, 3])))
    random = np.random.default_rng(0)
    for _ in range(300):
        lower, upper = random.choice([0.0, 0.05, 0.3]), random.uniform(0.5, 2)
        weights = random.uniform([0, 0, -3, 0], [0, 4, -0.5, 0.5])
        places = np.linspace(lower + 1e-12, upper, 2001)
        weights[0] = -(places * np.log(places) + np.polyval(weights[::-1], places)).min() - 1e-8
        verdict = prove_nonnegative(problem, weights, np.array([lower]), np.array([upper]), 1e-9, 5000)
        assert verdict.outcome is not Outcome.PROVED


@pytest.mark.parametrize("rule", workspace.RULES)
def test_answers_do_not_depend_on_a_rule(rule, monkeypatch):
    blocks = [
        random_multimodal(5, 2),
        random_multimodal(6, 3),
        random_constrained(1, 2),
        random_constrained(3, 2),
    ]
    minimisers = [Minimiser(block, timed=False) for block in blocks]
    expected = [solve(minimiser) for minimiser in minimisers]
    monkeypatch.setattr(proof, "rules", proof.rules & ~(1 << workspace.RULES.index(rule)))
    for minimiser, best in zip(minimisers, expected, strict=True):
        assert solve(minimiser).value == pytest.approx(best.value, abs=1e-9)
        assert not above(minimiser.problem, best.value + 1e-6, -2, 2, max_boxes=5000)


# Each is negative somewhere in [-2, 2], at a place where no derivative vanishes.
IRREGULAR = {
    "edge of a root": lambda y: ca.sqrt(y) + y - 1e-6,
    "edge inside the box": lambda y: ca.sqrt(y - 0.3) + y - 0.300001,
    "kink": lambda y: ca.fabs(y - 1) + 0.1 * (y - 1) - 1e-6,
    "cusp": lambda y: ((y - 0.7) ** 2) ** 0.25 - 1e-3,
    "pole": lambda y: 1e6 + 1 / (y - 0.7),
    "logarithm": lambda y: 20 + ca.log(y),
    "bound": lambda y: 4 - y * y + 0.1 * (y + 2) - 1e-6,
}


@pytest.mark.parametrize("name", IRREGULAR)
def test_irregular_points_are_not_discarded(name):
    y = ca.SX.sym("y")
    assert not above(Problem(y, ca.SX(0, 1), IRREGULAR[name](y)), 0.0, -2, 2)


def test_noise_far_above_the_reference_hides_no_well():
    y = ca.SX.sym("y")
    problem = Problem(y, ca.SX(0, 1), y**8 + 0.1 - 0.2 * ca.exp(-100 * (y - 0.5) ** 2))
    box = np.array([-100.0]), np.array([300.0])
    search = Search(problem, Path.instant(NOTHING), box, Limits(0.0, 10_000, 1e3))
    assert search.above_level().outcome is Outcome.LOWER


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_data_that_are_not_numbers_prove_nothing(bad):
    y, p, one = ca.SX.sym("y"), ca.SX.sym("p"), np.ones(1)
    problem = Problem(y, p, y + p)
    assert prove_nonnegative(problem, bad * one, -one, one, 1e-9, 100).outcome is Outcome.EXHAUSTED
    assert prove_nonnegative(problem, 0 * one, bad * one, one, 1e-9, 100).outcome is Outcome.EXHAUSTED


def test_a_spent_budget_is_no_proof():
    minimiser = Minimiser(random_multimodal(0, 3), timed=False, limits=Limits(max_boxes=20))
    assert minimiser.solve(NOTHING)[1][-1].outcome is Outcome.EXHAUSTED
