"""Which equations and criteria are solved together at every instant."""

from collections.abc import Sequence

from pyomo_daeo.criteria.companion import Coupled
from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.graph.symbols import column, entry_keys, keys_of_each
from pyomo_daeo.integrate.structure.matching import Node, order_parts


def coupled_parts(equations: list[Relation], criteria: Sequence[Criterion], algebraics: list[Unknown]) -> list[Coupled]:
    """The parts of the block-triangular order, with the modes fixed."""
    if not equations:
        return []
    uses, owners = keys_of_each([relation.residual for relation in equations]), []
    nodes = [Node(relation.name, keys) for relation, keys in zip(equations, uses, strict=True)]
    for criterion in criteria:
        if owns := entry_keys(column([criterion.unknowns, *(symbol for symbol, _ in criterion.derived)])):
            nodes.append(Node(criterion.name, [k for k in entry_keys(criterion.parameters) if k not in owns], owns))
            owners.append(criterion)
    plain, count = {unknown.symbol.element_hash(): unknown for unknown in algebraics}, len(equations)
    names = {key: unknown.name for key, unknown in plain.items()} | {k: node.name for node in nodes for k in node.owns}
    return [
        Coupled(
            [row for row in part.nodes if row < count],
            [owners[row - count] for row in part.nodes if row >= count],
            [plain[key] for key in part.unknowns if key in plain],
        )
        for part in order_parts(nodes, names, {}, "The model")
    ]
