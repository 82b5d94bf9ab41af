"""The cache of compiled code, tried on a small package around a copy of `compiled`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_daeo import compiled
from pyomo_daeo.compiled import cache

SKIP_CACHES = shutil.ignore_patterns("__pycache__")
SOURCES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2.0\n",
    "inner.py": """
from toy.compiled import kernel, routine
from .constants import FACTOR
@kernel
def scaled(x):
    return FACTOR * x
@routine("float64(float64)")
def shifted(x):
    return scaled(x) + 1.0
""",
    "outer.py": """
from toy import inner
from toy.compiled import entry
@entry
def total(x):
    return inner.shifted(x) + 10.0
""",
}


@pytest.fixture
def toy(tmp_path):
    package = tmp_path / "toy"
    shutil.copytree(Path(compiled.__file__).parent, package / "compiled", ignore=SKIP_CACHES)
    for name, source in SOURCES.items():
        (package / name).write_text(source)
    return package


def start(toy):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(toy.parent / "home"))
    command = [sys.executable, "-B", "-c", "from toy.outer import total; print(total(1.0))"]
    return subprocess.Popen(command, cwd=toy.parent, env=environment, text=True, stdout=-1, stderr=-1)


def finish(process):
    """Return the answer, and how often the process said that it was compiling."""
    output, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return float(output), errors.count("is compiling")


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_cache_is_shared_and_follows_an_edit(toy):
    assert [finish(process)[0] for process in [start(toy), start(toy)]] == [13, 13]
    assert finish(start(toy)) == (13, 0)
    edit(toy / "constants.py", "2.0", "3.0")
    assert finish(start(toy)) == (14, 1)
    assert len(list(toy.glob("__pycache__/*.nbc"))) == 2


def test_folders_that_cannot_be_written_and_damaged_files(tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    def run():
        """Return whether a fresh copy of the function had to be compiled."""
        dispatcher = compiled.entry(double)
        assert dispatcher(2.0) == 4
        return bool(dispatcher.stats.cache_misses)

    blocked, spare = tmp_path / "blocked", tmp_path / "spare"
    blocked.touch()  # a file in a folder's place stops even the superuser
    monkeypatch.setattr(cache, "_cache_folders", lambda: [blocked])
    assert [run(), run()] == [True, True]
    monkeypatch.setattr(cache, "_cache_folders", lambda: [blocked, spare])
    assert [run(), run()] == [True, False]
    (file,) = spare.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    assert [run(), run()] == [True, False]


def test_key_covers_the_files_that_the_interpreters_use(tmp_path, monkeypatch):
    package = tmp_path / "pyomo_daeo"
    shutil.copytree(cache._PACKAGE, package, ignore=SKIP_CACHES)
    monkeypatch.setattr(cache, "_PACKAGE", package)
    keys = {cache._source_key(package / "bounds/mccormick.py")}
    used = [
        "compiled/__init__",
        "compiled/pipeline",
        "graph/tape",
        "bounds/machine",
        "bounds/packed",
        "bounds/rounding",
        "bounds/envelopes",
    ]
    for name in [*used, "search/__init__"]:
        with open(package / f"{name}.py", "a") as file:
            file.write("# edited\n")
        keys.add(cache._source_key(package / "bounds/mccormick.py"))
    assert len(keys) == 1 + len(used)
