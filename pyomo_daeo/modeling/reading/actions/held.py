"""Which of the variables that a `When` assigns are held between events."""

import casadi as ca
import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.action import Action
from pyomo_daeo.graph.model import Model, Unknown
from pyomo_daeo.graph.symbols import sides_of


def held_variables(model: Model) -> list[Unknown]:
    """The algebraic variables that a `When` assigns. No equation or block may determine them."""
    setters = {
        t.element_hash(): block.name for block in model.blocks if isinstance(block, Action) for t in block.targets
    }
    held = [unknown for unknown in model.algebraics if unknown.symbol.element_hash() in setters]
    taken = [(symbol, f"'{block.name}'") for block in model.blocks for symbol in block.results()]
    taken += [(state.derivative.symbol, "an equation") for state in model.states]
    if held and len(model.equations) > len(model.states) + len(model.algebraics) - len(held):
        taken += _determined(model, held)
    for symbol, owner in taken:
        if symbol.element_hash() in setters:
            raise ModelError(
                f"'{setters[symbol.element_hash()]}' assigns '{symbol.name()}', which {owner} already determines. "
                "A When can reset a state, or set a Var that has no equation."
            )
    return held


def flags_among(model: Model, held: list[Unknown]) -> list[Unknown]:
    """Those that start at 0 or 1, and that each `When` sets to one of the two."""
    if not held:
        return []
    settings = [side for relation in model.initial_equations for side in sides_of(relation.residual)]
    started = {key for key, _ in settings}
    for action in (block for block in model.blocks if isinstance(block, Action)):
        settings += zip((target.element_hash() for target in action.targets), action.values, strict=True)
    flags = started - {key for key, value in settings if not (value.is_zero() or value.is_one())}
    return [unknown for unknown in held if unknown.symbol.element_hash() in flags]


def _determined(model: Model, held: list[Unknown]) -> list[tuple[ca.SX, str]]:
    """Those of `held` that the equations need, each with its equation, by a matching that spares them if it can."""
    from pyomo_daeo.numerics.bipartite import lightest_matching

    spared = {id(unknown): 1 if unknown.guess is None else 2 for unknown in held}
    unknowns = [*model.algebraics, *(state.derivative for state in model.states)]
    rows, columns = [relation.residual for relation in model.equations], [unknown.symbol for unknown in unknowns]
    for block in model.blocks:
        uses = ca.sum1(ca.vcat(block.expressions())) if block.invertible else 0
        rows += [symbol + uses for symbol in block.results()]
        columns += block.results()
    weights = np.ones(len(columns))
    weights[: len(unknowns)] += [spared.get(id(unknown), 0) for unknown in unknowns]
    pattern = np.array(ca.jacobian_sparsity(ca.vcat(rows), ca.vcat(columns)).get_triplet(), dtype=np.int32)
    # A singular structure has no matching. The analysis of the whole model explains it better.
    matched = lightest_matching(pattern[0], pattern[1], weights[pattern[1]], (len(rows), len(columns)))
    names = [f"'{relation.name}'" for relation in model.equations]
    return [
        (columns[col], names[row] if row < len(names) else "an equation")
        for row, col in enumerate(matched)
        if weights[col] > 1
    ]
