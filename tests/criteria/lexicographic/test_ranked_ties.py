"""What later objectives decide where the first one ties: in a slide, and within the gap."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import DaeoWarning, simulate
from ranked_models import ranked, samples

pytestmark = pytest.mark.filterwarnings("error")

# Both are least at y = 0.2.
LATER = {"square": lambda y: (y - 0.2) ** 2, "linear": lambda y: abs(y - 0.2)}


def relay(later, demand, start=0.5, end=3, is_limited=False):
    """x' = y - demand(t), where y minimises x y on [-1, 1], and then the later objective."""
    m = ranked(lambda x, y: y, [(0, 1)], start=start, end=end)
    m.del_component(m.inner)
    m.del_component(m.balance)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var([0], bounds=(-1, 1))
        b.first, b.second = pyo.Objective(expr=m.x[t] * b.y[0]), pyo.Objective(expr=LATER[later](b.y[0]))
        if is_limited:
            b.limit = pyo.Constraint(expr=b.y[0] <= 2 - t / 2)

    m.level = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.inner[t].y[0] - demand(t))
    m.square = pyo.Var(m.t)
    m.squared = pyo.Constraint(m.t, rule=lambda m, t: m.square[t] == m.inner[t].y[0] ** 2)
    return m


@pytest.mark.parametrize("later", LATER)
def test_minimiser_that_keeps_the_tie_is_followed(later):
    result = simulate(relay(later, lambda t: 0.2))
    assert result.proved and [(e.kind, e.time) for e in result.events] == [("jump", approx(0.5 / 1.2))]
    assert result.value("square", [0.2, 1, 3]) == approx([1, 0.04, 0.04])


@pytest.mark.parametrize("later", LATER)
@pytest.mark.parametrize("start", [0, 0.5])
def test_minimiser_that_leaves_the_tie_has_no_part_in_the_slide(later, start):
    result = simulate(relay(later, lambda t: 0.5, start))
    assert result.proved
    assert np.ravel(result.value("inner[:].y", [1, 3])) == approx(0.5)
    assert result.value("square", [1, 3]) == approx(1)


@pytest.mark.parametrize("later", LATER)
def test_slide_and_rest_take_turns(later):
    result = simulate(relay(later, lambda t: pyo.Expr_if(t <= 1, 0.5, pyo.Expr_if(t <= 2, 0.2, -0.4))))
    times = [0.9, 1.1, 1.9, 2.1, 3]
    assert result.proved and result.value("x", times) == approx(0, abs=1e-12)
    assert np.ravel(result.value("inner[:].y", times)) == approx([0.5, 0.2, 0.2, -0.4, -0.4])
    assert result.value("square", times) == approx([1, 0.04, 0.04, 1, 1])


@pytest.mark.parametrize("later", LATER)
def test_side_that_turns_a_corner_stays_a_side(later):
    """The upper side is min(1, 2 - t / 2). A mixture of -1 and u with the mean 0.5 has the square u - (1 - u) / 2."""
    m = relay(later, lambda t: 0.5, end=2.8, is_limited=True)
    result = simulate(m)
    assert result.proved and result.value("square", [1, 2.4]) == approx([1, 0.7])


def test_start_on_a_tie_that_repels_warns():
    with pytest.warns(DaeoWarning, match="starts on a tie"):
        simulate(ranked(lambda x, y: [-x * y[0], (y[0] - 0.2) ** 2], [(-1, 1)], rate=lambda x, y: y[0] - 0.5))


def test_what_rounding_leaves_of_a_weight_proves_nothing():
    """x rests at zero from t = ln(17 / 7), where every y minimises the first objective."""
    m = ranked(
        lambda x, y: [x * (y[0] - 0.3) ** 2, (y[0] - 0.7) ** 2],
        [(0, 1)],
        rate=lambda x, y: pyo.Expr_if(x > 0, -0.7 - x, 0),
        start=1,
        end=2,
    )
    with pytest.warns(DaeoWarning, match="could not be proved"):
        assert simulate(m).unproved == [approx((np.log(17 / 7), 2), abs=1e-4)]


def test_no_well_beats_the_tracked_one_where_they_tie_within_the_gap():
    """The wells are at y = +-1 but for 1e-10, so their first objectives differ by the tilt alone."""
    result = simulate(
        ranked(lambda x, y: [(y[0] ** 2 - 1) ** 2 + 1e-9 * x * y[0], -y[0], 100 * y[0]], [(-2, 2)], start=-1, end=2)
    )
    assert result.proved and result.stats["gap"] < 1e-8
    for x, (y,) in samples(result):
        gains = np.array([2e-9 * x * y, -2 * y, 200 * y])  # of the other well
        assert abs(y) == approx(1)
        assert not any(gains[k] > result.stats["gap"] and (gains[:k] >= 0).all() for k in range(3))
