"""Imports point one way, Pyomo stays in the outermost layers, and folders stay small."""

import ast
from collections import Counter
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx
import pytest

import pyomo_daeo

PACKAGE = Path(pyomo_daeo.__file__).parent
FILES = {".".join(file.relative_to(PACKAGE).with_suffix("").parts): file for file in PACKAGE.rglob("*.py")}
ENGINE = ["errors", "arguments", "compiled", "graph", "numerics", "bounds", "search", "thermo", "criteria", "integrate"]
ENGINE += ["sensitivity"]
LAYERS = [*ENGINE, "modeling", "results", "studies", "idaes", "cli", "__init__", "flowsheet", "__main__"]
# What a folder must not import from its own layer.
APART = {
    "thermo.models": ["thermo.flash", "thermo.chemistry", "thermo.database"],
    "thermo.flash": ["thermo.reacting", "thermo.chemistry"],
    "criteria.argmin": ["criteria.equilibrium"],
    "criteria.equilibrium": ["criteria.argmin"],
    "criteria.linear_program": ["criteria.argmin", "criteria.equilibrium"],
    "criteria.equilibrium.filling": ["criteria.equilibrium.reacting", "criteria.equilibrium.criterion"],
    "criteria.high_index": ["criteria.argmin", "criteria.equilibrium", "criteria.linear_program"],
    "thermo.reacting": ["thermo.database"],
    "search.presolve": ["search.rules", "search.reference"],
    "search.local": ["search.rules", "search.reference"],
    "integrate.structure": ["integrate.start", "integrate.steps", "integrate.events"],
    "integrate.steps": ["integrate.start", "integrate.events"],
    "integrate.start": ["integrate.events"],
    "modeling.reading.symbolic_time": ["modeling.reading.start", "modeling.reading.outer", "modeling.reading.actions"],
}
# What the integrator may import from criteria/, since it holds for every kind of block.
NEUTRAL = [
    "criteria.protocol",
    "criteria.actor",
    "criteria.paths",
    "criteria.companion",
    "criteria.registry",
    "criteria.sliding",
    "criteria.sign_check",
]
KINDS = ["graph.model.Argmin", "graph.model.Equilibrium", "graph.model.Switch", "graph.action.Action"]


@cache
def syntax(module):
    return list(ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))))


def imported_by(module):
    """The dotted names of all that a module imports, inside functions too."""
    package = ".".join(["pyomo_daeo", *module.split(".")[:-1]])
    for node in syntax(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def own_imports(module):
    for name in imported_by(module):
        if name.startswith("pyomo_daeo."):
            target = name.removeprefix("pyomo_daeo.")
            parent = target.rpartition(".")[0]
            options = (target, f"{target}.__init__", parent, f"{parent}.__init__", "__init__")
            yield next(option for option in options if option in FILES)


def modules_in(folder):
    modules = [module for module in FILES if f"{module}.".startswith(f"{folder}.")]
    assert modules
    return modules


def test_every_file_has_a_layer():
    assert {module.split(".")[0] for module in FILES} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    used = {name.split(".")[0] for module in modules_in(layer) for name in own_imports(module)}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("folder", APART)
def test_folders_of_a_layer_keep_apart(folder):
    used = {name for module in modules_in(folder) for name in own_imports(module)}
    assert used.isdisjoint(module for other in APART[folder] for module in modules_in(other))


@pytest.mark.parametrize("layer", ["integrate", "sensitivity", "criteria.sliding"])
def test_the_integrator_knows_no_kind_of_block(layer):
    allowed = {module for name in NEUTRAL for module in modules_in(name)}
    for module in modules_in(layer):
        assert {name for name in own_imports(module) if name.startswith(("criteria.", "thermo."))} <= allowed, module
        assert {f"pyomo_daeo.{kind}" for kind in KINDS}.isdisjoint(imported_by(module)), module


@pytest.mark.parametrize("layer", ENGINE)
def test_the_engine_does_not_know_pyomo(layer):
    assert "pyomo" not in {name.split(".")[0] for module in modules_in(layer) for name in imported_by(module)}


def test_the_units_stand_on_the_public_interface():
    """Beside it, they use only the checks of users' numbers. The checks of a whole flowsheet are no units."""
    modules = set(modules_in("flowsheet"))
    used = {name for module in modules - {"flowsheet.freedom", "flowsheet.wiring"} for name in own_imports(module)}
    assert used - modules <= {"__init__", "errors", "arguments", "thermo.checks"}


def test_there_is_no_import_circle():
    graph = nx.DiGraph((module, name) for module in FILES for name in own_imports(module))
    assert [part for part in nx.strongly_connected_components(graph) if len(part) > 1] == []


def test_no_folder_has_over_sixteen_files():
    assert {folder: n for folder, n in Counter(file.parent for file in FILES.values()).items() if n > 16} == {}


def test_no_two_classes_share_a_name():
    names = Counter(node.name for module in FILES for node in syntax(module) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
