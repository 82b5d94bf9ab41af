"""What the rest of a model needs of a linear program. That alone is integrated, so it should be little."""

from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.prices import split_drivers
from pyomo_daeo.criteria.linear_program.program import linear_program_of
from pyomo_daeo.graph.model import Argmin, Embedded, Model, Relation, Unknown
from pyomo_daeo.graph.symbols import column, keys_of_each, symbol_keys


def with_usage(model: Model) -> Model:
    """An equivalent model, whose embedded problems know which of their decisions are `unused`."""
    if not any(isinstance(block, Argmin) for block in model.blocks):
        return model
    model = replace(model, blocks=list(model.blocks), equations=list(model.equations))
    large = {k: block for k, block in enumerate(model.blocks) if isinstance(block, Argmin) and len(block.decisions) > 2}
    uses = [set(keys) for keys in keys_of_each([equation.residual for equation in model.equations] if large else [])]
    for index, block in large.items():
        own = _result_keys(block)
        rows = [row for row, keys in enumerate(uses) if len(keys & own) > 2]
        if rows and (gathered := _gathered(block, [model.equations[row] for row in rows])):
            model.blocks[index] = gathered[0]
            for row, equation in zip(rows, gathered[1], strict=True):
                model.equations[row] = equation
    used = set(symbol_keys(column([relation.residual for relation in model.equations + model.initial_equations])))
    for item in (*model.switches, *model.blocks):
        used |= set(symbol_keys(column(item.expressions()))) - _result_keys(item)
    model.blocks = [replace(b, unused=_result_keys(b) - used) if isinstance(b, Argmin) else b for b in model.blocks]
    return model


def _result_keys(item: Embedded) -> frozenset[int]:
    return frozenset(symbol.element_hash() for symbol in item.results())


def _gathered(block: Argmin, equations: list[Relation]) -> tuple[Argmin, list[Relation]] | None:
    """Give each weighted sum of decisions in the equations, such as a total cost, a decision of its own.

    None unless the block is a linear program, and the sums are fewer than half of the decisions in them.
    """
    decisions, sums, rewritten = column(block.results()), dict[bytes, tuple[Unknown, np.ndarray]](), []
    for equation in equations:
        slopes = ca.gradient(equation.residual, decisions)
        if ca.depends_on(slopes, decisions):
            rewritten.append(equation)
            continue
        drivers, weights = split_drivers(ca.densify(slopes))
        residual = ca.substitute(equation.residual, decisions, ca.SX.zeros(decisions.numel()))
        for driver, row in zip(ca.vertsplit(drivers), weights.T, strict=True):
            if row.any():
                name = f"sum {len(sums) + 1} of the decisions of {block.name} in {equation.name}"
                residual += driver * sums.setdefault(row.tobytes(), (Unknown(name, ca.SX.sym(name)), row))[0].symbol
        rewritten.append(Relation(equation.name, residual))
    if not 0 < 2 * len(sums) < np.any([row for _, row in sums.values()], axis=0).sum() or not linear_program_of(block):
        return None
    totals = [total for total, _ in sums.values()]
    rows = [Relation(total.name, total.symbol - ca.dot(ca.SX(row), decisions)) for total, row in sums.values()]
    return replace(block, decisions=block.decisions + totals, equalities=block.equalities + rows), rewritten
