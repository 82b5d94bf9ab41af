"""Keeping the domain of a function that CasADi has simplified away, as it does the root in sqrt(y)^2."""

import math
from dataclasses import replace

import casadi as ca

from pyomo_daeo.graph.buffered import column
from pyomo_daeo.graph.model import Argmin, Relation
from pyomo_daeo.graph.nodes import OP_XLOGX, Graph
from pyomo_daeo.search.presolve.ranges import range_of

Interval = tuple[float, float]

_POSITIVE = (0.0, math.inf)
_DOMAINS: dict[int, Interval] = (
    dict.fromkeys((ca.OP_SQRT, ca.OP_LOG, OP_XLOGX), _POSITIVE)
    | dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH), (-1.0, 1.0))
    | {ca.OP_ACOSH: (1.0, math.inf)}
)


def with_domains_of(expressions: list[ca.SX], block: Argmin) -> Argmin:
    """The block, with a constraint for each domain that restricts its decisions in these expressions, but not in it."""
    own, others = (ca.densify(column(each)) for each in (block.expressions(), expressions))
    symbols = column(ca.symvar(ca.vertcat(own, others)))
    graph = Graph(ca.Function("domains", [symbols], [own, others]))
    lost = sorted(_restrictions(graph, graph.outputs[1]) - _restrictions(graph, graph.outputs[0]))
    built, rows = graph.rebuild(symbols, lambda node, built: None) if lost else [], []
    for node, (low, high) in lost:
        if ca.depends_on(built[node], column(block.results())):
            least, most = range_of(built[node], block.decisions)
            rows += [low - built[node]] * bool(least < low) + [built[node] - high] * bool(most > high)
    return replace(block, inequalities=block.inequalities + [Relation(block.name, row) for row in rows])


def _restrictions(graph: Graph, outputs: list[int]) -> set[tuple[int, Interval]]:
    """The nodes that must lie in an interval for the outputs to be defined."""
    needed, found = set(outputs), set()
    for node, (op, a, b) in reversed(list(enumerate(graph.nodes))):
        if node in needed and a >= 0:
            needed.update((a, b))
            if op in _DOMAINS:
                found.add((a, _DOMAINS[op]))
            elif op in (ca.OP_POW, ca.OP_CONSTPOW) and graph.constants.get(b, 0.0) % 1:
                found.add((a, _POSITIVE))
    return found
