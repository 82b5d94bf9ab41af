"""Making a decision of the argument of a root, such as y - x in sqrt(y - x), whose edge would otherwise move.

A minimiser can rest on an infinite slope at a bound, but no multiplier can hold it on a constraint there.
"""

from dataclasses import replace

import casadi as ca

from pyomo_daeo.graph.entropy import holds_logarithm
from pyomo_daeo.graph.folding import fold, replaced
from pyomo_daeo.graph.model import Argmin, Relation, Unknown
from pyomo_daeo.graph.symbols import column, holds_call
from pyomo_daeo.search.presolve.conditions import surface_of
from pyomo_daeo.search.presolve.domains import with_substituted_domains
from pyomo_daeo.search.presolve.ranges import range_of


def with_fixed_edge(group: Argmin) -> tuple[Argmin, ca.SX, ca.SX] | None:
    """The group with one such argument in place of a decision, and that decision with its formula. None if none is."""
    if not holds_call(group.objective, "sqrt", "pow") or holds_logarithm(*group.expressions()):
        return None
    arguments = _root_arguments(column(group.expressions()))
    for key, argument in _root_arguments(group.objective).items():
        if len(ca.symvar(argument)) < 2 or range_of(argument, group.decisions)[0] > 0:
            continue
        for old in group.decisions:
            slope = ca.jacobian(argument, old.symbol)
            # The edge of another root would begin to move.
            is_shared = any(ca.depends_on(other, old.symbol) for each, other in arguments.items() if each != key)
            if slope.is_constant() and not (slope.is_zero() or old.integer or is_shared):
                return _exchanged(group, argument, old, float(slope))
    return None


def _root_arguments(expression: ca.SX) -> dict[int, ca.SX]:
    found = {}

    def note(node: ca.SX, _: list[None]) -> None:
        is_power = node.op() in (ca.OP_POW, ca.OP_CONSTPOW) and node.dep(1).is_constant() and 0 < float(node.dep(1)) < 1
        if is_power or node.op() == ca.OP_SQRT:
            found[node.dep(0).element_hash()] = node.dep(0)

    fold(ca.densify(expression).nonzeros(), {}, note)
    return found


def _exchanged(group: Argmin, argument: ca.SX, old: Unknown, slope: float) -> tuple[Argmin, ca.SX, ca.SX]:
    new = Unknown(old.name, ca.SX.sym(f"{old.name} (from its edge)"), None, 0.0, auxiliary=True)
    value = (new.symbol - ca.substitute(argument, old.symbol, ca.SX(0))) / slope
    limits = [sign * (old.symbol - bound) for sign, bound in ((-1, old.lower), (1, old.upper)) if abs(bound) < ca.inf]
    # A constraint that only keeps the root defined says no more than the new bound.
    rows = [row for row in group.inequalities if not _is_edge(row.residual, argument)]
    group = replace(
        group,
        decisions=[new if decision is old else decision for decision in group.decisions],
        inequalities=rows + [Relation(old.name, limit) for limit in limits],
    )
    expressions = ca.densify(column(replaced(group.expressions(), argument, new.symbol)))
    before, after = (
        group.with_expressions(iter(each.nonzeros()))
        for each in (expressions, ca.substitute(expressions, old.symbol, value))
    )
    return with_substituted_domains(before, old.symbol, value, after), old.symbol, value


def _is_edge(residual: ca.SX, argument: ca.SX) -> bool:
    (first, rises), (second, also) = surface_of(residual), surface_of(argument)
    return first == second and rises != also
