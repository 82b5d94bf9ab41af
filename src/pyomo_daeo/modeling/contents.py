"""Everything that a block's rule declared, as formulas by name."""

import math
import numbers
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from pyomo_daeo.modeling.blocks import ArgminBlockData
from pyomo_daeo.modeling.formula import Formula, flatten, flatten_relation
from pyomo_daeo.modeling.naming import Naming

SETTING = "setting of "
"""Starts the name of what is read from members alone: a Param's or fixed Var's value, a domain, a sense."""

ATTRIBUTE = "attribute "
"""Starts the name of a block's plain Python attribute that is a function of time."""

_KINDS = (pyo.Block, pyo.Var, pyo.Param, pyo.Constraint, pyo.Expression, pyo.Objective)


def bound_name(name: str, side: str) -> str:
    return f"{side} bound of {name}"


def bound_of(var: Any, side: str) -> Any:
    """The bound as it was written, without the domain's."""
    bound, default = (var._lb, -math.inf) if side == "lower" else (var._ub, math.inf)
    return default if bound is None else bound


def formulas_in(root: Any, naming: Naming) -> Iterator[tuple[str, Formula]]:
    queue = [(root, False)]
    for block, embedded in queue:
        embedded = embedded or isinstance(block, ArgminBlockData)
        yield from _attributes(block, naming)
        for component in block.component_objects(descend_into=False):
            if component.ctype not in _KINDS or component.is_reference():
                continue
            for index, member in component._data.items():
                if component.ctype is pyo.Param:
                    yield _setting(naming.at(component, index)[0], getattr(member, "_value", member))
                elif component.ctype is pyo.Var:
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


def _variable(var: Any, embedded: bool, naming: Naming) -> Iterator[tuple[str, Formula]]:
    if var.fixed:
        yield _setting(naming.of(var)[0], var.value)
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
