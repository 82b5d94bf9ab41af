"""Which states the differentiated constraints take over (Mattsson and Söderlind's dummy derivatives).

Where the best choice can change, every candidate becomes algebraic and gets a *carrier*, a state with its rate.
The chosen ones equal their carriers. So a new choice changes a mode, and no state.
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_daeo.errors import ModelError, listing
from pyomo_daeo.graph.high_index import StateChoice, Through
from pyomo_daeo.graph.model import Check, Model, Relation, State, Unknown
from pyomo_daeo.integrate.structure.incidence import by_row, cheapest, matching, open_columns
from pyomo_daeo.numerics.pivoting import best_columns


class Level(NamedTuple):
    """Constraints on variables of one order. An entry k + 1 is a row's slope by `symbols[k]`.

    A block's rows have its name for a residual. `candidates` has, by column, the variables that may stay states.
    """

    entries: csr_array
    residuals: list[ca.SX | str]
    symbols: list[ca.SX]
    candidates: dict[int, Unknown]


def choose_states(model: Model, levels: list[Level]) -> None:
    assigned = {target.element_hash(): block.name for block in model.blocks for target in block.assigned()}
    dummies, carriers = [], dict[int, Unknown]()
    for level in levels:
        is_open = open_columns(level.entries, matched := matching(level.entries))
        dummies += [unknown for col, unknown in level.candidates.items() if not is_open[col]]
        for rows, cols in _groups(level.entries, np.flatnonzero(is_open[matched]), np.flatnonzero(is_open)):
            candidates = [level.candidates[col] for col in cols if col in level.candidates]
            cols.sort(key=level.candidates.__contains__)
            sizes = np.array([abs(unknown.guess or 0) + 1e-9 for unknown in candidates])
            sizes *= [unknown.symbol.element_hash() not in assigned for unknown in candidates]
            slopes, through = _slopes(level, rows, cols)
            if through and not sizes.all():
                dummies += [candidates[k] for k in _largest(level.entries[rows][:, cols], sizes)]
            elif slopes.is_constant() and not through:
                dummies += [candidates[k] for k in best_columns(ca.evalf(slopes).full(), sizes)]
            else:
                carriers |= _add_choice(model, candidates, len(cols) - len(rows), slopes, through)
    _demote(model, {id(unknown) for unknown in dummies}, carriers, assigned)


def _groups(entries: csr_array, rows: np.ndarray, cols: np.ndarray) -> list[tuple[list[int], list[int]]]:
    """The independent sets of rows, each with its columns."""
    part = entries[rows][:, cols]
    _, labels = connected_components(part.T @ part, directed=False) if len(cols) else (0, cols)
    of_row = labels[part.indices[part.indptr[:-1]]]
    return [(rows[of_row == label].tolist(), cols[labels == label].tolist()) for label in np.unique(of_row)]


def _slopes(level: Level, rows: list[int], cols: list[int]) -> tuple[ca.SX, Through]:
    """Those of the equations, and the blocks among the rows."""
    plain = {row: k for k, row in enumerate(row for row in rows if not isinstance(level.residuals[row], str))}
    slopes, entries, through = ca.SX(len(plain), len(cols)), level.entries[rows][:, cols].tocoo(), Through()
    for row, col, number in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        source, symbol = level.residuals[rows[row]], level.symbols[number - 1]
        if isinstance(source, str):
            through.setdefault(source, {})[col] = symbol
        else:
            slopes[plain[rows[row]], col] = ca.jacobian(source, symbol)
    return slopes, through


def _largest(entries: csr_array, sizes: np.ndarray) -> list[int]:
    """The largest candidates that the structure allows. A choice for good leaves an action its states."""
    others = entries.shape[1] - len(sizes)
    costs = np.append(np.ones(others), 2 + np.argsort(np.argsort(-sizes, kind="stable")))
    return np.flatnonzero(cheapest(by_row(csr_array(entries.T), costs))[others:] >= 0).tolist()


def _add_choice(
    model: Model, candidates: list[Unknown], free: int, slopes: ca.SX, through: Through
) -> dict[int, Unknown]:
    """Returns each candidate's carrier. Row r of the order can hold only the candidates in a band."""
    count, name = len(candidates), f"the choice of states among {listing((u.name for u in candidates), 4)}"
    carriers = [replace(unknown, symbol=ca.SX.sym(f"carrier of {unknown.name}")) for unknown in candidates]
    bands = [range(r, r + count - free + 1) for r in range(free)]
    bands += [range(r, r + free + 1) for r in range(count - free)]
    places, flags = [], []
    for row, band in enumerate(bands):
        places += [(row, k) for k in band]
        flags += (own := [ca.SX.sym(f"row {row} holds {candidates[k].name}") for k in band])
        tie = sum(flag * (candidates[k].symbol - carriers[k].symbol) for flag, k in zip(own, band, strict=True))
        (model.equations if row < free else model.initial_equations).append(Relation(name, tie))
    symbols = [unknown.symbol for unknown in candidates]
    model.blocks.append(StateChoice(name, model.time, symbols, slopes, places, flags, through, free))
    return {id(unknown): carrier for unknown, carrier in zip(candidates, carriers, strict=True)}


def _demote(model: Model, dummies: set[int], carriers: dict[int, Unknown], assigned: dict[int, str]) -> None:
    states = []
    for state in model.states:
        unknown = state.unknown
        if id(unknown) not in dummies and id(unknown) not in carriers:
            states.append(state)
            continue
        if unknown.symbol.element_hash() in assigned:
            raise ModelError(
                f"'{assigned[unknown.symbol.element_hash()]}' assigns '{unknown.name}', which a constraint ties to "
                "other states. Eliminate that constraint, or assign something else."
            )
        model.checks.append(Check(unknown.name, unknown.symbol, "continuous"))
        model.algebraics += [unknown] if id(unknown) in carriers else [unknown, state.derivative]
        states += [State(carriers[id(unknown)], state.derivative)] if id(unknown) in carriers else []
    model.states = states
