"""The equations of the first time: constraints and fixed values, then the other states' plain values."""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Model, Relation, Unknown
from pyomo_daeo.modeling.reading.algebra import symbols_in
from pyomo_daeo.modeling.reading.equations import Equations
from pyomo_daeo.modeling.reading.inputs import finite
from pyomo_daeo.modeling.reading.translator import Translator


def initial_equations(translator: Translator, model: Model, equations: Equations) -> list[Relation]:
    states = {_key(state.unknown): state.unknown for state in model.states}
    others = [*model.algebraics, *(state.derivative for state in model.states)]
    unknowns = states | {_key(unknown): unknown for unknown in others}
    values = {key: value for key, u in unknowns.items() if (value := _fixed_value(translator, u)) is not None}
    relations, settled = [], values.keys() & states.keys()
    indirect = False
    for relation in equations.initial:
        inside = symbols_in([relation.residual])
        involved = inside & unknowns.keys()
        if len(involved) == 1 and involved <= states.keys():
            (key,) = involved
            settled.add(key)
            value = _root(relation.residual, states[key].symbol) if len(inside) == 1 else None
            if value is not None and values.setdefault(key, value) == value:
                continue
        else:
            indirect = True
        relations.append(relation)
    if settled == states.keys():
        # Where an equation skips the first time, people fix the variable that this leaves dangling.
        for key in symbols_in([relation.residual for relation in equations.skipped_first]) - settled:
            values.pop(key, None)
    relations += [_set_to(translator, unknowns[key], value) for key, value in values.items()]
    free = [unknown for key, unknown in states.items() if key not in settled]
    if free and (indirect or not values.keys() <= states.keys()):
        free = _left_free(model, relations, list(unknowns.values()), free)
    model.unset = [unknown.name for unknown in free if unknown.guess is None]
    return relations + [_set_to(translator, u, u.guess) for u in free if u.guess is not None]


def _key(unknown: Unknown) -> int:
    return unknown.symbol.element_hash()


def _fixed_value(translator: Translator, unknown: Unknown) -> float | None:
    family = translator.families.get(unknown.name)
    if family is None or family.kind != "var" or not family.first.fixed or translator.is_given(family):
        return None
    return finite(family.first.value, f"The initial value of '{unknown.name}'")


def _root(residual: ca.SX, symbol: ca.SX) -> float | None:
    """The zero of a linear residual."""
    slope = ca.jacobian(residual, symbol)
    if not slope.is_constant() or slope.is_zero():
        return None
    return -float(ca.evalf(ca.substitute(residual, symbol, ca.SX(0)))) / float(slope)


def _set_to(translator: Translator, unknown: Unknown, value: float) -> Relation:
    unknown.guess = value
    step = [(translator.points[0], value)]
    term = translator.schedule(unknown.name, step, keep=unknown.name in translator.symbolic)
    return Relation(f"initial value of {unknown.name}", unknown.symbol - term.selected)


def _left_free(
    model: Model, relations: list[Relation], unknowns: list[Unknown], candidates: list[Unknown]
) -> list[Unknown]:
    """The candidates that no equation determines, by a matching that spares the states that have a value."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    rows = [relation.residual for relation in model.equations + relations]
    columns = [unknown.symbol for unknown in unknowns]
    for block in model.blocks:
        problem = ca.sum1(ca.vcat(block.expressions()))
        rows += [symbol + problem for symbol in block.results()]
        columns += block.results()
    cost = {_key(unknown): 2 if unknown.guess is None else 3 for unknown in candidates}
    weights = np.array([cost.get(symbol.element_hash(), 1) for symbol in columns])
    row, column = ca.jacobian_sparsity(ca.vcat(rows), ca.vcat(columns)).get_triplet()
    indices = np.array(row, dtype=np.int32), np.array(column, dtype=np.int32)
    try:
        _, matched = min_weight_full_bipartite_matching(
            csr_array((weights[column], indices), shape=(len(rows), len(columns)))
        )
    except ValueError:
        # The structure is singular, which the analysis of the whole model explains better.
        return [unknown for unknown in candidates if unknown.guess is not None]
    taken = {columns[k].element_hash() for k in matched}
    return [unknown for unknown in candidates if _key(unknown) not in taken]
