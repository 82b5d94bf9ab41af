"""Points at which no step begins are proved too: a run's last, and those that an action reads."""

import warnings

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

from linear_cases import ramp
from pyomo_daeo import ArgminBlock, When, simulate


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


@pytest.mark.parametrize("max_boxes", [20, None])
@pytest.mark.parametrize("time", [0, 0.5])
def test_a_problem_that_an_action_reads_and_removes_needs_a_proof(time, max_boxes):
    def fill(b, t):
        b.y, b.z = pyo.Var(bounds=(-3, 3)), pyo.Var(bounds=(-3, 3))
        needle = pyo.exp(-1e5 * ((b.y - 1.37) ** 2 + (b.z + 0.7) ** 2))
        b.h = pyo.Objective(expr=b.y**2 + b.z**2 - 9 * (m.asked[t] - m.answered[t]) * needle)

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.asked, m.answered, m.sample = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.answered[0].fix(0)
    m.sample[0].fix(0)
    m.inner = ArgminBlock(m.t, rule=fill)
    m.answer = When(
        m.t,
        condition=lambda m, t: m.asked[t] >= 0.5,
        assign=lambda m, t: [(m.sample[t], m.inner[t].y), (m.answered[t], 1)],
    )
    with warnings.catch_warnings(action="ignore"):
        result = simulate(m, inputs={m.asked: {0: 0} | {time: 1}}, max_boxes=max_boxes)
    if max_boxes is None:
        assert result.proved
        assert result["sample"][-1] == pytest.approx(1.37, abs=1e-4)
    else:
        assert result.unproved[0][0] == time


def test_a_start_that_the_run_leaves_at_once_needs_a_proof():
    """The minimiser is (1, 0) throughout. At x = 0 the root's edge is there too, where a descent may stall."""

    def fill(b, x, m):
        b.y, b.z = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
        b.h = pyo.Objective(expr=x / 5 * pyo.sqrt(1 - b.y) - abs(b.y - x / 5) + 0.1 * b.y * b.z)

    with warnings.catch_warnings(action="ignore"):
        result = simulate(ramp(fill))
    assert result.proved == (result["lp[:].z"][0] == pytest.approx(0, abs=1e-9))
