"""Pyomo expressions that are linear functions of a `Clock`."""

from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as ex
from pyomo.core.expr.numvalue import is_constant

from pyomo_daeo.modeling.reading.symbolic_time.clock import Clock, NotSymbolic, Symbol


class Line(NamedTuple):
    offset: float
    slope: float = 0.0
    clock: Any = None

    def times(self, factor: float) -> "Line":
        return Line(self.offset * factor, self.slope * factor, self.clock)

    def is_positive(self, at_zero: bool) -> bool:
        """The clock answers for the start of its interval, which it cuts short at the root."""
        if self.slope:
            return self.clock.is_after(-self.offset / self.slope) == (self.slope > 0)
        return self.offset > 0 or (self.offset == 0 and at_zero)


class RoundedTime:
    """`round(t - 0.3, 9)`, which users write to hit a point of the time set. It serves as an index, and to compare."""

    def __init__(self, time: Any, digits: int | None = None) -> None:
        line = line_of(time)
        if any(abs(round(v, digits) - v) > 1e-9 for v in (line.offset + line.slope * t for t in line.clock.points)):
            raise NotSymbolic("it rounds time")
        self.time = time

    def __ge__(self, other: Any) -> bool:
        return bool(self.time >= other)

    def __gt__(self, other: Any) -> bool:
        return bool(self.time > other)

    def __le__(self, other: Any) -> bool:
        return not self > other

    def __lt__(self, other: Any) -> bool:
        return not self >= other

    def __eq__(self, other: object) -> bool:
        raise NotSymbolic("it rounds time")


def unrounded(index: Any) -> Any:
    return index.time if type(index) is RoundedTime else index


def holds_clock(node: Any) -> bool:
    if type(node) is Clock or not isinstance(node, ex.ExpressionBase):
        return type(node) is Clock
    return any(map(holds_clock, node.args))


def line_of(node: Any, evaluating: bool = False) -> Line:
    """If `evaluating`, `Param`s and `Var`s count with their present values, as in `pyo.value`."""
    if type(node) is Clock:
        return Line(0.0, 1.0, node)
    if is_constant(node) or (evaluating and not isinstance(node, Symbol) and not holds_clock(node)):
        return Line(pyo.value(node))
    lines = [line_of(arg, evaluating) for arg in node.args] if node.is_expression_type() else []
    if isinstance(node, ex.SumExpression):
        clock = next((line.clock for line in lines if line.slope), None)
        return Line(sum(line.offset for line in lines), sum(line.slope for line in lines), clock)
    if isinstance(node, (ex.NegationExpression, ex.AbsExpression)):
        keeps_sign = isinstance(node, ex.AbsExpression) and lines[0].is_positive(at_zero=True)
        return lines[0].times(1 if keeps_sign else -1)
    if isinstance(node, ex.ProductExpression) and not (lines[0].slope and lines[1].slope):
        return lines[0].times(lines[1].offset) if lines[0].slope else lines[1].times(lines[0].offset)
    if isinstance(node, ex.DivisionExpression) and not lines[1].slope:
        return lines[0].times(1 / lines[1].offset)
    raise NotSymbolic("it needs a plain number, for a branch or an index, of what is no linear function of time")
