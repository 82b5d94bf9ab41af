"""Giving each node of an expression's graph a value, from those of its operands."""

from collections.abc import Callable
from typing import TypeVar

import casadi as ca

Value = TypeVar("Value")


def fold(roots: list[ca.SX], known: dict[int, Value], combine: Callable[[ca.SX, list[Value]], Value]) -> list[Value]:
    """The roots' values. `known` holds values by key and gets every new one; nothing below a known node is visited."""
    pending = list(roots)
    while pending:
        node = pending[-1]
        parts = [node.dep(k) for k in range(node.n_dep())]
        if node.element_hash() in known:
            pending.pop()
        elif missing := [part for part in parts if part.element_hash() not in known]:
            pending += missing
        else:
            known[node.element_hash()] = combine(node, [known[part.element_hash()] for part in parts])
    return [known[root.element_hash()] for root in roots]


def rebuilt(node: ca.SX, operands: list[ca.SX]) -> ca.SX:
    """The node's operation on these operands. It stays the very same if they are its own."""
    if all(node.dep(k).element_hash() == each.element_hash() for k, each in enumerate(operands)):
        return node
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(node.op(), *operands)


def replaced(expressions: list[ca.SX], old: ca.SX, new: ca.SX) -> list[ca.SX]:
    """Replace one node of the expressions' graph. What does not hold it stays the very same."""
    return fold(expressions, {old.element_hash(): new}, rebuilt)
