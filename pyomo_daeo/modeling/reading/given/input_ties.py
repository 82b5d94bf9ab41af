"""Equations between the members of one input, from `reduce_collocation_points` or from move blocking."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_daeo.errors import ModelError, warn
from pyomo_daeo.modeling.reading.formula import sense_of
from pyomo_daeo.modeling.reading.inventory import Family, Inventory

TOLERANCE = 1e-5
"""Relative. Wide enough for the values that an optimiser has loaded."""


def take_ties(inventory: Inventory, inputs: set[str]) -> dict[str, list]:
    """The ties of each of the `inputs`. They no longer count among the model's equations."""
    ties: dict[str, list] = {}
    for name, family in ties_in(inventory, inputs):
        if name:
            ties.setdefault(name, []).extend(family.active.values())
        family.switched_off.update(family.members)
    return ties


def ties_in(inventory: Inventory, inputs: set[str]) -> Iterator[tuple[str | None, Family]]:
    """Each family of ties, after its input. A reduced collocation of anything else belongs to the discretisation."""
    for family in inventory.of_kind("constraint"):
        interpolates = "_interpolation_constraints" in family.component.local_name
        if family.owner is None and (inputs or interpolates) and (members := list(family.active.values())):
            name = _tied_input(inventory, members, inputs)
            if name or interpolates:
                yield name, family


def _tied_input(inventory: Inventory, members: list, inputs: set[str]) -> str | None:
    names, spans_times = set(), False
    for member in members:
        times = set()
        for var in identify_variables(member.expr):
            name, time = inventory.naming.of(var)
            names.add(name)
            times.add(time)
            if len(names) > 1 or name not in inputs or sense_of(member.expr) != "==":
                return None
        spans_times |= len(times) > 1
    return names.pop() if spans_times else None


def implied_values(inventory: Inventory, family: Family, ties: list) -> dict[Any, float]:
    """The values that the ties and the fixed members give the other members."""
    columns = {time: k for k, time in enumerate(family.members)}
    matrix, constants = np.zeros((len(ties), len(columns))), np.zeros(len(ties))
    for row, tie in enumerate(ties):
        terms = generate_standard_repn(tie.body - tie.upper, quadratic=False)
        if not terms.is_linear():
            raise ModelError(f"'{tie.name}' ties values of '{family.name}', but is not linear. Fix them instead.")
        matrix[row, [columns[inventory.naming.of(var)[1]] for var in terms.linear_vars]] = terms.linear_coefs
        constants[row] = -terms.constant
    inverse = np.linalg.pinv(matrix)
    values, size = inverse @ constants, max(abs(var.value or 0) for var in family.members.values() if var.fixed)
    misses = np.abs(matrix @ values - constants)
    if misses.max() > TOLERANCE * size:
        message = f"The fixed values of '{family.name}' violate '{ties[misses.argmax()].name}'. They are used as given."
        warn(message)
    is_determined = np.isclose(np.einsum("ij,ji->i", inverse, matrix), 1)
    # Tied values must be equal to the last digit, or each would be a step.
    return {time: _snapped(values[k], family) for time, k in columns.items() if is_determined[k]}


def _snapped(value: float, family: Family) -> float:
    fixed = [var.value for var in family.members.values() if var.fixed]
    nearest = min(fixed, key=lambda given: abs(given - value))
    return float(nearest if abs(nearest - value) <= 1e-13 * max(map(abs, fixed)) else value)
