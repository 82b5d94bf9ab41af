"""A strictly convex first objective fixes its decisions, however weak one of its terms is, and however wide the gap."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import simulate
from ranked_models import ranked, samples


def slack_row(x, y):
    return [y[0] + y[1] <= 200]


@pytest.mark.parametrize("weight", [1e-6, 1e-10])
def test_a_wide_gap_does_not_keep_a_weak_objective_on_its_bound(weight):
    result = simulate(ranked(lambda x, y: [weight * (y[0] - x) ** 2, -y[0]], [(1, 5)], end=2), gap=1e-4)
    assert result.proved
    for x, y in samples(result):
        assert y == approx([max(x, 1)])


@pytest.mark.parametrize(
    "strong", [lambda x, u: 1e9 * (u - x - 1) ** 2, lambda x, u: 1e11 * (u - x - 1) ** 2, lambda x, u: 1e12 * u]
)
def test_a_weak_term_briefly_leaves_its_bound_beside_a_strong_one(strong):
    def objectives(x, y):
        return [strong(x, y[0]) + 1e-3 * (y[1] - 1.01 + (x - 1) ** 2) ** 2, y[0] - y[1]]

    result = simulate(ranked(objectives, [(0.5, 5), (1, 5)], slack_row, end=2))
    assert result.proved
    assert [event.time for event in result.events] == approx([0.9, 1.1])
    assert result.value("inner[:].y[1]", 1.0) == approx(1.01)


def test_the_curvature_near_the_minimiser_counts_and_not_the_least_within_the_bounds():
    def objectives(x, y):
        return [pyo.exp(y[1]) - pyo.exp(x) * y[1], (y[0] - y[1]) ** 2]

    result = simulate(ranked(objectives, [(0, 5), (-100, 1)], slack_row, end=2))
    assert result.proved
    for x, y in samples(result):
        assert y == approx([min(x, 1)] * 2)
