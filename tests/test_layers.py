"""Imports point one way, and Pyomo stays in the outermost layers."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pyomo_daeo

PACKAGE = Path(pyomo_daeo.__file__).parent
LAYERS = ["errors", "compiled", "graph", "bounds", "search", "thermo", "criteria", "integrate", "modeling"]


def imported_by(layer):
    """The dotted names of all that a layer imports, inside functions too."""
    files = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert files
    for file in files:
        package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    used = {name.split(".")[1] for name in imported_by(layer) if name.startswith("pyomo_daeo.")}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_only_modeling_knows_pyomo(layer):
    assert "pyomo" not in {name.split(".")[0] for name in imported_by(layer)}
