"""An `Integral` as one more state, so that it has the method's order and follows the events."""

from typing import Any

import casadi as ca
import pyomo.environ as pyo

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Unknown
from pyomo_daeo.modeling.naming import as_tuple
from pyomo_daeo.modeling.reading.algebra import as_sx
from pyomo_daeo.modeling.reading.formula import flatten
from pyomo_daeo.modeling.reading.inventory import Family
from pyomo_daeo.modeling.reading.reader import Reader


def add_quadrature(reader: Reader, integral: Family) -> ca.SX:
    """Add q' = integrand, q = 0 at the start, and return q."""
    translator, name = reader.translator, integral.name
    component = _integrand(integral)
    members = dict(component.items())
    _check_unedited(reader, integral)
    family = Family(name, "expression", component, translator.points[0], True, None, None, members)
    integrand = as_sx(translator.translate(name, translator.pieces(family, members))[0].selected)
    total = Unknown(name, ca.SX.sym(name), 0.0)
    reader.add_state(total, name, integrand, start=0)
    reader.model.integrals.append(total.name)
    return total.symbol


def _integrand(integral: Family) -> Any:
    """The integrand as an `Expression` over time, which belongs to no model."""
    component = integral.component
    # Pyomo keeps the user's rule only in the namespace of the function that sums the trapezoids.
    rule = getattr(getattr(component._rule, "_fcn", None), "__globals__", {}).get("rule")
    if rule is None:
        raise ModelError(f"The Integral '{integral.name}' has lost its rule. Declare it again.")
    block, index = component.parent_block(), as_tuple(integral.index) if component.is_indexed() else ()
    before, after = index[: component.loc], index[component.loc :]
    integrand = pyo.Expression(component.get_continuousset(), rule=lambda _, t: rule(block, *before, t, *after))
    integrand.construct()
    return integrand


def _check_unedited(reader: Reader, integral: Family) -> None:
    """The rule must still give the terms of the sum that Pyomo holds, if that covers the whole time set."""
    naming, component = reader.translator.inventory.naming, integral.component
    held = flatten(integral.first.expr, naming)
    again = flatten(component._rule(component.parent_block(), integral.index), naming)
    points = reader.translator.points
    has_new_points = {points[0], points[-1]} <= {t for _, t in held.leaves} - {None} < set(points)
    if held != again and not has_new_points:
        raise ModelError(
            f"The rule of the Integral '{integral.name}' no longer gives its expression: it was edited, or "
            "a Python variable that the rule uses has changed. Declare it again, and keep what changes in a "
            "mutable Param."
        )
