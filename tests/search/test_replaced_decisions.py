"""Decisions that the presolve replaces by formulas, narrow wells, and strict sides beside the edge of a domain."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import ArgminBlock, DaeoWarning, find_minima, simulate
from ranked_models import ranked

FREE = (None, None)


def run(objective, bounds, rows=lambda x, y: [], start=0, rate=1, **options):
    model = ranked(lambda x, y: [objective(x, y)], bounds, rows, rate=lambda x, y: rate, start=start)
    return simulate(model, **options)


def lowest_root(polynomial):
    roots = polynomial.deriv().roots()
    return min(roots[abs(roots.imag) < 1e-9].real, key=polynomial)


def wells(x, z):
    return (z**2 - 1) ** 2 + 0.3 * (x - 0.4) * z


def single_well(x, z):
    return z**4 + z**2 + 3 * x * z


Z = np.polynomial.Polynomial([0, 1])


@pytest.mark.parametrize("bounds", [(-3, 3), FREE])
@pytest.mark.parametrize("centre, slope", [(1, 1e9), (1e5, 1e4), (0, 1e14)])
@pytest.mark.parametrize("cost, jumps", [(wells, [0.4]), (single_well, [])])
def test_a_steep_formula_is_solved_in_its_own_units(cost, jumps, centre, slope, bounds):
    result = run(
        lambda x, y: cost(x, y[1]), [(centre - 1, centre + 1), bounds], lambda x, y: [y[1] == slope * (y[0] - centre)]
    )
    assert result.proved and result.stats["gap"] < 1e-3
    assert [(event.kind, event.time) for event in result.events] == [("jump", approx(t, abs=1e-4)) for t in jumps]
    assert result["inner[:].y[1]"][[0, -1]] == approx([lowest_root(cost(x, Z)) for x in (0, 1)], abs=1e-5)


@pytest.mark.parametrize("centre, slope, start", [(1, 1e9, 0), (1, 1e9, 0.5), (1e5, 1e4, 0)])
def test_the_ridge_between_narrow_wells_is_no_flat_minimum(centre, slope, start):
    result = run(lambda x, y: wells(x, slope * (y[0] - centre)), [(centre - 1, centre + 1)], start=start)
    ends = slope * (result["inner[:].y[0]"][[0, -1]] - centre)
    assert ends == approx([lowest_root(wells(x, Z)) for x in (start, start + 1)], abs=1e-5)


SHUT_OFF = {
    "power": lambda x, y: (x - y[0]) ** 2.5,
    "in a branch": lambda x, y: pyo.Expr_if(x > 0, (x - y[0]) ** 2.5, 0),
    "curved": lambda x, y: (x**3 - y[0] ** 3) ** 2.5,
    "by two together": lambda x, y: (x - y[0] + y[1]) ** 2.5 + (-y[1]) ** 2.5,
}


@pytest.mark.parametrize("name", SHUT_OFF)
def test_a_strict_side_that_is_undefined_is_not_proved(name):
    def cost(x, y):
        return (y[0] + 2) ** 2 + y[1] ** 2 + SHUT_OFF[name](x, y) + pyo.Expr_if(y[0] > x, -50, 0)

    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert not run(cost, [(-3, 3), (-1, 1)], start=1, rate=0, max_boxes=2000).proved


@pytest.mark.parametrize("term", [lambda x, y: (y - x) ** 2.5, lambda x, y: 0.1 * pyo.log(x + 2.5 - y)])
def test_a_strict_side_that_is_defined_is_proved(term):
    result = run(
        lambda x, y: (y[0] + 2) ** 2 + term(x, y[0]) + pyo.Expr_if(y[0] > x, -50, 0), [(-3, 3)], start=1, rate=0
    )
    assert result.proved and result["inner[:].y[0]"] == approx(1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("within", [0, 0.2, 0.3, 0.5])
def test_within_is_measured_from_a_cost_variable_s_bound(sign, within):
    height = (Z**2 - 1) ** 2 + Z - 0.7
    values = [max(height(y), 0) for y in np.sort(height.deriv().roots().real)[::2]]
    m = pyo.ConcreteModel()
    m.b = ArgminBlock()
    m.b.y, m.b.z = pyo.Var(range(2), bounds=(-3, 3)), pyo.Var(range(2), bounds=sorted((0, 10 * sign)))
    m.b.above = pyo.Constraint(range(2), rule=lambda b, i: sign * b.z[i] >= (b.y[i] ** 2 - 1) ** 2 + b.y[i] - 0.7)
    m.b.cost = pyo.Objective(expr=sign * (m.b.z[0] + m.b.z[1]))
    expected = sorted(a + b for a in values for b in values if a + b <= within)
    assert [minimum.value for minimum in find_minima(m.b, within=within)] == approx(expected)


@pytest.mark.parametrize("link", [0, 1])
def test_a_flat_minimum_on_a_root_s_moving_edge(link):
    def cost(x, y):
        return pyo.sqrt(y[0] - pyo.sin(x)) + 0.1 * y[0] + (y[1] - x - link * y[0]) ** 4

    result = run(cost, [(-2, 2), (-3, 3)])
    assert result.proved
    assert result["inner[:].y[0]"] == approx(np.sin(result.t))
    assert result["inner[:].y[1]"] == approx(result.t + link * np.sin(result.t))


def test_beside_a_flat_minimum_a_large_argument_hides_no_jump():
    result = run(lambda x, y: (0.3 - x) * y[0] + pyo.sqrt(1e8 + x + y[0]) + (y[1] - x) ** 4, [(0, 1), (-2, 2)])
    assert result.proved
    assert [(event.kind, event.time) for event in result.events] == [("jump", approx(0.3 + 0.5e-4, abs=1e-6))]


@pytest.mark.parametrize("beyond", [5e-2, 5e-5])
def test_beside_a_flat_minimum_a_large_argument_loosens_no_bound(beyond):
    def cost(x, y):
        return (y[0] - beyond + (x - 0.43) ** 2) ** 2 + pyo.sqrt(1e7 + x + 1e-4 * y[0]) + (y[1] - x) ** 4

    result = run(cost, [(-1, 0), (-2, 2)])
    assert result.proved and [event.kind for event in result.events] == ["bound", "bound"]
    assert result.value("inner[:].y[0]", 0.43) == approx(0, abs=1e-9)


def test_an_argument_that_lacks_the_decision_s_digits_is_not_proved():
    def cost(x, y):
        return (y[0] - 5e-5) ** 2 + pyo.sqrt(x + 1e-4 * y[0]) + (y[1] - 0.3) ** 4

    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert not run(cost, [(-1, 0), (-2, 2)], start=1e7, max_boxes=2000).proved


@pytest.mark.parametrize(
    "cost, rest",
    [
        (lambda x, y: x * pyo.sqrt(y[0]) + y[0] + y[0] * y[1] + y[1], 0),
        (lambda x, y: x * pyo.sqrt(1 - y[0]) - 3 * y[0] + y[0] * y[1] + y[1], 1),
    ],
)
def test_a_root_whose_factor_starts_at_zero(cost, rest):
    result = run(cost, [(0, 1), (0, 1)])
    assert result.proved and not result.events
    assert (result["inner[:].y"] == [rest, 0]).all()
