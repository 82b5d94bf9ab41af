"""The one kind of material port.

Exactly one unit on each line sets its flows, which are negative when they run against the `Arc`. To help it, the
state of the material at either end is handed along the line: the source's downstream, and the destination's upstream
as `back_...`.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

from pyomo_daeo.flowsheet.unit import components_of, define, time_of
from pyomo_daeo.flowsheet.wiring import MaterialPort

FLOWS = ("flow_mol_comp", "flow_enth")  # mol/s, W
STATE = ("pressure", "mole_frac_comp", "enth_mol", "vol_mol")  # Pa, 1, J/mol, m³/mol
BACK_STATE = ("back_pressure", "back_mole_frac_comp", "back_enth_mol")


def add_port(b: Any, name: str) -> None:
    """Add a `Port`, whose variables live in the block `<name>_stream`.

    The unit must `define` the `STATE` of an outlet, and the `BACK_STATE` of an inlet.
    """
    time, components, stream = time_of(b), components_of(b), pyo.Block()
    b.add_component(f"{name}_stream", stream)
    for member in (*FLOWS, *STATE, *BACK_STATE):
        stream.add_component(member, pyo.Var(time, components) if member.endswith("_comp") else pyo.Var(time))
    stream.flow_mol = pyo.Expression(time, rule=lambda s, t: sum(s.flow_mol_comp[t, c] for c in components))
    members = {member: stream.component(member) for member in FLOWS + STATE + BACK_STATE}
    b.add_component(name, MaterialPort(initialize=members))


def flow_through(b: Any, port: str, t: Any) -> Any:
    """The total flow, in mol/s."""
    return b.component(f"{port}_stream").flow_mol[t]


def hand_on(b: Any, source: str, target: str, members: tuple[str, ...]) -> None:
    """Give some members of the port `target` the values that they have at `source`."""

    def same(member: str) -> Any:
        return lambda b, *index: getattr(b.component(source), member)[index]

    define(b, target, **{member: same(member) for member in members})


def add_totals(b: Any, port: str) -> None:
    """Add `total_mol_comp` and `total_enth`: the mol and J that have passed the port so far."""
    time = time_of(b)
    b.total_mol_comp, b.total_enth = pyo.Var(time, b.components), pyo.Var(time)
    b.mol_rate, b.enth_rate = DerivativeVar(b.total_mol_comp, wrt=time), DerivativeVar(b.total_enth, wrt=time)
    b.total_mol_comp[time.first(), :].fix(0)
    b.total_enth[time.first()].fix(0)
    define(
        b,
        mol_rate=lambda b, t, c: b.component(port).flow_mol_comp[t, c],
        enth_rate=lambda b, t: b.component(port).flow_enth[t],
    )
