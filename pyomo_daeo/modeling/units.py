"""The few places where Pyomo's units are read. Everywhere else a unit counts as 1."""

import math
import sys
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.units_container import UnitsError
from pyomo.core.expr.numvalue import NumericValue


def has_units(expression: Any) -> bool:
    """Whether its units are consistent, and not those of a plain number."""
    # Nothing has units until Pyomo has loaded pint, which is slow and optional.
    if "pint" not in sys.modules or not isinstance(expression, NumericValue):
        return False
    try:
        units = pyo.units.get_units(expression)
    except UnitsError:
        return False
    return units is not None and str(units) != "dimensionless"


def factor_to(expression: Any, unit: str) -> float | None:
    """What converts an expression that has units to `unit`, or None if no factor does."""
    own, registry = pyo.units.get_units(expression)._get_pint_unit(), pyo.units.pint_registry
    if not own.is_compatible_with(unit) or registry.Quantity(0.0, own).to(unit).magnitude != 0:
        return None
    factor = float(registry.Quantity(1.0, own).to(unit).magnitude)
    return 1.0 if math.isclose(factor, 1) else factor
