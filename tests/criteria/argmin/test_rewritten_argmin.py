"""The same problem, written with cost variables, penalties or any bounds, has the same events."""

import math
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

from argmin_cases import daeo, final, follow, scalar, times, wells
from pyomo_daeo import ModelError, SimulationError, simulate

pytestmark = pytest.mark.filterwarnings("error")
FREE, HUGE = (None, None), (-1e12, 1e12)


def cost(t, y):
    """Its minimiser jumps from -1 to 1 at t = 0.3, and its least value is -4 - |t - 0.3|."""
    return wells(y, t - 0.3) - 4


def run(objective, bounds, limits=lambda t, y: [], **options):
    def rates(t, x, y):
        return [y[0]]

    return simulate(
        daeo(rates, lambda t, x, y: objective(t, y), bounds, [0], 1, lambda t, x, y: limits(t, y)), **options
    )


FORMS = {
    "no bounds": (lambda t, y: cost(t, y[0]), [FREE]),
    "huge bounds": (lambda t, y: cost(t, y[0]), [HUGE]),
    "bounds as a product": (lambda t, y: cost(t, y[0]), [HUGE], lambda t, y: [(y[0] + 2) * (y[0] - 3) <= 0]),
    "cost equation": (lambda t, y: y[1], [(-2, 2), FREE], lambda t, y: [3 * y[1] == cost(t, y[0])]),
    "cost inequality": (lambda t, y: 2 * y[1], [(-2, 2), (-9, 9)], lambda t, y: [y[1] >= cost(t, y[0])]),
    "profit": (lambda t, y: -y[1], [FREE, FREE], lambda t, y: [y[1] + cost(t, y[0]) <= 0]),
    "priced cost": (lambda t, y: (1 + t) * y[1], [(-2, 2), FREE], lambda t, y: [y[1] >= cost(t, y[0])]),
    "larger of two costs": (
        lambda t, y: y[1],
        [(-2, 2), FREE],
        lambda t, y: [y[1] >= cost(t, y[0]), y[1] >= y[0] - 9],
    ),
    "chain": (lambda t, y: y[2], [(-2, 2), FREE, FREE], lambda t, y: [y[2] == cost(t, y[1]), y[1] == y[0]]),
    "penalty": (lambda t, y: cost(t, y[0]) + 1e8 * (y[1] - y[0]) ** 2, [(-2, 2), (-3, 3)]),
    "penalty without bounds": (lambda t, y: cost(t, y[0]) + 1e6 * (y[1] - y[0]) ** 2, [FREE, FREE]),
    "priced slack": (lambda t, y: cost(t, y[0]) + 1e12 * y[1], [(-2, 2), (0, None)], lambda t, y: [y[0] <= 1.5 + y[1]]),
}


@pytest.mark.parametrize("name", FORMS)
def test_form(name):
    result = run(*FORMS[name])
    assert result.proved
    assert [(event.kind, event.time) for event in result.events] == [("jump", pytest.approx(0.3, abs=1e-7))]
    assert final(result)[0] == pytest.approx(0.4, abs=1e-6)
    assert 0 < result.stats["gap"] < 1e-7


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_units_with_huge_bounds(unit):
    result = run(lambda t, y: cost(t, y[0] / unit), [HUGE])
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.3], abs=1e-7)
    assert final(result)[0] == pytest.approx(0.4 * unit, rel=1e-6)


def test_a_substituted_decision_is_in_results_events_and_tangents():
    def limits(t, x, y):
        return [y[1] == cost(t, y[0]) + x[0], y[2] == 2 * y[0]]

    def objective(t, x, y):
        return y[1] + (y[2] - 2 * y[0]) ** 2

    m = daeo(lambda t, x, y: [y[1]], objective, [(-2, 2), FREE, FREE], [5], 1, limits)
    result = simulate(m, rtol=1e-9, sensitivities=[m.x[0, 0]])
    (event,) = result.events
    assert (event.before["inner[:].y[2]"], event.after["inner[:].y[2]"]) == pytest.approx((-2, 2))
    assert result.value("inner[:].y[1]", 0) == pytest.approx(0.7)
    assert result.sensitivity("inner[:].y[1]", m.x[0, 0])[-1] == pytest.approx(math.e)  # x' = x + a function of t


def test_a_cost_variable_rests_on_its_own_bound():
    result = run(lambda t, y: y[1], [(-2, 2), (-4.5, 9)], lambda t, y: [y[1] >= cost(t, y[0])])
    assert result.proved
    assert result.value("inner[:].y[1]", [0, 0.7, 0.9]) == pytest.approx([-4.3, -4.4, -4.5])


def test_the_bounds_of_a_substituted_decision_bind():
    result = run(lambda t, y: (y[1] - 4 * t) ** 2, [(0.5, 2), (-9, 2)], lambda t, y: [y[1] == y[0] ** 3 - 1])
    assert result.proved
    assert times(result, "bound") == pytest.approx([0.5])
    assert result["inner[:].y[0]"][-1] == pytest.approx(3 ** (1 / 3))


@pytest.mark.parametrize("upper", [1e12, None])
def test_a_near_bound_holds_beside_a_far_one(upper):
    result = run(lambda t, y: pyo.cosh(y[0] - 0.4 + t), [(0, upper)])
    assert result.proved
    assert times(result, "bound") == pytest.approx([0.4], abs=1e-8)
    assert result["inner[:].y[0]"].min() > -1e-10


def test_a_coupled_quadratic_needs_no_bounds():
    result = run(lambda t, y: y[0] ** 2 + y[1] ** 2 - 1.5 * y[0] * y[1] - t * y[0], [(0.2, None), FREE])
    assert result.proved
    assert times(result, "bound") == pytest.approx([0.175], abs=1e-8)  # y0 = 8 t / 7


def test_a_diamond_in_a_huge_box():
    def limits(t, y):
        return [a * y[0] + b * y[1] <= 1 + t for a in (-1, 1) for b in (-1, 1)]

    result = run(lambda t, y: -(y[0] ** 2) - 2 * t * y[1] ** 2 - 1e-3 * (y[0] + y[1]), [HUGE] * 2, limits)
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.5], abs=1e-7)


def test_infeasibility_within_wide_bounds():
    with pytest.raises(SimulationError, match="infeasible") as caught:
        run(lambda t, y: (y[0] - 2) ** 2, [(0, 1e9)], lambda t, y: [y[0] <= 0.7 - t])
    assert caught.value.time == pytest.approx(0.7, abs=1e-5)


@pytest.mark.parametrize("budget", [lambda t: 0.5 + t, lambda t: 1.2 - t])
def test_a_root_at_zero_hides_no_violation(budget):
    def limits(t, y):
        return [y[0] ** 0.6 + 2 * y[1] ** 0.6 <= budget(t)]

    result = run(lambda t, y: (y[0] - 3) ** 2 + (y[1] - 0.1) ** 2, [(0, 9)] * 2, limits)
    assert result.proved
    assert result["inner[:].y[0]"] == pytest.approx(budget(result.t) ** (1 / 0.6), abs=1e-5)


def test_the_gap_covers_what_rounding_hides():
    warnings.filterwarnings("ignore", "The global minimiser of inner is not unique")
    result = run(lambda t, y: y[1] * (1e12 + wells(y[0], 1e-3 * (t - 0.3))), [(-2, 2), (1, 2)], gap=1.0)
    shortfall = wells_of(result["inner[:].y[0]"], 1e-3 * (result.t - 0.3)) + 1e-3 * np.abs(result.t - 0.3)
    assert result.proved
    assert shortfall.max() <= result.stats["gap"] <= 1.0


def wells_of(y, tilt):
    return (1 - y**2) ** 2 - tilt * np.sin(np.pi * y / 2)


def test_the_gaps_of_independent_decisions_add_up():
    def gap(count, **options):
        return run(lambda t, y: sum(cost(t, value) for value in y), [(-2, 2)] * count, **options).stats["gap"]

    assert gap(4) > 2 * gap(1)
    assert gap(4, gap=0.1) <= 0.1


@pytest.mark.parametrize("objective", [lambda y: -y * y, lambda y: y**3, pyo.sin, lambda y: 1 / (1 + y * y)])
def test_no_minimum_without_bounds(objective):
    with pytest.raises(ModelError, match=r"inner\[:\].y\[0\] has no finite bounds"):
        simulate(scalar(follow, lambda t, x, y: objective(y), FREE, 0, 1), max_boxes=20_000)


@pytest.mark.parametrize("objective", [lambda y: pyo.log(y) + 9 * (y - 1) ** 2, lambda y: y + 0.1 / (y - 0.4)])
def test_no_minimum_at_a_pole(objective):
    with pytest.raises(ModelError, match="no optimum at all"):
        simulate(scalar(follow, lambda t, x, y: objective(y), (0, 2), 0, 1))


@pytest.mark.parametrize("objective", [lambda t, e: e**4, lambda t, e: 3 * (1 + t) * e**6 + t])
def test_a_flat_minimum(objective):
    result = simulate(scalar(lambda t, x, y: -y, lambda t, x, y: objective(t, y - x), (-2, 3), 1, 1))
    assert result.proved
    assert result["inner[:].y[0]"] == pytest.approx(np.exp(-result.t), abs=1e-5)


def test_a_minimum_on_the_edge_of_a_root():
    result = run(lambda t, y: 0.3 * pyo.sqrt(y[0] - 0.25) + (y[0] - 1.25 + t) ** 2, [(-1, 2)])
    assert result.proved
    assert times(result, "jump") == pytest.approx([1 - 1.5 * 0.15 ** (2 / 3)], abs=1e-7)
    assert result["inner[:].y[0]"][-1] == 0.25


@pytest.mark.parametrize("drive", [lambda t: 45 * t, lambda t: 45 * (1 - t)])
def test_a_minimiser_closer_to_its_bound_than_floats_resolve(drive):
    def objective(t, y):
        return y[0] * pyo.log(y[0]) + (1 - y[0]) * pyo.log(1 - y[0]) - drive(t) * y[0]

    result = run(objective, [(0, 1)])
    assert result.proved and not times(result, "jump")
    assert result["inner[:].y[0]"] == pytest.approx(1 / (1 + np.exp(-drive(result.t))), abs=1e-6)
    assert result.stats["gap"] < 1e-6


def test_a_whole_circle_ties_for_an_instant():
    def distance(t, y):
        return (y[0] - 3 * (t - 0.4)) ** 2 + (y[1] - 4 * (t - 0.4)) ** 2

    result = run(distance, [(-2, 2)] * 2, lambda t, y: [y[0] ** 2 + y[1] ** 2 == 1])
    assert result.proved
    assert final(result)[0] == pytest.approx(0.6 * 0.2, abs=1e-6)
