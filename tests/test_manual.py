"""The code in the README and the manual runs, their links and paths lead somewhere, and no public name is missing."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if code_blocks(page)], ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(code_blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    links = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8"))
    targets = [(page.parent / file if file else page, anchor) for file, anchor in links]
    assert [target for target, _ in targets if not target.exists()] == []
    assert [(target.name, anchor) for target, anchor in targets if anchor and anchor not in anchors(target)] == []


def code_spans(name):
    return re.findall(r"`([^`]+)`", (ROOT / "docs" / name).read_text(encoding="utf-8"))


def test_the_paths_in_the_architecture_exist():
    paths = [span for span in code_spans("architecture.md") if "/" in span or span.endswith((".py", ".toml"))]
    assert paths
    assert [path for path in paths if not ((ROOT / path).exists() or (ROOT / "pyomo_daeo" / path).exists())] == []


@pytest.mark.parametrize("package", ["pyomo_daeo", "pyomo_daeo.thermo", "pyomo_daeo.flowsheet"])
def test_the_reference_has_every_public_name(package):
    listed = {span.partition("(")[0] for span in code_spans("reference.md")}
    assert set(import_module(package).__all__) - listed == set()


@pytest.mark.parametrize("package", ["pyomo_daeo", "pyomo_daeo.thermo", "pyomo_daeo.flowsheet"])
def test_the_reference_has_every_parameter(package):
    """A parameter stands in its function's signature there, or in the table of options."""
    spans, module, missing = code_spans("reference.md"), import_module(package), []
    public = {name: getattr(module, name) for name in module.__all__}
    for owner in {"Result", "Mixture"} & set(public):
        public |= {name: getattr(public[owner], name) for name in dir(public[owner]) if not name.startswith("_")}
    for span in spans:
        name, _, listed = span.partition("(")
        if listed and callable(function := public.get(name.rpartition(".")[2])):
            known = {*re.findall(r"\w+", listed), *(spans if "**options" in listed else ()), "self"}
            # A unit's first two, its block and the time, are not the user's.
            parameters = list(inspect.signature(function).parameters.values())[2 * hasattr(function, "build") :]
            named = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
            missing += [f"{name}: {parameter}" for parameter in named if parameter not in known]
    assert missing == []
