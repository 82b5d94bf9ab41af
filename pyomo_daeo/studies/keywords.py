"""Reads the keywords that all studies share: the options of a run, and the members that are varied."""

import dataclasses
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.reading.inventory import Inventory
from pyomo_daeo.modeling.spelling import Spellings
from pyomo_daeo.results.result import Result

if TYPE_CHECKING:  # it loads Numba, which a script that only builds a model does not need
    from pyomo_daeo.integrate.options import Options


def options_from(given: dict[str, Any]) -> "Options":
    """The integrator's options, from keywords of `simulate`."""
    from pyomo_daeo.integrate.options import Options

    known = [field.name for field in dataclasses.fields(Options)]
    for name in given.keys() - known:
        raise ModelError(f"'{name}' is not an option here. Those of a run are {', '.join(known)} and inputs.")
    if isinstance(start := given.get("start"), Result):
        given = given | {"start": start._last_point()}
    budgets = ("max_boxes", "max_steps")
    return Options(**{name: value for name, value in given.items() if value is not None or name not in budgets})


def members_of(components: Any, m: Any) -> list:
    """The single members of a component, a slice, a name in the model `m`, or a list of them."""
    if components is None:
        return []
    if isinstance(components, (ComponentBase, IndexedComponent_slice, str)) or not isinstance(components, Iterable):
        components = [components]
    members = []
    for given in components:
        component = _named(given, m) if isinstance(given, str) else given
        if isinstance(component, IndexedComponent_slice) or isinstance(given, str):
            members += list(component)
        elif isinstance(component, ComponentBase) and component.is_indexed():
            members += [component[index] for index in component]
        else:
            members.append(component)
    return members


def _named(text: str, m: Any) -> list:
    inventory = Inventory(m)
    local_names = set(re.findall(r"\w+", text))
    members = {
        f"{component.name}{'' if index is None else index_repr(index)}": (component, index)
        for component in inventory.components + inventory.references
        if component.ctype is not pyo.Block and local_names.issuperset(re.findall(r"\w+", component.local_name))
        for index in component
    }
    found = [members[name] for name in Spellings(members).matching(text)]
    if not found:
        raise ModelError(f"'{text}' is not a Var or Param of this model.")
    return [component[index] for component, index in found]
