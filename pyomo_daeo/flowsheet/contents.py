"""The contents of a vessel or a stage: their equilibrium, their balances, and what is drawn from them."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

from pyomo_daeo import EquilibriumBlock, ModelError
from pyomo_daeo.arguments import number
from pyomo_daeo.flowsheet.ports import add_port
from pyomo_daeo.flowsheet.unit import ATMOSPHERE, checked, components_of, define, specify, time_of
from pyomo_daeo.thermo.checks import amounts

HEEL = 1e-3
"""Over about its last so many mol, a phase uncovers a nozzle or a wall."""

# The share of a phase that leaves in a second, given its amount.
Law = Callable[[Any], Any]


def weir(holdup: float, coefficient: float = 0.25, weeping: float = 0.0) -> Law:
    """Francis' law: coefficient (n - holdup)^1.5 mol/s flow over it, and the share `weeping` leaks in a second."""
    holdup, coefficient = number("holdup", holdup, positive=True), number("coefficient", coefficient, positive=True)
    weeping = number("weeping", weeping)
    return lambda n: weeping + pyo.Expr_if(n >= holdup, coefficient * (n - holdup) ** 1.5 / n, 0)


def jacket(conductance: float, temperature: float, phase: str = "all", half_wetted: float = 1.0) -> Callable:
    """A rule for a `heat_duty`: conductance (temperature - T) n²/(n² + half_wetted²), with n mol of the phase."""
    conductance, half_wetted = number("conductance", conductance), number("half_wetted", half_wetted, positive=True)
    temperature = number("temperature", temperature, positive=True)

    def duty(b: Any, t: Any) -> Any:
        n = phase_of(b, t, phase).amount
        return conductance * (temperature - b.temperature[t]) * n**2 / (n**2 + half_wetted**2)

    return duty


def at_least(amount: Any, least: float = HEEL) -> Any:
    """A smooth maximum, which exceeds `amount` by the fraction (least/amount)^4 / 4."""
    return (amount**4 + least**4) ** 0.25


def phase_of(b: Any, t: Any, phase: str) -> Any:
    """The "gas", the "liquid", "all" of the contents, or the liquid layer that is richest in a component."""
    eq = b.eq[t]
    if phase == "all":
        # Reactions turn the holdups, which are as fed, into other amounts.
        n = {
            c: sum(eq.n[p, c] for p in eq.amount) if b.mixture.reacts else b.material_holdup[t, c] for c in b.components
        }
        return SimpleNamespace(amount=sum(n.values()), n=n, enthalpy=eq.enthalpy, volume=eq.volume)
    if phase in ("gas", "liquid"):
        return getattr(eq, phase)
    if phase in b.components:
        return eq.richest_in(phase)
    raise ModelError(f"'{b.name}' cannot draw {phase!r}. Use 'gas', 'liquid', 'all', or one of {list(b.components)}.")


def add_contents(b: Any, pressure: Any, volume: Any, charge: Any, temperature: float, heat_duty: Any) -> None:
    """Add the holdups and their equilibrium, at a given `pressure` or in a given `volume`. Balances come later.

    `energy_holdup` is the enthalpy at a given pressure, and the internal energy in a given volume.
    """
    time, components = time_of(b), components_of(b)
    if pressure is not None and volume is not None:
        raise ModelError(f"'{b.name}' has both a pressure and a volume. Give one: the other follows from the contents.")
    b.material_holdup, b.energy_holdup, b.temperature = pyo.Var(time, components), pyo.Var(time), pyo.Var(time)
    b.material_accumulation = DerivativeVar(b.material_holdup, wrt=time)
    b.energy_accumulation = DerivativeVar(b.energy_holdup, wrt=time)
    charge = [0.0] * len(components) if charge is None else amounts(f"charge of '{b.name}'", charge, components)
    for c, amount in zip(components, charge, strict=True):
        b.material_holdup[time.first(), c].fix(float(amount))
    b.temperature[time.first()].fix(checked(b, "temperature", temperature, low=0))
    if volume is None:
        specify(b, "pressure", ATMOSPHERE if pressure is None else pressure, time, low=0)
    else:
        b.pressure = pyo.Var(time)
        specify(b, "volume", volume, low=0)
        _check_room(b, charge)
    b.eq = EquilibriumBlock(
        time, mixture=b.mixture, amounts=b.material_holdup, temperature=b.temperature, pressure=b.pressure
    )
    if volume is None:
        define(b, energy_holdup=lambda b, t: b.eq[t].enthalpy)
    else:
        define(b, energy_holdup=lambda b, t: b.eq[t].enthalpy - b.pressure[t] * b.volume)
        b.rigid = pyo.Constraint(time, rule=lambda b, t: b.eq[t].volume == b.volume)
    b.liquid_holdup = pyo.Expression(time, rule=lambda b, t: phase_of(b, t, "liquid").amount)
    specify(b, "heat_duty", heat_duty, time)


def _check_room(b: Any, charge: Any) -> None:
    """An activity model would answer too large a charge with an ideal gas that is denser than its liquid."""
    model = b.mixture._definition.model
    if b.volume.fixed and not b.mixture.reacts and model is not None and model._least_volumes is not None:
        least = sum(v * n for v, n in zip(model._least_volumes, charge, strict=False))
        if least > b.volume.value:
            raise ModelError(
                f"The charge of '{b.name}' takes at least {least:.3g} m³, but its volume is {b.volume.value:g} m³. "
                "A charge is in mol."
            )


def add_share(b: Any, name: str, phase: str, law: Law | float) -> None:
    """Add `name`, the share of a phase that leaves in a second. A number becomes a specification."""
    if callable(law):
        b.add_component(name, pyo.Expression(time_of(b), rule=lambda b, t: law(phase_of(b, t, phase).amount)))
    else:
        specify(b, name, law, time_of(b), low=0)


def add_nozzle(b: Any, name: str, phase: str, is_inlet: bool = False, of: Callable = lambda b: b) -> None:
    """Add a port that offers a phase, per mol that is asked for. The offer falls to nothing with the phase.

    `of(b)` is the block with the contents.
    """

    def per_mol(b: Any, t: Any, part: Callable) -> Any:
        held = phase_of(of(b), t, phase)
        return part(held) / at_least(held.amount)

    state = {
        "pressure": lambda b, t: of(b).pressure[t],
        "mole_frac_comp": lambda b, t, c: per_mol(b, t, lambda held: held.n[c]),
        "enth_mol": lambda b, t: per_mol(b, t, lambda held: held.enthalpy),
    }
    add_port(b, name)
    if is_inlet:
        define(b, name, **{f"back_{member}": rule for member, rule in state.items()})
    else:
        define(b, name, **state, vol_mol=lambda b, t: per_mol(b, t, lambda held: held.volume))
