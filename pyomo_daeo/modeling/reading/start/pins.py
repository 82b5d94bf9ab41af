"""Values that make an equation only where the model lacks one: equal bounds, and a fixed derivative that is unused."""

import numpy as np

from pyomo_daeo.graph.model import Model, Relation
from pyomo_daeo.integrate.structure.incidence import by_row, cheapest
from pyomo_daeo.integrate.structure.index import signature_of


def add_needed(model: Model, pins: list[Relation]) -> list[Relation]:
    """Returns the pins that are left over."""
    count = len(model.equations)
    model.equations += pins
    orders = signature_of(model).orders
    is_pin = (np.arange(orders.shape[0]) >= count) & (np.arange(orders.shape[0]) < count + len(pins))
    needed = cheapest(by_row(orders, 1 + is_pin))[is_pin] >= 0
    model.equations[count:] = [pin for pin, is_needed in zip(pins, needed, strict=True) if is_needed]
    return [pin for pin, is_needed in zip(pins, needed, strict=True) if not is_needed]
