"""What a vessel holds: its amounts, and its enthalpy."""

from collections.abc import Sequence

import casadi as ca

from pyomo_daeo.criteria.protocol import Holdup
from pyomo_daeo.graph.model import Equilibrium


def holdups_of(block: Equilibrium, derived: Sequence[tuple[ca.SX, ca.SX]]) -> list[Holdup]:
    """Each variable in an amount stands for itself. The temperature stands for the enthalpy, if that is `derived`."""
    holdups = [
        Holdup(symbol, symbol, [x for row in block.fractions for x in row[component : component + 1]])
        for component, amount in enumerate(block.amounts)
        for symbol in ca.symvar(ca.SX(amount))
    ]
    enthalpies = [value for symbol, value in derived if any(ca.is_equal(symbol, h) for h in block.phase_enthalpy)]
    if enthalpies and len(symbols := ca.symvar(ca.SX(block.temperature))) == 1:
        holdups.append(Holdup(symbols[0], sum(enthalpies)))
    return holdups
