"""The first time as Pyomo has it: without the equations that skip it, and without any derivative of a constraint.

The states that this system determines are the initial ones. Other variables may then jump, as a controller's output
does if its law starts only after the first time. Those of them that the states depend on get a constant twin.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Model, Relation, State, Unknown
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.structure.incidence import (
    block_rows,
    by_row,
    cheapest,
    finders,
    matching,
    needed_rows,
    open_columns,
    pattern,
)
from pyomo_daeo.modeling.reading.start.conditions import Condition, Rank, unknowns_of


def sort_conditions(model: Model, conditions: list[Condition], absent: list[Relation]) -> None:
    """Mark the loose conditions, and put the others in terms of twins where needed."""
    gone, unknowns, count = {id(relation) for relation in absent}, unknowns_of(model), len(model.states)
    present = [relation for relation in model.equations if id(relation) not in gone]
    blocks = [block for block in model.blocks if block.invertible]
    rows = [relation.residual for relation in present] + [row for block in blocks for row in block_rows(block)]
    symbols = [unknown.symbol for unknown in unknowns] + [symbol for block in blocks for symbol in block.results()]
    matrix, first = pattern(rows + [condition.relation.residual for condition in conditions], symbols), len(rows)
    running = matrix[:first][:, count:]
    may_jump = np.append(np.zeros(count, dtype=bool), open_columns(running, matching(running)))
    matched = cheapest(by_row(matrix, np.append(np.ones(first), [1 + condition.rank for condition in conditions])))
    determined = np.flatnonzero(~open_columns(matrix, matched)[:count])
    needed = needed_rows(matrix, matched, finders(matched, len(symbols))[determined])
    is_touched = matrix @ may_jump.astype(float) > 0
    for row, condition in enumerate(conditions, first):
        condition.loose = not needed[row] and bool(is_touched[row] or condition.rank is Rank.VARIANT)
    copied, twinned = np.flatnonzero(needed & is_touched), np.intersect1d(matched[needed], np.flatnonzero(may_jump))
    if not len(copied):
        return
    residuals = [rows[row] if row < first else conditions[row - first].relation.residual for row in copied]
    if twinned.max() >= len(unknowns) or _branches_on(model, residuals, [symbols[col] for col in twinned]):
        # A block or a switch has no twin, so all equations hold from the first time on.
        for row in copied[copied >= first]:
            conditions[row - first].loose = True
        return
    twins = [_add_twin(model, unknowns[col]) for col in twinned]
    residuals = ca.vertsplit(ca.substitute(column(residuals), column([symbols[col] for col in twinned]), column(twins)))
    for row, residual in zip(copied.tolist(), residuals, strict=True):
        if row < first:
            conditions.append(Condition(Relation(present[row].name, residual), Rank.VARIED))
        else:
            condition = conditions[row - first]
            condition.relation = Relation(condition.relation.name, residual)


def _branches_on(model: Model, residuals: list[ca.SX], symbols: list[ca.SX]) -> bool:
    used = pattern(residuals, [switch.symbol for switch in model.switches]).sum(axis=0)
    return bool(pattern([s.condition for s, n in zip(model.switches, used, strict=True) if n], symbols).nnz)


def _add_twin(model: Model, unknown: Unknown) -> ca.SX:
    name = f"{unknown.name} at the first time"
    twin, rate = replace(unknown, name=name, symbol=ca.SX.sym(name)), Unknown(f"rate of {name}", ca.SX.sym(f"{name}'"))
    model.states.append(State(twin, rate))
    model.equations.append(Relation(f"{name} is constant", rate.symbol))
    return twin.symbol
