"""A vessel with an outlet for each of two liquid layers."""

from typing import Any

from pyomo_daeo.flowsheet.unit import unit
from pyomo_daeo.flowsheet.units.vessel import Vessel


@unit
def Decanter(b: Any, time: Any, *, light: str, heavy: str, law: Any = None, **vessel: Any) -> None:
    """`light_outlet` and `heavy_outlet` draw the layers that are richest in the components `light` and `heavy`.

    A lone liquid leaves by both. With a `law`, a share per second or a `weir`, the decanter sets the two flows.
    The other options are those of a `Vessel`.
    """
    outlets = {"light_outlet": (light, law), "heavy_outlet": (heavy, law), **vessel.pop("outlets", {})}
    Vessel.build(b, time, outlets=outlets, **vessel)
