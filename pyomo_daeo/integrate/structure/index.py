"""Index reduction. Constraints are differentiated as often as Pantelides' algorithm asks, and are all kept.

The numbers come from Pryce's form of it: with s_ij the order of variable j in equation i, the least c and d with
d_j - c_i >= s_ij, and equality on a transversal. Equation i is differentiated c_i times, and variable j d_j times.
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from pyomo_daeo.graph.high_index import BlockRates
from pyomo_daeo.graph.model import Model, Relation, Unknown
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.structure.dummy_states import Level, choose_states
from pyomo_daeo.integrate.structure.fractions import in_fractions
from pyomo_daeo.integrate.structure.incidence import block_rows, inputs_of, matching, pattern, sparse
from pyomo_daeo.integrate.structure.matching import Node, order_parts
from pyomo_daeo.numerics.bipartite import lightest_matching


class Signature(NamedTuple):
    """The rows are the equations and then the blocks'. The variables are the states, algebraics and blocks' results."""

    rows: list[ca.SX]
    chains: list[list[Unknown]]  # each variable, and its derivatives
    orders: csr_array  # s_ij + 1


def signature_of(model: Model) -> Signature:
    blocks = [block for block in model.blocks if block.invertible]
    rows = [relation.residual for relation in model.equations] + [row for b in blocks for row in block_rows(b)]
    chains = [[state.unknown, state.derivative] for state in model.states] + [[u] for u in model.algebraics]
    chains += [[Unknown(*pair)] for b in blocks for pair in zip(b.result_names(), b.results(), strict=True)]
    symbols = [chain[0].symbol for chain in chains] + [state.derivative.symbol for state in model.states]
    entries = pattern(rows, symbols).tocoo()
    is_rate = entries.col >= len(chains)
    orders = sparse(1.0 + is_rate, entries.row, entries.col - len(chains) * is_rate, (len(rows), len(chains)))
    orders.data = np.minimum(orders.data, 2)
    return Signature(rows, chains, orders)


def has_index_one(model: Model) -> bool:
    """Whether the equations can find the derivatives and the algebraic variables as they stand."""
    listed, algebraics = model.listed_equations(), [unknown.symbol for unknown in model.algebraics]
    if len(model.equations) == len(model.states) + len(algebraics):
        # Where each unknown has an equation of its own, as in any system of explicit rates, no matching is needed.
        rows, states = listed.lone.rows, np.delete(np.arange(len(model.states)), listed.lone.states)
        if len(states) or algebraics:
            unknowns = column([listed.derivatives[states.tolist(), :], *algebraics])
            rows = np.union1d(rows, listed.only_equations(unknowns)[0])
        if len(rows) == len(model.equations):
            return True
    signature = signature_of(model)
    return len(signature.rows) == len(signature.chains) == _rank_in_highest(signature)


def reveal_constraints(model: Model) -> None:
    """Write equations among flows in terms of their fractions, if that shows a constraint among the states."""
    if rewritten := in_fractions(model):
        equations = [rewritten.get(row, relation) for row, relation in enumerate(model.equations)]
        if _rank_in_highest(signature_of(replace(model, equations=equations))) < _rank_in_highest(signature_of(model)):
            model.equations = equations


def _rank_in_highest(signature: Signature) -> int:
    """How many of the highest derivatives the equations can find as they stand."""
    entries, shape = signature.orders.tocoo(), signature.orders.shape
    highest = entries.data == np.array([len(chain) for chain in signature.chains])[entries.col]
    return int((matching(sparse(entries.data[highest], entries.row[highest], entries.col[highest], shape)) >= 0).sum())


def _refuse_if_clearer(model: Model, signature: Signature) -> None:
    """Constraints among states are no surplus, so where there are some, explain a singular structure by variable."""
    if (matching(signature.orders) >= 0).sum() > _rank_in_highest(signature):
        names = [relation.name for relation in model.equations]
        names += [block.name for block in model.blocks if block.invertible for _ in block.results()]
        held = np.split(signature.orders.indices, signature.orders.indptr[1:-1])
        nodes = [Node(name, cols.tolist()) for name, cols in zip(names, held, strict=True)]
        order_parts(nodes, {col: chain[0].name for col, chain in enumerate(signature.chains)}, {}, "The model")


def reduce_index(model: Model) -> None:
    """Change the model to one of index 1. A singular structure is left to `order_parts`."""
    signature = signature_of(model)
    if (offsets := _offsets(signature)) is None:
        _refuse_if_clearer(model, signature)
        return
    (c, d), chains, count = offsets, signature.chains, len(model.equations)
    plain = len(model.states) + len(model.algebraics)
    for number, (chain, order) in enumerate(zip(chains, d.tolist(), strict=True)):
        while len(chain) <= order:
            name = f"derivative {len(chain)} of {chain[0].name}"
            chain.append(Unknown(name, ca.SX.sym(name)))
            model.algebraics += chain[-1:] if number < plain else []
    rates = {
        lower.symbol.element_hash(): (lower.symbol, higher.symbol)
        for chain in chains
        for lower, higher in zip(chain, chain[1:], strict=False)
    }
    rates[model.time.element_hash()] = model.time, ca.SX(1)
    sources = [*signature.rows[:count], *(b.name for b in model.blocks if b.invertible for _ in b.results())]
    levels = [_level(signature, c, d, level, len(model.states), sources) for level in range(1, c.max() + 1)]
    _differentiate_equations(model, c[:count], rates)
    _differentiate_blocks(model, c[count:], rates)
    choose_states(model, levels)


def _offsets(signature: Signature) -> tuple[np.ndarray, np.ndarray] | None:
    entries, (height, width) = signature.orders.tocoo(), signature.orders.shape
    transversal = np.array(lightest_matching(entries.row, entries.col, 3 - entries.data, (height, width)))
    if height != width or not len(transversal):
        return None
    orders, c = entries.data.astype(int) - 1, np.zeros(height, dtype=int)
    on_transversal = transversal[entries.row] == entries.col
    d = np.array([len(chain) - 1 for chain in signature.chains])
    for _ in range(2 * height + 2):
        np.maximum.at(d, entries.col, orders + c[entries.row])
        earlier = c.copy()
        c[entries.row[on_transversal]] = (d[entries.col] - orders)[on_transversal]
        if (c == earlier).all():
            return c, d
    return None


def _level(signature: Signature, c: np.ndarray, d: np.ndarray, level: int, states: int, sources: list) -> Level:
    """The equations and variables that are `level` derivatives below their highest."""
    entries, rows, cols = signature.orders.tocoo(), np.flatnonzero(c >= level), np.flatnonzero(d >= level)
    orders = entries.data.astype(int) - 1
    tight = (orders == d[entries.col] - c[entries.row]) & (c[entries.row] >= level)
    row, col, order = entries.row[tight], entries.col[tight], orders[tight]
    # The slope by a derivative of a differentiated equation is that of the equation itself by the variable.
    symbols = [signature.chains[j][k].symbol for j, k in zip(col.tolist(), order.tolist(), strict=True)]
    return Level(
        sparse(1 + np.arange(len(row)), rows.searchsorted(row), cols.searchsorted(col), (len(rows), len(cols))),
        [sources[i] for i in rows.tolist()],
        symbols,
        {k: signature.chains[j][0] for k, j in enumerate(cols.tolist()) if j < states and d[j] == level},
    )


def _differentiate_equations(model: Model, counts: np.ndarray, rates: dict[int, tuple[ca.SX, ca.SX]]) -> None:
    symbols, directions = (column(side) for side in zip(*rates.values(), strict=True))
    current = dict(enumerate(model.equations))
    for order in range(1, counts.max(initial=0) + 1):
        rows = np.flatnonzero(counts >= order).tolist()
        derivatives = ca.jtimes(column([current[row].residual for row in rows]), symbols, directions)
        for row, residual in zip(rows, ca.vertsplit(ca.densify(derivatives)), strict=True):
            current[row] = Relation(f"derivative {order} of {model.equations[row].name}", residual)
            model.equations.append(current[row])


def _differentiate_blocks(model: Model, counts: np.ndarray, rates: dict[int, tuple[ca.SX, ca.SX]]) -> None:
    first = 0
    for block in [block for block in model.blocks if block.invertible]:
        results, used = block.results(), inputs_of(block)
        for _ in range(counts[first]):
            known = {symbol.element_hash(): None for symbol in results + used if symbol.element_hash() in rates}
            symbols, directions = ([rates[key][side] for key in known] for side in (0, 1))
            model.blocks.append(BlockRates(block.name, symbols, directions, len(results)))
            results, used = directions[: len(results)], symbols + [d for d in directions if d.is_symbolic()]
        first += len(results)
