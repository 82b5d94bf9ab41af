"""A wall between two vessels."""

from typing import Any

import pyomo.environ as pyo
from pyomo.network import Port

from pyomo_daeo.flowsheet.unit import define, specify, unit


@unit
def HeatExchanger(b: Any, time: Any, *, conductance: Any) -> None:
    """Passes `heat_duty` = conductance [W/K] × (T_hot - T_cold), while both vessels hold something.

    Join `hot_side` and `cold_side` to one of the `walls` of a vessel each. The heat may flow either way.
    """
    specify(b, "conductance", conductance, time, low=0)
    for name in ("hot_side", "cold_side"):
        wall = pyo.Block()
        b.add_component(f"{name}_wall", wall)
        wall.temperature, wall.heat, wall.contact = pyo.Var(time), pyo.Var(time), pyo.Var(time)
        b.add_component(
            name, Port(initialize={"temperature": wall.temperature, "heat": wall.heat, "contact": wall.contact})
        )

    @b.Expression(time)
    def heat_duty(b: Any, t: Any) -> Any:
        hot, cold = b.hot_side, b.cold_side
        return b.conductance[t] * hot.contact[t] * cold.contact[t] * (hot.temperature[t] - cold.temperature[t])

    define(b, "hot_side", heat=lambda b, t: -b.heat_duty[t])
    define(b, "cold_side", heat=lambda b, t: b.heat_duty[t])
