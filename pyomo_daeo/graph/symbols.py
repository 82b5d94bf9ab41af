"""Columns of CasADi expressions, and the *keys* that identify the symbols in them."""

import itertools
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

# From this many expressions on, one sweep through them all is quicker than a call for each.
MANY = 8


def column(entries: Sequence[ca.SX | float]) -> ca.SX:
    """Stack the entries into a column, which is 0 by 1 if there are none."""
    if len(entries) == 1 and isinstance(entries[0], ca.SX):
        return ca.SX(entries[0])
    stacked = ca.vertcat(*entries) if len(entries) else ca.SX(0, 1)
    return stacked if isinstance(stacked, ca.SX) else ca.SX(stacked)


def symbol_keys(expression: ca.SX) -> list[int]:
    """Identify the symbols that an expression uses."""
    return [symbol.element_hash() for symbol in ca.symvar(expression)]


def keys_of_each(expressions: Sequence[ca.SX]) -> list[list[int]]:
    """The `symbol_keys` of each column, in some order."""
    if len(expressions) < MANY:
        return [symbol_keys(expression) for expression in expressions]
    stacked = column(expressions)
    symbols = ca.symvar(stacked)
    keys = [symbol.element_hash() for symbol in symbols]
    starts, cols = ca.jacobian_sparsity(stacked, column(symbols)).get_crs()
    edges = (starts[row] for row in itertools.accumulate((each.size1() for each in expressions), initial=0))
    return [[keys[col] for col in dict.fromkeys(cols[first:last])] for first, last in itertools.pairwise(edges)]


def sides_of(residual: ca.SX) -> Iterator[tuple[int, ca.SX]]:
    """For an equation that is written as a = b: the key of each side, with the other side."""
    if residual.op() == ca.OP_SUB:
        left, right = residual.dep(0), residual.dep(1)
        yield left.element_hash(), right
        yield right.element_hash(), left
    elif residual.is_symbolic():
        yield residual.element_hash(), ca.SX(0)


def holds_call(expression: ca.SX, *names: str) -> bool:
    """Whether it calls a function with one of these names, such as "sqrt"."""
    listing = ca.Function("scan", [], [expression], {"allow_free": True}).str(True)
    return any(f"{name}(" in listing for name in names)


def entry_keys(symbols: ca.SX) -> list[int]:
    """Identify each entry of a vector of symbols."""
    return [symbol.element_hash() for symbol in symbols.nonzeros()]


def second_side(symbols: ca.SX) -> ca.SX:
    """New symbols, for the values of these on the other side of a tie."""
    return column([ca.SX.sym(f"{symbol.name()} (other side)") for symbol in symbols.nonzeros()])


def form_of(expression: ca.SX, symbols: ca.SX) -> str:
    """A serialised function of the symbols, which is the same for expressions that differ only in those."""
    anonymous = ca.SX.sym("v", symbols.numel())
    return ca.Function("form", [anonymous], [ca.substitute(expression, symbols, anonymous)]).serialize()


def triplets(matrix: ca.SX) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a matrix's nonzeros."""
    rows, cols = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(cols, dtype=int)
