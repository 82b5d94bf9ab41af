"""Constant factors between expressions, found from their forms."""

import casadi as ca
import pytest

from pyomo_daeo.graph.multiples import factor_between

x, y, k = ca.vertsplit(ca.SX.sym("v", 3))


@pytest.mark.parametrize(
    ("first", "second", "factor"),
    [
        (x - 20, 40 - 2 * x, -2),
        (x - 273.15 - 0.1 - 0.2, (x - 273.45) / 3, 1 / 3),
        (k * (x - y), y * k - k * x, -1),
        ((x - y) / (1 + k), (y - x) / (k + 1), -1),
        (ca.exp(x + y) - k**2, 3 * (k * k - ca.exp(y + x)), -3),
        (x - y, x - y - ca.exp(-((y - 70) ** 2)), 0),
        (x - 1, x - 1 - 1e-10, 0),
        (ca.sin(x) - y, ca.sin(2 * x) - y, 0),
        (x / y - 1, y / x - 1, 0),
        (x, x**3, 0),
    ],
)
def test_factor(first, second, factor):
    assert factor_between(first, second) == pytest.approx(factor)


def test_a_huge_product_is_not_multiplied_out():
    power = x + y + k
    for _ in range(60):
        power = power * power
    assert factor_between(power - x, x - power) == -1
