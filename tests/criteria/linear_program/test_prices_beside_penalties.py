"""A penalty that is paid at both vertices must not hide which of them is cheaper."""

import numpy as np
import pytest
from pytest import approx

from pyomo_daeo import simulate
from ranked_models import ranked, samples

SIZES = [(1e9, 5e-6), (1e12, 5e-3), (1e15, 1), (1e25, 1e-3)]


def shortage(x, y, share=1):
    """y[1] and y[2] share one unit, and the slack y[3] always makes up the rest."""
    return [share * y[1] + share * y[2] + y[3] >= 2 + x, y[0] + y[1] + y[2] <= 1]


@pytest.mark.parametrize("share", [1, 0.3])
@pytest.mark.parametrize("level", range(3))
@pytest.mark.parametrize(("penalty", "difference"), SIZES)
def test_prices_cross_beside_a_penalty(penalty, difference, level, share):
    def objectives(x, y):
        cost = penalty * y[3] + (1 + 2 * difference * x) * y[1] + (1 + difference) * y[2]
        return [*[y[0]] * level, cost]

    result = simulate(ranked(objectives, [(0, 1)] * 3 + [(0, None)], lambda x, y: shortage(x, y, share)))
    assert result.proved and [event.time for event in result.events] == approx([0.5])
    for x, y in samples(result):
        assert y[1:3] == approx([1, 0] if x < 0.5 else [0, 1])


@pytest.mark.parametrize("unit", [False, True])
@pytest.mark.parametrize("dearer", [1, 2])
@pytest.mark.parametrize(("penalty", "difference"), SIZES[:3])
def test_penalty_in_a_constraint(penalty, difference, dearer, unit):
    """The last objective wants the dearer one, and must not get it."""

    def rows(x, y):
        cost = penalty * y[3] + (1 + difference) * y[dearer] + y[3 - dearer]
        return [*shortage(x, y), y[4] == cost / (penalty if unit else 1)]

    result = simulate(ranked(lambda x, y: [y[0], y[4], -y[dearer]], [(0, 1)] * 3 + [(0, None)] * 2, rows))
    assert result.proved
    for _, y in samples(result):
        assert y[[dearer, 3 - dearer]] == approx([0, 1])


@pytest.mark.parametrize("wanted", [1, 2])
def test_prices_that_differ_by_rounding_still_tie(wanted):
    def objectives(x, y):
        return [y[0], 1e12 * y[3] + (0.1 + 0.2) * y[1] + 0.3 * y[2], -y[wanted]]

    result = simulate(ranked(objectives, [(0, 1)] * 3 + [(0, None)], shortage))
    assert result.proved and result.value(f"inner[:].y[{wanted}]", [0.2, 0.8]) == approx(np.ones(2))
