"""A fork that divides a flow by given fractions."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from pyomo_daeo import ModelError
from pyomo_daeo.flowsheet.ports import BACK_STATE, STATE, add_port, hand_on
from pyomo_daeo.flowsheet.unit import SPECIFICATION, checked, define, names_in, unit


@unit
def Splitter(b: Any, time: Any, *, outlets: Mapping[str, float | None]) -> None:
    """Sends the `split_fraction[t, outlet]` of its `inlet` to each of the `outlets`.

    One given as None takes the rest, or else the last does. Its inlet sees the outlets' pressures and contents,
    weighted by the fractions.
    """
    if not isinstance(outlets, Mapping):
        raise ModelError(f"outlets of '{b.name}' must give each one's fraction, such as {{'a': 0.3, 'b': None}}.")
    names = names_in(b, "outlets", outlets, least=1)
    given = {name: checked(b, name, part, 0, 1) for name, part in outlets.items() if part is not None}
    rest = 1 - sum(given.values())
    if rest < -1e-12 or (len(given) == len(names) and rest > 1e-12):
        raise ModelError(f"The fractions of '{b.name}' add up to {1 - rest:g}. Make that 1, or give the rest as None.")
    if len(given) == len(names):
        given.popitem()
    b.split_fraction = pyo.Var(time, names, doc=SPECIFICATION)
    for name, part in given.items():
        b.split_fraction[:, name].fix(part)
    b.whole = pyo.Constraint(time, rule=lambda b, t: sum(b.split_fraction[t, name] for name in names) == 1)
    add_port(b, "inlet")
    for name in names:
        _add_branch(b, name)

    def mean(member: str) -> Any:
        return lambda b, t, *c: sum(b.split_fraction[t, k] * getattr(b.component(k), member)[t, *c] for k in names)

    define(b, "inlet", **{member: mean(member) for member in BACK_STATE})


def _add_branch(b: Any, name: str) -> None:
    add_port(b, name)
    hand_on(b, "inlet", name, STATE)
    define(
        b,
        name,
        flow_mol_comp=lambda b, t, c: b.split_fraction[t, name] * b.inlet.flow_mol_comp[t, c],
        flow_enth=lambda b, t: b.split_fraction[t, name] * b.inlet.flow_enth[t],
    )
