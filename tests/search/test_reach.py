"""A problem keeps its events and its gap when it is moved far from zero, or made narrow."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from argmin_cases import daeo, times
from pyomo_daeo import ArgminBlock, SimulationError, simulate

# In each, a rival is lower while p > 0.
SHAPES = {
    "wells": (lambda u, p: (u * u - 1) ** 2 + p * u, lambda u: []),
    "bells": (lambda u, p: -pyo.exp(-u * u) - (1 + 0.1 * p) * pyo.exp(-((u - 6) ** 2)), lambda u: []),
    "flat": (lambda u, p: u**4 * ((u - 1) ** 2 - p), lambda u: []),
    "flat bell": (lambda u, p: -pyo.exp(-(u**4)) - (1 + 0.1 * p) * pyo.exp(-((u - 6) ** 2)), lambda u: []),
    "needle": (lambda u, p: u * u * (1 - (1 + 0.1 * p) * pyo.exp(-100 * (u - 5) ** 2)), lambda u: []),
    "hole": (lambda u, p: (u - 0.5 * p) ** 2, lambda u: [u * u >= 1]),
    "disc": (lambda u, p: p * u, lambda u: [u * u <= 1]),
}
PLACES = [(shape, *place) for shape in SHAPES for place in [(0, 1e-4), (350, 1e-2)]]
PLACES += [(shape, 1e7, 1) for shape in ("bells", "flat", "needle", "hole", "disc")]


@pytest.mark.parametrize(("shape", "centre", "width"), PLACES)
def test_a_brief_rival_is_found_at_any_place_and_width(shape, centre, width):
    cost, limits = SHAPES[shape]
    model = daeo(
        lambda t, x, y: [1],
        lambda t, x, y: cost((y[0] - centre) / width, 1e-4 - (x[0] - 0.3) ** 2),
        [(-1, 2 * centre + 1)],
        [0],
        1,
        lambda t, x, y: limits((y[0] - centre) / width),
    )
    result = simulate(model)
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.29, 0.31], abs=1e-6)
    assert result.stats["gap"] < 1e-5


def squeezed(rate, start, end, floor):
    """floor <= y <= x, and y is as large as that allows."""
    return daeo(
        lambda t, x, y: [rate(x[0])],
        lambda t, x, y: (y[0] - 2 * x[0] - 1) ** 2,
        [(0, 10 * start)],
        [start],
        end,
        lambda t, x, y: [y[0] <= x[0], y[0] >= floor],
    )


@pytest.mark.parametrize("start", [1e7, 1e9])
def test_a_long_decay_makes_nothing_feasible(start):
    with pytest.raises(SimulationError, match="infeasible") as stop:
        simulate(squeezed(lambda x: -x, start, 25, 2), atol=1e-9)
    assert stop.value.time == pytest.approx(math.log(start / 2), abs=1e-4)


@pytest.mark.parametrize("start", [1, 1e9])
def test_a_depleted_state_may_end_just_below_zero(start):
    result = simulate(squeezed(lambda x: -x - 1e-8 * start, start, 25, 0))
    assert result.proved
    assert result["x"][-1] == pytest.approx(-1e-8 * start, rel=0.01)


def tracking(cost, bounds, end, limits=lambda t, y: []):
    return daeo(lambda t, x, y: [1], lambda t, x, y: cost(t, y[0]), [bounds], [0], end, lambda t, x, y: limits(t, y[0]))


@pytest.mark.parametrize(("start", "options"), [(1e9, {"gap": 1e-6}), (1e12, {})])
def test_a_bound_holds_at_the_end_of_a_steep_decay(start, options):
    result = simulate(tracking(lambda t, y: (y - start * pyo.exp(-t)) ** 2, (1, None), 100), **options)
    assert result.proved
    assert times(result, "bound") == pytest.approx([math.log(start)])
    assert result["inner[:].y[0]"].min() == pytest.approx(1)


@pytest.mark.parametrize(
    "cost",
    [
        lambda t, y: (y - 1e8 * pyo.exp(-8 * t) - pyo.sin(t)) ** 2,
        lambda t, y: 1e12 * pyo.exp(-20 * t) * y + (y - pyo.sin(t)) ** 2,
    ],
)
def test_a_term_that_has_faded_hides_no_event(cost):
    result = simulate(tracking(cost, (0, None), 14))
    assert result.proved
    assert times(result, "bound")[-4:] == pytest.approx([k * math.pi for k in (1, 2, 3, 4)], abs=2e-3)


@pytest.mark.parametrize(
    "limit", [lambda u: (u + 1) * u * (u - 2) * (u - 5) <= 0, lambda u: u * (u * u - 1) == 0], ids=["bands", "roots"]
)
def test_a_leap_between_pieces_of_one_constraint_is_a_jump_far_from_zero(limit):
    result = simulate(tracking(lambda t, y: (0.3 - t) * y, (0, 1000), 1, lambda t, y: [limit(y - 350)]))
    assert result.proved
    assert times(result, "jump") == pytest.approx([0.3])


@pytest.mark.filterwarnings("ignore:Global optimality")
def test_an_objective_that_is_briefly_undefined_is_not_proved():
    model = tracking(lambda t, y: (y + y**3) * (1 + pyo.sqrt(1e9 * (t - 0.3) ** 2 - 1)), (0, 3), 1)
    result = simulate(model, max_boxes=2000)
    assert any(start <= 0.3 <= end for start, end, *_ in result.unproved)


@pytest.mark.parametrize(("turn", "order"), [(0.1, (0, 1)), (0.3, (1, 0))])
def test_a_price_that_was_huge_at_another_block_s_event_hides_no_release(turn, order):
    """x rises until the turn and then falls, and y = max(0, 1 - exp(100 x + 5))."""

    def priced(b, t):
        b.y = pyo.Var(bounds=(0, 2))
        b.cost = pyo.Objective(expr=pyo.exp(100 * m.x[t] + 5) * b.y + 0.5 * (b.y - 1) ** 2)

    def heater(b, t):
        b.on = pyo.Var(domain=pyo.Binary)
        b.cost = pyo.Objective(expr=(t - turn) * b.on)

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)
    for rule in ((priced, heater)[index] for index in order):
        m.add_component(rule.__name__, ArgminBlock(m.t, rule=rule))
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 2 * m.heater[t].on - 1)
    result = simulate(m)
    assert result.proved
    assert times(result, "bound") == pytest.approx([2 * turn + 0.05])


@pytest.mark.filterwarnings("ignore:Global optimality")
def test_a_huge_price_that_lapses_within_a_step_frees_its_decision():
    def gate(t):
        return 1 + 0.5 * (pyo.tanh((t - 0.3) / 2e-4) - pyo.tanh((t - 0.27) / 2e-4))

    result = simulate(tracking(lambda t, y: 1e11 * gate(t) * y + (y - 0.5) ** 2, (0, 1), 1), max_boxes=5000)
    assert result["inner[:].y[0]"].max() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Global optimality")
def test_a_slide_far_from_zero_is_not_proved_once_a_third_minimiser_is_lower():
    def cost(t, x, y):
        return (x[0] - 1e5) * y[0] + 0.002 * (1 - y[0] ** 2 - t / 0.9 * pyo.exp(-20 * y[0] ** 2))

    result = simulate(daeo(lambda t, x, y: [y[0] + 0.1], cost, [(-1, 1)], [1e5 + 0.2], 1.5))
    assert times(result, "slide_ends") or any(start <= 1.2 <= end for start, end, *_ in result.unproved)


@pytest.mark.filterwarnings("ignore:Global optimality")
def test_a_condition_with_a_varying_exponent_keeps_its_domain():
    def rates(t, x, y):
        return [pyo.Expr_if((1e4 * (t - 0.29) ** 2 - 1) ** (0.5 + 0.1 * x[0]) + 1 >= 0, 1, 0)]

    result = simulate(daeo(rates, lambda t, x, y: y[0] ** 2, [(-1, 1)], [0], 1))
    assert any(start <= 0.29 <= end for start, end, *_ in result.unproved)
