"""The audit of `proved` in benchmarks/audit: its oracles, and a quick sample of it."""

import sys
from pathlib import Path

import numpy as np
import pytest

from pyomo_daeo import simulate

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from audit import runs
from audit.case import FALSE, RIGHT
from audit.minima import violation
from audit.vessels.gibbs import Fluid


@pytest.mark.parametrize("seed", range(20))
def test_every_rewriting_keeps_the_cost_and_the_feasible_points(seed):
    case, _ = runs.draw("static", seed)
    problem, rng = case.problem, np.random.default_rng(seed)
    for y in rng.uniform(*np.transpose(problem.bounds), (10, len(problem.bounds))):
        for form, written in case.written.items():
            origin, v = (written.complete(point, 0.3) for point in (0 * y, y))
            assert written.original(v) == pytest.approx(y, abs=1e-9), form
            rise = (written.cost(v, 0.3, np) - written.cost(origin, 0.3, np)) / written.scale
            assert rise == pytest.approx(problem.cost(y, 0.3, np) - problem.cost(0 * y, 0.3, np), abs=1e-6), form
            assert all(abs(formula(v, 0.3, np)) < 1e-9 for formula in written.equations), form
            slack_is_positive = form != "slack_variable" or v[-1] >= 0
            assert (violation(written, v, 0.3) <= 0 and slack_is_positive) == (violation(problem, y, 0.3) <= 0), form


def test_the_oracles_activities_are_the_derivatives_of_the_excess_energy():
    fluid, n, T = Fluid.draw(np.random.default_rng(0), 3), np.array([0.2, 0.3, 0.5]), 350

    def excess(n):
        weights = np.exp(-fluid.alpha * fluid.b / T)
        return n @ (n @ (fluid.b / T * weights) / (n @ weights))

    assert fluid.log_gamma(n, T) == pytest.approx([excess(n + 1e-30j * step).imag * 1e30 for step in np.eye(3)])


@pytest.mark.parametrize("kind, form", [("ramp", "plain"), ("switch_pulse", "direct"), ("vessel", "direct")])
def test_a_run_that_switches_late_is_refuted(kind, form):
    case, _ = runs.draw(kind, 0)
    m, _ = case.build(form)
    late = simulate(m, events=False, step=0.3)
    assert case.judge({form: late})[form].verdict == FALSE
    assert case.judge({form: simulate(m)})[form].verdict == RIGHT


@pytest.mark.parametrize("kind", ["reactor", "crystalliser"])
def test_a_run_is_refuted_if_its_solids_should_be_more_stable(kind):
    case, _ = runs.draw(kind, 0)
    result = simulate(case.build("direct")[0])
    assert any(event.phase in case.solids for event in result.events)
    case.standard = lambda T, true=case.standard: true(T) - 0.01 * (np.arange(len(case.atoms)) >= case.size)
    assert case.judge({"direct": result})["direct"].verdict == FALSE


@pytest.mark.parametrize("kind", runs.KINDS)
def test_a_sample_is_right_and_proved_in_every_form(kind):
    assert [run for run in runs.audit(kind, seed=2) if run.verdict != RIGHT] == []


@pytest.mark.parametrize("seed", [18031, 18042])
def test_a_constraint_that_is_met_in_a_step_cut_to_an_instant(seed):
    assert [run.verdict for run in runs.audit("clipped", seed, ["quadratic"])] == [RIGHT]


@pytest.mark.parametrize("seed", [6, 7], ids=["newton_runs_away", "a_phase_hides_in_the_step_to_an_event"])
def test_fixed_steps_far_longer_than_a_pulse(seed):
    assert [run.verdict for run in runs.audit("vessel_pulse", seed, ["fixed_step"])] == [RIGHT]


@pytest.mark.parametrize(
    ("kind", "seed", "form"),
    [("reactor", 133, "fixed_step"), ("reactor", 214, "implicit"), ("crystalliser", 147, "fixed_step")],
    ids=["a_wild_prediction_past_an_end_point", "a_gas_is_used_up_and_another_follows", "a_solid_melts_at_once"],
)
def test_reactors_whose_feed_outruns_a_step(kind, seed, form):
    assert [run.verdict for run in runs.audit(kind, seed, [form])] == [RIGHT]


@pytest.mark.parametrize(
    "kind, seed, form",
    [("feedback", 9001, "far_away"), ("ramp", 9029, "implicit_copy"), ("sliding", 7100, "implicit_copy")],
    ids=["a_release_in_the_point_s_rounding", "a_crossing_on_a_constraint", "a_multiplier_that_is_rounding"],
)
def test_searches_that_could_stall(kind, seed, form):
    assert [run.verdict for run in runs.audit(kind, seed, [form])] == [RIGHT]
