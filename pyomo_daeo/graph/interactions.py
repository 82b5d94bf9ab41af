"""Which groups of symbols act on each other in an expression, as far as its form tells."""

from collections.abc import Sequence

import casadi as ca

from pyomo_daeo.graph.nodes import Graph
from pyomo_daeo.graph.symbols import column, entry_keys

Terms = frozenset[frozenset[int]]


def interactions(expressions: ca.SX, groups: Sequence[ca.SX]) -> list[Terms]:
    """Each expression is a sum of terms. For each term, the numbers of the `groups` whose symbols it may read.

    A symbol that is in several groups counts as a sum, with a part for each.
    """
    symbols, keys = column(ca.symvar(expressions)), [set(entry_keys(group)) for group in groups]
    graph = Graph(ca.Function("f", [symbols], [ca.densify(expressions)]))
    terms = [frozenset(frozenset([k]) for k, own in enumerate(keys) if key in own) for key in entry_keys(symbols)]
    for op, a, b in graph.nodes[len(terms) :]:
        if op == ca.OP_CONST:
            terms.append(frozenset())
        elif not (both := terms[a] | terms[b]) or _is_linear(op, bool(terms[a]), bool(terms[b])):
            terms.append(both)
        else:
            terms.append(frozenset([frozenset().union(*both)]))
    return [terms[node] for node in graph.outputs[0]]


def _is_linear(op: int, first_varies: bool, second_varies: bool) -> bool:
    if op == ca.OP_MUL:
        return not (first_varies and second_varies)
    if op == ca.OP_DIV:
        return not second_varies
    return not first_varies if op == ca.OP_IF_ELSE_ZERO else op in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
