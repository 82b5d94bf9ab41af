"""Decisions in very different units share a problem, and the weak one's events still count."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_daeo import simulate
from ranked_models import ranked, samples


@pytest.mark.parametrize("watts", [1e7, 1e9])
@pytest.mark.parametrize("is_tight", [False, True])
def test_a_valve_leaves_its_bound_beside_a_duty(watts, is_tight):
    def objective(x, y):
        return [(y[0] - watts * (x + 1)) ** 2 + (y[1] - x) ** 2 + 0.3 * y[2]]

    def rows(x, y):
        return [y[0] / watts + y[1] <= 200, y[2] >= y[0] / watts - 10 + 10 * is_tight, y[2] <= 4 * y[1] + 9]

    result = simulate(ranked(objective, [(0, 5 * watts), (1, 5), (0, 9)], rows, end=2))
    assert result.proved
    assert result.stats["gap"] < 1e-6
    assert [event.time for event in result.events] == approx([1])
    for x, y in samples(result):
        assert y[:2] == approx([watts * (x + 1), max(x, 1)])


def test_a_valve_shares_an_equation_with_a_duty_and_a_slack():
    def objective(x, y):
        return [(y[0] - 1e7 * (x + 1)) ** 2 + (y[1] - x) ** 2]

    m = ranked(objective, [(0, 5e7), (1, 5), (0, 20)], lambda x, y: [y[0] / 1e7 + y[1] + y[2] == 10], end=2)
    assert (result := simulate(m)).proved
    for x, y in samples(result):
        assert y[1] == approx(max(x, 1))


@pytest.mark.parametrize("watts", [1e7, 1e9])
def test_a_jump_between_wells_beside_a_duty(watts):
    def objective(x, y):
        return [(y[0] - watts) ** 2 + (y[1] ** 2 - 1) ** 2 + 0.1 * pyo.sin(3 * x + 1) * y[1]]

    result = simulate(ranked(objective, [(0, 5 * watts), (-2, 2)], lambda x, y: [y[0] / watts + y[1] <= 200]))
    assert result.proved
    assert [event.time for event in result.events] == approx([(np.pi - 1) / 3])
