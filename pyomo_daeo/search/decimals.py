"""Constraints as they were typed, in decimals, and not as floats store them.

Whole numbers meet a limit exactly, as k = 3 does in 0.1 k <= 0.3. In floats that may miss by a rounding, and a proof
would then rule the point out. So each coefficient that no float holds stands for all numbers within its rounding.
"""

from fractions import Fraction
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.tolerances import DECIMAL_ROUNDING


class Decimals(NamedTuple):
    """The `rows`, with `symbols` for their inexact coefficients, and an interval for each of those."""

    rows: ca.SX
    symbols: ca.SX
    intervals: np.ndarray


def as_stored(rows: ca.SX) -> Decimals:
    return Decimals(rows, column([]), np.zeros((0, 2)))


def as_typed(rows: ca.SX) -> Decimals:
    symbols: dict[float, ca.SX] = {}

    def coefficient(value: float) -> ca.SX | float:
        return value if _is_exact(value) else symbols.setdefault(value, ca.SX.sym("decimal"))

    def rewritten(row: ca.SX) -> ca.SX:
        terms = [(w * float(term), ca.SX(1)) if term.is_constant() else (w, term) for w, term in additive_terms(row)]
        if all(_is_exact(weight) for weight, _ in terms):
            return row
        return sum((coefficient(weight) * term for weight, term in terms), ca.SX(0))

    rows = column([rewritten(row) for row in ca.vertsplit(rows)])
    intervals = np.sort(np.outer(list(symbols), [1 - DECIMAL_ROUNDING, 1 + DECIMAL_ROUNDING]), axis=1)
    return Decimals(rows, column(list(symbols.values())), intervals)


def _is_exact(value: float) -> bool:
    """Whether the float is the very decimal that it prints as."""
    return not np.isfinite(value) or Fraction(repr(value)) == Fraction(value)
