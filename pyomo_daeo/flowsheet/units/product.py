"""Where material leaves the plant."""

from typing import Any

from pyomo_daeo.flowsheet.ports import add_port, add_totals
from pyomo_daeo.flowsheet.supply import add_supply
from pyomo_daeo.flowsheet.unit import AMBIENT, ATMOSPHERE, define, specify, unit


@unit
def Product(
    b: Any,
    time: Any,
    *,
    pressure: Any = ATMOSPHERE,
    composition: Any = None,
    temperature: Any = AMBIENT,
    totals: bool = False,
) -> None:
    """Takes what comes through `inlet`, against its `pressure` [Pa]. With `totals`, it counts the mol and J.

    Nothing flows back from it, unless it has a `composition`, as the air around a vent has.
    """
    specify(b, "pressure", pressure, time, low=0)
    add_port(b, "inlet")
    define(b, "inlet", back_pressure=lambda b, t: b.pressure[t])
    if composition is None:
        define(b, "inlet", back_mole_frac_comp=0, back_enth_mol=0)
    else:
        add_supply(b, composition, temperature)
        define(
            b,
            "inlet",
            back_mole_frac_comp=lambda b, t, c: b.mole_frac_comp[t, c],
            back_enth_mol=lambda b, t: b.eq[t].enthalpy,
        )
    if totals:
        add_totals(b, "inlet")
