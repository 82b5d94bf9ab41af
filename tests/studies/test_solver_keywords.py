"""The solver plugin, called as Pyomo's other solvers are."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_daeo import ModelError
from pyomo_models import close, discretise, ode


def falling():
    return ode(lambda m, t: -m.x[t], x0=1)


@pytest.mark.parametrize("prepare", [lambda m: m, discretise])
def test_a_dynamic_solution_is_loaded_later(prepare):
    m = prepare(falling())
    results = pyo.SolverFactory("daeo").solve(m, load_solutions=False)
    assert m.dx[1].value is None
    m.solutions.load_from(results)
    assert [m.x[1].value, m.dx[1].value] == close([1 / math.e, -1 / math.e])


def test_the_usual_keywords(tmp_path, capsys):
    m, solver = falling(), pyo.SolverFactory("daeo", validate=False)
    keywords = {"timelimit": 600, "logfile": tmp_path / "log", "report_timing": True, "warmstart": True, "suffixes": []}
    pyo.assert_optimal_termination(solver.solve(m, options_string="method=trapezoid step=1", **keywords))
    assert m.x[1].value == close(1 / 3)  # (1 - h/2) / (1 + h/2)
    assert "0.33333" in (tmp_path / "log").read_text() and "seconds" in capsys.readouterr().out
    with pytest.raises(ModelError, match="suffixes"):
        solver.solve(m, suffixes=["dual"])


def test_a_time_limit_stops_the_run_and_loads_nothing():
    m, solver = falling(), pyo.SolverFactory("daeo")
    results = solver.solve(m, timelimit=1e-9, step=1e-3)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit and m.dx[1].value is None
    pyo.assert_optimal_termination(solver.solve(m))
