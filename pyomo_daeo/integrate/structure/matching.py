"""Structural analysis: which equation finds which unknown, in what order, and why none may."""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from pyomo_daeo.errors import ModelError, listing
from pyomo_daeo.numerics.bipartite import matched_rows


class Node(NamedTuple):
    """An equation, or a block that has as many equations as it `owns` unknowns. Symbols go by their keys.

    A block is `invertible` if its equations may serve to find what it uses, as a flash finds a temperature.
    """

    name: str
    uses: Sequence[int]
    owns: Sequence[int] = ()
    invertible: bool = True


class Part(NamedTuple):
    """The smallest set of nodes that must be solved together, and the unknowns that it finds."""

    nodes: list[int]
    unknowns: list[int]


def order_parts(nodes: list[Node], unknowns: dict[int, str], states: dict[int, str], subject: str) -> list[Part]:
    """Split the nodes into parts, each of which needs only those before it.

    `unknowns` and `states` give the names of the keys. The `subject` opens the error for a singular structure.
    """
    if not nodes and not unknowns:
        return []
    keys = list(unknowns)
    rows, row_node = _incidence(nodes, keys)
    matched = matched_rows(rows, len(keys))
    if len(rows) != len(keys) or (matched < 0).any():
        raise structure_error(nodes, unknowns, states, subject)
    finder = {keys[col]: row_node[row] for row, col in enumerate(matched.tolist())}
    owner = {key: index for index, node in enumerate(nodes) for key in node.owns}
    needs = nx.DiGraph()
    needs.add_nodes_from(range(len(nodes)))
    for index, node in enumerate(nodes):
        needed = (each for key in (*node.uses, *node.owns) if key in finder for each in (finder[key], owner.get(key)))
        for other in needed:
            if other is not None and other != index:
                needs.add_edge(index, other)
    found: list[list[int]] = [[] for _ in nodes]
    for key in keys:
        found[finder[key]].append(key)
    # Tarjan's algorithm completes a component only after all that it reaches.
    members = map(sorted, nx.strongly_connected_components(needs))
    return [Part(indices, [key for index in indices for key in found[index]]) for indices in members]


def _incidence(nodes: list[Node], keys: list[int]) -> tuple[list[list[int]], list[int]]:
    """Each equation's columns, and its node."""
    place = {key: col for col, key in enumerate(keys)}
    rows, row_node = [], []
    for index, node in enumerate(nodes):
        used = [place[key] for key in node.uses if key in place] if node.invertible else []
        own_rows = [[place[key], *used] for key in node.owns] or [used]
        rows += own_rows
        row_node += [index] * len(own_rows)
    return rows, row_node


def structure_error(nodes: list[Node], unknowns: dict[int, str], states: dict[int, str], subject: str) -> ModelError:
    """Describe the over- and underdetermined parts of the Dulmage-Mendelsohn partition."""
    keys = list(unknowns)
    rows, row_node = _incidence(nodes, keys)
    matched = matched_rows(rows, len(keys))
    # Alternating paths run from an equation to each of its unknowns, and on to that unknown's equation.
    paths = nx.DiGraph()
    paths.add_nodes_from(["spare equations", "spare unknowns"])
    paths.add_edges_from((("row", row), ("col", col)) for row, cols in enumerate(rows) for col in cols)
    paths.add_edges_from((("col", col), ("row", row)) for row, col in enumerate(matched.tolist()) if col >= 0)
    spare_rows, spare_cols = np.flatnonzero(matched < 0), np.setdiff1d(range(len(keys)), matched)
    paths.add_edges_from(("spare equations", ("row", row)) for row in spare_rows.tolist())
    paths.add_edges_from((("col", col), "spare unknowns") for col in spare_cols.tolist())
    over, under = (
        sorted(nx.descendants(paths, "spare equations")),
        sorted(nx.ancestors(paths, "spare unknowns")),
    )

    def equations(part: list[tuple[str, int]]) -> list[Node]:
        return [nodes[row_node[index]] for kind, index in part if kind == "row"]

    def variables(part: list[tuple[str, int]]) -> str:
        return listing(unknowns[keys[index]] for kind, index in part if kind == "col")

    surplus = listing(node.name for node in equations(over))
    tied = listing(states[key] for node in equations(over) for key in node.uses if key in states)
    sentences = []
    if over:
        targets = variables(over) or (tied and f"the states {tied} alone") or "no unknown"
        sentences.append(
            f"{subject} is overdetermined, with {len(spare_rows)} too many equations among {surplus}, which are "
            f"for {targets}. Remove an equation, or unfix a variable."
        )
    if under:
        among = listing(node.name for node in equations(under))
        sentences.append(
            f"{subject} is underdetermined, with {len(spare_cols)} too few equations for {variables(under)}"
            f"{among and f', which appear in {among}'}. Add an equation, fix a variable, or pass it in inputs=."
        )
    return ModelError(" ".join(sentences))
