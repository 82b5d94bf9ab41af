"""What rounding leaves of terms that cancel breaks no tie, and a small price that is meant still does."""

import numpy as np
import pytest
from pytest import approx

from pyomo_daeo import simulate
from ranked_models import ranked, samples

LAPLACIAN = [[3, -1, -2], [-1, 4, -3], [-2, -3, 5]]


def spread(y, centre):
    """Zero exactly where all y are equal."""
    return sum(LAPLACIAN[i][j] * (y[i] - centre) * (y[j] - centre) for i, j in np.ndindex(3, 3))


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        (lambda x, y: spread(y, 0.1), lambda x: x),
        (lambda x, y: spread(y, 0.7), lambda x: x),
        (lambda x, y: 3 * sum((v - 0.3) ** 2 for v in y) - sum(v - 0.3 for v in y) ** 2, lambda x: x),
        (lambda x, y: spread(y, 0.1) + 1e-3 * sum(y), lambda x: 0),
        (lambda x, y: spread(y, 0.7) - 1e-3 * sum(y), lambda x: 1),
    ],
)
def test_singular_quadratic_about_a_decimal_centre(first, expected):
    model = ranked(lambda x, y: [first(x, y), sum((v - x) ** 2 for v in y)], [(0, 1)] * 3, start=0.1, end=0.8)
    result = simulate(model)
    assert result.proved
    for x, y in samples(result):
        assert y == approx([expected(x)] * 3, abs=1e-6)


@pytest.mark.filterwarnings("ignore:Global optimality")
def test_centre_that_moves_leaves_the_choice():
    model = ranked(lambda x, y: [spread(y, 0.1 * x), sum((v - x) ** 2 for v in y)], [(0, 1)] * 3, start=0.1, end=0.8)
    for x, y in samples(simulate(model, max_boxes=3000)):
        assert y == approx([x] * 3, abs=1e-6)


def shared(term):
    return 0.1 * term + 0.2 * term - 0.3 * term


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    "nothing",
    [
        lambda x, y: shared(y),
        lambda x, y: (1 + x) * shared(y),
        lambda x, y: shared((1 + x) * y),
        lambda x, y: shared(1 + x) * y,
    ],
)
@pytest.mark.parametrize("other", [lambda x, z: z, lambda x, z: (z - x) ** 2])
def test_price_that_cancels_leaves_the_choice(other, nothing, sign):
    result = simulate(ranked(lambda x, y: [other(x, y[1]) + sign * nothing(x, y[0]), -sign * y[0]], [(0, 1)] * 2))
    assert result.proved
    for _, y in samples(result):
        assert y[0] == approx(max(sign, 0), abs=1e-7)


def test_small_difference_of_prices_decides():
    result = simulate(ranked(lambda x, y: [shared(y[0]) + 1e-13 * y[0], -y[0]], [(0, 1)]))
    assert result.proved
    for _, y in samples(result):
        assert y == approx([0])
