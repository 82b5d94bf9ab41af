"""Everything that a block's rule declared, as formulas by name."""

import math
import numbers
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from pyomo_daeo.modeling.blocks import ArgminBlockData
from pyomo_daeo.modeling.naming import Naming, param_indices
from pyomo_daeo.modeling.reading.formula import Formula, flatten, flatten_relation
from pyomo_daeo.modeling.reading.inventory import param_rule
from pyomo_daeo.modeling.units import has_units

SETTING = "setting of "
"""Starts the name of what is read from members alone: being fixed, a domain, a sense, a plain attribute."""

ATTRIBUTE = "attribute "
"""Starts the name of a block's plain Python attribute that is a function of time."""

_KINDS = (pyo.Block, pyo.Var, pyo.Param, pyo.Constraint, pyo.Expression, pyo.Objective)


def bound_name(name: str, side: str) -> str:
    return f"{side} bound of {name}"


def bound_of(var: Any, side: str) -> Any:
    """The bound as it was written, without the domain's."""
    bound, default = (var._lb, -math.inf) if side == "lower" else (var._ub, math.inf)
    return default if bound is None else bound


def formulas_in(root: Any, naming: Naming, functions: dict[int, tuple]) -> Iterator[tuple[str, Formula]]:
    """`functions` has, by id, the members that were set to a function of time. Those in `root` are taken out."""
    queue = [(root, False)]
    for block, embedded in queue:
        embedded = embedded or isinstance(block, ArgminBlockData)
        yield from _attributes(block, naming)
        for component in block.component_objects(descend_into=False):
            if component.ctype not in _KINDS or component.is_reference():
                continue
            if component.ctype is pyo.Param:
                yield from _param(component, naming, functions)
                continue
            for member in component._data.values():
                if component.ctype is pyo.Var:
                    if member.fixed:
                        yield naming.of(member)[0], flatten(_value(member, functions), naming)
                    yield from _variable(member, embedded, naming)
                elif component.ctype is pyo.Block:
                    queue += [(member, embedded)] if member.active else []
                elif member.active:
                    yield from _expression(member, naming)


def _attributes(block: Any, naming: Naming) -> Iterator[tuple[str, Formula]]:
    for attribute, value in vars(block).items():
        if attribute[0] != "_" and block.component(attribute) is None:
            if isinstance(value, NumericValue) and (formula := flatten(value, naming)).uses_time:
                yield f"{ATTRIBUTE}{naming.of(block)[0]}.{attribute}", formula
            elif isinstance(value, numbers.Real):
                yield _setting(f"{naming.of(block)[0]}.{attribute}", value)


def _setting(name: str, value: Any) -> tuple[str, Formula]:
    return SETTING + name, Formula((("setting", str(value), ()),), (), (), ())


def _param(param: Any, naming: Naming, functions: dict[int, tuple]) -> Iterator[tuple[str, Formula]]:
    rule = param_rule(param)
    for index in param_indices(param):
        if index in param._data or rule is not None:
            value = _value(param._data[index], functions) if index in param._data else rule(param.parent_block(), index)
            name, is_number = naming.at(param, index)[0], isinstance(value, (numbers.Real, NumericValue))
            yield (name, flatten(value, naming)) if is_number else _setting(name, value)


def _value(member: Any, functions: dict[int, tuple]) -> Any:
    if id(member) not in functions:
        return getattr(member, "_value", member)
    _, function = functions.pop(id(member))
    units = member.parent_component()._units
    return function if units is None or not has_units(function) else pyo.units.convert(function, units)


def _variable(var: Any, embedded: bool, naming: Naming) -> Iterator[tuple[str, Formula]]:
    if var.fixed:
        yield _setting(naming.of(var)[0], "fixed")
    if embedded:
        name = naming.of(var)[0]
        if var.domain is not pyo.Reals:
            yield _setting(f"{name}.domain", var.domain.get_interval())
        for side in ("lower", "upper"):
            yield bound_name(name, side), flatten(bound_of(var, side), naming)


def _expression(member: Any, naming: Naming) -> Iterator[tuple[str, Formula]]:
    name = naming.of(member)[0]
    yield name, (flatten_relation if member.ctype is pyo.Constraint else flatten)(member.expr, naming)
    if member.ctype is pyo.Objective and member.sense == pyo.maximize:
        yield _setting(name, member.sense)
