"""Notes the Python values that a rule of time can see when it is first called, to tell later whether they changed.

Nothing else can tell: `k*t*(1 - t)` leaves no trace of k in its members at 0 and 1. The notes are text, which a clone
or a pickle carries along and which keeps no object alive. No code of the user's runs for them.
"""

import functools
import numbers
import types
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from pyomo.common.timing import ConstructionTimer
from pyomo.core.base.set import SetProduct
from pyomo.dae import ContinuousSet

MAX_DEPTH, MAX_ENTRIES, MAX_VALUES = 4, 500, 2000
"""How far functions, attributes and containers are followed, how many entries of each, and of all. Nearer go first."""


def note_values_on_construction() -> None:
    """Pyomo reports each component to its timer once it is built. So no rule runs inside this package's code."""
    report = ConstructionTimer.report

    @functools.wraps(report)
    def report_and_note(timer: Any) -> None:
        report(timer)
        if _is_continuous(getattr(timer.obj, "_index_set", None)):
            with suppress(Exception):  # no model may fail to build because of this
                if values := _captured(timer.obj):
                    timer.obj._captured_values = values

    ConstructionTimer.report = report_and_note


def _is_continuous(indices: Any) -> bool:
    return type(indices) is ContinuousSet or (
        isinstance(indices, SetProduct) and any(map(_is_continuous, indices._sets))
    )


def changed_values(component: Any) -> list[str]:
    """The names whose values differ from those at the declaration. Empty if nothing was noted."""
    noted = vars(component).get("_captured_values")
    now = _captured(component) if noted else {}
    return [name for name, value in now.items() if noted and noted.get(name, value) != value]


def _captured(component: Any) -> dict[str, str]:
    """The numbers and strings that the rules reach. Of an object's attributes, only those that they name count."""
    queue: list[tuple[str, Any, set[str], int]] = []
    for name in ("_rule", "_rule_init", "_default"):
        if (rule := getattr(vars(component).get(name), "_fcn", None)) is not None:
            used = set(_names_in(rule.__code__)) if isinstance(rule, types.FunctionType) else set()
            queue += [("", rule, used, MAX_DEPTH), ("the block", component.parent_block(), used, 1)]
    found = {}
    for name, value, used, depth in queue:
        if isinstance(value, (numbers.Number, str)):
            found[name] = str(value)
        elif depth > 0 and len(queue) < MAX_VALUES:
            used = used.union(_names_in(value.__code__)) if isinstance(value, types.FunctionType) else used
            queue += [(part, entry, used, depth - 1) for part, entry in islice(_parts(name, value, used), MAX_ENTRIES)]
    return found


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names_in(constant) if isinstance(constant, types.CodeType) else ()


def _parts(name: str, value: Any, used: set[str]) -> Iterator[tuple[str, Any]]:
    if isinstance(value, types.FunctionType):
        if not (name and (value.__module__ or "").startswith(("pyomo.", "idaes."))):
            # This package's own rules reach the user's values through their closures alone.
            outer = {} if str(value.__globals__.get("__name__")).startswith("pyomo_daeo.") else value.__globals__
            yield from ((key, outer[key]) for key in sorted(used & outer.keys()))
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
        yield from ((f"{name}[{key!r}]", entry) for key, entry in entries)
    elif not isinstance(value, types.ModuleType):
        attributes = getattr(value, "__dict__", {})
        yield from ((f"{name}.{key}", attributes[key]) for key in sorted(used) if key in attributes)
