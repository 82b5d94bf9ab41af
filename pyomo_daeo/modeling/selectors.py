"""A vessel's phases by what they are, whatever their names: sums over the names, with weights of 0 or 1."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import pyomo.environ as pyo

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import PHASES


class _ByComponent(dict):
    def __missing__(self, name: Any) -> Any:
        raise ModelError(f"The mixture has no component {name!r}. Its components are {list(self)}.")


class Selection:
    """Some of a vessel's phases as one, with `amount`, `n[component]`, `x[component]`, `enthalpy` and `volume`.

    If there are none, `x` is that of the phase `absent`, which is the overall composition, and the rest is 0.
    """

    def __init__(self, vessel: Any, weights: Mapping[str, Any], absent: str, is_single: bool = True) -> None:
        self._vessel, self._weights, self._absent, self._is_single = vessel, weights, absent, is_single

    def _sum(self, value: Callable[[str], Any]) -> Any:
        """An absent phase holds nothing anyway. A criterion that read its flag would make that an unknown."""
        flags = self._vessel._present
        return sum(value(p) if weight is flags[p] else weight * value(p) for p, weight in self._weights.items())

    @property
    def amount(self) -> Any:
        return self._sum(self._vessel.amount.__getitem__)

    @property
    def enthalpy(self) -> Any:
        return self._sum(self._vessel.phase_enthalpy.__getitem__)

    @property
    def volume(self) -> Any:
        return self._sum(self._vessel.phase_volume.__getitem__)

    @property
    def n(self) -> Mapping[str, Any]:
        return _ByComponent({name: self._moles(name) for name in self._vessel._amounts})

    def _moles(self, name: str) -> Any:
        return self._sum(lambda phase: self._vessel.n[phase, name])

    @property
    def x(self) -> Mapping[str, Any]:
        vessel, weights = self._vessel, self._weights
        none = math.prod(1 - weight for weight in weights.values())
        shares, whole = dict(weights), 1
        if not self._is_single and len(weights) > 1:
            # A lone phase counts in full even while its amount is 0, as at its birth.
            lone = {p: math.prod(1 - weights[q] for q in weights if q != p) for p in weights}
            shares = {phase: weight * (vessel.amount[phase] + lone[phase]) for phase, weight in weights.items()}
            whole = sum(shares.values()) + none
        terms = [*shares.items(), (self._absent, none)]
        return _ByComponent({c: sum(share * vessel.x[p, c] for p, share in terms) / whole for c in vessel._amounts})


def _slots(vessel: Any) -> Any:
    from pyomo_daeo.criteria.equilibrium.vessel import slots_of  # it loads the solvers, which declaring needs not

    return slots_of(vessel.parent_component()._vessel.mixture)


def _gas_weights(vessel: Any) -> dict[str, Any]:
    """A fluid of an equation of state may turn from gas to liquid without an event of the vessel's, so it switches."""
    slots = _slots(vessel)
    if not slots.is_cubic:
        return {"vapor": vessel._present["vapor"]}
    return {phase: pyo.Expr_if(vessel._gas_margin[phase] > 0, 1, 0) for phase in slots.names[: slots.fluids]}


def _liquid_weights(vessel: Any) -> dict[str, Any]:
    slots = _slots(vessel)
    if not slots.is_cubic:
        return {phase: vessel._present[phase] for phase in slots.names[: slots.fluids] if phase != "vapor"}
    return {phase: vessel._present[phase] - weight for phase, weight in _gas_weights(vessel).items()}


def gas(vessel: Any) -> Selection:
    """The gas: the least packed of the phases that are like a gas, whatever its name."""
    return Selection(vessel, _gas_weights(vessel), "vapor")


def liquid(vessel: Any) -> Selection:
    """All liquid layers together."""
    return Selection(vessel, _liquid_weights(vessel), "liquid1", is_single=False)


def richest_in(vessel: Any, component: str) -> Selection:
    """The liquid layer with the largest mole fraction of a component. A lone liquid is the richest in each."""
    fractions = {phase: _ByComponent({c: vessel.x[phase, c] for c in vessel._amounts})[component] for phase in PHASES}
    weights = _liquid_weights(vessel)
    # What is no liquid scores below any liquid, and never ties.
    scores = {p: w * (1 + k + fractions[p]) - k for k, (p, w) in enumerate(weights.items(), 1)}
    for first, second in combinations(list(weights), 2):
        leads = pyo.Expr_if(scores[first] >= scores[second], 1, 0)
        weights[first], weights[second] = weights[first] * leads, weights[second] * (1 - leads)
    return Selection(vessel, weights, "liquid1")


class Selector:
    """A read-only attribute that gives way to a component of the same name, which a block's own rule may declare."""

    def __init__(self, select: Callable[[Any], Selection]) -> None:
        self._select, self.__doc__ = select, select.__doc__

    def __get__(self, vessel: Any, _: type) -> Any:
        return self if vessel is None else self._select(vessel)
