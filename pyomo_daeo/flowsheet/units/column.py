"""A tray column with its condenser and reboiler."""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo

from pyomo_daeo import ModelError
from pyomo_daeo.flowsheet.contents import add_contents, add_nozzle, add_share, at_least, phase_of
from pyomo_daeo.flowsheet.unit import AMBIENT, ATMOSPHERE, checked, define, names_in, specify, unit

ROLES = ("condenser", "tray", "reboiler")
# Picks one component's mol, or the enthalpy, of a phase.
Part = Callable[[Any], Any]


@unit
def Column(
    b: Any,
    time: Any,
    *,
    trays: int,
    feed_tray: int,
    overflow: Any,
    condenser_duty: Any,
    reboiler_duty: Any,
    reflux_share: Any = 1,
    layers: tuple[str, str] | None = None,
    venting: Any = 1.0,
    pressure: Any = ATMOSPHERE,
    volume: float | None = None,
    charge: Any = None,
    temperature: float = AMBIENT,
) -> None:
    """Its stages are the `condenser`, `tray[1]` to `tray[trays]` from the top, and the `reboiler`.

    Each stage has the holdups, `heat_duty` and options of a `Vessel`. Its liquid leaves by the law `overflow`. That and
    `charge` may be dicts with the keys "condenser", "tray" and "reboiler". The share `venting` of its gas leaves in a
    second. With a `volume`, the stages are rigid, `venting` is in mol/s for each Pa of pressure drop, and `pressure` is
    that behind the `vent`. The other ports are `inlet`, `distillate` and `bottoms`.

    The `reflux_share` of the condenser's liquid returns. With `layers`, two components, the condenser is a decanter:
    that share is of the layer richest in the first, and the layer richest in the second is all distillate.
    """
    last = _whole(b, "trays", trays, float("inf")) + 1
    feed_tray = _whole(b, "feed_tray", feed_tray, last)
    specify(b, "pressure", pressure, time, low=0)
    specify(b, "reflux_share", reflux_share, time, low=0, high=1)
    specify(b, "venting", venting, low=0)

    b.condenser, b.tray, b.reboiler = pyo.Block(), pyo.Block(range(1, last)), pyo.Block()
    b.layers = ("liquid",) if layers is None else names_in(b, "layers", layers, least=2)[:2]
    for k in range(last + 1):
        stage, role = _stage(b, k), {0: "condenser", last: "reboiler"}.get(k, "tray")
        stage.mixture, stage.components = b.mixture, b.components
        duty = {0: condenser_duty, last: reboiler_duty}.get(k, 0)
        add_contents(stage, b.pressure if volume is None else None, volume, _for(b, role, charge), temperature, duty)
        for name, phase in zip(("overflow", "second_overflow"), ("liquid",) if k else b.layers, strict=False):
            add_share(stage, name, phase, _for(b, role, overflow))
    add_nozzle(b, "inlet", "all", is_inlet=True, of=lambda b: _stage(b, feed_tray))
    _add_product(b, "vent", 0, "gas", lambda b, t, part: _vapor(b, t, part, 0))
    _add_product(b, "distillate", 0, b.layers[-1], _distillate)
    _add_product(b, "bottoms", last, "liquid", lambda b, t, part: _liquid(b, t, part, last))

    def net(b: Any, t: Any, part: Part, k: int) -> Any:
        down = 0 if k == 0 else _liquid(b, t, part, k - 1)
        up = 0 if k == last else _vapor(b, t, part, k + 1)
        drawn = _distillate(b, t, part) if k == 0 else 0
        return down + up - _liquid(b, t, part, k) - _vapor(b, t, part, k) - drawn

    @b.Constraint(time, range(last + 1), b.components)
    def material_balance(b: Any, t: Any, k: int, c: str) -> Any:
        fed = b.inlet.flow_mol_comp[t, c] if k == feed_tray else 0
        return _stage(b, k).material_accumulation[t, c] == fed + net(b, t, lambda held: held.n[c], k)

    @b.Constraint(time, range(last + 1))
    def energy_balance(b: Any, t: Any, k: int) -> Any:
        fed = _stage(b, k).heat_duty[t] + (b.inlet.flow_enth[t] if k == feed_tray else 0)
        return _stage(b, k).energy_accumulation[t] == fed + net(b, t, lambda held: held.enthalpy, k)


def _stage(b: Any, k: int) -> Any:
    return b.condenser if k == 0 else b.tray[k] if k <= len(b.tray) else b.reboiler


def _liquid(b: Any, t: Any, part: Part, k: int) -> Any:
    """What flows down from a stage."""
    stage, (share, phase) = _stage(b, k), (1, "liquid") if k else (b.reflux_share[t], b.layers[0])
    return share * stage.overflow[t] * part(phase_of(stage, t, phase))


def _vapor(b: Any, t: Any, part: Part, k: int) -> Any:
    """What rises from a stage."""
    stage = _stage(b, k)
    gas = phase_of(stage, t, "gas")
    if stage.component("volume") is None:
        return b.venting * part(gas)
    drop = stage.pressure[t] - (_stage(b, k - 1) if k else b).pressure[t]
    return b.venting * pyo.Expr_if(drop >= 0, drop, 0) * part(gas) / at_least(gas.amount)


def _distillate(b: Any, t: Any, part: Part) -> Any:
    drum, (first, *others) = b.condenser, b.layers
    rest = (1 - b.reflux_share[t]) * drum.overflow[t] * part(phase_of(drum, t, first))
    return rest + sum(drum.second_overflow[t] * part(phase_of(drum, t, layer)) for layer in others)


def _add_product(b: Any, name: str, k: int, phase: str, flow: Callable[[Any, Any, Part], Any]) -> None:
    add_nozzle(b, name, phase, of=lambda b: _stage(b, k))
    define(
        b,
        name,
        flow_mol_comp=lambda b, t, c: flow(b, t, lambda held: held.n[c]),
        flow_enth=lambda b, t: flow(b, t, lambda held: held.enthalpy),
    )


def _for(b: Any, role: str, option: Any) -> Any:
    """A stage's own entry, if the option has one for each role."""
    if not isinstance(option, Mapping) or option.keys().isdisjoint(ROLES):
        return option
    if set(option) != set(ROLES):
        raise ModelError(f"'{b.name}' needs an entry for each of {ROLES}, but has them for {tuple(option)}.")
    return option[role]


def _whole(b: Any, name: str, value: Any, most: float) -> int:
    if not checked(b, name, value, 1, most).is_integer():
        raise ModelError(f"{name} of '{b.name}' must be a whole number, but is {value}.")
    return int(value)
