"""Making a decision of the argument of a root, such as y - x in sqrt(y - x), whose edge would otherwise move.

A minimiser can rest on an infinite slope at a bound, but no multiplier can hold it on a constraint there.
The user's decisions stay beside it: far from the edge, the argument has neither their sizes nor their digits.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from pyomo_daeo.graph.entropy import holds_logarithm
from pyomo_daeo.graph.folding import fold, replaced
from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.graph.symbols import column, holds_call
from pyomo_daeo.search.presolve.conditions import surface_of
from pyomo_daeo.search.presolve.domains import with_domains_of
from pyomo_daeo.search.presolve.independent_groups import holds
from pyomo_daeo.search.presolve.kinks import held_to_rounding
from pyomo_daeo.search.presolve.ranges import range_of
from pyomo_daeo.search.tolerances import FEASIBILITY, POINT_ROUNDING

# The rounding of a larger number exceeds the tolerance of a bound.
MODERATE = FEASIBILITY / POINT_ROUNDING


class Exchange(NamedTuple):
    """A `group` that holds an argument as a decision, and the `value` that the `old` one has in terms of it."""

    group: Argmin
    old: Unknown
    value: ca.SX


def with_fixed_edges(group: Argmin) -> Argmin:
    """The group with a new decision for each such argument. New decisions come last."""
    while (found := next(_moving_edges(group), None)) is not None:
        group = _lifted(group, found[0])
    return group


def exchanges(group: Argmin) -> Iterator[Exchange]:
    """A decision that has no bounds, and no other use, may give its place to the argument."""
    for argument, old, slope in _moving_edges(group):
        new = Unknown(old.name, ca.SX.sym(f"{old.name} (from its edge)"), None, 0.0)
        expressions = replaced(group.expressions(), argument, new.symbol)
        if (old.lower, old.upper) != (-ca.inf, ca.inf) or ca.depends_on(column(expressions), old.symbol):
            continue
        value = _solved(argument, old, slope, new)
        exchanged = replace(group, decisions=[new if each is old else each for each in group.decisions])
        yield Exchange(with_domains_of([value], exchanged.with_expressions(iter(expressions))), old, value)


def forced_exchanges(group: Argmin) -> Iterator[Exchange]:
    """The same for any decision, where no equation may be added. Each group still holds the old one, as it was.

    Far from its edge an argument lacks the decision's digits. So it must be able to vanish at moderate parameters.
    """
    for argument, old, slope in _moving_edges(group):
        others = [each for each in ca.symvar(argument) if not holds(each, group.decisions)]
        moderate = [Unknown("", each, None, -MODERATE, MODERATE) for each in others]
        if not (old.auxiliary or range_of(argument, group.decisions + moderate)[0] > 0):
            extended = _with_argument(group, argument)
            yield Exchange(extended, old, _solved(argument, old, slope, extended.decisions[-1]))


def _solved(argument: ca.SX, old: Unknown, slope: float, new: Unknown) -> ca.SX:
    return (new.symbol - ca.substitute(argument, old.symbol, ca.SX(0))) / slope


def _moving_edges(group: Argmin) -> Iterator[tuple[ca.SX, Unknown, float]]:
    """Arguments that may vanish, each with a decision that is under no other root, and its constant slope in that."""
    if not holds_call(group.objective, "sqrt", "pow") or holds_logarithm(*group.expressions()):
        return
    arguments = _root_arguments(column(group.expressions()))
    for key, argument in _root_arguments(group.objective).items():
        if len(ca.symvar(argument)) < 2 or range_of(argument, group.decisions)[0] > 0:
            continue
        for decision in group.decisions:
            slope = ca.jacobian(argument, decision.symbol)
            is_shared = any(ca.depends_on(other, decision.symbol) for each, other in arguments.items() if each != key)
            if slope.is_constant() and not (slope.is_zero() or decision.integer or is_shared):
                yield argument, decision, float(slope)


def _root_arguments(expression: ca.SX) -> dict[int, ca.SX]:
    found = {}

    def note(node: ca.SX, _: list[None]) -> None:
        is_power = node.op() in (ca.OP_POW, ca.OP_CONSTPOW) and node.dep(1).is_constant() and 0 < float(node.dep(1)) < 1
        if is_power or node.op() == ca.OP_SQRT:
            found[node.dep(0).element_hash()] = node.dep(0)

    fold(ca.densify(expression).nonzeros(), {}, note)
    return found


def _with_argument(group: Argmin, argument: ca.SX) -> Argmin:
    new = Unknown(f"the argument of a root in {group.name}", ca.SX.sym("argument"), None, 0.0, auxiliary=True)
    # A constraint that only keeps the root defined says no more than the new bound.
    group = replace(group, inequalities=[row for row in group.inequalities if not _is_edge(row.residual, argument)])
    group = group.with_expressions(iter(replaced(group.expressions(), argument, new.symbol)))
    return replace(group, decisions=[*group.decisions, new])


def _lifted(group: Argmin, argument: ca.SX) -> Argmin:
    group = _with_argument(group, argument)
    new = group.decisions[-1]
    return replace(
        group,
        equalities=[*group.equalities, Relation(new.name, new.symbol - argument, price=ca.inf)],
        inequalities=held_to_rounding(group.inequalities, new.symbol),
    )


def _is_edge(residual: ca.SX, argument: ca.SX) -> bool:
    (first, rises), (second, also) = surface_of(residual), surface_of(argument)
    return first == second and rises != also
