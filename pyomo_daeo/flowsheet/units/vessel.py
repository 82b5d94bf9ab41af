"""A stirred vessel at phase equilibrium."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.network import Port

from pyomo_daeo import ModelError
from pyomo_daeo.flowsheet.contents import add_contents, add_nozzle, add_share, at_least, phase_of
from pyomo_daeo.flowsheet.kinetics import add_kinetics
from pyomo_daeo.flowsheet.unit import AMBIENT, define, names_in, unit


@unit
def Vessel(
    b: Any,
    time: Any,
    *,
    pressure: Any = None,
    volume: Any = None,
    charge: Any = None,
    temperature: float = AMBIENT,
    heat_duty: Any = 0,
    inlets: Sequence[str] | Mapping[str, str] = ("inlet",),
    outlets: Mapping[str, Any] | None = None,
    walls: Sequence[str] = (),
    kinetics: Mapping[str, tuple[Mapping[str, float], Any]] | None = None,
) -> None:
    """A vessel at a given `pressure` [Pa], 1 atm by default, or a rigid one of a given `volume` [m³].

    It starts at `temperature` [K] with the `charge` [mol], or empty. `heat_duty` [W] is added to what its `walls`, the
    ports for a `HeatExchanger`, let in. Each of the `outlets` has a phase: "gas", "liquid", "all", or a component for
    the layer richest in it. With a phase alone, a valve or pump sets the flow. With (phase, law), the vessel does: the
    law is the share that leaves in a second, which becomes `<outlet>_share`, or a `weir`.

    A flow that reverses through one of the `inlets` takes "all", or the phase that a dict gives it.

    `kinetics` gives each slow reaction's coefficients and its rate [mol/s], which becomes `<name>_rate`.
    """
    if not isinstance(outlets := outlets or {}, Mapping):
        raise ModelError(f"outlets of '{b.name}' must give each one's phase, such as {{'vent': 'gas'}}.")
    inlets = inlets if isinstance(inlets, Mapping) else dict.fromkeys(names_in(b, "inlets", inlets), "all")
    walls = names_in(b, "walls", walls)
    add_contents(b, pressure, volume, charge, temperature, heat_duty)
    for name, phase in inlets.items():
        add_nozzle(b, name, phase, is_inlet=True)
    for name, draw in outlets.items():
        _add_outlet(b, name, *([draw] if isinstance(draw, str) else draw))
    for name in walls:
        _add_wall(b, time, name)
    reactions = {} if kinetics is None else add_kinetics(b, kinetics)
    signs = dict.fromkeys(inlets, 1) | dict.fromkeys(outlets, -1)

    @b.Constraint(time, b.components)
    def material_balance(b: Any, t: Any, c: str) -> Any:
        flows = (sign * b.component(name).flow_mol_comp[t, c] for name, sign in signs.items())
        made = (row[c] * b.component(rate)[t] for rate, row in reactions.items() if c in row)
        return b.material_accumulation[t, c] == sum(flows) + sum(made)

    @b.Constraint(time)
    def energy_balance(b: Any, t: Any) -> Any:
        heat = b.heat_duty[t] + sum(b.component(name).heat[t] for name in walls)
        flows = (sign * b.component(name).flow_enth[t] for name, sign in signs.items())
        return b.energy_accumulation[t] == heat + sum(flows)


def _add_outlet(b: Any, name: str, phase: str, law: Any = None) -> None:
    add_nozzle(b, name, phase)
    if law is not None:
        add_share(b, share := f"{name}_share", phase, law)
        define(
            b,
            name,
            flow_mol_comp=lambda b, t, c: b.component(share)[t] * phase_of(b, t, phase).n[c],
            flow_enth=lambda b, t: b.component(share)[t] * phase_of(b, t, phase).enthalpy,
        )


def _add_wall(b: Any, time: Any, name: str) -> None:
    """A port for the `heat` [W] that enters. `contact` falls from 1 to 0 as the vessel empties."""
    wall = pyo.Block()
    b.add_component(f"{name}_wall", wall)
    wall.heat, wall.contact = pyo.Var(time), pyo.Var(time)
    b.add_component(name, Port(initialize={"temperature": b.temperature, "heat": wall.heat, "contact": wall.contact}))
    define(b, name, contact=lambda b, t: phase_of(b, t, "all").amount / at_least(phase_of(b, t, "all").amount))
