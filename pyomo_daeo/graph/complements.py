"""Keeping a branch that is not taken out of the sizes of the one that is.

A choice is written s a + (1 - s) b, for a flag s of 0 or 1. Multiplied out, or differentiated by s, that has terms as
large as b, also while a is chosen; and b may be 1e20, for no limit. (1 - s)^2 has the same values, and no such terms.
"""

from typing import TypeVar

import casadi as ca

from pyomo_daeo.graph.folding import fold
from pyomo_daeo.graph.model import Embedded
from pyomo_daeo.graph.symbols import column, symbol_keys

Item = TypeVar("Item", bound=Embedded)
# A node's new form, and whether it is always 0 or 1.
_Rebuilt = tuple[ca.SX, bool]


def with_squared_complements(item: Item, flags: list[ca.SX]) -> Item:
    expressions = item.expressions()
    keys = set(symbol_keys(column(expressions)) if flags else ())
    used = [flag for flag in flags if flag.element_hash() in keys]
    if not used:
        return item
    known = {flag.element_hash(): (flag, True) for flag in used}
    holds_flag = ca.which_depends(ca.densify(column(expressions)), column(used), 1, True)
    pairs = zip(expressions, holds_flag, strict=True)
    return item.with_expressions(fold([each], known, _rebuilt)[0][0] if holds else each for each, holds in pairs)


def _rebuilt(node: ca.SX, parts: list[_Rebuilt]) -> _Rebuilt:
    op, new = node.op(), node
    if any(node.dep(k).element_hash() != part.element_hash() for k, (part, _) in enumerate(parts)):
        new = (ca.SX.unary if len(parts) == 1 else ca.SX.binary)(op, *(part for part, _ in parts))
    if op == ca.OP_SUB and node.dep(0).is_one() and parts[1][1]:
        return new**2, True
    return new, op in (ca.OP_MUL, ca.OP_SQ) and all(is_flag for _, is_flag in parts)
