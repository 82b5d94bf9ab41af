"""Values that make an equation only where the model lacks one: equal bounds, and a fixed derivative that is unused."""

from typing import NamedTuple

import numpy as np

from pyomo_daeo.graph.model import Model, Relation, Unknown
from pyomo_daeo.integrate.structure.incidence import by_row, cheapest
from pyomo_daeo.integrate.structure.index import signature_of
from pyomo_daeo.modeling.reading.given.differences import difference_equations
from pyomo_daeo.modeling.reading.inventory import Family, pinned_value


class Pin(NamedTuple):
    unknown: Unknown
    value: float

    @property
    def relation(self) -> Relation:
        return Relation(f"value of {self.unknown.name}", self.unknown.symbol - self.value)


def add_pins(model: Model, families: dict[str, Family], derivatives: list[Pin]) -> None:
    """A derivative's pin that is left over is no derivative, unless difference equations say so. Then it is watched."""
    pins = derivatives + [
        Pin(unknown, unknown.lower)
        for unknown in model.algebraics
        if unknown.lower == unknown.upper == pinned_value(families[unknown.name].first)
    ]
    for pin in _add_needed(model, pins) if pins else ():
        state = next((state for state in model.states if state.derivative is pin.unknown), None)
        if state is None or difference_equations(families[pin.unknown.name]):
            model.bounds[pin.unknown.name] = pin.value, pin.value
        else:
            model.states = [other for other in model.states if other is not state]
            model.algebraics += [state.unknown, state.derivative]
            model.equations.append(pin.relation)


def _add_needed(model: Model, pins: list[Pin]) -> list[Pin]:
    """Returns the pins that are left over."""
    count = len(model.equations)
    model.equations += [pin.relation for pin in pins]
    orders = signature_of(model).orders
    is_pin = np.isin(np.arange(orders.shape[0]), range(count, count + len(pins)))
    needed = cheapest(by_row(orders, 1 + is_pin))[is_pin] >= 0
    model.equations[count:] = [pin.relation for pin, is_needed in zip(pins, needed, strict=True) if is_needed]
    return [pin for pin, is_needed in zip(pins, needed, strict=True) if not is_needed]
