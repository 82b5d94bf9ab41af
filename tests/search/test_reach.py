"""A problem keeps its events and its gap when it is moved far from zero, or made narrow."""

import math

import pyomo.environ as pyo
import pytest

from argmin_cases import daeo, times
from pyomo_daeo import SimulationError, simulate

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
