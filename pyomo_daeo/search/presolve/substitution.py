"""Replacing decisions by their formulas: a cost variable, or one that an equation gives explicitly.

The search then needs neither bounds for them nor boxes along them, and keeps its rules for free decisions.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.graph.symbols import column, symbol_keys
from pyomo_daeo.search.presolve.domains import with_given_domains, with_substituted_domains
from pyomo_daeo.search.presolve.independent_groups import holds, independent_groups
from pyomo_daeo.search.presolve.kinks import held_to_rounding
from pyomo_daeo.search.presolve.ranges import range_of
from pyomo_daeo.search.presolve.root_edges import Exchange, exchanges, forced_exchanges, with_fixed_edges


class Substitute(NamedTuple):
    symbol: ca.SX
    value: ca.SX


class Replaced(NamedTuple):
    """A replaced decision's value, and the width of its bounds."""

    value: ca.SX
    width: float


class Presolved(NamedTuple):
    """Independent `groups` of the decisions that are left, and the `definitions` of the others in terms of them.

    The groups' objectives hold the `unclamped` ones, in which a cost variable may pass its bound. The `formulas` leave
    out the cost variables, which the gap answers for.
    """

    groups: list[Argmin]
    definitions: list[Substitute]
    unclamped: list[Substitute]
    formulas: list[Replaced]


class _Reduction(NamedTuple):
    """What is left of a `group` once a `decision` is `unclamped`. In the results, it has the `value`."""

    group: Argmin
    decision: Unknown
    value: ca.SX
    unclamped: ca.SX


def presolve(block: Argmin, is_flat: bool = False) -> Presolved:
    """A minimum that `is_flat` is proved as computed, which keeps no added equation. So no root is lifted."""
    groups, definitions, unclamped, formulas = [], list[Substitute](), list[Substitute](), list[Replaced]()
    written = independent_groups(block)
    pending = list(written)
    while pending:
        group = pending.pop()
        if (found := next(chain(_reductions(group), _onto_edges(group) if is_flat else ()), None)) is None:
            groups.append(group if is_flat else with_fixed_edges(group))
            continue
        decision, symbol = found.decision, found.decision.symbol
        definitions = _followed_by(definitions, Substitute(symbol, found.value))
        unclamped = _followed_by(unclamped, Substitute(symbol, found.unclamped))
        formulas = [old._replace(value=ca.substitute(old.value, symbol, found.value)) for old in formulas]
        is_exchange = len(found.group.decisions) == len(group.decisions)
        if not decision.auxiliary and (is_exchange or not _is_the_value(group, decision)):
            formulas.append(Replaced(found.value, decision.upper - decision.lower))
        pending += independent_groups(found.group)
    place = {decision.name: index for index, decision in enumerate(block.decisions)}
    groups.sort(key=lambda group: place.get(group.decisions[0].name, len(place)))
    if definitions:
        symbols, values = (column(side) for side in zip(*definitions, strict=True))
        groups = with_given_domains(written, symbols, values, groups)
    return Presolved(groups, definitions, unclamped, formulas)


def _followed_by(earlier: list[Substitute], new: Substitute) -> list[Substitute]:
    return [*(Substitute(old.symbol, ca.substitute(old.value, *new)) for old in earlier), new]


def _onto_edges(group: Argmin) -> Iterator[_Reduction]:
    """A root's argument takes a decision's place. It may be far larger, so it widens no row's tolerance."""
    for exchanged, decision, value in _without_steps(forced_exchanges(group), group):
        equalities, inequalities = (
            held_to_rounding(rows, decision.symbol) for rows in (exchanged.equalities, exchanged.inequalities)
        )
        exchanged = replace(exchanged, equalities=equalities, inequalities=inequalities)
        reduced = _without(exchanged, decision, None, value, _limits(exchanged, decision, value))
        yield _Reduction(reduced, decision, value, value)


def _without_steps(found: Iterator[Exchange], group: Argmin) -> Iterator[Exchange]:
    return (each for each in found if not steps_with_a_branch(each.value, group))


def _reductions(group: Argmin) -> Iterator[_Reduction]:
    """The ways to replace or remove one decision, the most loosely bounded first."""
    for exchanged, decision, value in _without_steps(exchanges(group), group):
        yield _Reduction(exchanged, decision, value, value)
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


def _by_equation(group: Argmin, decision: Unknown, relation: Relation, may_bind: bool) -> Iterator[_Reduction]:
    """The decision's bounds become constraints, unless they hold anyway. Without `may_bind` they must."""
    if (solved := _solve(group, decision, relation)) is not None:
        value, _ = solved
        limits = _limits(group, decision, value)
        if may_bind or not any(limits):
            yield _Reduction(_without(group, decision, relation, value, limits), decision, value, value)


def _by_inequality(group: Argmin, decision: Unknown, relation: Relation) -> Iterator[_Reduction]:
    """For a rising f(z) with z >= h, or the mirror image: what minimises h minimises f, at z = max(h, bound)."""
    solved, anywhere = _solve(group, decision, relation), replace(decision, lower=-math.inf, upper=math.inf)
    if solved is None or _sign(ca.jacobian(group.objective, decision.symbol), [anywhere]) != -solved[1]:
        return
    value, rises = solved[0], solved[1] < 0
    floor, ceiling = _limits(group, decision, value)[:: 1 if rises else -1]
    clamped = (ca.fmax(value, decision.lower) if rises else ca.fmin(value, decision.upper)) if floor else value
    yield _Reduction(_without(group, decision, relation, value, [ceiling]), decision, clamped, value)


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
    group: Argmin, decision: Unknown, relation: Relation | None, value: ca.SX, limits: list[Relation | None]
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
