"""A price that rests at zero leaves the choice to the next objective. The references are closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from pytest import approx
from scipy.optimize import linprog

from pyomo_daeo import DaeoWarning, simulate
from ranked_models import ranked, samples

pytestmark = pytest.mark.filterwarnings("error")

# A second objective, and its minimiser on [0, 1].
SECONDS = {"most": (lambda y: -y, 1), "least": (lambda y: y, 0), "square": (lambda y: (y - 0.7) ** 2, 0.7)}
# The rate of x from 1, the price, and when that comes to rest.
ARRIVALS = {
    "exactly": (lambda x: pyo.Expr_if(x > 0, -1, 0), lambda x: x, 1),
    "but for rounding": (lambda x: pyo.Expr_if(x > 0, -0.7 - x, 0), lambda x: x, math.log(1.7 / 0.7)),
    "as a difference": (lambda x: pyo.Expr_if(x > 0.3, -0.7 - x, 0), lambda x: x - 0.3, math.log(1.7)),
    "as a square": (lambda x: pyo.Expr_if(x > 0, -1.1, 0), lambda x: x**2, 1 / 1.1),
    "as a tank drains": (lambda x: -pyo.sqrt(abs(x)), lambda x: x, 2),
}


def priced(rate, price, second, start=1, end=3):
    return ranked(
        lambda x, y: [price(x) * y[0], second(y[0])], [(0, 1)], rate=lambda x, y: rate(x), start=start, end=end
    )


def decision(result, times):
    return np.ravel(result.value("inner[:].y", times))


@pytest.mark.parametrize("second", SECONDS)
@pytest.mark.parametrize("arrival", ARRIVALS)
def test_next_objective_decides_once_the_price_rests(arrival, second):
    (rate, price, time), (objective, best) = ARRIVALS[arrival], SECONDS[second]
    result = simulate(priced(rate, price, objective))
    assert result.proved
    assert [event.time for event in result.events if event.kind == "jump"] == [approx(time, abs=1e-4)] * (best != 0)
    assert decision(result, [time - 0.01, time + 0.01, 3]) == approx([0, best, best])


def test_rest_late_in_a_long_run():
    """The rounding of the time leaves far more of the price than that of its size does."""
    m = ranked(lambda x, y: [x * y[0], y[0]], [(0, 1)], start=1, end=9000)
    m.del_component(m.balance)
    m.falls = pyo.Constraint(
        m.t, rule=lambda m, t: m.dx[t] == pyo.Expr_if(t > 8000, pyo.Expr_if(m.x[t] > 0, -0.7, 0), 0)
    )
    result = simulate(m)
    assert result.proved and not decision(result, [8001, 8002, 9000]).any()


@pytest.mark.parametrize("delay", [0, 1e-3])
def test_another_price_changes_sign_as_one_comes_to_rest(delay):
    m = ranked(lambda x, y: [y[0]], [(0, 1)], rate=lambda x, y: pyo.Expr_if(x > 0, -1, 0), start=1, end=2)
    m.del_component(m.inner)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(range(2), bounds=(0, 1))
        b.room = pyo.Constraint(expr=b.y[0] + b.y[1] <= 1.5)
        b.first = pyo.Objective(expr=m.x[t] * b.y[0] + (1 + delay - t) * b.y[1])
        b.second = pyo.Objective(expr=2 * b.y[1] - b.y[0])

    result = simulate(m)
    assert result.proved and decision(result, [0.9, 1.1]) == approx([0, 0, 0.5, 1])


@pytest.mark.parametrize("second", ["most", "square"])
def test_price_from_another_block_rests_and_returns(second):
    """The shortfall max(0, cos x) is the price."""
    objective, best = SECONDS[second]
    m = ranked(lambda x, y: [y[0]], [(0, 5)], lambda x, y: [y[0] >= pyo.cos(x)], end=9)

    @m.ArgminBlock(m.t)
    def user(b, t):
        b.y = pyo.Var(bounds=(0, 1))
        b.first, b.second = pyo.Objective(expr=m.inner[t].y[0] * b.y), pyo.Objective(expr=objective(b.y))

    result = simulate(m)
    jumps = [event.time for event in result.events if event.kind == "jump"]
    assert result.proved and jumps == approx(np.array([0.5, 1.5, 2.5]) * math.pi)
    assert result.value("user.y", [1, 3, 6, 9]) == approx([0, best, 0, best])


@pytest.mark.parametrize(
    ("rate", "price"),
    [
        (lambda x: -20 * x, lambda x: x**2),
        (lambda x: -30 * (x - 0.3), lambda x: (x - 0.3) ** 2),
        (lambda x: 1 + pyo.Expr_if(x > 3.5, 1, 0), lambda x: pyo.exp(-30 * x)),
        (lambda x: 1 + pyo.Expr_if(x > 3.5, 1, 0), lambda x: pyo.exp(-300 * x)),
    ],
)
def test_price_that_only_decays_keeps_its_sign(rate, price):
    result = simulate(priced(rate, price, lambda y: -y))
    assert result.proved and not decision(result, np.linspace(0, 3, 13)).any()


def test_derivative_by_the_time_of_the_rest():
    """x falls at the rate p, so y = 1 from t = 1 / p, and its integral is 3 - 1 / p."""
    p = pyo.Param(initialize=0.7, mutable=True)
    p.construct()
    m = priced(lambda x: pyo.Expr_if(x > 0, -p, 0), lambda x: x, lambda y: -y)
    m.p, m.area = p, pyo.Var(m.t)
    m.darea = DerivativeVar(m.area)
    m.area[0].fix(0)
    m.total = pyo.Constraint(m.t, rule=lambda m, t: m.darea[t] == m.inner[t].y[0])
    assert simulate(m, sensitivities=[m.p]).sensitivity(m.area, m.p)[-1] == approx(1 / 0.7**2, rel=1e-6)


@pytest.mark.parametrize("speed", [1, 0.7])
def test_single_objective_warns_once_its_price_rests(speed):
    m = ranked(lambda x, y: [x * y[0]], [(0, 1)], rate=lambda x, y: pyo.Expr_if(x > 0, -speed, 0), start=1, end=3)
    m.use = pyo.Var(m.t)
    m.used = pyo.Constraint(m.t, rule=lambda m, t: m.use[t] == m.inner[t].y[0])
    with pytest.warns(DaeoWarning, match="not unique"):
        simulate(m)


@pytest.mark.parametrize(
    ("rate", "price"),
    [
        (lambda x, y: -1, lambda x: x + pyo.sqrt(x**2)),
        (lambda x, y: -1, lambda x: (x + pyo.sqrt(x**2)) ** 2),
        (lambda x, y: pyo.Expr_if(x > 0, -1, 0) + y[0] / 2, lambda x: x),
    ],
    ids=["no event", "no event and no terms", "the next objective's choice moves it"],
)
def test_rest_that_is_not_followed_is_unproved(rate, price):
    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(ranked(lambda x, y: [price(x) * y[0], -y[0]], [(0, 1)], rate=rate, start=1, end=3))
    ((start, end),) = result.unproved
    assert 0.5 < start <= 1 and end == 3


@pytest.mark.parametrize("seed", range(3))
def test_programs_agree_with_scipy_level_by_level(seed):
    rng = np.random.default_rng(seed)
    matrix, fixed, varying = rng.uniform(0, 1, (2, 4)), rng.integers(-2, 3, (3, 4)), rng.normal(size=(2, 4))
    fixed[0, 1:] = 0

    def costs(x):
        return [fixed[0] + x * varying[0], fixed[1] + x * varying[1], fixed[2] + np.sqrt([2, 3, 5, 7]) / 10]

    def dot(weights, y):
        return sum(weight * each for weight, each in zip(weights.tolist(), y, strict=True))

    def objectives(x, y):
        return [dot(fixed[k], y) + x * dot(varying[k], y) for k in (0, 1)] + [dot(costs(0)[2], y)]

    def rows(x, y):
        return [dot(row, y) <= 1 + x for row in matrix]

    result = simulate(ranked(objectives, [(0, 1)] * 4, rows, 0, lambda x, y: pyo.Expr_if(x > 0, -1.3 - x, 0), 1, 1.2))
    assert result.proved
    for x, y in samples(result):
        x, limits, levels = max(x, 0), [*matrix], [1 + max(x, 0)] * 2
        for cost in costs(x):
            least = linprog(cost, limits, levels, bounds=(0, 1)).fun
            assert cost @ y == approx(least, abs=1e-6)
            limits, levels = [*limits, cost], [*levels, least + 1e-12]


@pytest.mark.parametrize("width", [2e-3, 1e-6])
@pytest.mark.parametrize(
    "clipped",
    [lambda g: g + pyo.sqrt(g**2), lambda g: (g + pyo.sqrt(g**2)) ** 2, lambda g: g**3 + (g**2) ** 1.5],
    ids=["plain", "squared", "cubic"],
)
def test_brief_rest_between_kinks_is_unproved(clipped, width):
    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(priced(lambda x: 1, lambda x: clipped((x - 0.53) ** 2 - width**2), lambda y: -y, 0, 1))
    assert any(start <= 0.53 - width and 0.53 + width <= end for start, end in result.unproved)


@pytest.mark.parametrize("floor", [0, 1e-3])
def test_kink_without_a_rest_is_proved(floor):
    result = simulate(priced(lambda x: 1, lambda x: floor + pyo.sqrt((x - 0.53) ** 2), lambda y: -y, 0, 1))
    assert result.proved and not decision(result, [0.2, 0.5299, 0.5301, 1]).any()


@pytest.mark.parametrize("offset", [-1e-12, 0, 1e-12])
def test_flat_kink_at_the_end_of_a_step_is_no_fading(offset):
    def price(x):
        return (0.5 + offset - x + pyo.sqrt((0.5 + offset - x) ** 2)) ** 8

    with pytest.warns(DaeoWarning, match="could not be proved"):
        result = simulate(priced(lambda x: 1, price, lambda y: -y, 0, 1), step=0.125)
    assert result.unproved[0][0] <= 0.5 and result.unproved[-1][1] == 1
