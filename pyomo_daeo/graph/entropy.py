"""Finding x log x in expressions. It is finite at 0, where its factors and the product rule are not."""

import functools
import math
import sys
from collections import Counter
from collections.abc import Callable

import casadi as ca
import numpy as np

from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.nodes import OP_XLOGX, Graph
from pyomo_daeo.graph.symbols import column, dense

_PRODUCTS = (ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE, ca.OP_INV)
_SUMS = (ca.OP_ADD, ca.OP_SUB)
_MAX_PARTS = 64  # of one product or sum that is taken apart
_MAX_NESTING = 3  # of sums within products

_Factors = Counter[int]  # the integer exponent of each node


def regroup_entropy(expr: ca.SX) -> ca.SX:
    """Return `expr` with each x log x as one product, however its factors were arranged.

    The value is the same wherever `expr` is defined.
    """
    if (parsed := _parse(expr)) is None:
        return expr
    graph, symbols = parsed
    regrouper = _Regrouper(graph)
    built = graph.rebuild(symbols, regrouper.replace)
    return _assemble(expr, graph, built) if regrouper.rewritten else expr


def jacobian(expr: ca.SX, wrt: ca.SX) -> ca.SX:
    """Return the Jacobian of a regrouped column, with log x + 1 as the derivative of x log x."""
    return differentiator(expr)(wrt)


def differentiator(expr: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """Return `jacobian` as a function of `wrt` alone, which looks for the x log x only once."""
    stand_ins: list[ca.SX] = []
    arguments: list[ca.SX] = []

    def stand_in(argument: ca.SX) -> ca.SX:
        arguments.append(argument)
        stand_ins.append(ca.SX.sym("xlogx"))
        return stand_ins[-1]

    outer = _replace_entropy(expr, stand_in)
    if not stand_ins:
        return functools.partial(ca.jacobian, expr)
    v, u = ca.vertcat(*stand_ins), ca.vertcat(*arguments)
    slopes = ca.diag(ca.log(u) + 1)
    nested, through = slopes @ ca.jacobian(u, v), ca.jacobian(outer, v)

    def differentiate(wrt: ca.SX) -> ca.SX:
        # The chain rule through v = u log u. A u may hold earlier v, which takes a pass for each level.
        total = step = slopes @ ca.jacobian(u, wrt)
        while (step := nested @ step).nnz():
            total = total + step
        result = ca.jacobian(outer, wrt) + through @ total
        for _ in stand_ins:
            result = ca.substitute(result, v, u * ca.log(u))
            if not nested.nnz() or not ca.depends_on(result, v):
                break
        return result

    return differentiate


def holds_logarithm(*expressions: ca.SX) -> bool:
    """Return whether any has a logarithm. If none has, all else in this module leaves them as they are."""
    return Listing([e if isinstance(e, ca.SX) else ca.SX(e) for e in expressions]).holds(ca.OP_LOG)


def may_hold_entropy(expr: ca.SX) -> bool:
    """Return False only if it has no x log x, however its factors are arranged."""
    return _parse(expr) is not None


def _has_candidate(graph: Graph, inputs: int) -> bool:
    """Return whether a logarithm has a factor that shares a symbol with its argument."""
    # As bits: the symbols of each node, and those under the logarithms that sums and products alone lead to.
    symbols, logged = [1 << node for node in range(inputs)], [0] * len(graph.nodes)
    for node, (op, a, b) in enumerate(graph.nodes[inputs:], inputs):
        symbols.append(symbols[a] | symbols[b] if a >= 0 else 0)
        if op == OP_XLOGX or (op in (ca.OP_MUL, ca.OP_DIV) and (logged[a] & symbols[b] or logged[b] & symbols[a])):
            return True
        logged[node] = symbols[a] if op == ca.OP_LOG else logged[a] | logged[b] if op in _PRODUCTS + _SUMS else 0
    return False


def finite_at_zero(expr: ca.SX) -> ca.SX:
    """Return a regrouped `expr` for CasADi to evaluate, in which x log x is 0 at x = 0."""
    return _replace_entropy(expr, lambda x: x * ca.log(x + ca.eq(x, 0)))


def additive_terms(expr: ca.SX) -> list[tuple[float, ca.SX]]:
    """Return pairs (c, term) with `expr` = sum of c * term. Nested constant factors are multiplied out."""
    terms, opened = [], set()
    pending = [(1.0, dense(column([expr])))]
    while pending:
        weight, term = pending.pop()
        parts = [(weight * factor, part) for factor, part in _linear_parts(term)]
        in_range = all(sys.float_info.min <= abs(factor) < math.inf for factor, _ in parts)
        # Opening a shared sum each time it is met could take exponential time.
        if parts and in_range and term.element_hash() not in opened:
            if len(parts) > 1:
                opened.add(term.element_hash())
            pending += reversed(parts)
        else:
            terms.append((weight, term))
    return terms


def split_entropy(expr: ca.SX, decisions: ca.SX) -> tuple[np.ndarray, ca.SX]:
    """Return constant weights w >= 0 and `rest`, with `expr` = sum of w[i] y[i] log y[i] + rest."""
    weights = np.zeros(decisions.numel())
    if not holds_logarithm(expr):
        return weights, expr
    expr = regroup_entropy(expr)
    position = {decisions[i].element_hash(): i for i in range(decisions.numel())}
    terms = [(weight, term, position.get(_entropy_argument(term))) for weight, term in additive_terms(expr)]
    for weight, _, i in terms:
        if i is not None:
            weights[i] += weight
    weights = np.maximum(weights, 0.0)
    if not weights.any():
        return weights, expr
    return weights, sum((weight * term for weight, term, i in terms if i is None or not weights[i]), ca.SX(0))


def _linear_parts(term: ca.SX) -> list[tuple[float, ca.SX]]:
    op = term.op()
    if op in _SUMS:
        return [(1.0, term.dep(0)), (1.0 if op == ca.OP_ADD else -1.0, term.dep(1))]
    if op in (ca.OP_NEG, ca.OP_TWICE):
        return [(-1.0 if op == ca.OP_NEG else 2.0, term.dep(0))]
    if op in (ca.OP_MUL, ca.OP_DIV):
        a, b = term.dep(0), term.dep(1)
        if b.is_constant() and not b.is_zero():
            return [(float(b) if op == ca.OP_MUL else 1 / float(b), a)]
        if a.is_constant() and op == ca.OP_MUL:
            return [(float(a), b)]
    return []


def _entropy_argument(term: ca.SX) -> int:
    """Return the hash of x if `term` is x log x, and otherwise 0."""
    if term.op() == ca.OP_MUL:
        for x, other in ((term.dep(0), term.dep(1)), (term.dep(1), term.dep(0))):
            if other.op() == ca.OP_LOG and ca.is_equal(other.dep(0), x):
                return x.element_hash()
    return 0


def _parse(expr: ca.SX) -> tuple[Graph, ca.SX] | None:
    """Return the graph of `expr` and its symbols, or None if it can hold no x log x."""
    if not holds_logarithm(expr):
        return None
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(expr))
    graph = Graph(ca.Function("entropy", [symbols], [expr]))
    return (graph, symbols) if _has_candidate(graph, symbols.numel()) else None


def _assemble(expr: ca.SX, graph: Graph, built: list[ca.SX]) -> ca.SX:
    return ca.SX(expr.sparsity(), ca.vertcat(*(built[node] for node in graph.outputs[0])))


def _replace_entropy(expr: ca.SX, replacement: Callable[[ca.SX], ca.SX]) -> ca.SX:
    """Return `expr` with `replacement(x)` for each x log x."""
    if (parsed := _parse(expr)) is None:
        return expr
    graph, symbols = parsed
    arguments = {node: a for node, (op, a, _) in enumerate(graph.nodes) if op == OP_XLOGX}
    if not arguments:
        return expr
    built = graph.rebuild(symbols, lambda k, built: replacement(built[arguments[k]]) if k in arguments else None)
    return _assemble(expr, graph, built)


class _Regrouper:
    """Rewrites the products of a graph from the leaves up. A rewritten product is not opened again."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.rewritten: set[int] = set()
        self.built: list[ca.SX] = []
        self.holds_log: list[bool] = []  # whether sums and products alone lead to a logarithm
        for op, a, b in graph.nodes:
            inherits = op in _PRODUCTS + _SUMS and (self.holds_log[a] or self.holds_log[b])
            self.holds_log.append(op == ca.OP_LOG or inherits)

    def replace(self, node: int, built: list[ca.SX]) -> ca.SX | None:
        if not self.holds_log[node] or self.graph.nodes[node][0] not in (ca.OP_MUL, ca.OP_DIV):
            return None
        self.built = built
        result = self._regroup(*self._factors(node), _MAX_NESTING)
        if result is not None:
            self.rewritten.add(node)
        return result

    def _regroup(self, scale: float, factors: _Factors, nesting: int) -> ca.SX | None:
        """Return scale * product of `factors` with an x log x set apart, or None if it has none."""
        for node, exponent in factors.items():
            if exponent != 1 or not self.holds_log[node]:
                continue
            op, argument, _ = self.graph.nodes[node]
            others = factors.copy()
            del others[node]
            result = None
            if op == ca.OP_LOG:
                result = self._times_log(others, argument)
            elif op in _SUMS and nesting and any(other not in self.graph.constants for other in others):
                result = self._times_sum(others, node, nesting - 1)
            if result is not None:
                return scale * result
        return None

    def _times_log(self, factors: _Factors, argument: int) -> ca.SX | None:
        """Use x log(x r) = s (s x) log(s x) + x log(s r), where s is the sign of r."""
        scale, inner = self._factors(argument)
        for power in (1, -1):  # log u = -log(1/u)
            shared = Counter({k: power * n for k, n in inner.items() if k not in self.graph.constants})
            shared = Counter({k: n for k, n in shared.items() if n and factors[k] / n >= 1})
            if not any(n > 0 for n in shared.values()):
                continue
            outside = factors.copy()
            outside.subtract(shared)
            x = self._product(shared)
            rest = Counter({k: power * n for k, n in inner.items() if k not in shared})
            ratio = scale**power * self._product(rest)
            sign = ca.sign(ratio)
            positive = sign * x
            entropy = sign * (positive * ca.log(positive)) + x * ca.log(sign * ratio)
            return power * self._product(outside, entropy)
        return None

    def _times_sum(self, factors: _Factors, node: int, nesting: int) -> ca.SX | None:
        """Multiply out those terms of a sum that make an x log x with `factors`."""
        found: list[ca.SX] = []
        rest: list[tuple[float, int]] = []
        pending = [(1.0, node)]
        while pending:
            sign, term = pending.pop()
            op, a, b = self.graph.nodes[term]
            if op in _SUMS and self.holds_log[term] and len(found + rest + pending) < _MAX_PARTS:
                pending += [(sign if op == ca.OP_ADD else -sign, b), (sign, a)]
                continue
            scale, joint = self._factors(term)
            joint.update(factors)
            if (entropy := self._regroup(sign * scale, joint, nesting)) is None:
                rest.append((sign, term))
            else:
                found.append(entropy)
        if not found:
            return None
        return sum(found, self._product(factors, sum(sign * self.built[term] for sign, term in rest)))

    def _factors(self, root: int) -> tuple[float, _Factors]:
        """Return a signed power of two and factors, whose product is `root`."""
        scale, factors, pending = 1.0, Counter[int](), [(root, 1)]
        for _ in range(_MAX_PARTS):
            if not pending:
                break
            node, n = pending.pop()
            op, a, b = self.graph.nodes[node]
            if op == ca.OP_SUB and self.graph.numbers.get((op, b, a), node) < node:  # a - b = -(b - a)
                scale *= (-1.0) ** n
                factors[self.graph.numbers[op, b, a]] += n
            elif node in self.rewritten or op not in (*_PRODUCTS, ca.OP_SQ):
                factors[node] += n
            elif op in (ca.OP_NEG, ca.OP_TWICE):
                scale *= (-1.0 if op == ca.OP_NEG else 2.0) ** n
                pending.append((a, n))
            elif op == ca.OP_INV:
                pending.append((a, -n))
            else:
                pending += [(b, -n if op == ca.OP_DIV else n), (a, n)]
        for node, n in pending:
            factors[node] += n
        return scale, factors

    def _product(self, factors: _Factors, start: ca.SX | float = 1.0) -> ca.SX:
        above = math.prod((self.built[k] ** n for k, n in factors.items() if n > 0), start=ca.SX(1))
        return above * start / math.prod(self.built[k] ** -n for k, n in factors.items() if n < 0)
