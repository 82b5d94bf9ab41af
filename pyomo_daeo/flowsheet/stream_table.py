"""The streams of a result at one time."""

import math
from typing import Any

import numpy as np
from pyomo.network import Arc

from pyomo_daeo import Result
from pyomo_daeo.errors import require

NEGLIGIBLE = 1e-9
"""Flows below this fraction of the largest are integration error, and have no temperature."""


def stream_table(result: Result, m: Any, t: float | None = None) -> Any:
    """A pandas table with a column for each material `Arc` of `m`, at the time `t` or at the end.

    Flows are negative against the arc. The temperature and vapour fraction come from a flash of what flows, at its
    enthalpy and at the pressure where it comes from, without reactions.
    """
    time = float(result.t[-1]) if t is None else t
    ports = {
        arc.name: arc.source or arc.ports[0]
        for arc in m.component_data_objects(Arc)
        if (arc.active or arc.expanded_block is not None) and "back_pressure" in arc.ports[0].vars
    }
    flows = {name: np.atleast_1d(result.value(port.flow_mol_comp, time)) for name, port in ports.items()}
    least = NEGLIGIBLE * max((np.abs(flow).sum() for flow in flows.values()), default=0.0)
    columns = {name: _column(result, port, time, flows[name], least) for name, port in ports.items()}
    return require("pandas", "tables").DataFrame(columns)


def _column(result: Result, port: Any, time: float, flows: np.ndarray, least: float) -> dict[str, float]:
    mixture, total, enthalpy = port.parent_block().mixture, flows.sum(), result.value(port.flow_enth, time)
    pressure = result.value(port.pressure if total >= 0 else port.back_pressure, time)
    temperature = vapor = math.nan
    fractions = flows / total if abs(total) > least else np.full(len(flows), math.nan)
    if pressure > 0 and (fractions >= -NEGLIGIBLE).all():
        state = mixture.without_reactions().flash(H=enthalpy / total, P=pressure, n=np.maximum(fractions, 0))
        temperature, vapor = state.T, sum(phase.amount for phase in state.phases if phase.name == "vapor")
    return {
        "flow_mol [mol/s]": total,
        **{f"flow_mol_comp {c} [mol/s]": flow for c, flow in zip(mixture.species, flows, strict=True)},
        **{f"mole_frac_comp {c}": fraction for c, fraction in zip(mixture.species, fractions, strict=True)},
        "flow_enth [W]": enthalpy,
        "temperature [K]": temperature,
        "pressure [Pa]": pressure,
        "vapor_frac": vapor,
    }
