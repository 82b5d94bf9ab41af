"""Splitting equations into stages, and choosing the unknowns to guess where there are too few equations."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.graph.symbols import entry_keys, keys_of_each
from pyomo_daeo.integrate.start.stage import Stage
from pyomo_daeo.integrate.structure.matching import Node, order_parts, structure_error
from pyomo_daeo.integrate.system import System
from pyomo_daeo.numerics.bipartite import cheapest_matching


def owned_keys(criterion: Criterion) -> list[int]:
    """What a criterion finds, as far as the structure goes."""
    return entry_keys(criterion.unknowns if criterion.unknowns.numel() else criterion.mode)


def _nodes(system: System, relations: list[Relation], criteria: list[int]) -> list[Node]:
    # An equation that reads a mode must wait for the criterion's unknowns, which are found with it.
    chosen = (system.criteria[index] for index in criteria)
    found_with = {key: keys[0] for c in chosen if (keys := entry_keys(c.unknowns)) for key in entry_keys(c.mode)}
    written = keys_of_each([relation.residual for relation in relations])
    uses = (dict.fromkeys(found_with.get(key, key) for key in keys) for keys in written)
    nodes = [Node(relation.name, list(keys)) for relation, keys in zip(relations, uses, strict=True)]
    for criterion in (system.criteria[index] for index in criteria):
        invertible = criterion.unknowns.numel() > 0
        read = dict.fromkeys(found_with.get(key, key) for key in entry_keys(criterion.parameters))
        nodes.append(Node(criterion.name, list(read), owned_keys(criterion), invertible))
    return nodes


def _names(nodes: list[Node], plain: list[Unknown]) -> dict[int, str]:
    return {u.symbol.element_hash(): u.name for u in plain} | {key: node.name for node in nodes for key in node.owns}


def singular_start(system: System) -> ModelError:
    """The error for initial conditions that do not determine the first point."""
    nodes = _nodes(system, [*system.equations, *system.initial_equations], list(range(len(system.criteria))))
    names = _names(nodes, [*system.states, *system.algebraics])
    return structure_error(nodes, names, {}, "With its initial conditions, the model")


def stages_of(system: System, relations: list[Relation], criteria: list[int], plain: list[Unknown]) -> list[Stage]:
    """The stages in order. A rate that is held at zero is solved together with its state, to bring that to rest."""
    by_key = {unknown.symbol.element_hash(): unknown for unknown in plain}
    nodes, count = _nodes(system, relations, criteria), len(relations)
    names = _names(nodes, plain)
    parts = order_parts(nodes, names, {}, "The model")
    resting = {row: state for row, r in enumerate(relations) if (state := system.state_with_rate(r.residual))}
    for row, state in resting.items():
        nodes[row] = nodes[row]._replace(uses=list({*nodes[row].uses, state.symbol.element_hash()}))
    return [
        Stage(
            system,
            [relations[index] for index in part.nodes if index < count],
            [criteria[index - count] for index in part.nodes if index >= count],
            [by_key[key] for key in part.unknowns if key in by_key],
        )
        for part in (order_parts(nodes, names, {}, "The model") if resting else parts)
    ]


def best_to_guess(
    system: System, relations: list[Relation], criteria: list[int], plain: list[Unknown], by_guesses: bool = False
) -> list[Unknown]:
    """The unknowns that the equations leave open. Of the possible choices, it is the one that is easiest to guess.

    Those are the parameters of criteria, as a vessel's amounts and temperature are and its enthalpy is not: first
    the states among them, and then in the criterion's own order. Next, if `by_guesses`, are those whose guess is not
    0 or 1: IDAES gives a temperature a real one, and every holdup a 1.
    """
    nodes = _nodes(system, relations, criteria)
    states = {state.symbol.element_hash() for state in system.states}
    ease = {key: 1.0 for node in nodes for key in node.owns}
    ease |= {key: 2.0 + (key in states) for key in (unknown.symbol.element_hash() for unknown in plain)}
    for unknown in (unknown for unknown in plain if by_guesses and unknown.guess not in (None, 0, 1)):
        ease[unknown.symbol.element_hash()] = 3.25 + 0.25 * (unknown.symbol.element_hash() in states)
    for node in (node for node in nodes if node.owns and node.invertible):
        for position, key in enumerate(node.uses):
            if ease.get(key, 1) > 1:
                ease[key] = 4 + 2 * (key in states) + 1 / (1 + position)
    found = set(cheapest_matching(incidence(system, relations, criteria, list(ease)), np.array(list(ease.values()))))
    is_open = {key: col not in found for col, key in enumerate(ease)}
    # Nothing is found where the structure is singular, which `stages_of` explains.
    return [unknown for unknown in plain if is_open[unknown.symbol.element_hash()] and (found or not nodes)]


def incidence(system: System, relations: list[Relation], criteria: list[int], keys: list[int]) -> csr_array:
    """Which of the unknowns with these keys each equation could find. The relations' rows come first."""
    column_of = {key: col for col, key in enumerate(keys)}
    rows = [
        sorted({column_of[key] for key in (*own, *(node.uses if node.invertible else ())) if key in column_of})
        for node in _nodes(system, relations, criteria)
        for own in [[key] for key in node.owns] or [[]]
    ]
    cols = np.array([col for row in rows for col in row], dtype=np.int32)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return csr_array((np.ones(len(cols)), cols, starts), (len(rows), len(keys)))
