"""Lets Pyomo's components take a `Clock` while the user's rules are called again.

The replacements below last while a model is read, and change nothing for other threads.
"""

import bisect
import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import IndexedBlock
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.indexed_component import IndexedComponent, normalize_index
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from pyomo_daeo.modeling.captured_values import changed_values
from pyomo_daeo.modeling.naming import Naming, as_tuple
from pyomo_daeo.modeling.reading.inventory import is_function, param_rule
from pyomo_daeo.modeling.reading.symbolic_time.clock import Clock, Delayed, Lag, NotSymbolic, Placeholder, Stray
from pyomo_daeo.modeling.reading.symbolic_time.linear_time import holds_clock, line_of, unrounded

Replacement = tuple[Any, str, Any]

_LOCK = threading.RLock()  # so that replacements are undone in the order in which they were made

MOVING = Stray("a value that depends on time")
"""Stands in for the value of a member that changes between the points of the time set."""

_ABSENT = object()
_get_item = IndexedComponent.__getitem__
_set_value = VarData.set_value
_fix = VarData.fix
_set_param = ParamData.set_value
_evaluate = NamedExpressionData.__call__


@contextmanager
def replaced(replacements: Iterable[Replacement]) -> Iterator[None]:
    originals = []
    try:
        for owner, name, value in replacements:
            # A method that a class only inherits must not stay behind in it.
            own = vars(owner).get(name, _ABSENT) if isinstance(owner, type) else getattr(owner, name, _ABSENT)
            originals.append((owner, name, own))
            setattr(owner, name, value)
        yield
    finally:
        for owner, name, value in reversed(originals):
            delattr(owner, name) if value is _ABSENT else setattr(owner, name, value)


def quiet() -> list[Replacement]:
    """Drop what Pyomo logs in this thread. An attempt that fails is no concern of the user's."""
    thread, names = threading.get_ident(), ("pyomo.core", "pyomo.core.base.param", "pyomo.common.numeric_types")
    return [
        (logger, "filters", [lambda _: threading.get_ident() != thread, *logger.filters])
        for logger in map(logging.getLogger, names)
    ]


@dataclass
class Tracer:
    """The settings of one attempt to call a rule with a `Clock`."""

    naming: Naming
    keeps_symbolic: Callable[[Any], bool]  # whether a time-indexed Param gives a Placeholder
    # By id, the members whose value was set to a function of time, each with that function.
    functions: dict[int, tuple[Any, Any]] = field(default_factory=dict)
    evaluated: list = field(default_factory=list)  # the variables whose value was taken
    inlines_time: bool = False  # whether an Expression that is linear in time gives its formula, which has a value
    plain_time: tuple[float, Clock] | None = None  # a number that a rule is called with, and what it is as an index


class _Current(threading.local):
    tracer: Tracer | None = None
    journal: list | None = None  # the variables that a rule has set, with what they were before


CURRENT = _Current()


@contextmanager
def clock_support() -> Iterator[None]:
    """Let a `Clock` index components, wherever `CURRENT.tracer` is set."""
    replacements = [
        (IndexedComponent, "__getitem__", _get_item_at_clock),
        (IndexedBlock, "__getitem__", _get_item_at_clock),
        (VarData, "set_value", _set_value_unless_symbolic),
        (VarData, "fix", _fix_and_note),
        (VarData, "__call__", _unless_moving(VarData.__call__)),
        (ParamData, "__call__", _unless_moving(ParamData.__call__)),
        (NamedExpressionData, "__call__", _evaluate_unless_timed),
    ]
    with _LOCK, replaced(replacements):
        yield


def _get_item_at_clock(component: Any, index: Any) -> Any:
    tracer = CURRENT.tracer
    if tracer is None:
        return _get_item(component, index)
    parts = tuple(map(unrounded, as_tuple(index)))
    parts = as_tuple(normalize_index(parts)) if type(index) is tuple else parts
    if tracer.plain_time is not None:
        parts = tuple(tracer.plain_time[1] if part is tracer.plain_time[0] else part for part in parts)
    if any(type(part) is not Clock and holds_clock(part) for part in parts):
        return _get_item_earlier(component, parts)
    if Clock not in map(type, parts):
        return _get_item(component, index)
    if tracer.naming.axis(component) is None and component.ctype is pyo.Param:
        return _param_by_copied_times(component, parts)
    index = normalize_index(tuple(part.point if type(part) is Clock else part for part in parts))
    if tracer.naming.axis(component) is None or component.is_reference():
        return _get_item(component, index)
    if tracer.inlines_time and component.ctype is pyo.Expression and (line := _as_line(component, parts)) is not None:
        return line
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


def _as_line(expression: Any, parts: tuple) -> Any:
    """What the rule of an `Expression` gives, if that is linear in time and the members near the clock confirm it."""
    rule, (clock,) = expression._rule, (part for part in parts if type(part) is Clock)
    if not is_function(rule) or changed_values(expression):
        return None
    with suppress(Exception):
        formula = rule(expression.parent_block(), parts if len(parts) > 1 else clock)
        line = line_of(formula, evaluating=True)
        for point in clock.points[max(bisect.bisect(clock.points, clock.start) - 1, 0) :][:2]:
            index = normalize_index(tuple(point if part is clock else part for part in parts))
            if pyo.value(rule(expression.parent_block(), index)) != pyo.value(expression._data[index].expr):
                return None
        return formula if line.slope or clock.was_compared else None
    return None


def _get_item_earlier(component: Any, parts: tuple) -> Delayed:
    ((axis, line), *others) = [(k, line_of(part)) for k, part in enumerate(parts) if holds_clock(part)]
    if not others and line.slope == 1 and line.offset < 0:
        member = _get_item_at_clock(component, (*parts[:axis], line.clock, *parts[axis + 1 :]))
        if component.ctype is pyo.Param and CURRENT.tracer and CURRENT.tracer.naming.axis(component) == axis:
            member = Placeholder(component, normalize_index((*parts[:axis], line.clock.point, *parts[axis + 1 :])))
        if type(member) is Placeholder or (isinstance(member, NumericValue) and member.is_component_type()):
            return Delayed(member, Lag(-line.offset))
    raise NotSymbolic(f"it indexes '{component.name}' by a function of time that is no dead time on an input")


def _param_by_copied_times(param: Any, parts: tuple) -> Any:
    """A `Param` that is indexed by an ordinary set of times is a table, or else a rule of time."""
    rule = param_rule(param)
    if is_function(rule) and rule is param._rule:
        if param.mutable:
            raise NotSymbolic(f"'{param.name}' has a rule of time, but is not indexed by the ContinuousSet")
        return rule(param.parent_block(), parts)
    return _get_item(param, tuple(part.as_key(param) if type(part) is Clock else part for part in parts))


def _unless_moving(evaluate: Callable) -> Callable:
    def function(member: Any, *args: Any, **kwargs: Any) -> Any:
        return MOVING() if member._value is MOVING else evaluate(member, *args, **kwargs)

    return function


def _note(var: Any) -> None:
    if CURRENT.journal is not None:
        CURRENT.journal.append((var, var._value, var._fixed, var._stale))


def _fix_and_note(var: Any, *args: Any, **kwargs: Any) -> None:
    _note(var)
    _fix(var, *args, **kwargs)


def _set_value_unless_symbolic(var: Any, val: Any, *args: Any, **kwargs: Any) -> None:
    _note(var)
    try:
        _set_value(var, val, *args, **kwargs)
    except NotSymbolic:
        assert CURRENT.tracer is not None
        CURRENT.tracer.functions[id(var)] = var, val  # harmless as long as it is only a guess
        var._value = MOVING
    else:
        if CURRENT.tracer is not None:
            CURRENT.tracer.functions.pop(id(var), None)


def value_watch() -> list[Replacement]:
    """Note each variable that a rule turns into a number."""

    def value(var: Any, *args: Any, **kwargs: Any) -> Any:
        if CURRENT.tracer is not None:
            CURRENT.tracer.evaluated.append(var)
        return MOVING() if var._value is MOVING else var._value

    return [(VarData, "__call__", value), (VarData, "value", VarData.value.getter(value))]


def params_of_time() -> list[Replacement]:
    """Let a block's rule give a `Param` a function of time. It stays without a value, and is a symbol."""
    add, change = pyo.Param._setitem_when_not_present, pyo.Param._setitem_impl

    def add_member(param: Any, index: Any, value: Any, *args: Any, **kwargs: Any) -> Any:
        if not _is_function_of_time(value):
            return add(param, index, value, *args, **kwargs)
        param._mutable = True
        member = add(param, index, pyo.Param.NoValue)
        set_value(member, value)
        return member

    def change_member(param: Any, index: Any, member: Any, value: Any) -> Any:
        if not _is_function_of_time(value):
            return change(param, index, member, value)
        set_value(member, value)
        return member

    def set_value(member: Any, value: Any, *args: Any, **kwargs: Any) -> None:
        functions = {} if CURRENT.tracer is None else CURRENT.tracer.functions
        if _is_function_of_time(value):
            functions[id(member)], member._value = (member, value), MOVING
        elif value is pyo.Param.NoValue and CURRENT.tracer is not None:
            member._value = value  # which lies in no domain
        else:
            functions.pop(id(member), None)
            _set_param(member, value, *args, **kwargs)

    return [
        (pyo.Param, "_setitem_when_not_present", add_member),
        (pyo.Param, "_setitem_impl", change_member),
        (ParamData, "set_value", set_value),
    ]


def _is_function_of_time(value: Any) -> bool:
    if CURRENT.tracer is not None and isinstance(value, NumericValue):
        try:
            value()
        except NotSymbolic:
            return True
    return False


def _evaluate_unless_timed(expression: Any, *args: Any, **kwargs: Any) -> Any:
    if CURRENT.tracer is not None and CURRENT.tracer.naming.of(expression)[1] is not None:
        raise NotSymbolic(f"it takes the value of '{expression.parent_component().local_name}'")
    return _evaluate(expression, *args, **kwargs)
