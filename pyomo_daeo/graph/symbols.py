"""Columns of CasADi expressions, and the *keys* that identify the symbols in them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import casadi as ca
import numpy as np
from casadi import _casadi

from pyomo_daeo.graph.listing import Listing

# From this many expressions on, one sweep through them all is quicker than a call for each.
MANY = 8


def column(entries: Sequence[ca.SX | float]) -> ca.SX:
    """Stack the entries into a column, which is 0 by 1 if there are none."""
    if len(entries) == 1 and isinstance(entries[0], ca.SX):
        return ca.SX(entries[0])
    # Handles are quicker to pass, as `listing` explains.
    stacked = _casadi._vertcat([getattr(each, "this", each) for each in entries]) if len(entries) else ca.SX(0, 1)
    return stacked if isinstance(stacked, ca.SX) else ca.SX(stacked)


def keys_of(scalars: Iterable[ca.SX]) -> list[int]:
    """Identify each symbol or expression, for as long as it exists."""
    return [_casadi.SX_element_hash(scalar.this) for scalar in scalars]


def numbers_of(scalars: Iterable[ca.SX]) -> list[float]:
    """The value of each constant, and NaN for any other expression."""
    handles = (scalar.this for scalar in scalars)
    return [_casadi.SX___float__(handle) if _casadi.SX_is_constant(handle) else math.nan for handle in handles]


def symbol_keys(expression: ca.SX) -> list[int]:
    """Identify the symbols that an expression uses."""
    return keys_of(ca.symvar(expression))


def keys_of_each(expressions: Sequence[ca.SX]) -> list[list[int]]:
    """The `symbol_keys` of each column, in some order."""
    if len(expressions) < MANY:
        return [symbol_keys(expression) for expression in expressions]
    stacked = column(expressions)
    symbols = ca.symvar(stacked)
    keys = keys_of(symbols)
    starts, cols = ca.jacobian_sparsity(stacked, column(symbols)).get_crs()
    heights = (each.size1() for each in expressions)
    edges = (starts[row] for row in itertools.accumulate(heights, initial=0))
    return [[keys[col] for col in dict.fromkeys(cols[first:last])] for first, last in itertools.pairwise(edges)]


def sides_of(residual: ca.SX) -> Iterator[tuple[int, ca.SX]]:
    """For an equation that is written as a = b: the key of each side, with the other side."""
    if residual.op() == ca.OP_SUB:
        left, right = residual.dep(0), residual.dep(1)
        yield left.element_hash(), right
        yield right.element_hash(), left
    elif residual.is_symbolic():
        yield residual.element_hash(), ca.SX(0)


def both_sides(residuals: Sequence[ca.SX]) -> tuple[list[ca.SX], list[ca.SX]]:
    """Each residual's left and right side. One that is no difference has 0 on the right."""
    lefts, rights = list(residuals), [ca.SX(0)] * len(residuals)
    for row, residual in enumerate(residuals):
        if _casadi.SX_op(handle := residual.this) == ca.OP_SUB:
            lefts[row], rights[row] = _casadi.SX_dep(handle, 0), _casadi.SX_dep(handle, 1)
    return lefts, rights


def holds_call(expression: ca.SX, *names: str) -> bool:
    """Whether it calls a function with one of these names, such as "sqrt"."""
    names += ("constpow",) * ("pow" in names)
    return Listing([expression]).holds(*(getattr(ca, f"OP_{name.upper()}") for name in names))


def entry_keys(symbols: ca.SX) -> list[int]:
    """Identify each entry of a vector of symbols."""
    return keys_of(symbols.nonzeros())


def second_side(symbols: ca.SX) -> ca.SX:
    """New symbols, for the values of these on the other side of a tie."""
    return column([ca.SX.sym(f"{symbol.name()} (other side)") for symbol in symbols.nonzeros()])


def form_of(expression: ca.SX, symbols: ca.SX) -> str:
    """A serialised function of the symbols, which is the same for expressions that differ only in those."""
    anonymous = ca.SX.sym("v", symbols.numel())
    return ca.Function("form", [anonymous], [ca.substitute(expression, symbols, anonymous)]).serialize()


def triplets(matrix: ca.SX | ca.Sparsity) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a matrix's nonzeros."""
    rows, cols = (matrix if isinstance(matrix, ca.Sparsity) else matrix.sparsity()).get_triplet()
    return np.array(rows, dtype=int), np.array(cols, dtype=int)
