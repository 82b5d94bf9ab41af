"""A junction of several lines."""

from collections.abc import Sequence
from typing import Any

from pyomo_daeo.flowsheet.contents import at_least
from pyomo_daeo.flowsheet.ports import BACK_STATE, add_port, flow_through, hand_on
from pyomo_daeo.flowsheet.unit import define, names_in, unit

TRICKLE = 1e-12
"""Below about this flow [mol/s], the outlet's molar properties fade to zero."""


@unit
def Mixer(b: Any, time: Any, *, inlets: Sequence[str] = ("inlet_1", "inlet_2")) -> None:
    """Adds up the flows of its `inlets`. It holds nothing, and is at the pressure of what follows its `outlet`."""
    inlets = names_in(b, "inlets", inlets, least=1)
    add_port(b, "outlet")
    for name in inlets:
        add_port(b, name)
        hand_on(b, "outlet", name, BACK_STATE)

    def per_mol(b: Any, t: Any, flow: Any) -> Any:
        total = flow_through(b, "outlet", t)
        return flow * total / at_least(total, TRICKLE) ** 2

    def volume(b: Any, t: Any) -> Any:
        return sum(flow_through(b, name, t) * b.component(name).vol_mol[t] for name in inlets)

    define(
        b,
        "outlet",
        flow_mol_comp=lambda b, t, c: sum(b.component(name).flow_mol_comp[t, c] for name in inlets),
        flow_enth=lambda b, t: sum(b.component(name).flow_enth[t] for name in inlets),
        pressure=lambda b, t: b.outlet.back_pressure[t],
        mole_frac_comp=lambda b, t, c: per_mol(b, t, b.outlet.flow_mol_comp[t, c]),
        enth_mol=lambda b, t: per_mol(b, t, b.outlet.flow_enth[t]),
        vol_mol=lambda b, t: per_mol(b, t, volume(b, t)),
    )
