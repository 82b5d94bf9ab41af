"""Constraints that the structure hides: some equations among flows say nothing of how large those are.

With fractions x_j F = F_j, an equation such as F = sum F_j or F z = sum F_j y_j holds for any multiple of the flows.
By its structure it could find F. Where holdups give the fractions it is singular instead, and divided by F it is a
constraint among the states.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

from pyomo_daeo.graph.model import Model, Relation
from pyomo_daeo.graph.symbols import column, entry_keys, keys_of_each, symbol_keys


class Share(NamedTuple):
    """The equation in `row` is fraction * total = flow."""

    row: int
    fraction: ca.SX
    total: ca.SX
    flow: ca.SX


def in_fractions(model: Model) -> dict[int, Relation]:
    """By row, the equations that can take the place of those in which the size of some flows cancels."""
    unknowns = {unknown.symbol.element_hash() for unknown in model.algebraics}
    streams: dict[int, list[Share]] = defaultdict(list)
    for row, relation in enumerate(model.equations if unknowns else ()):
        for fraction, total, flow in _readings(relation.residual):
            is_total = total.op() == ca.OP_ADD or total.element_hash() in unknowns
            if is_total and fraction.element_hash() in unknowns and flow.element_hash() in unknowns:
                streams[total.element_hash()].append(Share(row, fraction, total, flow))
    divided = [shares for shares in streams.values() if len(shares) > 1 or not shares[0].total.is_symbolic()]
    users: dict[int, set[int]] = defaultdict(set)
    for row, keys in enumerate(keys_of_each([relation.residual for relation in model.equations]) if divided else ()):
        for key in keys:
            users[key].add(row)
    found: dict[int, Relation] = {}
    taken: set[int] = set()
    for shares in divided:
        rows = {share.row for share in shares}
        others = set().union(*(users[share.flow.element_hash()] for share in shares)) - rows - taken
        if not rows & taken and (rewritten := _per_unit_flow(model.equations, shares, others)):
            found |= rewritten
            taken |= rows | rewritten.keys()
    return found


def _per_unit_flow(equations: list[Relation], shares: list[Share], others: set[int]) -> dict[int, Relation]:
    """The sum of the fractions that make up the total, and those of the `others` that are proportional to the flows."""
    total, found = shares[0].total, {}
    flows, fractions = column([share.flow for share in shares]), column([share.fraction for share in shares])
    if len({*entry_keys(flows), *entry_keys(fractions), total.element_hash()}) <= 2 * len(shares):
        return {}
    if total.is_symbolic():
        flows, fractions = ca.vertcat(flows, total), ca.vertcat(fractions, 1)
    else:
        keys = set(symbol_keys(total))
        parts = [share for share in shares if share.flow.element_hash() in keys]
        if not _is_sum(total, column([share.flow for share in parts])):
            return {}
        residual = ca.sum1(column([share.fraction for share in parts])) - 1
        found[parts[-1].row] = Relation(f"the sum of {equations[parts[-1].row].name}", residual)
    for row in others:
        residual = equations[row].residual
        if len(set(symbol_keys(residual)) & set(entry_keys(flows))) < 2:
            continue  # one flow alone is proportional to itself only if it is shut off
        if ca.substitute(residual, flows, 0 * flows).is_zero() and ca.is_linear(residual, flows):
            found[row] = Relation(equations[row].name, ca.substitute(residual, flows, fractions))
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
