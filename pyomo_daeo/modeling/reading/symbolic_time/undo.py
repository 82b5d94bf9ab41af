"""Undoes what a rule does to the model when it is called again."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyomo.environ as pyo

from pyomo_daeo.modeling.reading.symbolic_time import tracing

_VAR_STATE = ("_value", "_fixed", "_lb", "_ub", "_domain", "_stale")
_LISTS = (pyo.ConstraintList, pyo.VarList, pyo.ObjectiveList)


@contextmanager
def values_kept() -> Iterator[None]:
    """For a rule that gives one expression, and may fix an initial value on the way. It costs no pass."""
    journal: list = []
    try:
        with tracing.replaced([(tracing.CURRENT, "journal", journal)]):
            yield
    finally:
        for var, value, fixed, stale in reversed(journal):
            var._value, var._fixed, var._stale = value, fixed, stale


@contextmanager
def model_kept(model: Any, components: list) -> Iterator[None]:
    """For a block's rule, which may also set bounds, add to a `ConstraintList` or declare things outside."""
    state = [entry for component in components for entry in _state_of(component)]
    sizes = [(component, len(component._data)) for component in components]
    blocks = [model, *(block for c in components if c.ctype is pyo.Block for block in c.values())]
    counts = [(block, len(block._decl)) for block in blocks]
    try:
        yield
    finally:
        for block, count in counts:
            for name in list(block._decl)[count:]:
                block.del_component(name)
        for component, size in sizes:
            while len(component._data) > size:
                index, _ = component._data.popitem()
                if isinstance(component, _LISTS):
                    component.index_set().remove(index)
        for member, names, values in state:
            for name, value in zip(names, values, strict=True):
                if getattr(member, name) is not value:
                    setattr(member, name, value)


def _state_of(component: Any) -> Iterator[tuple[Any, tuple[str, ...], list]]:
    names: tuple[str, ...] = ("_value",) if component.ctype is pyo.Param else ("_active",)
    if isinstance(component, pyo.Var):
        names = _VAR_STATE
    with suppress(AttributeError):  # Expressions and immutable Params have no such state
        for member in component._data.values():
            yield member, names, [getattr(member, name) for name in names]
