"""Saving and loading results."""

import io
import json
import math
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import casadi as ca
import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import batch_still
import two_wells
from pyomo_daeo import ArgminBlock, DaeoError, DaeoWarning, Result, SimulationError, simulate
from pyomo_daeo.graph.listing import BINARY
from pyomo_daeo.results import archive, saved_graphs
from pyomo_models import close, decay, ode

matplotlib.use("Agg")
STORED = Path(__file__).parents[1] / "support/data/format_1.daeo"


def tipping():
    """x' = -(2 + y) x, where y leaves 1 for -1 as x falls to p, and z + z^3 = x + x^3. STORED is its run."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.p = pyo.Param(initialize=0.5, mutable=True)
    m.x, m.z = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=1)
    m.dx = DerivativeVar(m.x)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(-2, 2))
        b.h = pyo.Objective(expr=(1 - b.y**2) ** 2 - (m.x[t] - m.p) * pyo.sin(b.y * math.pi / 2))

    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -(2 + m.inner[t].y) * m.x[t])
    m.copy = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] + m.z[t] ** 3 == m.x[t] + m.x[t] ** 3)
    m.choice = pyo.Reference(m.inner[:].y)
    return m


def reloaded(result, folder):
    result.save(folder / "run.daeo")
    return Result.load(folder / "run.daeo")


def assert_same(loaded, result):
    names, times = list(result), np.linspace(result.t[0], result.t[-1], 23)
    assert list(loaded) == names and repr(loaded) == repr(result)
    assert np.array_equal(loaded.t, result.t) and np.array_equal(loaded[names], result[names], equal_nan=True)
    assert loaded.value(names, times) == pytest.approx(result.value(names, times), rel=1e-11, abs=1e-11, nan_ok=True)
    assert (loaded.events, loaded.unproved, loaded.stats) == (result.events, result.unproved, result.stats)


@pytest.mark.parametrize("source", ["stored", "saved", "saved twice", "pickled"])
def test_a_loaded_result_has_the_closed_form(source, tmp_path):
    m = tipping()
    result = Result.load(STORED) if source == "stored" else reloaded(simulate(m, sensitivities=[m.p]), tmp_path)
    result = reloaded(result, tmp_path) if source == "saved twice" else result
    result = pickle.loads(pickle.dumps(result)) if source == "pickled" else result
    (jump,), end = result.events, 0.5 ** (2 / 3) / math.e
    assert result.proved and result.stats["events"] == 1 and jump.block == m.inner and jump.kind == "jump"
    assert [jump.time, jump.before[m.inner[:].y], jump.after["choice"]] == close([math.log(2) / 3, 1, -1])
    assert result.value([m.x, "z", m.dx], 0.123) == close(np.exp(-0.369) * np.array([1, 1, -3]))
    assert result.value("z", 0.123) == pytest.approx(result.value("x", 0.123), rel=1e-13)
    assert [jump.sensitivity(m.p), result.sensitivity(m.x, "p")[-1]] == close([-2 / 3, 4 / 3 * end])
    assert [axis.get_ylabel() for axis in result.plot().axes] == ["x", "inner[:].y", "z"]
    result.load_into(m)
    assert m.x[1].value == close(end)
    last = result._last_point()
    assert [last.time, last.values["x"], last.values["inner[:].y"]] == close([1, end, -1])
    assert [(criterion.name, criterion.unknowns[0]) for criterion in last.criteria] == [("inner", close(-1))]


def test_a_vessel_keeps_its_values_and_its_phases(tmp_path):
    result = simulate(batch_still.build_model())
    loaded = reloaded(result, tmp_path)
    assert_same(loaded, result)
    (vessel,) = loaded._last_point().criteria
    assert vessel.mode.sum() == np.count_nonzero(result["eq.amount"][-1])


def test_steady_unproved_and_partial_results(tmp_path):
    m = pyo.ConcreteModel()
    m.inner = ArgminBlock()
    m.inner.y = pyo.Var(bounds=(-3, 3))
    m.inner.h = pyo.Objective(expr=(m.inner.y - 1) ** 2)
    with pytest.raises(SimulationError) as stop:
        simulate(ode(lambda m, t: m.x[t] ** 2, x0=1, points=(0, 2)))
    unproved = simulate(two_wells.build_model(), proof="none")
    for result in simulate(m), stop.value.partial, unproved:
        assert_same(reloaded(result, tmp_path), result)
    assert not Result.load(tmp_path / "run.daeo").proved


@pytest.mark.filterwarnings("error")
def test_a_missing_derivative_keeps_its_warning(tmp_path):
    m = ode(lambda m, t: -m.x[t], x0=1)
    m.p, m.q = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=1, mutable=True)

    @m.ArgminBlock(m.t)
    def inner(b, t):
        b.y = pyo.Var(bounds=(0, 1))
        b.h = pyo.Objective(expr=(b.y - m.p) ** 2)

    m.scaled = pyo.Expression(m.t, rule=lambda m, t: m.q * m.x[t])
    result = simulate(m, sensitivities=[m.p, m.q])
    loaded = reloaded(result, tmp_path)
    with pytest.warns(DaeoWarning, match="does not exist") as caught:
        assert np.array_equal(loaded.sensitivity("x", "p"), result.sensitivity("x", "p"), equal_nan=True)
        assert np.isnan(loaded.sensitivity("inner.y", "p")[-1]) and np.isnan(result.sensitivity("inner.y", "p")[-1])
    messages = [str(warning.message) for warning in caught]
    assert messages[::2] == messages[1::2]
    assert loaded.sensitivity("scaled", "q") == close(np.exp(-loaded.t))


def test_every_operation_survives(tmp_path):
    x = ca.SX.sym("x", 2)
    codes = [getattr(ca, f"OP_{name.upper()}") for name in saved_graphs.OPERATIONS[2:]]
    terms = [ca.SX.binary(code, x[0], x[1]) if code in BINARY else ca.SX.unary(code, x[0]) for code in codes]
    function = ca.Function("f", [x], [ca.vertcat(*terms, x[0] * ca.log(x[0]), math.inf, math.nan, 0.1)])
    archive.write(tmp_path / "graph", {}, saved_graphs.graph_arrays("f", function))
    with archive.opened(tmp_path / "graph") as file:
        loaded = saved_graphs.read_graph(file, "f", 2, function.nnz_out(0))
    for point in [0.3, 0.7], [1.5, -2]:
        assert np.array_equal(loaded(point).full(), function(point).full(), equal_nan=True)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(*_, **__):
        raise OSError(28, "No space left on device")

    result, path = simulate(decay()), tmp_path / "run.daeo"
    path.write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", fill_the_disk)
    with pytest.raises(OSError, match="No space.*run.daeo"):
        result.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="absent.run.daeo"):
        result.save(tmp_path / "absent/run.daeo")


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "run.daeo").symlink_to("real")
    reloaded(Result.load(STORED), tmp_path)
    assert (tmp_path / "run.daeo").is_symlink() and (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def edited(change):
    """The stored file's bytes, after `change` has worked on a dict of its header's entries and its arrays."""
    with np.load(STORED) as file:
        parts = json.loads(file["result.json"]) | {name: file[name] for name in file if name != "result.json"}
    change(parts)
    arrays = {name: parts.pop(name) for name in list(parts) if isinstance(parts[name], np.ndarray)}
    np.savez(data := io.BytesIO(), **arrays)
    with zipfile.ZipFile(data, "a") as file:
        file.writestr("result.json", json.dumps(parts))
    return data.getvalue()


@pytest.mark.parametrize(
    "contents, words",
    [
        (lambda: b"", "truncated"),
        (lambda: STORED.read_bytes()[:-30], "truncated"),
        (lambda: b"t,x\n0,1\n", "not a saved result"),
        (lambda: pickle.dumps(Result.load(STORED)), "not a saved result"),
        (lambda: edited(lambda parts: parts.pop("format")), "not a saved result"),
        (lambda: edited(lambda parts: parts.update(version=2)), "newer format 2"),
        (lambda: edited(lambda parts: parts.pop("unproved")), "'unproved'"),
        (lambda: edited(lambda parts: parts.update(t=parts["t"].astype(object))), "damaged"),
        (lambda: edited(lambda parts: parts.update(values=parts["values"][1:])), "'values'"),
        (lambda: edited(lambda parts: parts.update(algebraic=[99])), "'algebraic'"),
        (lambda: edited(lambda parts: parts["residuals_nodes"][:, 0].fill(999)), "damaged"),
        (lambda: edited(lambda parts: parts["residuals_nodes"][:, 1].fill(999)), "'residuals_nodes'"),
    ],
)
def test_an_unusable_file_is_named(contents, words, tmp_path):
    (tmp_path / "odd.daeo").write_bytes(contents())
    with pytest.raises(DaeoError, match=f"odd.daeo.*{words}"):
        Result.load(tmp_path / "odd.daeo")


def test_a_damaged_byte_is_noticed_or_harmless(tmp_path):
    whole, rng, refused = Result.load(STORED), np.random.default_rng(0), 0
    for place in rng.integers(STORED.stat().st_size, size=200):
        data = bytearray(STORED.read_bytes())
        data[place] ^= 1 << int(rng.integers(8))
        (tmp_path / "run.daeo").write_bytes(data)
        try:
            assert_same(Result.load(tmp_path / "run.daeo"), whole)
        except DaeoError:
            refused += 1
    assert refused > 150


def test_loading_needs_no_compiled_code():
    script = (
        f"import sys, pyomo_daeo as d; print(d.Result.load({str(STORED)!r}).value('z', 0.1), 'numba' in sys.modules)"
    )
    value, has_numba = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert float(value) == close(math.exp(-0.3)) and has_numba == "False"
