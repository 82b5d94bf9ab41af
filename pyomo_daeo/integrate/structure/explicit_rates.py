"""The equations that give a derivative which nothing else uses. They need no matching, and are solved all at once."""

import math

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Model, Relation
from pyomo_daeo.graph.symbols import both_sides, column, keys_of, triplets


def explicit_rates(model: Model) -> tuple[dict[int, ca.SX], list[Relation]]:
    """Those derivatives' values by key, and the other equations. A bounded one is left to hand on its bounds."""
    derivatives = (state.derivative for state in model.states)
    symbols = [each.symbol for each in derivatives if each.lower == -math.inf and each.upper == math.inf]
    if not symbols:
        return {}, model.equations
    keys, residuals = keys_of(symbols), [relation.residual for relation in model.equations]
    alone, rests = _split(residuals, keys)
    embedded = [expression for item in (*model.switches, *model.blocks) for expression in item.expressions()]
    rows, cols = triplets(ca.jacobian_sparsity(column([*rests, *embedded]), column(symbols)))
    uses = np.bincount(np.array([*alone.values(), *cols.tolist()], dtype=int), minlength=len(keys)).tolist()
    found = {row: col for row, col in alone.items() if uses[col] == 1}
    pairs = zip(rows.tolist(), cols.tolist(), strict=True)
    # If a row has two such derivatives, the other stays without an equation, which the matching then reports.
    held = {row: col for row, col in pairs if uses[col] == 1 and row < len(rests) and row not in alone}
    if inside := list(held.items()):
        stacked = column([residuals[row] for row, _ in inside]), column([symbols[col] for _, col in inside])
        for number, value in solve_linear(*stacked).items():
            row, col = inside[number]
            found[row], rests[row] = col, value
    others = [relation for row, relation in enumerate(model.equations) if row not in found]
    return {keys[col]: rests[row] for row, col in found.items()}, others


def _split(residuals: list[ca.SX], keys: list[int]) -> tuple[dict[int, int], list[ca.SX]]:
    """By row, the number of a symbol that is alone on a side. And each row's other side, or else all of it."""
    number, (lefts, rights) = {key: col for col, key in enumerate(keys)}, both_sides(residuals)
    alone, rests = {}, list(residuals)
    for row, key in enumerate(keys_of(lefts)):
        if key in number:
            alone[row], rests[row] = number[key], rights[row]
        elif (key := rights[row].element_hash()) in number:
            alone[row], rests[row] = number[key], lefts[row]
    return alone, rests


def solve_linear(residuals: ca.SX, symbols: ca.SX) -> dict[int, ca.SX]:
    """By row, its symbol's value if it is linear in that. No row may hold the symbol of another."""
    slopes = ca.densify(ca.jtimes(residuals, symbols, ca.SX.ones(symbols.numel())))
    is_curved = ca.which_depends(slopes, symbols, 1, True)
    if not (rows := [row for row in ca.sparsify(slopes).row() if not is_curved[row]]):
        return {}
    values = ca.vertsplit(-ca.substitute(residuals, symbols, ca.SX.zeros(symbols.numel())) / slopes)
    return {row: values[row] for row in rows}
