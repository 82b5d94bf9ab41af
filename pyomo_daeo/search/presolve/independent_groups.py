"""Splitting an embedded problem into parts whose decisions do not interact."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import casadi as ca
import numpy as np
from networkx.utils import UnionFind

from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.model import Argmin, Unknown
from pyomo_daeo.graph.symbols import column, symbol_keys

# How many factors without decisions, one inside the other, a sum is looked for behind.
MAX_FACTORS = 3


def independent_groups(block: Argmin) -> list[Argmin]:
    """The parts, in the order of their first decisions, without the objective's terms that hold no decision.

    Leaving those terms out keeps a large offset from drowning the differences between minima in rounding.
    A constraint without decisions goes to the first part.
    """
    place = {decision.symbol.element_hash(): index for index, decision in enumerate(block.decisions)}
    linked = UnionFind(range(len(place)))

    def decisions_in(expression: ca.SX) -> list[int]:
        return [place[key] for key in symbol_keys(expression) if key in place]

    def link(expression: ca.SX) -> int | None:
        used = decisions_in(expression)
        linked.union(*used)
        return used[0] if used else None

    sums = [
        (factor, [(link(term), term) for term in terms])
        for factor, terms in _scaled_sums(block.objective, None, decisions_in, MAX_FACTORS)
    ]
    equalities = [(link(relation.residual) or 0, relation) for relation in block.equalities]
    # A strict side stays with its binary, even if a substitution has cancelled its condition.
    inequalities = [
        (link(ca.vertcat(row.residual, row.strict_for[0]) if row.strict_for else row.residual) or 0, row)
        for row in block.inequalities
    ]

    groups: dict[int, Argmin] = {}
    for index, decision in enumerate(block.decisions):
        groups.setdefault(linked[index], Argmin(block.name, [], ca.SX(0))).decisions.append(decision)
    for factor, terms in sums:
        shares: dict[int, list[ca.SX]] = {}
        for first, term in terms:
            if first is not None:
                shares.setdefault(linked[first], []).append(term)
        for root, share in shares.items():
            total = ca.sum1(column(share))
            groups[root].objective += total if factor is None else factor * total
    for index, relation in equalities:
        groups[linked[index]].equalities.append(relation)
    for index, relation in inequalities:
        groups[linked[index]].inequalities.append(relation)
    return list(groups.values())


def ranked_groups(block: Argmin) -> Iterator[Argmin]:
    """The parts that no objective or constraint joins, each with the objectives that hold its decisions."""
    objectives = column([block.objective, *block.tie_breakers])
    weights = ca.SX.sym("weight", objectives.numel())
    for group in independent_groups(replace(block, objective=ca.dot(weights, objectives))):
        shares = (ca.substitute(group.objective, weights, ca.SX(unit)) for unit in np.eye(weights.numel()))
        first, *later = [share for share in shares if holds(share, group.decisions)] or [ca.SX(0)]
        yield replace(group, objective=first, tie_breakers=later, unused=block.unused)


def holds(expression: ca.SX, decisions: list[Unknown]) -> bool:
    return not {decision.symbol.element_hash() for decision in decisions}.isdisjoint(symbol_keys(expression))


def _scaled_sums(
    expression: ca.SX, factor: ca.SX | None, decisions_in: Callable[[ca.SX], list[int]], depth: int
) -> Iterator[tuple[ca.SX | None, list[ca.SX]]]:
    """Write factor times expression as sums of terms, each sum with a factor that holds no decision."""
    terms = []
    for weight, term in additive_terms(expression):
        outer, inner = _free_factor(term, decisions_in) if depth else (None, term)
        if outer is None:
            terms.append(term if weight == 1 else weight * term)
        else:
            outer *= weight if factor is None else weight * factor
            yield from _scaled_sums(inner, outer, decisions_in, depth - 1)
    yield factor, terms


def _free_factor(term: ca.SX, decisions_in: Callable[[ca.SX], list[int]]) -> tuple[ca.SX | None, ca.SX]:
    """A factor without decisions and the sum or product that it multiplies; else None and the term."""
    if term.op() in (ca.OP_MUL, ca.OP_DIV):
        divides = term.op() == ca.OP_DIV
        for inner, outer in ((term.dep(0), term.dep(1)), (term.dep(1), term.dep(0)))[: 2 - divides]:
            if inner.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV) and not decisions_in(outer):
                return (1 / outer if divides else outer), inner
    return None, term
