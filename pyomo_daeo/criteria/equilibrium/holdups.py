"""What a vessel holds: its amounts, and its enthalpy."""

from collections.abc import Sequence

import casadi as ca

from pyomo_daeo.criteria.protocol import Holdup
from pyomo_daeo.graph.model import Equilibrium
from pyomo_daeo.graph.symbols import keys_of


def holdups_of(block: Equilibrium, derived: Sequence[tuple[ca.SX, ca.SX]]) -> list[Holdup]:
    """Each amount is a holdup itself. The temperature sets the enthalpy, if that is among the `derived` symbols."""
    holdups = [
        Holdup(amount, amount, [x for row in block.fractions for x in row[component : component + 1]])
        for component, amount in enumerate(map(ca.SX, block.amounts))
    ]
    keys = set(keys_of(block.phase_enthalpy))
    if enthalpies := [value for symbol, value in derived if symbol.element_hash() in keys]:
        holdups.append(Holdup(ca.SX(block.temperature), sum(enthalpies)))
    return holdups
