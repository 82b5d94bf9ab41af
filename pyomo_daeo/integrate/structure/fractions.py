"""A constraint that the structure hides: fractions x_j F = F_j with F = sum F_j add up to 1, whatever the flows.

By their structure these equations could find all flows from the fractions. Where holdups give the fractions, they
are singular instead, and the sum is a constraint among the states.
"""

from collections import defaultdict
from collections.abc import Iterator

import casadi as ca

from pyomo_daeo.graph.buffered import column, entry_keys, symbol_keys
from pyomo_daeo.graph.model import Model, Relation


def sums_of_fractions(model: Model) -> dict[int, Relation]:
    """By the row of one equation in each such set, the sum that can take its place."""
    unknowns = {unknown.symbol.element_hash() for unknown in model.algebraics}
    sets: dict[int, list[tuple[int, ca.SX, ca.SX, ca.SX]]] = defaultdict(list)
    for row, relation in enumerate(model.equations if unknowns else ()):
        for fraction, total, flow in _readings(relation.residual):
            if fraction.element_hash() in unknowns and flow.element_hash() in unknowns and total.op() == ca.OP_ADD:
                sets[total.element_hash()].append((row, fraction, total, flow))
    found = {}
    for members in sets.values():
        rows, fractions, (total, *_), flows = zip(*members, strict=True)
        if _is_sum(total, column(flows)):
            found[rows[-1]] = Relation(f"the sum of {model.equations[rows[-1]].name}", ca.sum1(column(fractions)) - 1)
    return found


def _readings(residual: ca.SX) -> Iterator[tuple[ca.SX, ca.SX, ca.SX]]:
    """The ways to read an equation as x F = f or x = f / F, each as (x, F, f)."""
    sides = [residual.dep(0), residual.dep(1)] if residual.op() == ca.OP_SUB else []
    for one, other in zip(sides, sides[::-1], strict=True):
        if one.op() == ca.OP_MUL:
            yield from ((one.dep(k), one.dep(1 - k), other) for k in (0, 1))
        elif one.op() == ca.OP_DIV:
            yield other, one.dep(1), one.dep(0)


def _is_sum(total: ca.SX, flows: ca.SX) -> bool:
    if sorted(symbol_keys(total)) != sorted(entry_keys(flows)):
        return False
    return bool(ca.jacobian(total, flows).is_one() and ca.substitute(total, flows, 0 * flows).is_zero())
