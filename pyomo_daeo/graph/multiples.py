"""Whether one expression is a constant multiple of another, wherever both are defined.

Each is multiplied out into a polynomial. Its variables are the symbols, and each other function of given arguments.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import product

import casadi as ca

from pyomo_daeo.graph.folding import fold

# By the sorted numbers of a term's variables, its coefficient.
Polynomial = dict[tuple[int, ...], float]

# A product is not multiplied out if its factors' sizes multiply to more.
MAX_SIZE = 4096
# Coefficients that agree to this fraction differ by the rounding of constants, as 0.1 + 0.2 and 0.3 do.
SAME_RATIO = 1e-14
_WEIGHTS = {ca.OP_ADD: (1, 1), ca.OP_SUB: (1, -1), ca.OP_NEG: (-1,), ca.OP_TWICE: (2,)}


def factor_between(first: ca.SX, second: ca.SX) -> float:
    """The k with second = k first, or 0 if their forms do not show one."""
    one, other = fold([first, second], {}, _Expansion().of)
    if not one or one.keys() != other.keys():
        return 0.0
    factor, *rest = (other[term] / one[term] for term in one)
    is_common = math.isfinite(factor) and all(math.isclose(each, factor, rel_tol=SAME_RATIO) for each in rest)
    return factor if is_common else 0.0


class _Expansion:
    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}

    def of(self, node: ca.SX, parts: list[Polynomial]) -> Polynomial:
        op = node.op()
        if node.is_constant():
            return _collected([((), float(node))])
        if not parts:
            return self._variable(node.element_hash())
        if op in _WEIGHTS:
            pairs = zip(_WEIGHTS[op], parts, strict=True)
            return _collected((term, weight * value) for weight, part in pairs for term, value in part.items())
        left, right = parts[0], parts[-1]
        if op == ca.OP_DIV:
            right = {(): 1 / right[()]} if list(right) == [()] else self._applied(ca.OP_INV, [right])
        if op in (ca.OP_MUL, ca.OP_SQ, ca.OP_DIV) and _size(left) * _size(right) <= MAX_SIZE:
            products = product(left.items(), right.items())
            return _collected((tuple(sorted(one + other)), a * b) for (one, a), (other, b) in products)
        return self._applied(op, parts)

    def _applied(self, op: int, parts: list[Polynomial]) -> Polynomial:
        return self._variable((op, *(frozenset(part.items()) for part in parts)))

    def _variable(self, key: Hashable) -> Polynomial:
        return {(self._numbers.setdefault(key, len(self._numbers)),): 1.0}


def _size(polynomial: Polynomial) -> int:
    return sum(1 + len(term) for term in polynomial)


def _collected(terms: Iterable[tuple[tuple[int, ...], float]]) -> Polynomial:
    sums: Polynomial = defaultdict(float)
    for term, value in terms:
        sums[term] += value
    return {term: value for term, value in sums.items() if value}
