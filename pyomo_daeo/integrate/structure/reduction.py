"""Removing the variables that an equation gives explicitly.

This shrinks the system, and lets a proof see through such a variable to the time and states behind it.
"""

import math
from collections.abc import Container
from dataclasses import replace
from itertools import islice

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Model, Relation, Unknown, with_residuals
from pyomo_daeo.graph.symbols import both_sides, column, holds_call, keys_of, keys_of_each, symbol_keys
from pyomo_daeo.integrate.structure.explicit_rates import explicit_rates, solve_linear
from pyomo_daeo.integrate.structure.matching import Node, order_parts, structure_error


def eliminate_explicit(model: Model) -> tuple[Model, list[ca.SX]]:
    """An equivalent model, and its states' rates. A derivative that is not explicit joins the algebraics."""
    candidates = [*(state.derivative for state in model.states), *model.algebraics]
    by_key = dict(zip(keys_of(unknown.symbol for unknown in candidates), candidates, strict=True))
    rates, equations = explicit_rates(model)
    unknowns = {key: unknown for key, unknown in by_key.items() if key not in rates}
    try:
        solved = _solve_explicit(model, equations, unknowns)
    except ModelError:  # the rates' equations may be among the culprits
        states = {state.unknown.symbol.element_hash(): state.unknown.name for state in model.states}
        nodes, names, _ = _nodes_of(model, model.equations, by_key)
        raise structure_error(nodes, names, states, "The model") from None
    definitions = dict(reversed(solved.values()))
    kept = replace(
        model,
        algebraics=[unknown for key, unknown in unknowns.items() if key not in definitions],
        equations=[relation for index, relation in enumerate(equations) if index not in solved],
    )
    return _substitute(kept, by_key, definitions, rates)


def _solve_explicit(
    model: Model, equations: list[Relation], unknowns: dict[int, Unknown]
) -> dict[int, tuple[int, ca.SX]]:
    """By row: the key of an unknown and its value, which may use those after it."""
    nodes, names, explicit = _nodes_of(model, equations, unknowns)
    searched = {key for node in nodes if node.owns for key in node.uses}
    kept_keys = {key for item in model.blocks if item.keeps_inputs for key in symbol_keys(column(item.expressions()))}
    solved: dict[int, tuple[int, ca.SX]] = {}
    for (index, *others), (key, *_) in reversed(order_parts(nodes, names, {}, "The model")):
        if others or nodes[index].owns or key in kept_keys:
            continue
        # An interval tape would evaluate an idle branch too, where it may be undefined.
        if key in searched and holds_call(equations[index].residual, "if_else_zero"):
            continue
        value = explicit.get((index, key))
        value = solve_linear(equations[index].residual, unknowns[key].symbol).get(0) if value is None else value
        if value is not None:
            solved[index] = key, value
            _hand_on_bounds(unknowns[key], value, unknowns)
            searched.update(nodes[index].uses if key in searched else ())
    return solved


def _nodes_of(
    model: Model, equations: list[Relation], unknowns: dict[int, Unknown]
) -> tuple[list[Node], dict[int, str], dict[tuple[int, int], ca.SX]]:
    """The nodes of the equations and the blocks, the names of what they find, and the `_lone_sides` that are values."""
    sides = _lone_sides(equations, unknowns)
    rests = keys_of_each([own[0][1] if own else each.residual for own, each in zip(sides, equations, strict=True)])
    nodes, explicit = [], dict[tuple[int, int], ca.SX]()
    for row, (relation, own, uses) in enumerate(zip(equations, sides, rests, strict=True)):
        if own and own[0][0] not in uses:
            uses.insert(0, own[0][0])
            explicit.update(((row, key), other) for key, other in own)
        nodes.append(Node(relation.name, uses))
    names = {key: unknown.name for key, unknown in unknowns.items()}
    for item in (*model.blocks, *model.switches):
        owns = keys_of(item.results())
        uses = [key for key in symbol_keys(column(item.expressions())) if key not in owns]
        nodes.append(Node(item.name, uses, owns, item.invertible))
        names.update(zip(owns, item.result_names(), strict=True))
    return nodes, names, explicit


def _lone_sides(equations: list[Relation], unknowns: Container[int]) -> list[list[tuple[int, ca.SX]]]:
    """For each equation: the keys of the unknowns that are alone on a side, each with the other side."""
    lefts, rights = both_sides([relation.residual for relation in equations])
    pairs = zip(zip(keys_of(lefts), rights, strict=True), zip(keys_of(rights), lefts, strict=True), strict=True)
    return [[side for side in pair if side[0] in unknowns] for pair in pairs]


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


def _substitute(
    model: Model, unknowns: dict[int, Unknown], definitions: dict[int, ca.SX], rates: dict[int, ca.SX]
) -> tuple[Model, list[ca.SX]]:
    """Put these values, by key, into all of the model's expressions. Each may use the `definitions` before it."""
    derivatives = [state.derivative.symbol for state in model.states]
    residuals = [relation.residual for relation in (*model.equations, *model.initial_equations, *model.checks)]
    embedded = [expression for item in (*model.switches, *model.blocks) for expression in item.expressions()]
    old = [*derivatives, *model.outputs.values(), *residuals, *embedded]
    keys, values, states = keys_of(old), definitions | rates, set(keys_of(s.unknown.symbol for s in model.states))
    # Most of a large model's outputs are plain symbols.
    formulas = {key: each for key, each in zip(keys, old, strict=True) if key not in values and key not in states}
    symbols, stacked = column([unknowns[key].symbol for key in values]), ca.densify(column(list(formulas.values())))
    if definitions or ca.depends_on(stacked, symbols):
        (found,), (new,) = ca.substitute_inplace([symbols], [ca.densify(column([*values.values()]))], [stacked], False)
        values = dict(zip([*values, *formulas], ca.vertsplit(column([found, new])), strict=True))
    fresh = iter([values.get(key, each) for key, each in zip(keys, old, strict=True)])

    new_rates = list(islice(fresh, len(derivatives)))
    reduced = replace(
        model,
        outputs=dict(zip(model.outputs, fresh, strict=False)),
        equations=with_residuals(model.equations, fresh),
        initial_equations=with_residuals(model.initial_equations, fresh),
        checks=[replace(check, residual=next(fresh)) for check in model.checks],
        switches=[switch.with_expressions(fresh) for switch in model.switches],
        blocks=[block.with_expressions(fresh) for block in model.blocks],
    )
    return reduced, new_rates
