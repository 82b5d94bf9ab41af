"""Keeping the domain of a function that CasADi has simplified away, as it does the root in sqrt(y)^2.

A pole that cancels, as in k (d / k), matters only among integers. Other decisions can come as close to it as they like.
"""

import math
from dataclasses import replace

import casadi as ca

from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.graph.nodes import OP_XLOGX, Graph
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.presolve.conditions import threshold_of
from pyomo_daeo.search.presolve.ranges import range_of

Interval = tuple[float, float]

# An exponent is whole if the sine of pi times it is below this.
WHOLE = 1e-12
# The second stands for all numbers but zero.
_POSITIVE, _NONZERO = (0.0, math.inf), (0.0, 0.0)
_DOMAINS: dict[int, Interval] = (
    dict.fromkeys((ca.OP_SQRT, ca.OP_LOG, OP_XLOGX), _POSITIVE)
    | dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH), (-1.0, 1.0))
    | {ca.OP_ACOSH: (1.0, math.inf), ca.OP_INV: _NONZERO}
)
# A function with each domain.
_STAND_INS = {_POSITIVE: ca.sqrt, _NONZERO: lambda x: 1 / x, (-1.0, 1.0): ca.asin, (1.0, math.inf): ca.acosh}


def with_domains_of(expressions: list[ca.SX], block: Argmin) -> Argmin:
    """The block, with a constraint for each domain that restricts its decisions in these expressions, but not in it."""
    lost, decisions = _lost(expressions, block.expressions()), column(block.results())
    return _restricted(block, [each for each in lost if ca.depends_on(each[0], decisions)])


def with_substituted_domains(before: Argmin, symbol: ca.SX, value: ca.SX, block: Argmin) -> Argmin:
    """The same for the domains of a `value`, and those of the block `before` it took the place of a `symbol`."""
    guards = [
        _STAND_INS[domain](ca.substitute(each, symbol, value)) for each, domain in _lost(before.expressions(), [])
    ]
    return with_domains_of([value, *guards], block)


def with_given_domains(written: list[Argmin], symbols: ca.SX, values: ca.SX, groups: list[Argmin]) -> list[Argmin]:
    """The `groups`, with each lost domain of those `written` that holds no decision once `symbols` have `values`."""
    decisions = column([symbol for group in groups for symbol in group.results()])
    before, after = ([each for group in side for each in group.expressions()] for side in (written, groups))
    limits = [(ca.substitute(each, symbols, values), domain) for each, domain in _lost(before, [])]
    given = [(each, domain) for each, domain in limits if not ca.depends_on(each, decisions)]
    # A function of a constant is folded, and leaves no trace of its domain.
    constant = [(each, domain) for each, domain in given if each.is_constant()]
    lost = _lost([_STAND_INS[domain](each) for each, domain in given], after) if given else []
    return [_restricted(groups[0], constant + lost), *groups[1:]]


def _lost(expressions: list[ca.SX], kept: list[ca.SX]) -> list[tuple[ca.SX, Interval]]:
    """The arguments that must lie in an interval for the expressions to be defined, but not for those `kept`."""
    own, others = (ca.densify(column(each)) for each in (kept, expressions))
    symbols = column(ca.symvar(ca.vertcat(own, others)))
    graph = Graph(ca.Function("domains", [symbols], [own, others]))
    lost = sorted(_restrictions(graph, graph.outputs[1]) - _restrictions(graph, graph.outputs[0]))
    built = graph.rebuild(symbols, lambda node, built: None) if lost else []
    return [(built[node], domain) for node, domain in lost]


def _restricted(block: Argmin, limits: list[tuple[ca.SX, Interval]]) -> Argmin:
    rows = [Relation(block.name, row) for limit in limits for row in _rows(*limit, block.decisions)]
    return replace(block, inequalities=block.inequalities + rows)


def domain_margins(expressions: ca.SX) -> list[ca.SX]:
    """What must not be negative for the expressions to be defined, but for their poles."""
    if not Listing([ca.densify(expressions)]).holds(*(_DOMAINS.keys() - {OP_XLOGX}), ca.OP_POW, ca.OP_CONSTPOW):
        return []
    symbols = column(ca.symvar(expressions))
    graph = Graph(ca.Function("domains", [symbols], [ca.densify(expressions)]))
    limited = sorted(each for each in _restrictions(graph, graph.outputs[0]) if each[1] != _NONZERO)
    built = graph.rebuild(symbols, lambda node, built: None)
    margins = [built[node] - low for node, (low, _) in limited]
    # Under an exponent that is no constant, a base may be negative only while that is whole.
    powers = [(a, b) for op, a, b in graph.nodes if op == ca.OP_POW and b not in graph.constants]
    margins += [ca.fmax(built[a], WHOLE**2 - ca.sin(math.pi * built[b]) ** 2) for a, b in powers]
    return margins + [high - built[node] for node, (_, high) in limited if high < math.inf]


def _rows(argument: ca.SX, domain: Interval, decisions: list[Unknown]) -> list[ca.SX]:
    """Residuals that are positive where the argument is outside the domain."""
    (low, high), (least, most) = domain, range_of(argument, decisions)
    if domain != _NONZERO:
        return [low - argument] * bool(least < low) + [argument - high] * bool(most > high)
    if least == most == 0:
        return [ca.SX(1)]
    whole = {decision.symbol.element_hash() for decision in decisions if decision.integer}
    threshold = threshold_of(argument**2, False, whole) if least <= 0 <= most else None
    return [] if threshold is None else [threshold - argument**2]


def _restrictions(graph: Graph, outputs: list[int]) -> set[tuple[int, Interval]]:
    """The nodes that must lie in an interval for the outputs to be defined."""
    needed, found = set(outputs), set()
    for node, (op, a, b) in reversed(list(enumerate(graph.nodes))):
        if node in needed and a >= 0:
            needed.update((a, b))
            if op in _DOMAINS:
                found.add((a, _DOMAINS[op]))
            elif op == ca.OP_DIV:
                found.add((b, _NONZERO))
            elif op in (ca.OP_POW, ca.OP_CONSTPOW) and graph.constants.get(b, 0.0) % 1:
                found.add((a, _POSITIVE))
    return found
