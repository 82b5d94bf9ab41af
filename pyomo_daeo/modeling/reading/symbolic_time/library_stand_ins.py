"""Stand-ins that let `math`, NumPy, pandas and `if` take a `Clock`, for a rule that failed without them.

For every other argument, and in every other thread, they do what the originals do.
"""

import bisect
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as ex
from pyomo.core.expr import InequalityExpression
from pyomo.core.expr.numvalue import NumericValue
from pyomo.dae import ContinuousSet

from pyomo_daeo.modeling.naming import as_tuple
from pyomo_daeo.modeling.reading.algebra import SMOOTH
from pyomo_daeo.modeling.reading.symbolic_time.clock import Clock, NotSymbolic, is_library
from pyomo_daeo.modeling.reading.symbolic_time.linear_time import RoundedTime, holds_clock, line_of, unrounded
from pyomo_daeo.modeling.reading.symbolic_time.tracing import CURRENT, Replacement


def stand_ins() -> list[Replacement]:
    evaluations = [(kind, "__call__", _keeping_time(kind.__call__)) for kind in (Clock, ex.ExpressionBase)]
    branches = [(InequalityExpression, "__bool__", _decide)]
    return [*_mathematics(), *_tables(), *evaluations, *_shifted_times(), *_element_boundaries(), *branches]


def _mathematics() -> list[Replacement]:
    """Let `math.sin(t)`, `numpy.exp(-t)` and `numpy.interp(t, ...)` build Pyomo expressions."""
    symbolic = {name: getattr(pyo, name) for name in SMOOTH} | {"fabs": abs}
    return [_for_this_thread(math, symbolic | {"pow": pow}), _for_this_thread(np, symbolic | {"interp": _interpolate})]


def _for_this_thread(module: types.ModuleType, symbolic: dict[str, Callable]) -> Replacement:
    """The module keeps its contents, and gets a class that shows the stand-ins to the tracing thread alone."""
    contents = vars(module)
    either = {name: _either(contents[name], function) for name, function in symbolic.items() if name in contents}

    def look_up(module: types.ModuleType, name: str) -> Any:
        if name in either and CURRENT.tracer is not None:
            return either[name]
        return types.ModuleType.__getattribute__(module, name)

    return module, "__class__", type("module", (types.ModuleType,), {"__getattribute__": look_up})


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


def _decide(comparison: Any) -> bool:
    """Let a Python branch compare linear functions of time, as in `max(0, t - 5)` or `abs(t - 5) < 1`."""
    if CURRENT.tracer is None or comparison.is_constant():
        return ex.RelationalExpression.__bool__(comparison)
    low, high = comparison.args
    return line_of(high - low).is_positive(at_zero=not comparison.strict)


def _keeping_time(evaluate: Callable) -> Callable:
    """Let a rule's own `pyo.value(t * m.duration)` give a linear function of time."""

    def function(node: Any, *args: Any, **kwargs: Any) -> Any:
        if CURRENT.tracer is not None and holds_clock(node):
            caller = sys._getframe(1)
            caller = caller.f_back if caller.f_code is pyo.value.__code__ and caller.f_back else caller
            if not is_library(caller):
                line = line_of(node, evaluating=True)
                return line.offset + line.slope * line.clock if line.slope else line.offset
        return evaluate(node, *args, **kwargs)

    return function


def _shifted_times() -> list[Replacement]:
    """Let a dead time be written with `round(t - 0.3, 9)` and `t - 60 in m.t`."""
    contains = ContinuousSet.__contains__

    def has_time(time_set: Any, time: Any) -> bool:
        if CURRENT.tracer is None or type(time) is Clock or not holds_clock(time := unrounded(time)):
            return contains(time_set, time)
        line = line_of(time)
        # At the points it must mean no more than being within the span.
        for value in (round(line.offset + line.slope * point, 9) for point in time_set):
            if time_set.first() <= value <= time_set.last() and time_set.find_nearest_index(value, 1e-9) is None:
                raise NotSymbolic("it asks whether a shifted time is a point of the time set")
        return bool(time >= time_set.first()) and bool(time <= time_set.last())

    def rounded(node: Any, digits: int | None = None) -> RoundedTime:
        if CURRENT.tracer is None or not holds_clock(node):
            raise TypeError(f"type {type(node).__name__} doesn't define __round__ method")
        return RoundedTime(node, digits)

    return [(ContinuousSet, "__contains__", has_time), (ex.NumericExpression, "__round__", rounded)]


def _element_boundaries() -> list[Replacement]:
    """Let a rule ask which finite element it is in, for data that are constant on each."""

    def boundary(original: Callable, side: int) -> Callable:
        def function(time_set: Any, time: Any) -> Any:
            if type(time) is not Clock:
                return original(time_set, time)
            ends = time_set.get_finite_elements()
            return ends[bisect.bisect(ends, time) + side]

        return function

    sides = {"get_lower_element_boundary": -1, "get_upper_element_boundary": 0}
    return [(ContinuousSet, name, boundary(getattr(ContinuousSet, name), side)) for name, side in sides.items()]


def _tables() -> list[Replacement]:
    """Let `series[t]`, `frame.loc[t, name]` and `frame.at[t, name]` give listed values."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return []
    series = pandas.Series(dtype=float)
    kinds = pandas.Series, type(series.loc), type(series.at)
    return [(kind, "__getitem__", _at_point(kind.__getitem__)) for kind in kinds]


def _at_point(get_item: Callable) -> Callable:
    def function(table: Any, key: Any) -> Any:
        if Clock in map(type, as_tuple(key)):
            rows = (table if hasattr(table, "index") else table.obj).index
            parts = tuple(part.as_key(rows) if type(part) is Clock else part for part in as_tuple(key))
            key = parts if type(key) is tuple else parts[0]
        return get_item(table, key)

    return function
