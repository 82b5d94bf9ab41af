"""A pump for liquids."""

from typing import Any

import pyomo.environ as pyo

from pyomo_daeo.flowsheet.ports import BACK_STATE, add_port, hand_on
from pyomo_daeo.flowsheet.unit import define, specify, unit


@unit
def Pump(b: Any, time: Any, *, flow_mol: Any = None, efficiency: Any = 1) -> None:
    """Moves `flow_mol` [mol/s], until what it draws runs out. For a pump curve, tie that to `deltaP` [Pa].

    `work_mechanical` = volume flow × deltaP / efficiency [W] joins the stream's enthalpy.
    """
    specify(b, "flow_mol", flow_mol, time, low=0)
    specify(b, "efficiency", efficiency, low=1e-3, high=1)
    add_port(b, "inlet")
    add_port(b, "outlet")
    b.deltaP = pyo.Expression(time, rule=lambda b, t: b.outlet.back_pressure[t] - b.inlet.pressure[t])
    b.work_mol = pyo.Expression(time, rule=lambda b, t: b.inlet.vol_mol[t] * b.deltaP[t] / b.efficiency)
    b.work_mechanical = pyo.Expression(time, rule=lambda b, t: b.flow_mol[t] * b.work_mol[t])
    define(
        b,
        "inlet",
        flow_mol_comp=lambda b, t, c: b.flow_mol[t] * b.inlet.mole_frac_comp[t, c],
        flow_enth=lambda b, t: b.flow_mol[t] * b.inlet.enth_mol[t],
    )
    define(
        b,
        "outlet",
        flow_enth=lambda b, t: b.inlet.flow_enth[t] + b.work_mechanical[t],
        enth_mol=lambda b, t: b.inlet.enth_mol[t] + b.work_mol[t],
        pressure=lambda b, t: b.outlet.back_pressure[t],
    )
    hand_on(b, "inlet", "outlet", ("flow_mol_comp", "mole_frac_comp", "vol_mol"))
    hand_on(b, "outlet", "inlet", BACK_STATE)
