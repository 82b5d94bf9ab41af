"""The derivative of a listed input, which only a discretisation defines."""

from typing import Any

import pyomo.environ as pyo

from pyomo_daeo.modeling.reading.inventory import Family
from pyomo_daeo.modeling.time_set import Timetable


def difference_equations(derivative: Family) -> dict[Any, Any]:
    """The active equations that pyomo.dae made for a derivative, by point."""
    found = {}
    for point, var in derivative.members.items():
        equations = var.parent_block().component(f"{derivative.component.local_name}_disc_eq")
        if equations is not None and var.index() in equations and equations[var.index()].active:
            found[point] = equations[var.index()]
    return found


def difference_quotients(derivative: Family, timetable: Timetable) -> list[tuple[float, float]]:
    """The steps of the scheme's own derivative of fixed values. Empty unless there is one wherever it is integrated.

    Each acts where the scheme applies it, so over an element they add up to the input's change.
    """
    values = {}
    for point, equation in difference_equations(derivative).items():
        member, quotient = equation.expr.args
        if member is derivative.members[point] and pyo.is_fixed(quotient):
            values[point] = float(pyo.value(quotient))
    if not values or not values.keys() >= set(timetable.acting):
        return []
    start, first = min(timetable.starts), derivative.first
    values.setdefault(start, first.value if first.fixed and first.value is not None else values[min(values)])
    return [
        (timetable.starts[point], values[point])
        for point in sorted(values)
        if timetable.starts[point] < max(timetable.starts)
    ]
