"""A run that stops at an event proves its last point too."""

import warnings

import pyomo.environ as pyo
import pytest

from linear_cases import ramp
from pyomo_daeo import When, simulate


@pytest.mark.parametrize("max_boxes", [20, None])
def test_a_problem_that_a_switch_brings_in_at_the_stop_needs_a_proof(max_boxes):
    def fill(b, x, m):
        b.y, b.z = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
        ripples = 3 * pyo.sin(40 * b.y + b.z) * pyo.cos(23 * b.z - b.y)
        b.h = pyo.Objective(expr=b.y**2 + b.z**2 + pyo.Expr_if(x >= 0.5, 1, 0) * ripples)

    m = ramp(fill)
    m.done = When(m.t, condition=lambda m, t: m.x[t] >= 0.5, stop=True)
    with warnings.catch_warnings(action="ignore"):
        result = simulate(m, max_boxes=max_boxes)
    assert result["lp[:].h"][-1] < -1
    assert result.unproved == ([] if max_boxes is None else [pytest.approx((0.5, 0.5))])
