"""Whole numbers, and abs, max and Expr_if of the decisions, against enumeration and closed forms."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from argmin_cases import daeo, final, times
from pyomo_daeo import DaeoWarning, ModelError, find_minima, simulate

pytestmark = pytest.mark.filterwarnings("error")
SAMPLES = np.linspace(0.013, 0.991, 23)


def model(objective, bounds, limits=lambda t, y: [], integers=0, x0=0):
    """x' = y[0] over [0, 1]. The first decisions are the integers."""
    m = daeo(lambda t, x, y: [y[0]], lambda t, x, y: objective(t, y), bounds, [x0], 1, lambda t, x, y: limits(t, y))
    for block, i in itertools.product(m.inner.values(), range(integers)):
        block.y[i].domain = pyo.Integers
    return m


def proved(*arguments, **options):
    result = simulate(model(*arguments, **options), rtol=1e-8)
    assert result.proved
    return result


@pytest.mark.parametrize("bounds", [(-0.5, 3.7), (-1e6, 1e6), (None, None)])
def test_the_nearest_whole_number(bounds):
    result = proved(lambda t, y: (y[0] - 3 * t) ** 2, [bounds], integers=1)
    assert [(event.kind, 6 * event.time) for event in result.events] == [("jump", pytest.approx(k)) for k in (1, 3, 5)]
    assert set(result["inner[:].y[0]"]) == {0, 1, 2, 3}
    assert final(result)[0] == pytest.approx(1.5)


@pytest.mark.parametrize("capacity", [lambda t: 0.5 + 3 * t, lambda t: 3.5 - 3 * t])
def test_whole_numbers_that_become_feasible_or_infeasible(capacity):
    result = proved(lambda t, y: -y[0], [(0, 9)], lambda t, y: [y[0] <= capacity(t)], integers=1)
    assert times(result, "jump") == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_random_mixed_problems_agree_with_enumeration(seed):
    random = np.random.default_rng(seed)
    (a, b, c), tilt = random.normal(size=(3, 3)).tolist(), random.normal(size=2).tolist()

    def objective(t, y, library=pyo):
        spread = sum((y[i] - a[i] - 2 * b[i] * t) ** 2 for i in range(3))
        return 0.4 * spread + library.sin(2 * y[2] + c[0] * y[0] + c[1] * y[1])

    def excess(t, y):
        return tilt[0] * y[0] + tilt[1] * y[1] + y[2] - 0.5 - t

    result = proved(objective, [(-2, 2)] * 3, lambda t, y: [excess(t, y) <= 0], integers=2)
    grid = np.meshgrid(np.arange(-2, 3), np.arange(-2, 3), np.linspace(-2, 2, 801))
    for t in SAMPLES:
        y = result.value("inner[:].y[:]", t).ravel()
        assert excess(t, y) < 1e-7 and (y[:2] == y[:2].round()).all()
        assert objective(t, y, np) <= objective(t, grid, np)[excess(t, grid) <= 0].min() + 1e-7


def test_find_minima_lists_each_assignment_within_a_margin():
    m = model(lambda t, y: (y[0] - 1.2) ** 2 + (y[1] - y[0]) ** 2, [(0, 9), (-9, 9)], integers=1)
    assert [each[m.inner[0].y[1]] for each in find_minima(m.inner[0], within=2)] == pytest.approx([1, 2, 0])


def larger(a, b):
    return pyo.Expr_if(a >= b, a, b)


# The objective, its constraints, and the minimiser y[0] at the target u = 4 t - 2.
KINKS = {
    "abs": (lambda u, y: (y - u) ** 2 / 2 + abs(y), None, lambda u: np.sign(u) * np.maximum(abs(u) - 1, 0)),
    "negative abs": (lambda u, y: (y - u) ** 2 / 2 - abs(y), None, lambda u: u + np.sign(u)),
    "varying weight": (
        lambda u, y: (y - u) ** 2 / 2 + (0.5 + 0.1 * u) * abs(y),
        None,
        lambda u: np.sign(u) * np.maximum(abs(u) - 0.5 - 0.1 * u, 0),
    ),
    "nested": (
        lambda u, y: (y - u) ** 2 / 2 + larger(abs(y), 0.5),
        None,
        lambda u: np.clip(u, -0.5, 0.5) + np.sign(u) * np.maximum(abs(u) - 1.5, 0),
    ),
    "inside a band": (lambda u, y: (y - u) ** 2, lambda y: abs(y) <= 1, lambda u: np.clip(u, -1, 1)),
    "outside a band": (lambda u, y: (y - u) ** 2, lambda y: abs(y) >= 1, lambda u: np.sign(u) * np.maximum(abs(u), 1)),
    "fixed charge": (
        lambda u, y: (y - u) ** 2 + pyo.Expr_if(y > 0, 1, 0),
        None,
        lambda u: np.where(u > 1, u, np.minimum(u, 0)),
    ),
    "crossed kink": (lambda u, y: (y * (2 + abs(y)) - u) ** 2, None, lambda u: np.sign(u) * (np.sqrt(1 + abs(u)) - 1)),
}


@pytest.mark.parametrize("name", KINKS)
def test_kink(name):
    objective, limit, exact = KINKS[name]
    result = proved(lambda t, y: objective(4 * t - 2.1, y[0]), [(-4, 4)], lambda t, y: [limit(y[0])] if limit else [])
    assert result.value("inner[:].y[0]", SAMPLES) == pytest.approx(exact(4 * SAMPLES - 2.1), abs=1e-6)
    assert len(times(result, "jump")) == (name in ("negative abs", "outside a band", "fixed charge"))


@pytest.mark.parametrize(
    "holds",
    [
        lambda n: n >= 2,
        lambda n: n < 2,
        lambda n: n == 2,
        lambda n: n * n / 8 <= 0.5,
        lambda n: abs(n - 1) > 1,
        lambda n: 2 * n >= 3.5,
    ],
)
@pytest.mark.parametrize("charge", [10, -10])
def test_a_condition_on_integers_holds_as_written(holds, charge):
    result = proved(lambda t, y: (y[0] - 2.2) ** 2 + pyo.Expr_if(holds(y[0]), charge, 0), [(0, 4)], integers=1)
    assert set(result["inner[:].y[0]"]) == {min(range(5), key=lambda n: (n - 2.2) ** 2 + charge * holds(n))}


def test_a_condition_on_integers_and_the_time():
    result = proved(lambda t, y: pyo.Expr_if(y[0] >= 1.5 + t, 1, 0) - 0.1 * y[0], [(0, 4)], integers=1)
    assert result.value("inner[:].y[0]", [0.4, 0.6]) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    "charges",
    [
        lambda y: pyo.Expr_if(y >= 0, 10, 0),
        lambda y: pyo.Expr_if(y > 4, 0, 10),
        lambda y: pyo.Expr_if(y < 1, 10, 0) + pyo.Expr_if(y >= 1, 10, 0),
        lambda y: pyo.Expr_if(y <= 1, 10, 0) + pyo.Expr_if(2 * y >= 2, 10, 0),
    ],
)
def test_a_charge_that_applies_everywhere_is_not_dodged_where_its_condition_is_zero(charges):
    result = proved(lambda t, y: (y[0] - 2 - t) ** 2 + charges(y[0]), [(0, 4)])
    assert result.value("inner[:].y[0]", SAMPLES) == pytest.approx(2 + SAMPLES)


@pytest.mark.parametrize(
    "charge, limits",
    [
        (lambda y: pyo.Expr_if(y >= 0, 10, 0), lambda t, y: [y[0] >= 0]),
        (lambda y: pyo.Expr_if(larger(-y, 0) > 0, 0, 10), lambda t, y: []),
    ],
)
def test_a_branch_that_no_feasible_point_approaches_is_unproved(charge, limits):
    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(model(lambda t, y: (y[0] - 1 - t) ** 2 + charge(y[0]), [(-4, 4)], limits))
    assert not result.proved


def test_two_sides_that_stand_in_for_each_other_are_not_both_spare():
    def objective(t, y):
        return pyo.Expr_if((y[0] >= 0) & (y[1] >= 0), 5, 0) + (y[0] - 0.5) ** 2 + (y[1] - 0.7) ** 2

    def within_first_quadrant(t, y):
        return [y[0] + y[1] >= 0, y[0] <= y[1], y[1] <= 2 * y[0]]

    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert not simulate(model(objective, [(-1, 1)] * 2, within_first_quadrant)).proved


@pytest.mark.parametrize(
    "holds, least",
    [
        (lambda k: k / 3 >= 1, 3),
        (lambda k: k / 3 > 1, 4),
        (lambda k: 5 * k / 6 > 5, 7),
        (lambda k: k / 3 + 100 / 3 > 34, 3),
        (lambda k: np.pi * k >= 3 * np.pi, 3),
        (lambda k: k >= 3 + 1e-12, 4),
    ],
)
def test_a_condition_on_an_integer_is_not_decided_by_the_rounding_of_its_constants(holds, least):
    result = proved(lambda t, y: pyo.Expr_if(holds(y[0]), 0, 20) + (1 + t) * y[0], [(0, 9)], integers=1)
    assert set(result["inner[:].y[0]"]) == {least}


def test_a_side_that_is_shut_off_for_a_moment_is_unproved():
    def objective(t, y):
        return pyo.Expr_if(y[0] > 0, (y[2] - 1) ** 2 - 5, (y[2] + 1) ** 2) + (y[0] + 0.5) ** 2 + (y[1] + 1) ** 2

    def wedge(t, y):
        return [y[0] >= 0, y[1] >= 0, y[1] <= ((t - 0.63) ** 2 - 0.02**2) * y[0]]

    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert not simulate(model(objective, [(-2, 2)] * 3, wedge)).proved


def test_a_shut_side_whose_branch_differs_only_for_a_moment_is_unproved():
    def objective(t, y):
        pulse = pyo.exp(-3000 * (t - 0.63) ** 2)
        return pyo.Expr_if(y[0] > 0, -pulse * y[1], 0) + (y[0] - 0.5) ** 2 + (y[1] - 0.1) ** 2

    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert not simulate(model(objective, [(-1, 1), (-2, 2)], lambda t, y: [y[0] <= 0])).proved


@pytest.mark.parametrize(
    "limits",
    [
        lambda t, y: [y[0] >= -((t - 0.63) ** 2)],
        lambda t, y: [y[0] >= -pyo.exp(-1 / ((t - 0.63) ** 8 + 1e-9))],
        lambda t, y: [y[0] + y[1] >= -((t - 0.63) ** 2), y[1] <= 0],
    ],
)
def test_a_side_that_a_slack_constraint_closes_in_on_is_unproved(limits):
    def objective(t, y):
        return (y[0] - 1) ** 2 + (y[1] - 1) ** 2 + pyo.Expr_if(y[0] >= 0, 10, 0)

    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(model(objective, [(-4, 4)] * 2, limits))
    assert any(start <= 0.63 <= end for start, end in result.unproved)


@pytest.mark.parametrize("surface", [lambda t, y: y, lambda t, y: (1 + t) * (y + y**3)])
@pytest.mark.parametrize("floor", [lambda t: t - 0.4, lambda t: 0.4 - t, lambda t: pyo.sin(3 * t) - 0.5])
def test_a_side_is_open_up_to_the_event_that_shuts_it(surface, floor):
    def objective(t, y):
        return (y[0] - 1) ** 2 + pyo.Expr_if(surface(t, y[0]) >= 0, 10, 0)

    result = proved(objective, [(-4, 4)], lambda t, y: [y[0] >= floor(t)])
    assert result.value("inner[:].y[0]", SAMPLES) == pytest.approx([float(floor(t) > 0) for t in SAMPLES], abs=1e-8)


def test_a_limit_on_a_curved_surface_counts():
    result = proved(lambda t, y: (y[0] - 2) ** 2 + pyo.Expr_if((1 + t) * y[0] ** 2 >= 1, 10, 0), [(0, 4)])
    assert result.value("inner[:].y[0]", SAMPLES) == pytest.approx((1 + SAMPLES) ** -0.5)


def test_a_branch_counts_as_the_limit_from_its_side():
    result = proved(lambda t, y: (y[0] - 2 - t) ** 2 + pyo.Expr_if(y[0] >= 1 + t * t, 10, 0), [(0, 4)])
    assert result.value("inner[:].y[0]", SAMPLES) == pytest.approx(1 + SAMPLES**2)


def test_branches_that_meet_need_no_limit():
    result = proved(lambda t, y: pyo.Expr_if(y[0] >= 0, (2 + t) * y[0], y[0] / 2), [(-4, 4)], lambda t, y: [y[0] >= 0])
    assert final(result)[0] == pytest.approx(0)


@pytest.mark.parametrize("off", [0, 1])
def test_a_large_coefficient_of_a_binary_does_not_loosen_its_constraint(off):
    def on(y):
        return 1 - y[0] if off else y[0]

    def objective(t, y):
        return on(y) + (y[1] - 0.02 * t + 0.01) ** 2

    result = proved(objective, [(0, 1), (-1, 1)], lambda t, y: [y[1] <= 1e10 * on(y)], integers=1)
    assert result.value("inner[:].y[1]", SAMPLES) == pytest.approx(np.minimum(0.02 * SAMPLES - 0.01, 0), abs=1e-6)


def test_find_minima_takes_a_convex_kink_only():
    m = model(lambda t, y: (1 - y[0] ** 2) ** 2 + 0.1 * abs(y[0] - 1), [(-2, 2)])
    assert [each["y[0]"] for each in find_minima(m.inner[0])] == pytest.approx([1, -0.98726], abs=1e-5)
    with pytest.raises(ModelError, match="kink"):
        find_minima(model(lambda t, y: y[0] ** 2 - abs(y[0]), [(-2, 2)]).inner[0])


@pytest.mark.parametrize(("centre", "width"), [(1.5, 0.5), (350, 3), (3000, 25)])
def test_a_leap_across_a_forbidden_band_is_a_jump(centre, width):
    def objective(t, y):
        return (y[0] - centre - width * (4 * t - 2)) ** 2

    result = proved(objective, [(0, 2 * centre + 5)], lambda t, y: [abs(y[0] - centre) >= width])
    assert [event.time for event in result.events if event.kind == "jump"] == pytest.approx([0.5])
