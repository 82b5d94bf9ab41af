"""What must hold while the user's rules are called again: Pyomo accepts a `Clock`, and the model is kept.

The replacements below last while a model is read, and change nothing for other threads.
"""

import bisect
import logging
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import IndexedBlock
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.indexed_component import IndexedComponent, normalize_index
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_daeo.modeling.clock import Clock, NotSymbolic, Placeholder
from pyomo_daeo.modeling.naming import Naming, as_tuple

Replacement = tuple[Any, str, Any]

_LOCK = threading.RLock()  # so that replacements are undone in the order in which they were made

_get_item = IndexedComponent.__getitem__
_set_value = VarData.set_value
_evaluate = NamedExpressionData.__call__


@contextmanager
def replaced(replacements: Iterable[Replacement]) -> Iterator[None]:
    originals = []
    try:
        for owner, name, value in replacements:
            originals.append((owner, name, getattr(owner, name)))
            setattr(owner, name, value)
        yield
    finally:
        for owner, name, value in reversed(originals):
            setattr(owner, name, value)


QUIET: Replacement = (logging.getLogger("pyomo.core"), "disabled", True)


@dataclass
class Tracer:
    """The settings of one attempt to call a rule with a `Clock`."""

    naming: Naming
    keeps_symbolic: Callable[[Any], bool]  # whether a time-indexed Param gives a Placeholder
    unset: list = field(default_factory=list)  # the variables that were given a function of time as value


class _Current(threading.local):
    tracer: Tracer | None = None


CURRENT = _Current()


@contextmanager
def clock_support() -> Iterator[None]:
    """Let a `Clock` index components, wherever `CURRENT.tracer` is set."""
    replacements = [
        (IndexedComponent, "__getitem__", _get_item_at_clock),
        (IndexedBlock, "__getitem__", _get_item_at_clock),
        (VarData, "set_value", _set_value_unless_symbolic),
        (NamedExpressionData, "__call__", _evaluate_unless_timed),
    ]
    with _LOCK, replaced(replacements):
        yield


def _get_item_at_clock(component: Any, index: Any) -> Any:
    tracer = CURRENT.tracer
    if tracer is None:
        return _get_item(component, index)
    parts = as_tuple(normalize_index(index) if type(index) is tuple else index)
    if Clock not in map(type, parts):
        return _get_item(component, index)
    parts = tuple(part.point if type(part) is Clock else part for part in parts)
    index = parts if len(parts) > 1 else parts[0]
    if tracer.naming.axis(component) is None or component.is_reference():
        return _get_item(component, index)
    sliced = any(type(part) is slice or part is Ellipsis for part in parts)
    if component.ctype is pyo.Param:
        symbolic = tracer.keeps_symbolic(component)
        if symbolic and sliced:
            raise NotSymbolic(f"it takes a slice of the Param '{component.name}'")
    else:
        symbolic = not sliced and index not in component._data
    if symbolic and index in component.index_set():
        return Placeholder(component, index)
    return _get_item(component, index)


def _set_value_unless_symbolic(var: Any, *args: Any, **kwargs: Any) -> None:
    try:
        _set_value(var, *args, **kwargs)
    except NotSymbolic:
        assert CURRENT.tracer is not None
        CURRENT.tracer.unset.append(var)  # harmless as long as it is only a guess


def _evaluate_unless_timed(expression: Any, *args: Any, **kwargs: Any) -> Any:
    if CURRENT.tracer is not None and CURRENT.tracer.naming.of(expression)[1] is not None:
        raise NotSymbolic(f"it takes the value of '{expression.parent_component().local_name}'")
    return _evaluate(expression, *args, **kwargs)


def symbolic_mathematics() -> list[Replacement]:
    """Let `math.sin(t)`, `numpy.exp(-t)` and `numpy.interp(t, ...)` build Pyomo expressions."""
    names = (
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "exp",
        "log",
        "log10",
        "sqrt",
        "asin",
        "acos",
        "atan",
    )
    symbolic = {name: getattr(pyo, name) for name in names} | {"fabs": abs}
    targets = [(module, name, symbolic[name]) for module in (math, np) for name in symbolic]
    targets += [(math, "pow", pow), (np, "interp", _interpolate)]
    return [
        (module, name, _either(getattr(module, name), function))
        for module, name, function in targets
        if hasattr(module, name)
    ]


def _either(numeric: Callable, symbolic: Callable) -> Callable:
    def function(*args: Any, **kwargs: Any) -> Any:
        varies = any(isinstance(arg, NumericValue) and not arg.is_constant() for arg in args)
        return (symbolic if varies else numeric)(*args, **kwargs)

    return function


def _interpolate(time: Any, times: Any, values: Any) -> Any:
    times, values = [float(t) for t in times], [float(value) for value in values]
    k = bisect.bisect(times, time)
    if k in (0, len(times)):
        return values[max(k - 1, 0)]
    return values[k - 1] + (values[k] - values[k - 1]) / (times[k] - times[k - 1]) * (time - times[k - 1])


_STATE = {pyo.Var: ("_value", "_fixed", "_lb", "_ub", "_domain", "_stale"), pyo.Param: ("_value",)}


@contextmanager
def preserved(components: list) -> Iterator[None]:
    """Undo what a block's rule does outside its block: fixing a variable, or adding to a `ConstraintList`."""
    sizes = [(component._data, len(component._data)) for component in components]
    state = []
    for component in components:
        names = _STATE.get(pyo.Var if isinstance(component, pyo.Var) else component.ctype, ("_active",))
        for member in component._data.values():
            with suppress(AttributeError):
                state.append((member, names, [getattr(member, name) for name in names]))
    lists = [(c.index_set(), len(c.index_set())) for c in components if isinstance(c, _LISTS)]
    try:
        yield
    finally:
        for data, size in sizes:
            while len(data) > size:
                data.popitem()
        for indices, size in lists:
            while len(indices) > size:
                indices.remove(indices.last())
        for member, names, values in state:
            for name, value in zip(names, values, strict=True):
                if getattr(member, name) is not value:
                    setattr(member, name, value)


_LISTS = (pyo.ConstraintList, pyo.VarList, pyo.ObjectiveList)
