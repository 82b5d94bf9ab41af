"""Everything that a result can show, in the symbols of the finished model."""

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Parameter
from pyomo_daeo.modeling.reading.algebra import as_sx, symbols_in
from pyomo_daeo.modeling.reading.inventory import Family, Inventory
from pyomo_daeo.modeling.reading.translator import Translator

_CONDITIONS = ("_amounts", "_temperature", "_pressure", "_condition", "_targets", "_new_values")
_ROLES = ("_present", "_gas_margin")


def read_outputs(translator: Translator, used: set[int]) -> tuple[dict[str, ca.SX], dict[str, str]]:
    """The outputs, and the reason for each that is left out. `used` holds the symbols of the equations."""
    outputs, omitted = dict(translator.extra_outputs), {}
    for family in translator.families.values():
        if _is_shown(translator, family):
            try:
                outputs[family.name] = as_sx(translator.term(family.name).selected)
            except ModelError as error:
                omitted[family.name] = str(error)
    if symbols_in(list(outputs.values())) <= used:
        return outputs, omitted
    column = inline(translator, ca.vcat(list(outputs.values())), used)
    idle = [u.symbol for u in translator.unknowns.values() if u.symbol.element_hash() not in used]
    idle += [held.symbol for held, source in translator.held if not symbols_in([source]) <= used]
    unknowable = ca.which_depends(column, ca.vcat(idle), 1, True) if idle else [False] * len(outputs)
    shown = {}
    for name, expression, is_unknowable in zip(outputs, ca.vertsplit(column), unknowable, strict=True):
        if is_unknowable:
            omitted[name] = "No active equation determines it."
        else:
            shown[name] = expression
    return shown, omitted


def _is_shown(translator: Translator, family: Family) -> bool:
    if family.kind == "param":
        return family.timed or family.name in translator.inputs
    if family.kind == "objective":
        return family.owner is not None and bool(family.active)
    return family.kind in ("var", "expression") and family.component.local_name not in _CONDITIONS + _ROLES


def inline(translator: Translator, column: ca.SX, used: set[int]) -> ca.SX:
    """Write out the switches and steps that only outputs use: they need no events."""
    idle = [p for p in translator.parameters if p.symbol.element_hash() not in used]
    symbols, meanings = [p.symbol for p in idle], [_steps(p, translator.time) for p in idle]
    for switch in translator.algebra.switches:
        if switch.symbol.element_hash() not in used:
            symbols.append(switch.symbol)
            meanings.append(switch.condition >= 0 if switch.at_zero else switch.condition > 0)
    return ca.substitute_inplace(symbols, meanings, [column], False)[1][0] if symbols else column


def _steps(parameter: Parameter, time: ca.SX) -> ca.SX:
    value = ca.SX(parameter.values[0])
    for start, later in zip(parameter.times[1:], parameter.values[1:], strict=True):
        value = ca.if_else(time >= start, later, value)
    return value


def read_aliases(inventory: Inventory) -> dict[str, str]:
    """The names of `Reference`s, each with the name of what it refers to."""
    naming, aliases = inventory.naming, {}
    for reference in inventory.references:
        for index, member in reference.items():
            if hasattr(member, "parent_component"):
                alias = reference.name if index is None else naming.at(reference, index)[0]
                aliases[alias] = naming.of(member)[0]
    return aliases
