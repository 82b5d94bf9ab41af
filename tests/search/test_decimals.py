"""Whole numbers that meet a limit exactly in decimals, and miss it by a rounding in floats."""

import itertools
from fractions import Fraction

import pyomo.environ as pyo
import pytest

from linear_cases import ramp
from pyomo_daeo import simulate


@pytest.mark.parametrize(
    "limit",
    [
        lambda k, j, number: j * k - number("0.7") * j <= 3,
        lambda k, j, number: j * (k - number("0.7")) <= 3,
        lambda k, j, number: j * (k - number("0.7")) == 3,
        lambda k, j, number: j * (number("1.1") * k - 1) <= 1,
        lambda k, j, number: (j - number("5.7")) ** 2 <= number("0.09") * k**3,
    ],
)
def test_a_constant_anywhere_in_a_constraint(limit):
    def fill(b, x, m):
        b.k, b.j = pyo.Var(within=pyo.Integers, bounds=(1, 5)), pyo.Var(within=pyo.Integers, bounds=(0, 20))
        b.limit, b.h = pyo.Constraint(expr=limit(b.k, b.j, float)), pyo.Objective(expr=(3 + x) * b.k - b.j)

    choices = itertools.product(range(1, 6), range(21))
    assert (result := simulate(ramp(fill))).proved
    assert result["lp[:].h"][0] == min(3 * k - j for k, j in choices if limit(k, j, Fraction))
