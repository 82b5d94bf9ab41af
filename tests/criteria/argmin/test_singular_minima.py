"""Minima that are flat, lie next to a bound or on the edge of a root; and conditions that are met exactly."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from argmin_cases import daeo, scalar, times
from pyomo_daeo import ModelError, simulate

pytestmark = pytest.mark.filterwarnings("error")
SAMPLES = np.linspace(0.013, 0.991, 23)


def proved(m, **options):
    result = simulate(m, **options)
    assert result.proved
    return result


def ramp(objective, bounds, x0=0, end=1, constraints=lambda t, x, y: []):
    return scalar(lambda t, x, y: 1, lambda t, x, y: objective(x, y), bounds, x0, end, constraints)


def minimisers(result):
    return result.value("inner[:].y[0]", SAMPLES * result.t[-1])


FLAT = {
    "two powers": lambda x, y: (y[0] - x) ** 4 + (y[0] - x) ** 6,
    "multiplied out": lambda x, y: y[0] ** 4 - 4 * x * y[0] ** 3 + 6 * x**2 * y[0] ** 2 - 4 * x**3 * y[0],
    "terms that cancel": lambda x, y: pyo.cosh(y[0] - x) - (y[0] - x) ** 2 / 2,
    "square of a double root": lambda x, y: (1 - pyo.cos(y[0] - x)) ** 2,
    "flat both ways": lambda x, y: (y[0] - x) ** 4 + (y[1] - 2 * y[0]) ** 4,
    "curved valley": lambda x, y: (y[0] - x) ** 4 + (y[1] - y[0] ** 2) ** 2,
}


@pytest.mark.parametrize("name", FLAT)
def test_flat_minimum_drives_the_state(name):
    bounds = [(-2, 2), (-3, 3)][: 1 + (name in ("flat both ways", "curved valley"))]
    result = proved(daeo(lambda t, x, y: [-y[0]], lambda t, x, y: FLAT[name](x[0], y), bounds, [1], 1))
    assert minimisers(result) == approx(np.exp(-SAMPLES), abs=1e-6)
    assert not result.events


def test_flat_minimum_meets_a_constraint():
    result = proved(ramp(lambda x, y: (y - x) ** 4, (-2, 2), end=2, constraints=lambda t, x, y: [y <= 1.5 - x / 2]))
    assert minimisers(result) == approx(np.minimum(2 * SAMPLES, 1.5 - SAMPLES), abs=1e-9)
    assert times(result, "bound") == approx([1])


@pytest.mark.parametrize("options", [{}, {"step": 0.05}])
def test_flat_minimum_is_pulled_away(options):
    result = proved(ramp(lambda x, y: (y - x) ** 4 - pyo.Expr_if(x > 0.4, x - 0.4, 0) * y, (-2, 2)), **options)
    assert minimisers(result) == approx(SAMPLES + np.cbrt(np.maximum(SAMPLES - 0.4, 0) / 4), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_brief_well_beside_a_flat_minimum_is_found(seed):
    when, depth, pace = np.random.default_rng(seed).uniform([0.3, 0.1, 0], [0.7, 0.5, 0.4]).tolist()

    def objective(x, y, f=pyo):
        flat = f.cosh(y - pace * x) - (y - pace * x) ** 2 / 2 if seed % 2 else (y - pace * x) ** 4 / 24
        return flat - depth * f.exp(-(((x - when) / 0.02) ** 2) - 100 * (y + 0.9) ** 2)

    result, grid = proved(ramp(objective, (-2, 2))), np.linspace(-2, 2, 8001)
    assert len(times(result, "jump")) == 2
    for x in (*SAMPLES, *np.linspace(when - 0.05, when + 0.05, 21)):
        assert objective(x, result.value("inner[:].y[0]", x), np) <= objective(x, grid, np).min() + result.stats["gap"]


def mixing(y):
    return y * pyo.log(y) + (1 - y) * pyo.log(1 - y)


@pytest.mark.parametrize("bounds, whole", [((1e-15, 1 - 1e-15), 1), ((0, 100), 100)])
def test_fraction_next_to_one(bounds, whole):
    result = proved(ramp(lambda x, y: mixing(y / whole) - 40 * x * y / whole, bounds))
    assert minimisers(result) / whole == approx(1 / (1 + np.exp(-40 * SAMPLES)), abs=1e-9)


def test_fraction_that_starts_next_to_zero():
    result = proved(ramp(lambda x, y: mixing(y) + (39 - 10 * x) * y, (0, 1)))
    assert np.log(minimisers(result)) == approx(10 * SAMPLES - 39, abs=1e-4)


@pytest.mark.parametrize("constraints", [lambda t, x, y: [], lambda t, x, y: [y >= x]])
def test_edge_of_a_root_that_moves(constraints):
    result = proved(ramp(lambda x, y: 0.3 * pyo.sqrt(y - x) + (y - 1) ** 2, (-1, 2), constraints=constraints))
    assert times(result, "jump") == approx([1 - 1.5 * 0.15 ** (2 / 3)])
    assert result.value("inner[:].y[0]", [0.6, 1]) == approx([0.6, 1], abs=1e-12)


def test_start_at_the_centre_of_a_ring():
    def distance(t, x, y):
        return (y[0] - x[0]) ** 2 + (y[1] - x[0] / 2) ** 2

    m = daeo(lambda t, x, y: [1], distance, [(-2, 2)] * 2, [0], 1, lambda t, x, y: [y[0] ** 2 + y[1] ** 2 == 1])
    with warnings.catch_warnings(action="ignore"):
        result = simulate(m)
    assert minimisers(result) == approx(2 / np.sqrt(5))
    assert all(end <= 2e-9 for _, end in result.unproved)


def test_cost_that_is_waived_at_one_point():
    result = proved(ramp(lambda x, y: (y - x) ** 2 + pyo.Expr_if(y == 0, 0, 0.25), (-3, 3), x0=-1, end=2))
    x = 2 * SAMPLES - 1
    assert minimisers(result) == approx(x * (abs(x) > 0.5), abs=1e-12)


def whole(m):
    for block in m.inner.values():
        block.y[0].domain = pyo.Integers
    return m


COMPARISONS = {
    ">=": lambda a, b: a >= b,
    ">": lambda a, b: a > b,
    "<=": lambda a, b: a <= b,
    "<": lambda a, b: a < b,
    "==": lambda a, b: a == b,
}


@pytest.mark.parametrize("name", COMPARISONS)
@pytest.mark.parametrize("rate", [0, 2.7])
def test_integer_compared_with_a_state(name, rate):
    """The state rests exactly on one of the values, or passes several."""

    def cost(x, n, choose=pyo.Expr_if):
        return (n - 1.2) ** 2 + choose(COMPARISONS[name](n * n / 2 - n / 2, x), 0, 20 - n)

    result = proved(whole(scalar(lambda t, x, y: rate, lambda t, x, y: cost(x, y), (-1, 4), 1, 1)))
    n = np.arange(-1, 5)
    assert minimisers(result) == approx([n[cost(1 + rate * t, n, np.where).argmin()] for t in SAMPLES])
    assert {event.kind for event in result.events} <= {"jump"}


def test_slide_along_an_integer_comparison():
    m = scalar(lambda t, x, n: 2.4 - n, lambda t, x, n: n + pyo.Expr_if(n >= x, 0, 10), (0, 4), 1.5, 3)
    assert proved(whole(m)).value("inner[:].y[0]", 3) == approx(2.4)


def test_integer_times_a_state_is_refused():
    with pytest.raises(ModelError, match="choose the branch with a Binary"):
        simulate(whole(ramp(lambda x, n: n + pyo.Expr_if(n * x >= 1, 0, 10), (0, 4))))


def test_set_of_values_is_refused():
    m = ramp(lambda x, y: (y - x) ** 2, (0, 5))
    m.sizes = pyo.Set(initialize=[0, 2, 5])
    for block in m.inner.values():
        block.y[0].domain = m.sizes
    with pytest.raises(ModelError, match=r"y\[0\]' is a set of values.*a Binary for each"):
        simulate(m)
