"""An equilibrium tray with ports, for columns of your own design."""

from collections.abc import Sequence
from typing import Any

from pyomo_daeo.flowsheet.unit import unit
from pyomo_daeo.flowsheet.units.vessel import Vessel


@unit
def Tray(
    b: Any,
    time: Any,
    *,
    overflow: Any,
    venting: Any = 1.0,
    inlets: Sequence[str] = ("liquid_inlet", "vapor_inlet"),
    **vessel: Any,
) -> None:
    """All liquid layers leave together by `liquid_outlet`, and the gas by `vapor_outlet`.

    `overflow` and `venting` are their laws, as for a `Vessel`, whose other options it takes too.
    """
    outlets = {"liquid_outlet": ("liquid", overflow), "vapor_outlet": ("gas", venting), **vessel.pop("outlets", {})}
    Vessel.build(b, time, inlets=inlets, outlets=outlets, **vessel)
