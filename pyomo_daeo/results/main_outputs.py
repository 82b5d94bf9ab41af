"""What a plot or a summary shows when the user names nothing."""

import casadi as ca

from pyomo_daeo.graph.model import Equilibrium, Model
from pyomo_daeo.modeling.spelling import without_indices

# More algebraic variables than this would crowd out the states.
FEW_ALGEBRAICS = 4


def main_outputs(model: Model) -> list[list[str]]:
    """The names of the states and of the blocks' results, grouped by component."""
    names = [state.unknown.name for state in model.states]
    for block in model.blocks:
        if isinstance(block, Equilibrium):
            symbols = [*block.phase_amount, *ca.symvar(ca.vertcat(block.temperature, block.pressure))]
        else:
            symbols = block.results()
        names += [symbol.name() for symbol in symbols]
    if len(model.algebraics) <= FEW_ALGEBRAICS or not model.states:
        names += [unknown.name for unknown in model.algebraics]
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        if name in model.outputs:
            groups.setdefault(without_indices(name), []).append(name)
    return list(groups.values())
