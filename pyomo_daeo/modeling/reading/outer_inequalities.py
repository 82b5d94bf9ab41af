"""Warns of an inequality that was probably meant for an embedded problem, but stands outside it."""

from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables, replace_expressions

from pyomo_daeo.errors import warn
from pyomo_daeo.modeling.reading.formula import sense_of
from pyomo_daeo.modeling.reading.inventory import Inventory

TOLERANCE = 1e-4
"""Relative. Wide enough for an inequality that `optimize` has made active."""


def limits_on_decisions(inventory: Inventory) -> list[tuple[str, Any, list]]:
    """The outer inequalities that use a decision, each with its name and the places of its leaves."""
    limits = []
    for member in inventory.outer("constraint"):
        if sense_of(member.expr) != "==":
            leaves = [*identify_variables(member.expr), *identify_mutable_parameters(member.expr)]
            places = [(leaf, *inventory.naming.of(leaf)) for leaf in leaves if leaf.is_component_type()]
            if any(getattr(inventory.families.get(name), "owner", None) for _, name, _ in places):
                limits.append((inventory.naming.of(member)[0], member, places))
    return limits


def warn_of_violations(limits: list[tuple[str, Any, list]], result: Any) -> None:
    violated: dict[str, Any] = {}
    for name, member, places in limits:
        with suppress(ArithmeticError, TypeError, ValueError):  # it has no value in this run
            if name not in violated and _is_violated(member, places, result):
                violated[name] = member
    for member in violated.values():
        warn(
            f"The result violates '{member.name}'. A simulation ignores inequalities outside an ArgminBlock: "
            "declare it inside the block to limit the block's decisions.",
        )


def _is_violated(member: Any, places: list, result: Any) -> bool:
    when = max((time for _, _, time in places if time is not None), default=result.t[0])
    values = {
        id(leaf): result.value(name, when if time is None else time) for leaf, name, time in places if name in result
    }
    sides = [pyo.value(replace_expressions(side, values)) for side in member.expr.args if side is not None]
    pairs = zip(sides, sides[1:], strict=False)
    return any(low - high > TOLERANCE * max(1, abs(low), abs(high)) for low, high in pairs)
