"""Where material enters the plant."""

from typing import Any

from pyomo_daeo.flowsheet.ports import add_port, add_totals
from pyomo_daeo.flowsheet.supply import add_supply
from pyomo_daeo.flowsheet.unit import AMBIENT, ATMOSPHERE, define, specify, unit


@unit
def Feed(
    b: Any,
    time: Any,
    *,
    composition: Any,
    flow_mol: Any = None,
    temperature: Any = AMBIENT,
    pressure: Any = ATMOSPHERE,
    totals: bool = False,
) -> None:
    """Delivers `flow_mol` [mol/s] through `outlet`. Without one, it is a reservoir for a valve or pump to draw from.

    `composition` has the components' proportions. With `totals`, it counts the mol and J that it has delivered.
    """
    specify(b, "pressure", pressure, time, low=0)
    add_supply(b, composition, temperature)
    add_port(b, "outlet")
    define(
        b,
        "outlet",
        pressure=lambda b, t: b.pressure[t],
        mole_frac_comp=lambda b, t, c: b.mole_frac_comp[t, c],
        enth_mol=lambda b, t: b.eq[t].enthalpy,
        vol_mol=lambda b, t: b.eq[t].volume,
    )
    if flow_mol is not None:
        specify(b, "flow_mol", flow_mol, time, low=0)
        define(
            b,
            "outlet",
            flow_mol_comp=lambda b, t, c: b.flow_mol[t] * b.mole_frac_comp[t, c],
            flow_enth=lambda b, t: b.flow_mol[t] * b.eq[t].enthalpy,
        )
    if totals:
        add_totals(b, "outlet")
