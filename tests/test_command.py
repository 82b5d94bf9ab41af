"""The command, with model files and outputs as they come."""

import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_daeo import Result, cli
from pyomo_models import close

DECAY = "from pyomo_models import ode\n\ndef build_model():\n    return ode(lambda m, t: -m.x[t], 1)  # 20 °C\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(contents, *options):
        Path("model.py").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return cli.main(["run", "model.py", *options])

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize(
    "contents",
    [
        *(DECAY.replace("\n", "\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32")),
        f"# coding: cp1252\n{DECAY}".encode("cp1252"),
        f"import os; os.mkdir('data'); os.chdir('data'); open(__file__).close()\n{DECAY}",
        f"import argparse; argparse.ArgumentParser().parse_args()\n{DECAY}",
        "import pickle\nclass Rate: k = 1\n" + DECAY.replace("-m.x", "-pickle.loads(pickle.dumps(Rate())).k * m.x"),
    ],
    ids=["utf-8 mark", "utf-16", "utf-32", "coding line", "chdir", "own arguments", "own class"],
)
def test_a_file_that_works_as_a_script(contents, run, tmp_path):
    assert run(contents, "--save", "run.daeo", "--max-steps", "1e4") == 0
    assert Result.load(tmp_path / "run.daeo")["x"][-1] == close(math.exp(-1))


@pytest.mark.parametrize(
    "contents, words",
    [
        (DECAY.encode("cp1252"), "line 4: this is not utf-8"),
        (DECAY.replace("°", "").encode("utf-16-le"), "byte-order mark"),
        (f"import sys\nsys.exit('no data')\n{DECAY}", "line 2: SystemExit: no data"),
        ("def build_model():\n    raise SystemExit(0)", "line 2: SystemExit"),
    ],
)
def test_a_file_that_cannot_be_used(contents, words, run, capsys):
    assert run(contents) == 2
    assert words in capsys.readouterr().err


def test_an_output_that_fails_late_costs_no_other(run, capsys):
    os.mkdir("gone")
    assert run(f"import os; os.rmdir('gone')\n{DECAY}", "--save", "gone/run.daeo", "--csv", "run.csv") == 2
    printed = capsys.readouterr()
    assert "run.daeo" in printed.err and "0.36787" in printed.out and "0.36787" in Path("run.csv").read_text()


def test_the_model_is_not_overwritten_under_another_name(run):
    assert run(DECAY) == 0
    os.link("model.py", "twin.csv")
    assert run(DECAY, "--csv", "twin.csv") == 2


def test_a_name_outside_the_code_page(tmp_path):
    text = "from pyomo.environ import Var\nfrom pyomo.dae import DerivativeVar\n"
    text += "from two_wells import build_model as plain\ndef build_model():\n    m = plain()\n"
    text += "    m.θ = Var(m.t, initialize=0)\n    m.dθ = DerivativeVar(m.θ)\n"
    text += "    m.Constraint(m.t)(lambda m, t: m.dθ[t] == 2)\n    return m\n"
    (tmp_path / "model.py").write_text(text, encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-m", "pyomo_daeo", "run", tmp_path / "model.py"]
    assert b"\\u03b8" in subprocess.check_output(command, env=environment)


def test_a_run_starts_from_a_saved_result_or_at_rest(run):
    assert run(DECAY, "--save", "first.daeo") == 0
    assert run(DECAY, "--start", "first.daeo", "--save", "second.daeo") == 0
    assert Result.load("second.daeo")["x"][-1] == close(math.exp(-2))
    assert run(DECAY, "--start", "steady", "--save", "rest.daeo") == 0
    assert abs(Result.load("rest.daeo")["x"]).max() < 1e-12
    assert run(DECAY, "--start", "stedy") == 2
