"""Constraints as they were typed, in decimals, and not as floats store them.

Whole numbers meet a limit exactly, as k = 3 does in 0.1 k <= 0.3. In floats that may miss by a rounding, and a proof
would then rule the point out. So each constant that no float holds stands for all numbers within its rounding.
"""

from fractions import Fraction
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.folding import fold, rebuilt
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.tolerances import DECIMAL_ROUNDING


class Decimals(NamedTuple):
    """The `rows`, with `symbols` for their inexact constants, and an interval for each of those."""

    rows: ca.SX
    symbols: ca.SX
    intervals: np.ndarray


def as_stored(rows: ca.SX) -> Decimals:
    return Decimals(rows, column([]), np.zeros((0, 2)))


def as_typed(rows: ca.SX) -> Decimals:
    symbols: dict[float, ca.SX] = {}

    def rewritten(node: ca.SX, operands: list[ca.SX]) -> ca.SX:
        if not operands:
            is_kept = not node.is_constant() or _is_exact(float(node))
            return node if is_kept else symbols.setdefault(float(node), ca.SX.sym("decimal"))
        if node.op() in (ca.OP_POW, ca.OP_CONSTPOW) and node.dep(1).is_constant():
            operands[1] = node.dep(1)  # an exponent that varies would rule out a base of 0
        return rebuilt(node, operands)

    rows = column(fold(ca.vertsplit(ca.densify(rows)), {}, rewritten))
    intervals = np.sort(np.outer(list(symbols), [1 - DECIMAL_ROUNDING, 1 + DECIMAL_ROUNDING]), axis=1)
    return Decimals(rows, column(list(symbols.values())), intervals)


def _is_exact(value: float) -> bool:
    """Whether the float is the very decimal that it prints as."""
    return not np.isfinite(value) or Fraction(repr(value)) == Fraction(value)
