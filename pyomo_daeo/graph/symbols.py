"""Columns of CasADi expressions, and the *keys* that identify the symbols in them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import casadi as ca
import numpy as np
from casadi import _casadi

from pyomo_daeo.graph.listing import Listing

# From this many expressions on, one sweep through them all is quicker than a call for each.
MANY = 8


def column(entries: Sequence[ca.SX | float] | ca.SX) -> ca.SX:
    """Stack the entries into a column, which is 0 by 1 if there are none."""
    if isinstance(entries, ca.SX):
        return entries
    if len(entries) <= MANY:  # often all but one are empty, and stacking takes as long as a few dozen small calls
        entries = [each for each in entries if not isinstance(each, ca.SX) or each.size1()] or entries
    if len(entries) == 1 and isinstance(entries[0], ca.SX):
        return entries[0][:, :]
    # Handles are quicker to pass, as `listing` explains.
    stacked = _casadi._vertcat([getattr(each, "this", each) for each in entries]) if len(entries) else ca.SX(0, 1)
    return stacked if isinstance(stacked, ca.SX) else ca.SX(stacked)


def scalar_column(scalars: Sequence[ca.SX]) -> ca.SX:
    """The `column` of many scalars, for which CasADi builds a row the sooner."""
    return _casadi._horzcat([scalar.this for scalar in scalars]).T if len(scalars) > MANY else column(scalars)


def dense(matrix: ca.SX) -> ca.SX:
    """With its structural zeros filled in. Asking first is far quicker where there are none."""
    return matrix if matrix.is_dense() else ca.densify(matrix)


def keys_of(scalars: Iterable[ca.SX]) -> list[int]:
    """Identify each symbol or expression, for as long as it exists."""
    return [_casadi.SX_element_hash(scalar.this) for scalar in scalars]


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
    if (operation := _casadi.SX_op(handle := residual.this)) == ca.OP_SUB:
        left, right = _casadi.SX_dep(handle, 0), _casadi.SX_dep(handle, 1)
        yield _casadi.SX_element_hash(left.this), right
        yield _casadi.SX_element_hash(right.this), left
    elif operation == ca.OP_PARAMETER:
        yield residual.element_hash(), ca.SX(0)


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


def triplets(matrix: ca.SX | ca.Sparsity) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a matrix's nonzeros."""
    rows, cols = (matrix if isinstance(matrix, ca.Sparsity) else matrix.sparsity()).get_triplet()
    return np.array(rows, dtype=int), np.array(cols, dtype=int)
