"""The range of an expression within the bounds of a block's decisions."""

import math

import casadi as ca

from pyomo_daeo.bounds.interval import BROKEN, enclose
from pyomo_daeo.graph.model import Unknown
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.graph.tape import lower


def range_of(expression: ca.SX, decisions: list[Unknown]) -> tuple[float, float]:
    """Enclose an expression for any values of its other symbols. It is the whole line unless `is_defined`."""
    return _enclosure(expression, decisions) or (-math.inf, math.inf)


def is_defined(expression: ca.SX, decisions: list[Unknown]) -> bool:
    """Whether it is shown to be defined and continuous throughout."""
    return _enclosure(expression, decisions) is not None


def _enclosure(expression: ca.SX, decisions: list[Unknown]) -> tuple[float, float] | None:
    if expression.is_constant():
        return float(expression), float(expression)
    symbols = column([decision.symbol for decision in decisions])
    own = set(entry_keys(symbols))
    others = [
        symbol for symbol, key in zip(ca.symvar(expression), symbol_keys(expression), strict=True) if key not in own
    ]
    tape = lower(symbols, column(others), [expression])
    tape.values[: len(decisions)] = [(decision.lower, decision.upper) for decision in decisions]
    if enclose(tape.code, 0, len(tape.code), tape.values) >= BROKEN:
        return None
    return tuple(tape.values[tape.outputs[0][0, 0]])
