"""Conditions that compare integer decisions with something that varies, such as n >= x(t).

The integers' side takes only some values, so all that matters of the other side is which of them it has passed. Each
of those comparisons becomes an ordinary switch of the model, which keeps a strict condition strict.
"""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca

from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.model import Switch, Unknown
from pyomo_daeo.graph.symbols import symbol_keys
from pyomo_daeo.search.presolve.conditions import lattice_of
from pyomo_daeo.search.presolve.ranges import range_of

MAX_STEPS = 256

# Adds a switch to the model, and returns its symbol.
Compare = Callable[[Switch], ca.SX]


def in_steps(switch: Switch, integers: list[Unknown], compare: Compare) -> Switch | None:
    """An equal switch, whose condition is never zero and holds only whole numbers, integers and switches.

    None unless the condition is a polynomial in the `integers` with few values, plus terms without them.
    """
    keys, own, other = {each.symbol.element_hash() for each in integers}, ca.SX(0), ca.SX(0)
    for weight, term in additive_terms(switch.condition):
        if keys.isdisjoint(symbol_keys(term)):
            other += weight * term
        else:
            own += weight * term
    lattice, (low, high) = lattice_of(own, keys), range_of(own, integers)
    if lattice is None or not lattice.step or not high - low < MAX_STEPS * lattice.step:
        return None
    first, last = (round((bound - lattice.offset) / lattice.step) for bound in (low, high))
    values = [lattice.offset + count * lattice.step for count in range(first, last + 1)]
    # The condition rises with the value, so it fails for some number of the lowest ones.
    failures = sum(1 - compare(replace(switch, condition=float(value) + other)) for value in values)
    return replace(switch, condition=(own - float(values[0])) / float(lattice.step) - failures + 0.5)
