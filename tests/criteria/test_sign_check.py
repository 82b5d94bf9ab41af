"""What counts as zero in a condition goes by the size of its terms at that time."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_daeo import When, simulate
from pyomo_models import ode


def fading(t):
    """It starts at 1e14, falls through zero, and comes back above it for a moment, by 5e-4."""
    return 1e14 * pyo.exp(-t) + 1e-3 * pyo.exp(-(((t - 55) / 0.01) ** 2)) - 5e-4


FALLS, HALF = math.log(2e17), 0.01 * math.sqrt(math.log(2))


def test_a_switch_whose_terms_were_once_huge():
    result = simulate(ode(lambda m, t: pyo.Expr_if(fading(t) >= 0, 1, 0), points=(1, 60)))
    assert result.proved
    assert [event.time for event in result.events] == pytest.approx([FALLS, 55 - HALF, 55 + HALF], abs=1e-7)


def test_an_action_whose_terms_were_once_huge():
    m = ode(lambda m, t: 0.0, points=(0, 60))
    m.count = When(m.t, condition=lambda m, t: fading(t) >= 0, assign=lambda m, t: [(m.x[t], m.x[t] + 1)])
    assert [event.time for event in simulate(m).events] == pytest.approx([0, 55 - HALF], abs=1e-7)
