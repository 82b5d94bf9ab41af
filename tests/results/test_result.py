"""Results, the solver plugin and the command."""

import csv
import math
import pickle
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

import two_wells
from pyomo_daeo import ArgminBlock, ModelError, Result, SimulationError, simulate
from pyomo_daeo.cli import main
from pyomo_daeo.studies import simulate as simulation
from pyomo_models import close, decay, discretise, ode, run

matplotlib.use("Agg")
JUMP = math.log(2) / 3
TWO_WELLS = two_wells.__file__


def exact(t):
    return np.where(t < JUMP, np.exp(-3 * t), 0.5 * np.exp(JUMP - t))


@pytest.fixture(scope="module")
def solved():
    m = two_wells.build_model()
    m.choice = pyo.Reference(m.inner[:].y)
    m.n = pyo.Expression(m.t, ["water", "a b"], rule=lambda m, t, name: len(name) * m.x[t])
    m.spare = pyo.Var(m.t)
    return m, run(m)


def test_keys(solved):
    m, result = solved
    x = exact(result.t)
    for key in m.x, m.x[:], "x", "x[:]", "x[*]", pyo.Reference(m.x[:]):
        assert result[key] == close(x)
    for key in m.n[:, "water"], "n[:, 'water']", "n[:,water]", 'n[:,"water"]':
        assert result[key] == close(5 * x)
    for key in m.n, "n":
        assert result[key] == close(np.outer(x, [5, 3]))
    for key in m.inner[:].y, m.choice, "choice", "inner[:].y":
        assert result[key][[0, -1]] == close([1, -1])


def test_bad_keys(solved):
    m, result = solved
    for key, phrase in [
        ("inner.z", r"inner\[:\].y"),
        (m.x[1], "result.value"),
        (m.spare, "No active equation"),
    ]:
        assert key not in result
        with pytest.raises(KeyError, match=phrase):
            result[key]


def test_dense_output(solved):
    m, result = solved
    times = np.linspace(0, 1, 7)
    assert result.value(m.x, times) == close(exact(times))
    assert result.value(m.dx, 0.1) == close(-3 * math.exp(-0.3))
    with pytest.raises(ModelError):
        result.value(m.x, 1.5)


def test_event_of_a_pickled_result(solved):
    data = pickle.dumps(solved[1])
    assert b"pyomo.core" not in data
    result = pickle.loads(data)
    (event,) = result.events
    assert (event.time, event.kind, event.block) == (close(JUMP), "jump", "inner")
    assert [event.before["choice"], event.after["choice"], event.after["x"]] == close([1, -1, 0.5])
    assert "jump in inner" in repr(event)
    assert "'x': 0.5" in repr(event.before)
    assert repr(result) == "<Result: t from 0 to 1, 1 event, proved>"


def test_states_are_the_same_before_and_after_the_other_outputs_are_worked_out():
    m = two_wells.build_model()
    m.w = pyo.Var(m.t, initialize=0)
    m.same = pyo.Expression(m.t, rule=lambda m, t: m.w[t])
    m.speed = DerivativeVar(m.w)
    m.clock = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] == 2)
    result = run(m)
    x, w = result["x"], result["w"]
    assert x == close(exact(result.t)) and w == close(2 * result.t)
    assert "function" not in vars(result._trajectory.outputs)
    for each in (pickle.loads(pickle.dumps(result)), result):
        assert each["speed"] == close(2) and (each["x"] == x).all() and (each["same"] == w).all()


def test_tables(solved, tmp_path):
    m, result = solved
    frame = result.to_dataframe()
    assert frame["x"].to_numpy() == close(exact(frame.index.to_numpy()))
    result.to_csv(tmp_path / "out.csv", [m.x, m.n])
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["t", "x", "n[:,water]", "n[:,a b]"]
    assert np.array_equal(np.array(rows, dtype=float)[:, 1], result[m.x])


def test_names_stay_text(tmp_path):
    m = decay()
    m.add_component("=1+$x^$", pyo.Expression(m.t, rule=lambda m, t: m.x[t]))
    result = simulate(m)
    result.to_csv(tmp_path / "out.csv")
    assert "'=1+$x^$" in (tmp_path / "out.csv").read_text()
    result.plot(m.component("=1+$x^$")).savefig(tmp_path / "out.png")


def test_plot_marks_the_events(solved):
    figure = solved[1].plot()
    assert [axis.get_ylabel() for axis in figure.axes] == ["x", "inner[:].y"]
    t, x = figure.axes[0].lines[0].get_data()
    assert len(t) >= 200 and x == close(exact(t))
    assert list(figure.axes[0].lines[-1].get_xdata()) == close([JUMP, JUMP])


def test_missing_extra_is_named(solved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"pyomo-daeo\[tables\]"):
        solved[1].to_dataframe()


def test_load_into_a_discretised_model(solved):
    m = discretise(two_wells.build_model())
    solved[1].load_into(m)
    for t in m.t:
        assert m.x[t].value == close(exact(t))
        assert m.inner[t].y.value == close(1 if t < JUMP else -1)
        assert pyo.value(m.balance[t].body) == pytest.approx(0, abs=1e-5)
    with pytest.raises(ModelError, match="No variable"):
        solved[1].load_into(pyo.ConcreteModel())


def test_failed_run_keeps_its_result():
    m = ode(lambda m, t: m.x[t] ** 2, x0=1, points=(0, 2))
    with pytest.raises(SimulationError) as caught:
        simulate(m)
    partial = pickle.loads(pickle.dumps(caught.value)).partial
    assert isinstance(partial, Result)
    assert partial.value(m.x, 0.5) == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("progress", [None, True, False])
def test_progress_bar_outside_a_terminal(progress, capsys):
    simulate(decay(), progress=progress)
    assert ("100%" in capsys.readouterr().err) == bool(progress)


def test_solver(capsys):
    m = two_wells.build_model()
    solver = pyo.SolverFactory("daeo")
    solver.options["rtol"] = 1e-9
    pyo.assert_optimal_termination(solver.solve(m, tee=True))
    assert m.x[1].value == close(exact(1))
    assert "jump in inner" in capsys.readouterr().out
    assert not pyo.check_optimal_termination(solver.solve(m, options={"proof": "none"}))
    with pytest.raises(ModelError, match="'tol'"):
        solver.solve(m, tol=1)


def test_solver_at_steady_state_without_loading():
    m = pyo.ConcreteModel()
    m.z = pyo.Var()
    m.b = ArgminBlock()
    m.b.y = pyo.Var(bounds=(-3, 3))
    m.b.h = pyo.Objective(expr=(m.b.y - m.z) ** 2)
    m.loop = pyo.Constraint(expr=m.z == 1 + m.b.y / 2)
    results = pyo.SolverFactory("daeo").solve(m, load_solutions=False)
    assert m.z.value is None
    m.solutions.load_from(results)
    assert (m.z.value, m.b.y.value) == close((2, 2))


def last_row(path):
    return [float(cell) for cell in path.read_text().splitlines()[-1].split(",")]


def test_command(tmp_path, capsys):
    table, figure = tmp_path / "out.csv", tmp_path / "out.png"
    assert main(["run", TWO_WELLS, "--rtol", "1e-9", "--csv", str(table), "--plot", str(figure)]) == 0
    out = capsys.readouterr().out
    assert "t = 0.23104" in out and "proved at every time" in out
    assert last_row(table)[:2] == close([1, float(exact(1))])
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "text, options, phrase",
    [
        (None, [], "no file"),
        ("x = 1", [], "build_model"),
        ("def build_model():\n    return 1 / 0", [], "line 2: ZeroDivisionError"),
        ("def build_model(:", [], "SyntaxError"),
        ("def build_model():\n    return 3", [], "Pyomo model"),
        ("from two_wells import *", ["--rtol", "-1"], "rtol"),
        ("from two_wells import *", ["--csv", "absent/out.csv"], "folder"),
        ("from two_wells import *", ["--csv", "model.py"], "twice"),
        ("from two_wells import *", ["--plot", "out.text"], ".png"),
    ],
)
def test_command_with_bad_input(text, options, phrase, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if text is not None:
        Path("model.py").write_text(text)
    assert main(["run", "model.py", *options]) == 2
    assert phrase in capsys.readouterr().err


def test_command_writes_what_it_has_when_a_run_fails(tmp_path, capsys):
    file, table = tmp_path / "blow_up.py", tmp_path / "out.csv"
    file.write_text("from pyomo_models import ode\nbuild_model = lambda: ode(lambda m, t: m.x[t]**2, 1, (0, 2))")
    assert main(["run", str(file), "--csv", str(table)]) == 1
    assert last_row(table)[0] == pytest.approx(1, abs=1e-2)
    assert "error" in capsys.readouterr().err


def test_command_writes_what_it_has_on_ctrl_c(tmp_path, monkeypatch):
    def press_ctrl_c_halfway(time):
        if time > 0.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(simulation, "progress_bar", lambda *_: nullcontext(press_ctrl_c_halfway))
    table = tmp_path / "out.csv"
    assert main(["run", TWO_WELLS, "--step", "0.05", "--csv", str(table)]) == 130
    t, x, *_ = last_row(table)
    assert 0.4 < t < 1 and x == close(exact(t))


def test_command_starts_without_slow_imports():
    slow = ["scipy.stats", "matplotlib", "pandas", "pyomo_daeo.thermo"]
    script = f"import sys, pyomo_daeo.cli as c; c.main(['run', {TWO_WELLS!r}]); print(sys.modules.keys() & {slow})"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "proved" in out and out.endswith("set()\n")
