"""Stand-ins that let `math`, NumPy, pandas and `if` take a `Clock`, for a rule that failed without them.

For every other argument, and in every other thread, they do what the originals do.
"""

import bisect
import math
import sys
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as ex
from pyomo.core.expr import InequalityExpression
from pyomo.core.expr.numvalue import NumericValue, is_constant

from pyomo_daeo.modeling.naming import as_tuple
from pyomo_daeo.modeling.reading.algebra import SMOOTH
from pyomo_daeo.modeling.reading.symbolic_time.clock import Clock, NotSymbolic
from pyomo_daeo.modeling.reading.symbolic_time.tracing import CURRENT, Replacement


def stand_ins() -> list[Replacement]:
    return [*_mathematics(), *_tables(), (InequalityExpression, "__bool__", _decide)]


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
    return _is_positive(_line(high - low), at_zero=not comparison.strict)


class _Line(NamedTuple):
    offset: float
    slope: float = 0.0
    clock: Any = None

    def times(self, factor: float) -> "_Line":
        return _Line(self.offset * factor, self.slope * factor, self.clock)


def _is_positive(line: _Line, at_zero: bool) -> bool:
    if line.slope:
        return line.clock.is_after(-line.offset / line.slope) == (line.slope > 0)
    return line.offset > 0 or (line.offset == 0 and at_zero)


def _line(node: Any) -> _Line:
    if type(node) is Clock:
        return _Line(0.0, 1.0, node)
    if is_constant(node):
        return _Line(pyo.value(node))
    lines = [_line(arg) for arg in node.args] if node.is_expression_type() else []
    if isinstance(node, ex.SumExpression):
        clock = next((line.clock for line in lines if line.slope), None)
        return _Line(sum(line.offset for line in lines), sum(line.slope for line in lines), clock)
    if isinstance(node, (ex.NegationExpression, ex.AbsExpression)):
        keeps_sign = isinstance(node, ex.AbsExpression) and _is_positive(lines[0], at_zero=True)
        return lines[0].times(1 if keeps_sign else -1)
    if isinstance(node, ex.ProductExpression) and not (lines[0].slope and lines[1].slope):
        return lines[0].times(lines[1].offset) if lines[0].slope else lines[1].times(lines[0].offset)
    if isinstance(node, ex.DivisionExpression) and not lines[1].slope:
        return lines[0].times(1 / lines[1].offset)
    raise NotSymbolic("a Python branch tests something other than a linear function of time")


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
