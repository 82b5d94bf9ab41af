"""Valves, whose flow follows the pressures at the two ends of their line."""

from typing import Any

import pyomo.environ as pyo

from pyomo_daeo import ModelError, When
from pyomo_daeo.flowsheet.ports import BACK_STATE, FLOWS, add_port, flow_through, hand_on
from pyomo_daeo.flowsheet.unit import define, specify, unit

LAMINAR = 1.0
"""The pressure drop [Pa] below which the flow is proportional to it."""


def _add_valve(b: Any, time: Any, Cv: Any, reverses: bool) -> None:
    specify(b, "Cv", Cv, low=0)
    add_port(b, "inlet")
    add_port(b, "outlet")
    b.deltaP = pyo.Expression(time, rule=lambda b, t: b.outlet.back_pressure[t] - b.inlet.pressure[t])
    b.flow_mol = pyo.Expression(time, rule=lambda b, t: flow_through(b, "inlet", t))

    def carried(b: Any, t: Any, forwards: Any, backwards: Any) -> Any:
        drop = -b.deltaP[t]
        flow = b.Cv * b.valve_opening[t] * drop / (drop**2 + LAMINAR**2) ** 0.25
        return flow * pyo.Expr_if(drop >= 0, forwards, backwards if reverses else 0)

    define(
        b,
        "inlet",
        flow_mol_comp=lambda b, t, c: carried(b, t, b.inlet.mole_frac_comp[t, c], b.outlet.back_mole_frac_comp[t, c]),
        flow_enth=lambda b, t: carried(b, t, b.inlet.enth_mol[t], b.outlet.back_enth_mol[t]),
    )
    define(b, "outlet", pressure=lambda b, t: b.outlet.back_pressure[t])
    hand_on(b, "inlet", "outlet", (*FLOWS, "mole_frac_comp", "enth_mol", "vol_mol"))
    hand_on(b, "outlet", "inlet", BACK_STATE)


@unit
def Valve(b: Any, time: Any, *, Cv: Any, valve_opening: Any = 1) -> None:
    """Passes Cv valve_opening sqrt(pressure drop) mol/s, at constant enthalpy, in either direction."""
    specify(b, "valve_opening", valve_opening, time, low=0, high=1)
    _add_valve(b, time, Cv, reverses=True)


@unit
def CheckValve(b: Any, time: Any, *, Cv: Any, valve_opening: Any = 1) -> None:
    """A `Valve` that lets nothing flow back."""
    specify(b, "valve_opening", valve_opening, time, low=0, high=1)
    _add_valve(b, time, Cv, reverses=False)


@unit
def ReliefValve(b: Any, time: Any, *, Cv: Any, set_pressure: Any, reseat_pressure: Any) -> None:
    """A `CheckValve` that opens when its inlet reaches `set_pressure` [Pa], and shuts at `reseat_pressure`."""
    specify(b, "set_pressure", set_pressure, low=0)
    specify(b, "reseat_pressure", reseat_pressure, low=0)
    if b.set_pressure.fixed and b.reseat_pressure.fixed and b.reseat_pressure.value >= b.set_pressure.value:
        raise ModelError(f"'{b.name}' would never shut. Give it a reseat_pressure below its set_pressure.")
    b.valve_opening = pyo.Var(time)
    b.valve_opening[time.first()].fix(0)
    _add_valve(b, time, Cv, reverses=False)
    b.lift = When(
        time,
        condition=lambda b, t: b.inlet.pressure[t] >= b.set_pressure,
        assign=lambda b, t: [(b.valve_opening[t], 1)],
    )
    b.reseat = When(
        time,
        condition=lambda b, t: pyo.land(b.valve_opening[t] > 0, b.inlet.pressure[t] <= b.reseat_pressure),
        assign=lambda b, t: [(b.valve_opening[t], 0)],
    )
