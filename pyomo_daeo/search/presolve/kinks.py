"""Rewriting `abs`, `max`, `min` and `Expr_if` of a block's decisions as a smooth problem.

Where a larger value is never better, max(a, b) becomes a decision above both, or a constraint for each; that keeps a
convex problem convex. Any other condition becomes a binary decision, with a constraint on the condition's sign.
These constraints are none of the user's, so each has a price: what its violation adds to the objective as written.
"""

import math
from dataclasses import replace

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.folding import replaced
from pyomo_daeo.graph.model import Argmin, Choice, Relation, Switch, Unknown
from pyomo_daeo.graph.symbols import column, entry_keys, symbol_keys
from pyomo_daeo.search.presolve.conditions import surface_of, threshold_of, vanishes_with
from pyomo_daeo.search.presolve.ranges import is_defined, range_of
from pyomo_daeo.search.presolve.steps import MAX_STEPS, Compare, in_steps

# Each kink in a constraint doubles it. Beyond this many constraints, binary decisions are used.
MAX_ROWS = 128


def without_kinks(block: Argmin, switches: list[Switch], choices: list[Choice], compare: Compare) -> Argmin:
    """The same problem, with no switch that depends on its decisions. New decisions come last."""
    kinks = _kinks_of(block, switches)
    flags = [Unknown(switch.name, switch.symbol, None, 0.0, 1.0) for switch in kinks.values()]
    if any(
        s.symbol.element_hash() not in kinks and ca.depends_on(column(block.expressions()), s.symbol)
        for s in switches
        if kinks
    ):
        # A condition becomes a constraint, which would restrict the decisions even while its branch is idle.
        for kink in kinks.values():
            _require_defined(kink.name, [kink.condition], block.decisions + flags)
    jumps = set[int]()
    for choice in reversed(choices if kinks else []):
        if not kinks.keys() & symbol_keys(choice.selector):
            continue
        switch = kinks.get(choice.selector.element_hash())
        if switch is not None and (sense := _sense(choice, switch.condition)):
            marker = ca.SX.sym("kink")
            marked = block.with_expressions(iter(replaced(block.expressions(), choice.value, marker)))
            block = _relaxed(marked, choice, marker, sense, flags) or block
        else:
            _require_defined(choice.name, [choice.then, choice.otherwise], block.decisions + flags)
            continuous = [decision.symbol for decision in block.decisions if not decision.integer]
            if switch is None or not vanishes_with(switch.condition, choice.then - choice.otherwise, continuous):
                jumps.update(symbol_keys(choice.selector))
    return _with_binaries(block, kinks, flags, jumps, compare)


def _require_defined(name: str, expressions: list[ca.SX], decisions: list[Unknown]) -> None:
    if not all(is_defined(expression, decisions) for expression in expressions):
        raise ModelError(
            f"'{name}' applies abs or Expr_if to a decision, and one of its branches may be undefined within the "
            "decisions' bounds. Write each so that it is defined everywhere, or tighten the bounds."
        )


def _kinks_of(block: Argmin, switches: list[Switch]) -> dict[int, Switch]:
    """By their keys, the switches that the block uses and that depend on its decisions, inner ones first."""
    varying, used = set(entry_keys(column(block.results()))), set(symbol_keys(column(block.expressions())))
    keyed = {switch.symbol.element_hash(): switch for switch in switches}
    for key, switch in reversed(keyed.items()):
        used.update(symbol_keys(switch.condition) if key in used else ())
    for key, switch in keyed.items():
        if key in used and varying.intersection(symbol_keys(switch.condition)):
            varying.add(key)
    return {key: switch for key, switch in keyed.items() if key in varying}


def _sense(choice: Choice, condition: ca.SX) -> int:
    """1 if the choice is the larger of its branches, -1 if it is the smaller, and 0 if neither is evident."""
    for sense, high, low in ((1, choice.then, choice.otherwise), (-1, choice.otherwise, choice.then)):
        if ca.is_equal(condition, high - low, 2) or (ca.is_equal(condition, high) and ca.is_equal(low, -high, 2)):
            return sense
    return 0


def _relaxed(block: Argmin, choice: Choice, marker: ca.SX, sense: int, flags: list[Unknown]) -> Argmin | None:
    """Remove the `marker`, which stands for the choice. None unless moving it beyond both branches only harms."""
    branches, known = (choice.then, choice.otherwise), block.decisions + flags
    stand_in = Unknown(choice.name, marker, auxiliary=True)

    def slopes(expression: ca.SX) -> tuple[float, float]:
        return range_of(sense * ca.jacobian(expression, marker), [*known, stand_in])

    rows = [row for row in block.inequalities if ca.depends_on(row.residual, marker)]
    if ca.depends_on(column([row.residual for row in block.equalities]), marker):
        return None
    if not all(slopes(row.residual)[0] >= 0 for row in rows):
        return None
    # The first objective that holds it presses it onto a branch, so that the later ones find it there.
    if costs := [cost for cost in (block.objective, *block.tie_breakers) if ca.depends_on(cost, marker)]:
        # The price covers one objective. What else holds the marker must find it right to rounding.
        (least, most), size = slopes(costs[0]), 0.0 if rows or block.tie_breakers else math.inf
        limits = [
            Relation(choice.name, sense * (branch - marker), price=most, most_size=size, marker=marker)
            for branch in branches
        ]
        limits = held_to_rounding(block.inequalities, marker) + limits
        return replace(block, decisions=[*block.decisions, stand_in], inequalities=limits) if least > 0 else None
    kept = [row for row in block.inequalities if not ca.depends_on(row.residual, marker)]
    # Substitution would rebuild the choices inside the branches, which are found by their identity.
    doubled = [replace(row, residual=replaced([row.residual], marker, each)[0]) for row in rows for each in branches]
    return replace(block, inequalities=kept + doubled) if len(doubled) <= MAX_ROWS else None


def held_to_rounding(rows: list[Relation], auxiliary: ca.SX) -> list[Relation]:
    """An auxiliary decision may be far larger than the user's, and must not widen the tolerance of their rows."""
    return [replace(row, most_size=0.0) if ca.depends_on(row.residual, auxiliary) else row for row in rows]


def _with_binaries(
    block: Argmin, kinks: dict[int, Switch], flags: list[Unknown], jumps: set[int], compare: Compare
) -> Argmin:
    """A binary decision for each kink that is left. Conditions that are multiples of one another change together."""
    # By surface and by the value on it: what is 1 on the surface's positive side, and 0 on the other.
    sides: dict[tuple[tuple, bool], ca.SX] = {}
    parts = {key: _sides_of(switch, block.decisions) for key, switch in kinks.items()}
    jumping = {surface_of(part.condition)[0] for key in jumps & kinks.keys() for part in parts[key]}
    for key, kink in reversed(kinks.items()):
        if key not in symbol_keys(column(block.expressions())):
            continue
        value = ca.SX(0)
        for switch in parts[key]:
            surface, is_upright = surface_of(switch.condition)
            on_surface = switch.at_zero == is_upright
            if (surface, on_surface) not in sides:
                binary, row = _binary_for(switch, block.decisions, flags, surface in jumping, compare)
                sides[surface, on_surface] = binary.symbol if is_upright else 1 - binary.symbol
                rows = [row]
                if (surface, not on_surface) in sides:
                    rows.append(Relation(switch.name, sides[surface, False] - sides[surface, True]))
                block = replace(block, decisions=[*block.decisions, binary], inequalities=block.inequalities + rows)
            value += sides[surface, on_surface] if is_upright else 1 - sides[surface, on_surface]
        # The rest of the model may use the same switch, and keeps it.
        block = block.with_expressions(iter(ca.substitute(block.expressions(), [kink.symbol], [value])))
    return block


def _sides_of(switch: Switch, decisions: list[Unknown]) -> list[Switch]:
    """Switches that add up to this one. e != 0 is read as e^2 > 0, which has no slope where it matters."""
    continuous = {decision.symbol.element_hash() for decision in decisions if not decision.integer}
    is_varying = not {decision.symbol.element_hash() for decision in decisions}.issuperset(
        symbol_keys(switch.condition)
    )
    if (
        switch.condition.op() != ca.OP_SQ
        or switch.at_zero
        or not (is_varying or continuous & {*symbol_keys(switch.condition)})
    ):
        return [switch]
    sides = (switch.condition.dep(0), -switch.condition.dep(0))
    return [replace(switch, symbol=ca.SX.sym("side"), condition=side) for side in sides]


def _binary_for(
    switch: Switch, decisions: list[Unknown], flags: list[Unknown], may_jump: bool, compare: Compare
) -> tuple[Unknown, Relation]:
    """The binary, and the constraint on the condition's sign.

    Where the condition is zero, that allows both branches. So it serves only if the decisions can approach zero from
    the strict side: integers get a threshold between their values, and a side beyond the bounds is ruled out.
    """
    integers = [*flags, *(decision for decision in decisions if decision.integer)]
    whole = {unknown.symbol.element_hash() for unknown in integers}
    continuous = {decision.symbol.element_hash() for decision in decisions} - whole
    threshold = threshold_of(switch.condition, switch.at_zero, whole)
    if threshold is None and may_jump and continuous.isdisjoint(symbol_keys(switch.condition)):
        if (stepped := in_steps(switch, integers, compare)) is None:
            raise ModelError(
                f"'{switch.name}' applies Expr_if to integer decisions. Its condition must compare sums and products "
                f"of them and of numbers, with at most {MAX_STEPS} values, to something that holds no decision. Else "
                "choose the branch with a Binary, and tie it to them by constraints."
            )
        switch = stepped
    low, high = range_of(switch.condition, decisions + flags)
    bounds = float(switch.at_zero and low >= 0), float(switch.at_zero or high > 0)
    binary = Unknown(switch.name, ca.SX.sym("branch"), None, *bounds, integer=True, auxiliary=True)
    side = (1 - 2 * binary.symbol) * (switch.condition - (threshold or 0.0))
    strict_for = (binary.symbol, int(not switch.at_zero)) if may_jump else None
    return binary, Relation(switch.name, side, strict_for=strict_for, price=math.inf)
