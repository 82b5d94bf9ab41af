"""Several objectives outside a linear program, against closed forms, enumeration and SciPy."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from pytest import approx
from scipy.optimize import linprog, lsq_linear

from pyomo_daeo import DaeoWarning, SimulationError, simulate
from ranked_models import ranked, samples

pytestmark = pytest.mark.filterwarnings("error")

SEEDS = range(3)


def dot(weights, values):
    return sum(float(weight) * value for weight, value in zip(weights, values, strict=True))


def decay(x, y):
    return -x


def allocation(x, y):
    return [(y[0] + 2 * y[1] - x) ** 2, y[0] ** 2 + y[1] ** 2]


def allocated(x):
    return [min(x - 2 * min(0.4 * x, 1), 2), min(0.4 * x, 1)]


def wells(x, y):
    return (y[0] ** 2 - 1 - x) ** 2


def cheapest(x, y):
    return [x * (y[0] + y[1]) + 0.5 * y[2], y[0] ** 2 + 2 * y[1] ** 2 + y[2] ** 2]


def shares(x, y):
    return [sum(y) == 1]


CASES = {
    "face of a linear program": (
        ranked(
            lambda x, y: [-sum(y), y[0] ** 2 + y[1] ** 2],
            [(0, 1), (0, 2)],
            lambda x, y: [sum(y) <= x],
            rate=lambda x, y: -sum(y),
            start=3.5,
        ),
        lambda x: [min(x / 2, 1), min(x, 3) - min(x / 2, 1)],
        [("bound", 1 / 6), ("bound", 1 / 6 + math.log(1.5))],
    ),
    "prices that cross": (
        ranked(cheapest, [(0, 1)] * 3, shares),
        lambda x: [2 / 3, 1 / 3, 0] if x < 0.5 else [0, 0, 1],
        [("jump", 0.5)],
    ),
    "a price that leaves zero": (
        ranked(lambda x, y: [pyo.Expr_if(x > 0.5, x - 0.5, 0) * y[0], (y[0] - 0.3) ** 2], [(0, 1)]),
        lambda x: [0.3 * (x < 0.5)],
        [("switch", 0.5), ("jump", 0.5)],
    ),
    "least squares": (
        ranked(allocation, [(0, 2), (0, 1)], rate=decay, start=5),
        allocated,
        [("bound", math.log(5 / 4)), ("bound", math.log(2))],
    ),
    "least squares without bounds": (ranked(allocation, [(None, None)] * 2), lambda x: [0.2 * x, 0.4 * x], []),
    "least squares multiplied out": (
        ranked(
            lambda x, y: [y[0] ** 2 + 2 * y[0] * y[1] + y[1] ** 2 - 2 * x * sum(y), y[0] ** 2 + y[1] ** 2],
            [(-2, 2)] * 2,
        ),
        lambda x: [x / 2, x / 2],
        [],
    ),
    "least absolute values": (
        ranked(lambda x, y: [allocation(x, y)[0], abs(y[0]) + abs(y[1])], [(-2, 2), (-1, 1)], rate=decay, start=3),
        lambda x: [max(x - 2, 0), min(x / 2, 1)],
        [("bound", math.log(1.5))],
    ),
    "three levels": (
        ranked(lambda x, y: [(sum(y) - x) ** 2, (y[0] - y[1] - 1) ** 2, y[2] ** 2], [(-3, 3)] * 3),
        lambda x: [(x + 1) / 2, (x - 1) / 2, 0],
        [],
    ),
    "a unique minimiser that jumps": (
        ranked(lambda x, y: [(1 - y[0] ** 2) ** 2 - (x - 0.5) * pyo.sin(y[0] * math.pi / 2), y[0]], [(-2, 2)]),
        lambda x: [np.sign(x - 0.5)],
        [("jump", 0.5)],
    ),
    "a cost variable": (
        ranked(
            lambda x, y: [y[2], (y[1] - y[0]) ** 2],
            [(-2, 2), (-2, 2), (None, None)],
            lambda x, y: [y[2] >= (y[0] - x) ** 2],
        ),
        lambda x: [x, x, 0],
        [],
    ),
    "tied wells, and a preference that changes": (
        ranked(lambda x, y: [wells(x, y), (y[0] - x + 0.5) ** 2], [(-3, 3)]),
        lambda x: [np.sign(x - 0.5) * math.sqrt(1 + x)],
        [("jump", 0.5)],
    ),
    "tied wells, and a free decision": (
        ranked(lambda x, y: [wells(x, y), -y[0], (y[1] - y[0]) ** 2], [(-3, 3)] * 2),
        lambda x: [math.sqrt(1 + x)] * 2,
        [],
    ),
    "a well that moves, beside a decision that it leaves free": (
        ranked(lambda x, y: [pyo.cos(y[0] + x), (y[1] - 2) ** 2], [(0, 5), (0, 3)], lambda x, y: [y[1] <= y[0] - 1]),
        lambda x: [math.pi - x, min(math.pi - x - 1, 2)],
        [("bound", math.pi - 3)],
    ),
    "the fewest units": (
        ranked(
            lambda x, y: [y[0] + y[1], 2 * y[2] ** 2 + y[3] ** 2],
            [(0, 1)] * 4,
            lambda x, y: [y[2] <= y[0], y[3] <= y[1], y[2] + y[3] == x],
            whole=2,
            start=0.45,
        ),
        lambda x: [0, 1, 0, x] if x < 1 else [1, 1, x / 3, 2 * x / 3],
        [("jump", 0.55)],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_form(name):
    m, minimiser, events = CASES[name]
    result = simulate(m)
    assert result.proved
    assert [(event.kind, event.time) for event in result.events] == [(k, approx(t, abs=1e-6)) for k, t in events]
    for x, y in samples(result):
        assert y == approx(minimiser(x), abs=1e-9)


def test_slide_between_two_faces():
    result = simulate(ranked(cheapest, [(0, 1)] * 3, shares, rate=lambda x, y: y[0] - 0.2, end=3))
    assert result.proved and [event.kind for event in result.events] == ["slide_begins"]
    assert result.value("inner[:].y", 3) == approx([0.2, 0.1, 0.7], abs=1e-7)


def test_derivative_through_a_change_of_preference():
    """y = -+sqrt(1 + x) changes sides at x = p, so its integral falls with p at the rate 2 sqrt(1 + p)."""
    p = pyo.Param(initialize=0.5, mutable=True)
    p.construct()
    m = ranked(lambda x, y: [wells(x, y), (y[0] - x + p) ** 2], [(-3, 3)])
    m.p, m.area = p, pyo.Var(m.t)
    m.darea = DerivativeVar(m.area)
    m.area[0].fix(0)
    m.total = pyo.Constraint(m.t, rule=lambda m, t: m.darea[t] == m.inner[t].y[0])
    assert simulate(m, sensitivities=[m.p]).sensitivity(m.area, m.p)[-1] == approx(-2 * math.sqrt(1.5), rel=1e-5)


def test_choice_that_needs_a_free_decision_is_refused():
    with pytest.raises(SimulationError, match=r"in inner, .* add an objective that picks one"):
        simulate(ranked(lambda x, y: [wells(x, y), y[0] + (y[1] - y[0]) ** 2], [(-3, 3)] * 2))


def test_last_objective_warns_of_its_own_ties():
    with pytest.warns(DaeoWarning, match="not unique"):
        simulate(ranked(lambda x, y: [(y[1] - x) ** 2, (y[0] ** 2 - 1 - y[1]) ** 2], [(-3, 3)] * 2))


@pytest.mark.parametrize("seed", SEEDS)
def test_integers_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.integers(-2, 3, (4, 3))
    fine = rng.normal(size=3)

    def objectives(x, y):
        firsts = [(dot(a, y) + y[0] - 2 * x) ** 2, dot(a, y) + (x - 0.4) * (y[0] + y[1]), dot(abs(a), y) + y[2]]
        return [firsts[seed % 3], dot(b, y) + seed % 2 * y[0] * y[1], dot(fine, y) + x * y[1]]

    def excess(x, y):
        return 0.3 + 1.3 * x - dot(1 + abs(c), y) + 0.25 * dot(d, y)

    result = simulate(ranked(objectives, [(0, 2)] * 3, lambda x, y: [excess(x, y) <= 0], whole=3))
    assert result.proved
    for x, y in samples(result):
        feasible = [each for each in itertools.product(range(3), repeat=3) if excess(x, each) <= 0]
        assert y == approx(min(feasible, key=lambda each, x=x: np.round(objectives(x, each), 9).tolist()))


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_on_the_first_face_is_better(seed):
    """The second objective is convex, so its gradient at the answer must not fall anywhere on the face."""
    rng = np.random.default_rng(seed)
    matrix, target, reach = rng.integers(0, 3, (2, 4)) + np.eye(2, 4), rng.normal(size=4), rng.uniform(1, 6, 2)
    costs = -matrix[0] - seed % 4 // 2 * np.eye(4)[3]

    def first(x, y):
        return (
            sum((dot(row, y) - x * r) ** 2 for row, r in zip(matrix, reach, strict=True)) if seed % 2 else dot(costs, y)
        )

    def rows(x, y):
        return [] if seed % 2 else [dot(row, y) <= x * r for row, r in zip(matrix, reach, strict=True)]

    def objectives(x, y):
        return [first(x, y), sum((each - aim) ** 2 for each, aim in zip(y, target, strict=True))]

    result = simulate(ranked(objectives, [(0, 1)] * 4, rows, rate=decay, start=1))
    assert result.proved
    for x, y in samples(result):
        if seed % 2:
            best = lsq_linear(matrix, x * reach, (0, 1), method="bvls").x
            face = {"A_eq": matrix, "b_eq": matrix @ best}
        else:
            best = linprog(costs, matrix, x * reach, bounds=(0, 1)).x
            face = {"A_ub": np.vstack([matrix, costs]), "b_ub": [*(x * reach), costs @ best]}
        assert first(x, y) == approx(first(x, best), abs=1e-9)
        assert linprog(y - target, bounds=(0, 1), **face).fun >= (y - target) @ y - 1e-7


@pytest.mark.parametrize("seed", SEEDS)
def test_second_objective_picks_among_periodic_wells(seed):
    pace, shift, wave, phase = np.random.default_rng(seed).uniform([2, -1, 1, 0], [5, 1, 3, 6]).tolist()

    def second(x, y, f):
        return f.sin(wave * y + phase + 3 * x) + 0.05 * y

    result = simulate(ranked(lambda x, y: [pyo.cos(pace * y[0] + shift * x), second(x, y[0], pyo)], [(-3, 3)]))
    assert result.proved
    for x, y in samples(result):
        floors = (np.pi * np.arange(-9, 10, 2) - shift * x) / pace
        floors = floors[abs(floors) <= 3]
        assert y == approx(floors[second(x, floors, np).argmin()], abs=1e-9)


@pytest.mark.parametrize("side", [-1, 1])
def test_wells_that_are_close_beside_their_size(side):
    result = simulate(ranked(lambda x, y: [((y[0] - 350 - x / 10) ** 2 - 0.01) ** 2, -side * y[0]], [(340, 360)]))
    assert result.proved
    for x, y in samples(result):
        assert y == approx(350 + x / 10 + side / 10, abs=1e-8)


def test_flux_balance_with_a_conserved_carrier_then_least_squares():
    """Two routes use a carrier that a fourth reaction returns, so its two balances are one."""

    def balances(x, v):
        return [v[0] == v[1] + v[2], 0.3 * (v[1] + v[2]) == v[3], v[3] / 3 == 0.1 * (v[1] + v[2]), v[0] <= x / (1 + x)]

    def objectives(x, v):
        return [-v[3], v[1] ** 2 + 3 * v[2] ** 2]

    result = simulate(ranked(objectives, [(0, 1000)] * 4, balances, rate=lambda x, v: -v[0], start=2))
    assert result.proved and result.stats["boxes"] < 1000
    for x, v in samples(result):
        assert v == approx(np.array([1, 0.75, 0.25, 0.3]) * x / (1 + x), abs=1e-9)
