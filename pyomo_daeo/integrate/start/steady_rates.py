"""The rates that a search for a steady state brings to rest, and the states that take part in it."""

from collections import Counter

import casadi as ca
import networkx as nx
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.graph.model import Model, Relation
from pyomo_daeo.graph.symbols import column, symbol_keys
from pyomo_daeo.integrate.start.stage import Stage
from pyomo_daeo.integrate.system import System


def named_rates(system: System, model: Model) -> list[Relation]:
    """Each state's rate, under the name of an equation that has its derivative."""
    names = {key: relation.name for relation in model.equations[::-1] for key in symbol_keys(relation.residual)}
    balances = {state.unknown.name: names.get(state.derivative.symbol.element_hash()) for state in model.states}
    return [
        Relation(balances.get(state.name) or f"the rate of {state.name}", rate)
        for state, rate in zip(system.states, _mixed_rates(system), strict=True)
    ]


def feeds_back(system: System, stages: list[Stage]) -> np.ndarray:
    """Whether each state reaches a loop of states, or is used by a block that finds unknowns from it."""
    graph = nx.DiGraph()
    graph.add_nodes_from(["block", *range(1, 1 + system.differential)])
    for place, rate in enumerate(_mixed_rates(system), 1):
        graph.add_edges_from((system.place[key], place) for key in symbol_keys(rate))
    for stage in stages:
        graph.add_edges_from((place, stage) for place in stage.places[stage.given].tolist())
        graph.add_edges_from((stage, place) for place in stage.places[~stage.given].tolist())
        if any(criterion.unknowns.numel() for criterion in stage.criteria.values()):
            graph.add_edge(stage, "block")
    loops = [node for part in nx.strongly_connected_components(graph) if len(part) > 1 for node in part]
    graph.add_edges_from((node, "block") for node in (*loops, *nx.nodes_with_selfloops(graph)))
    feeding = nx.ancestors(graph, "block")
    return np.array([1 + k in feeding for k in range(system.differential)], dtype=bool)


def regrouped(system: System, model: Model, rates: list[Relation]) -> list[Relation] | None:
    """Rates under which flow reactors at equilibrium can rest. None if there is no such reactor.

    Its balances have no reaction terms, so its amounts n drift along the reactions while its contents n* stand still.
    If nothing else reads them, their rates f become f - R f + (n* - n), where R projects onto the reactions. These
    keep what the reactions conserve, and are zero where that rests and n = n*.
    """
    if not any(criterion.reactions for criterion in system.criteria):
        return None
    readers = Counter(key for block in model.blocks for key in symbol_keys(column(block.expressions())))
    readers.update(symbol_keys(column([relation.residual for relation in model.equations])))
    states = {state.symbol.element_hash(): k for k, state in enumerate(system.states)}
    unread = {key: k for key, k in states.items() if readers[key] == 1}
    changed = {k: rate for criterion in system.criteria for k, rate in _new_rates(criterion, rates, unread).items()}
    return [Relation(rate.name, changed.get(k, rate.residual)) for k, rate in enumerate(rates)] if changed else None


def _new_rates(criterion: Criterion, rates: list[Relation], unread: dict[int, int]) -> dict[int, ca.SX]:
    if criterion.reactions is None:
        return {}
    amounts, contents, directions = criterion.reactions
    states = [unread.get(amount.element_hash(), -1) for amount in amounts]
    if -1 in states or all(rates[k].residual.is_zero() for k in states):
        return {}
    symbols, values = (column(side) for side in zip(*criterion.derived, strict=True))
    excess = ca.substitute(column(contents), symbols, values) - column(amounts)
    old = column([rates[k].residual for k in states])
    new = old - ca.DM(np.linalg.pinv(directions) @ directions) @ old + excess
    return dict(zip(states, ca.vertsplit(new), strict=True))


def _mixed_rates(system: System) -> list[ca.SX]:
    return ca.densify(system.mixed(column(system.rates))).nonzeros()
