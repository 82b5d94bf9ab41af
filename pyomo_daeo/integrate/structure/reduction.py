"""Removing the variables that an equation gives explicitly.

This shrinks the system, and lets a proof see through such a variable to the time and states behind it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Model, Relation, Unknown, with_residuals
from pyomo_daeo.graph.symbols import column, dense, holds_call, keys_of, keys_of_each, sides_of, symbol_keys
from pyomo_daeo.integrate.structure.matching import Node, order_parts, structure_error
from pyomo_daeo.integrate.structure.written import WrittenModel, solve_linear


class Reduced(NamedTuple):
    """A model whose `outputs` stand apart as a column, like its states' `rates`."""

    model: Model
    rates: ca.SX
    outputs: ca.SX


def eliminate_explicit(written: WrittenModel) -> Reduced:
    """An equivalent model. A derivative that is not explicit joins the algebraics."""
    model = written.model
    equations = [model.equations[row] for row in written.open_rows.tolist()]
    unknowns = _by_key([*(model.states[k].derivative for k in written.open_states.tolist()), *model.algebraics])
    try:
        solved = _solve_explicit(model, equations, unknowns)
    except ModelError:  # the explicit rates may be among the culprits
        every = _by_key([*(state.derivative for state in model.states), *model.algebraics])
        states = {state.unknown.symbol.element_hash(): state.unknown.name for state in model.states}
        raise structure_error(*_nodes_of(model, model.equations, every)[:2], states, "The model") from None
    definitions = dict(reversed(solved.values()))
    kept = replace(
        model,
        algebraics=[unknown for key, unknown in unknowns.items() if key not in definitions],
        equations=[relation for index, relation in enumerate(equations) if index not in solved],
        outputs={},
    )
    if not definitions and not written.mentions_rates:
        return Reduced(kept, written.rates, written.outputs(written.rates, written.formulas))
    return _substitute(written, kept, [unknowns[key].symbol for key in definitions], list(definitions.values()))


def _by_key(unknowns: list[Unknown]) -> dict[int, Unknown]:
    return dict(zip(keys_of(unknown.symbol for unknown in unknowns), unknowns, strict=True))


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
        if (value := explicit.get((index, key))) is None:
            rows, values = solve_linear(equations[index].residual, unknowns[key].symbol)
            value = values if rows else None
        if value is not None:
            solved[index] = key, value
            _hand_on_bounds(unknowns[key], value, unknowns)
            searched.update(nodes[index].uses if key in searched else ())
    return solved


def _nodes_of(
    model: Model, equations: list[Relation], unknowns: dict[int, Unknown]
) -> tuple[list[Node], dict[int, str], dict[tuple[int, int], ca.SX]]:
    """The nodes of the equations and the blocks, and the names of what they find.

    Also, by its row and an unknown's key, the other side of an equation that has it alone on a side.
    """
    sides = [[side for side in sides_of(relation.residual) if side[0] in unknowns] for relation in equations]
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


def _substitute(written: WrittenModel, model: Model, symbols: list[ca.SX], values: list[ca.SX]) -> Reduced:
    """Apply definitions, each of which may use those before it, and then the explicit rates, to all expressions."""
    residuals = [relation.residual for relation in (*model.equations, *model.initial_equations, *model.checks)]
    embedded = [expression for item in (*model.switches, *model.blocks) for expression in item.expressions()]
    old = [dense(each) for each in (written.derivatives, written.formulas, column([*residuals, *embedded]))]
    defined = column([*symbols, written.derivatives[written.explicit_states.tolist(), :]])
    given = dense(column([*values, written.rates[written.explicit_states.tolist(), :]]))
    rates, formulas, new = ca.substitute_inplace([defined], [given], old, False)[1]
    fresh = iter(ca.vertsplit(new))
    reduced = replace(
        model,
        equations=with_residuals(model.equations, fresh),
        initial_equations=with_residuals(model.initial_equations, fresh),
        checks=[replace(check, residual=next(fresh)) for check in model.checks],
        switches=[switch.with_expressions(fresh) for switch in model.switches],
        blocks=[block.with_expressions(fresh) for block in model.blocks],
    )
    return Reduced(reduced, rates, written.outputs(rates, formulas))
