"""Refuses equations with an `ExternalFunction` at once. Calling a large flowsheet's rules again takes minutes."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import ExternalFunctionExpression

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.reading.formula import sense_of
from pyomo_daeo.modeling.reading.inventory import Inventory


def refuse_external_functions(inventory: Inventory) -> None:
    if next(inventory.model.component_objects(pyo.ExternalFunction), None) is None:
        return
    seen: set[int] = set()
    for family in inventory.of_kind("constraint"):
        for member in list(family.active.values())[-1:]:
            if sense_of(member.expr) == "==" and (call := _first_call(member.expr, seen)) is not None:
                raise ModelError(
                    f"'{family.name}' holds the ExternalFunction '{call.getname()}', which cannot be differentiated "
                    "and bounded. Write it with Pyomo's own functions. In IDAES, choose a property package other "
                    "than the Helmholtz and cubic ones."
                )


def _first_call(expression: Any, seen: set[int]) -> Any:
    stack = [expression]
    while stack:
        if isinstance(node := stack.pop(), ExternalFunctionExpression):
            return node
        if hasattr(node, "is_expression_type") and node.is_expression_type() and id(node) not in seen:
            seen.add(id(node))
            stack.extend(node.args)
    return None
