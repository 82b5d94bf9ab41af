"""Checks the arguments that pick out components: `inputs`, and what stays symbolic."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.base.component import ComponentBase

from pyomo_daeo.arguments import number
from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.naming import Place
from pyomo_daeo.modeling.reading.inventory import Family, Inventory
from pyomo_daeo.modeling.spelling import Spellings

Profile = dict[float, float]
"""Values by the time from which each holds."""


def read_inputs(inputs: Any, inventory: Inventory) -> dict[str, Profile]:
    if inputs is None:
        return {}
    if not hasattr(inputs, "items"):
        raise ModelError("inputs must map each component to its values by time: {m.u: {0: 1.0, 5: 2.0}}.")
    profiles: dict[str, Profile] = {}
    for key, given in inputs.items():
        for family in _families(key, inventory):
            if family.name in profiles:
                raise ModelError(f"inputs names '{family.name}' twice. Give all its values in one dict.")
            profiles[family.name] = _profile(family.name, given)
    return profiles


def read_symbolic(symbolic: Iterable, inventory: Inventory) -> list[Place]:
    places = []
    for member in symbolic:
        if not isinstance(member, ComponentBase) or member.is_indexed():
            raise ModelError(
                f"Cannot differentiate with respect to {member}. Name members of Vars, such as m.x[0], "
                "or of Params declared with mutable=True."
            )
        (family,) = _families(member, inventory)
        _check_mutable(family)
        places.append(inventory.naming.of(member))
    return places


def _families(key: Any, inventory: Inventory) -> list[Family]:
    if isinstance(key, str):
        names = Spellings(inventory.families).matching(key) or [key]
    else:
        names = inventory.naming.names(key)
    families = []
    for name in names:
        family = inventory.families.get(name)
        if family is None or family.kind not in ("var", "param"):
            raise ModelError(f"'{name}' is not a Var or Param of this model.")
        if not family.timed:
            _check_mutable(family)
        families.append(family)
    return families


def _check_mutable(family: Family) -> None:
    if family.kind == "param" and not family.component.mutable:
        raise ModelError(f"Pyomo has replaced the Param '{family.name}' by its value. Declare it mutable=True.")


def _profile(name: str, given: Any) -> Profile:
    if not hasattr(given, "items") and not isinstance(given, (list, tuple)):
        return {-math.inf: finite(given, f"The input '{name}'")}
    if not hasattr(given, "items") or len(given) == 0:
        raise ModelError(f"The input '{name}' needs its values by time, as a dict or a pandas Series.")
    profile = {
        finite(time, f"A time of the input '{name}'"): finite(value, f"The input '{name}' at t = {time}")
        for time, value in given.items()
    }
    if len(profile) < len(given):
        raise ModelError(f"The input '{name}' lists a time twice. Give one value for each.")
    return profile


def finite(value: Any, what: str) -> float:
    """A value for the model, in which True and False may stand for on and off."""
    return number(what, int(value) if isinstance(value, (bool, np.bool_)) else value)
