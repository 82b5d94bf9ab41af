"""Replacing decisions by their formulas: a cost variable, or one that an equation gives explicitly.

The search then needs neither bounds for them nor boxes along them, and keeps its rules for free decisions.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.graph.symbols import column, symbol_keys
from pyomo_daeo.search.presolve.domains import with_given_domains, with_substituted_domains
from pyomo_daeo.search.presolve.independent_groups import holds, independent_groups
from pyomo_daeo.search.presolve.ranges import range_of
from pyomo_daeo.search.presolve.root_edges import exchanges, with_fixed_edges


class Substitute(NamedTuple):
    symbol: ca.SX
    value: ca.SX


class Presolved(NamedTuple):
    """Independent `groups` of the decisions that are left, and the `definitions` of the others in terms of them."""

    groups: list[Argmin]
    definitions: list[Substitute]


def presolve(block: Argmin, is_flat: bool = False) -> Presolved:
    """A minimum that `is_flat` is proved as computed, which keeps no added equation. So its roots stay as they are."""
    groups, definitions = [], list[Substitute]()
    written = independent_groups(block)
    pending = list(written)
    while pending:
        group = pending.pop()
        if (found := next(_reductions(group), None)) is None:
            groups.append(group if is_flat else with_fixed_edges(group))
            continue
        reduced, new = found
        definitions = [Substitute(old.symbol, ca.substitute(old.value, *new)) for old in definitions] + [new]
        pending += independent_groups(reduced)
    place = {decision.name: index for index, decision in enumerate(block.decisions)}
    groups.sort(key=lambda group: place[group.decisions[0].name])
    if definitions:
        symbols, values = (column(side) for side in zip(*definitions, strict=True))
        groups = with_given_domains(written, symbols, values, groups)
    return Presolved(groups, definitions)


def _reductions(group: Argmin) -> Iterator[tuple[Argmin, Substitute]]:
    """The ways to replace or remove one decision, the most loosely bounded first."""
    for exchanged, symbol, value in exchanges(group):
        if not steps_with_a_branch(value, group):
            yield exchanged, Substitute(symbol, value)
    relations = [*group.equalities, *group.inequalities]
    if not relations or len(group.decisions) < 2:
        return
    symbols, rows = column(group.results()), column(group.expressions())
    in_objective, *in_rows = np.array(ca.DM(ca.jacobian_sparsity(rows, symbols), 1)) > 0
    uses, curved = np.array(in_rows), np.array(ca.which_depends(rows, symbols, 2, True))
    widths, equalities = np.array([d.upper - d.lower for d in group.decisions]), len(group.equalities)
    for i in np.argsort(-widths, kind="stable"):
        decision, is_cost = group.decisions[i], in_objective[i] and in_objective.sum() == 1
        own = np.flatnonzero(uses[:, i])
        if decision.integer:
            continue
        # In a second equation, the formula could cancel to rounding errors, which would then bind.
        if (own < equalities).sum() == 1 and (in_objective[i] or len(own) > 1):
            # A slack or an amount is better left alone: it is exact on its bound, where its formula cancels.
            is_loose = decision.lower < 0 < decision.upper and widths[i] >= widths[uses[own[0]]].max()
            if is_cost or (is_loose and curved.any()) or curved[1 + own[0]]:
                yield from _by_equation(group, decision, relations[own[0]], is_cost or is_loose)
        elif is_cost and len(own) == 1:
            yield from _by_inequality(group, decision, relations[own[0]])


def _by_equation(
    group: Argmin, decision: Unknown, relation: Relation, may_bind: bool
) -> Iterator[tuple[Argmin, Substitute]]:
    """The decision's bounds become constraints, unless they hold anyway. Without `may_bind` they must."""
    if (solved := _solve(group, decision, relation)) is not None:
        value, _ = solved
        limits = _limits(group, decision, value)
        if may_bind or not any(limits):
            yield _without(group, decision, relation, value, limits), Substitute(decision.symbol, value)


def _by_inequality(group: Argmin, decision: Unknown, relation: Relation) -> Iterator[tuple[Argmin, Substitute]]:
    """For a rising f(z) with z >= h, or the mirror image: what minimises h minimises f, at z = max(h, bound)."""
    solved, anywhere = _solve(group, decision, relation), replace(decision, lower=-math.inf, upper=math.inf)
    if solved is None or _sign(ca.jacobian(group.objective, decision.symbol), [anywhere]) != -solved[1]:
        return
    value, rises = solved[0], solved[1] < 0
    floor, ceiling = _limits(group, decision, value)[:: 1 if rises else -1]
    clamped = (ca.fmax(value, decision.lower) if rises else ca.fmin(value, decision.upper)) if floor else value
    yield _without(group, decision, relation, value, [ceiling]), Substitute(decision.symbol, clamped)


def _solve(group: Argmin, decision: Unknown, relation: Relation) -> tuple[ca.SX, int] | None:
    """Where the residual a z + b vanishes, and the sign of a. None unless a has one sign throughout.

    Where the residual steps with a branch, z may jump alone. It is None then too, unless the least value shows that.
    """
    symbol = decision.symbol
    if steps_with_a_branch(relation.residual, group) and not _is_the_value(group, decision):
        return None
    coefficient = ca.jacobian(relation.residual, symbol)
    if ca.which_depends(relation.residual, symbol, 2, True)[0] or not (sign := _sign(coefficient, group.decisions)):
        return None
    return -ca.substitute(relation.residual, symbol, ca.SX(0)) / coefficient, sign


def steps_with_a_branch(expression: ca.SX, group: Argmin) -> bool:
    binaries = (row.strict_for[0].element_hash() for row in group.inequalities if row.strict_for)
    return not {*symbol_keys(expression)}.isdisjoint(binaries)


def _is_the_value(group: Argmin, decision: Unknown) -> bool:
    """Whether the objective holds no other decision, and rises or falls with this one."""
    others = [other for other in group.decisions if other is not decision]
    return not holds(group.objective, others) and bool(_sign(ca.jacobian(group.objective, decision.symbol), [decision]))


def _limits(group: Argmin, decision: Unknown, value: ca.SX) -> list[Relation | None]:
    """The lower and the upper bound as constraints on the value. None for one that holds whatever the parameters.

    Each keeps the size that the decision has there, however steep the formula is.
    """
    (low, high), lower, upper = range_of(value, group.decisions), decision.lower, decision.upper
    below, above = (min(max(abs(bound), 1.0), upper - lower) for bound in (lower, upper))
    return [
        Relation(decision.name, lower - value, most_size=below) if low < lower else None,
        Relation(decision.name, value - upper, most_size=above) if high > upper else None,
    ]


def _without(
    group: Argmin, decision: Unknown, relation: Relation, value: ca.SX, limits: list[Relation | None]
) -> Argmin:
    rest = replace(
        group,
        decisions=[other for other in group.decisions if other is not decision],
        equalities=[other for other in group.equalities if other is not relation],
        inequalities=[other for other in (*group.inequalities, *limits) if other and other is not relation],
    )
    reduced = rest.with_expressions(iter(ca.substitute(rest.expressions(), [decision.symbol], [value])))
    return with_substituted_domains(rest, decision.symbol, value, reduced)


def _sign(expression: ca.SX, decisions: list[Unknown]) -> int:
    low, high = range_of(expression, decisions)
    return int(low > 0) - int(high < 0)
