"""Splitting an embedded problem into parts whose decisions do not interact."""

import casadi as ca
from networkx.utils import UnionFind

from ..graph.buffered import column, symbol_keys
from ..graph.entropy import additive_terms
from ..graph.model import Argmin


def independent_groups(block: Argmin) -> tuple[list[Argmin], ca.SX]:
    """The parts, in the order of their first decisions, and the objective's terms that hold no decision.

    Leaving those terms out keeps a large offset from drowning the differences between minima in rounding.
    A constraint without decisions goes to the first part.
    """
    place = {decision.symbol.element_hash(): index for index, decision in enumerate(block.decisions)}
    linked = UnionFind(range(len(place)))

    def first_decision(expression: ca.SX) -> int | None:
        used = [place[key] for key in symbol_keys(expression) if key in place]
        linked.union(*used)
        return used[0] if used else None

    terms = [(first_decision(term), weight * term) for weight, term in additive_terms(block.objective)]
    equalities = [(first_decision(relation.residual) or 0, relation) for relation in block.equalities]
    inequalities = [(first_decision(relation.residual) or 0, relation) for relation in block.inequalities]

    groups: dict[int | None, Argmin] = {}
    for index, decision in enumerate(block.decisions):
        groups.setdefault(linked[index], Argmin(block.name, [], ca.SX(0))).decisions.append(decision)
    for first, term in terms:
        if first is not None:
            groups[linked[first]].objective += term
    for index, relation in equalities:
        groups[linked[index]].equalities.append(relation)
    for index, relation in inequalities:
        groups[linked[index]].inequalities.append(relation)
    return list(groups.values()), ca.sum1(column([0.0, *(term for index, term in terms if index is None)]))
