"""Removing the variables that an equation gives explicitly.

This shrinks the system, and lets a proof see through such a variable to the time and states behind it.
"""

import math
from collections.abc import Container
from dataclasses import replace

import casadi as ca

from pyomo_daeo.graph.model import Model, Relation, Unknown, with_residuals
from pyomo_daeo.graph.symbols import column, keys_of_each, sides_of, symbol_keys
from pyomo_daeo.integrate.structure.matching import Node, order_parts


def eliminate_explicit(model: Model) -> tuple[Model, list[ca.SX]]:
    """An equivalent model, and its states' rates. A derivative that is not explicit joins the algebraics."""
    candidates = [*(state.derivative for state in model.states), *model.algebraics]
    by_key = {unknown.symbol.element_hash(): unknown for unknown in candidates}
    names = {key: unknown.name for key, unknown in by_key.items()}
    nodes, explicit = _nodes_of(model.equations, by_key)
    for item in (*model.blocks, *model.switches):
        owns = [symbol.element_hash() for symbol in item.results()]
        uses = [key for key in symbol_keys(column(item.expressions())) if key not in owns]
        nodes.append(Node(item.name, uses, owns, item.invertible))
        names.update(zip(owns, item.result_names(), strict=True))
    states = {state.unknown.symbol.element_hash(): state.unknown.name for state in model.states}
    parts = order_parts(nodes, names, states, "The model")

    searched = {key for node in nodes if node.owns for key in node.uses}
    kept_keys = {key for item in model.blocks if item.keeps_inputs for key in symbol_keys(column(item.expressions()))}
    solved: dict[int, tuple[Unknown, ca.SX]] = {}
    for (index, *others), (key, *_) in reversed(parts):
        if others or nodes[index].owns or key in kept_keys:
            continue
        # An interval tape would evaluate an idle branch too, where it may be undefined.
        if key in searched and _holds_branch(model.equations[index].residual):
            continue
        value = explicit.get((index, key))
        value = _solve_linear(model.equations[index].residual, by_key[key].symbol) if value is None else value
        if value is not None:
            solved[index] = by_key[key], value
            _hand_on_bounds(by_key[key], value, by_key)
            searched.update(nodes[index].uses if key in searched else ())
    gone = {unknown.symbol.element_hash() for unknown, _ in solved.values()}
    kept = replace(
        model,
        algebraics=[unknown for key, unknown in by_key.items() if key not in gone],
        equations=[relation for index, relation in enumerate(model.equations) if index not in solved],
    )
    return _substitute(kept, list(solved.values())[::-1])


def _nodes_of(equations: list[Relation], unknowns: Container[int]) -> tuple[list[Node], dict[tuple[int, int], ca.SX]]:
    """Each equation's node. And by its row and an unknown's key, the other side of one that has it alone on a side."""
    sides = [[side for side in sides_of(relation.residual) if side[0] in unknowns] for relation in equations]
    rests = keys_of_each([own[0][1] if own else each.residual for own, each in zip(sides, equations, strict=True)])
    nodes, explicit = [], dict[tuple[int, int], ca.SX]()
    for row, (relation, own, uses) in enumerate(zip(equations, sides, rests, strict=True)):
        if own and own[0][0] not in uses:
            uses.insert(0, own[0][0])
            explicit.update(((row, key), other) for key, other in own)
        nodes.append(Node(relation.name, uses))
    return nodes, explicit


def _holds_branch(expression: ca.SX) -> bool:
    scan = ca.Function("scan", [], [expression], {"allow_free": True})
    return any(scan.instruction_id(k) == ca.OP_IF_ELSE_ZERO for k in range(scan.n_instructions()))


def _hand_on_bounds(removed: Unknown, value: ca.SX, unknowns: dict[int, Unknown]) -> None:
    """Bounds select roots, so those of a linear function of one unknown become that unknown's."""
    keys = symbol_keys(value) if removed.lower > -math.inf or removed.upper < math.inf else []
    if len(keys) == 1 and (source := unknowns.get(keys[0])) is not None:
        slope = ca.jacobian(value, source.symbol)
        if slope.is_constant() and not slope.is_zero():
            offset = float(ca.evalf(ca.substitute(value, source.symbol, ca.SX(0))))
            low, high = sorted((bound - offset) / float(slope) for bound in (removed.lower, removed.upper))
            if (low := max(low, source.lower)) <= (high := min(high, source.upper)):
                unknowns[keys[0]] = replace(source, lower=low, upper=high)


def _solve_linear(residual: ca.SX, symbol: ca.SX) -> ca.SX | None:
    coefficient = ca.jacobian(residual, symbol)
    if coefficient.is_zero() or ca.depends_on(coefficient, symbol):
        return None
    return -ca.substitute(residual, symbol, ca.SX(0)) / coefficient


def _substitute(model: Model, definitions: list[tuple[Unknown, ca.SX]]) -> tuple[Model, list[ca.SX]]:
    """Apply definitions, each of which may use those before it, to all of the model's expressions."""
    rates = [state.derivative.symbol for state in model.states]
    if not definitions:
        return model, rates
    residuals = [relation.residual for relation in (*model.equations, *model.initial_equations, *model.checks)]
    embedded = [expression for item in (*model.switches, *model.blocks) for expression in item.expressions()]
    old = column([*rates, *model.outputs.values(), *residuals, *embedded])
    symbols, values = (
        column([unknown.symbol for unknown, _ in definitions]),
        column([v for _, v in definitions]),
    )
    _, (new,) = ca.substitute_inplace([symbols], [ca.densify(values)], [ca.densify(old)], False)
    fresh = iter(ca.vertsplit(new))

    rates = [next(fresh) for _ in rates]
    reduced = replace(
        model,
        outputs={name: next(fresh) for name in model.outputs},
        equations=with_residuals(model.equations, fresh),
        initial_equations=with_residuals(model.initial_equations, fresh),
        checks=[replace(check, residual=next(fresh)) for check in model.checks],
        switches=[switch.with_expressions(fresh) for switch in model.switches],
        blocks=[block.with_expressions(fresh) for block in model.blocks],
    )
    return reduced, rates
