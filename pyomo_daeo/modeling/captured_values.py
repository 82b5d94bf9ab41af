"""Notes the Python values that a rule of time can see when it is declared, to tell later whether they changed."""

import functools
import numbers
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet

MAX_DEPTH, MAX_ENTRIES = 4, 500
"""How far functions, attributes and containers are followed, and how many entries of each container."""


def note_values_on_declaration() -> None:
    add_component = BlockData.add_component

    @functools.wraps(add_component)
    def add_and_note(block: Any, name: str, val: Any) -> None:
        add_component(block, name, val)
        with suppress(Exception):  # no model may fail to build because of this
            if val._constructed and any(type(subset) is ContinuousSet for subset in val.index_set().subsets()):
                val._captured_values = _captured(val)

    BlockData.add_component = add_and_note


def changed_values(component: Any) -> list[str]:
    """The names whose values differ from those at the declaration. Empty if nothing was noted."""
    noted = vars(component).get("_captured_values")
    now = _captured(component) if noted else {}
    return [name for name, value in now.items() if noted and noted.get(name, value) != value]


def _captured(component: Any) -> dict[str, str]:
    rules = (getattr(vars(component).get(name), "_fcn", None) for name in ("_rule", "_rule_init", "_default"))
    found: dict[str, str] = {}
    for rule in filter(None, rules):
        names = set(_names_in(rule.__code__)) if isinstance(rule, types.FunctionType) else set()
        found.update(_values("", rule, names, MAX_DEPTH))
        found.update(_values("the block", component.parent_block(), names, 1))
    return found


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names_in(constant) if isinstance(constant, types.CodeType) else ()


def _values(name: str, value: Any, used: set[str], depth: int) -> Iterator[tuple[str, str]]:
    """The numbers and strings within `value`. Of its attributes, only the `used` ones count."""
    if isinstance(value, (numbers.Number, str)):
        yield name, str(value)
    elif depth > 0:
        if isinstance(value, types.FunctionType):
            used = used.union(_names_in(value.__code__))
        for part, entry in _parts(name, value, used):
            yield from _values(part, entry, used, depth - 1)


def _parts(name: str, value: Any, used: set[str]) -> Iterator[tuple[str, Any]]:
    if isinstance(value, types.FunctionType):
        if not (name and (value.__module__ or "").startswith(("pyomo.", "idaes."))):
            yield from ((key, value.__globals__[key]) for key in sorted(used & value.__globals__.keys()))
            for key, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
                with suppress(ValueError):  # the cell is still empty
                    yield key, cell.cell_contents
    elif isinstance(value, types.MethodType):
        yield name, value.__func__
        keys = set(_names_in(value.__code__)) & getattr(value.__self__, "__dict__", {}).keys()
        yield from ((f"self.{key}", getattr(value.__self__, key)) for key in sorted(keys))
    elif isinstance(value, functools.partial):
        yield from ((name, value.func), ("args", value.args), ("keywords", value.keywords))
    elif isinstance(value, (dict, list, tuple, np.ndarray)):
        entries = value.items() if isinstance(value, dict) else enumerate(getattr(value, "flat", value))
        yield from ((f"{name}[{key!r}]", entry) for _, (key, entry) in zip(range(MAX_ENTRIES), entries, strict=False))
    elif not isinstance(value, types.ModuleType):
        attributes = getattr(value, "__dict__", {})
        yield from ((f"{name}.{key}", attributes[key]) for key in sorted(used) if key in attributes)
