"""Reads a `When`."""

from collections.abc import Iterator
from typing import Any

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.action import Action
from pyomo_daeo.graph.model import Parameter, Switch, Unknown
from pyomo_daeo.graph.symbols import symbol_keys
from pyomo_daeo.modeling.reading.algebra import as_sx
from pyomo_daeo.modeling.reading.idle_branches import with_defined_condition
from pyomo_daeo.modeling.reading.inventory import Family
from pyomo_daeo.modeling.reading.translator import Translator


def read_when(translator: Translator, block: Family, _: list[Family]) -> Action:
    if not block.timed:
        raise ModelError(f"The When '{block.name}' is not indexed by time. Declare it over the ContinuousSet.")
    when, naming = block.first, translator.inventory.naming
    known = len(translator.parameters), len(translator.algebra.switches)

    def meaning(member: Any) -> Any:
        return translator.term(naming.of(member)[0])

    targets = [_target(translator, block, key) for key in when._targets]
    for target in targets:
        if sum(other is target for other in targets) > 1:
            raise ModelError(f"'{block.name}' assigns '{target.name}' twice. List it once.")
    condition = as_sx(meaning(when._condition).blended)
    values = [as_sx(meaning(member).selected) for member in when._new_values.values()]
    # The times at which a condition changes are told by the When's own events.
    private = {naming.of(member)[0] for member in (when._condition, *when._new_values.values())}
    new: list[Parameter | Switch] = [*translator.parameters[known[0] :], *translator.algebra.switches[known[1] :]]
    for made in new:
        if made.name in private:
            made.name = block.name
    switches = {switch.symbol.element_hash(): switch for switch in translator.algebra.switches}
    condition, comparisons = _with_own_comparisons(block.name, condition, switches)
    comparisons = [with_defined_condition(comparison, translator.algebra) for comparison in comparisons]
    values = [_written_out(value, switches) for value in values]
    symbols, firings = [target.symbol for target in targets], ca.SX.sym(f"{block.name} firings")
    return Action(block.name, comparisons, condition, symbols, values, block.component._stops, firings)


def _target(translator: Translator, block: Family, key: int) -> Unknown:
    naming = translator.inventory.naming
    places = {time: naming.of(when._targets[key].expr) for time, when in block.members.items() if key in when._targets}
    name = next(iter(places.values()))[0]
    if places != {time: (name, time) for time in block.members}:
        raise ModelError(f"'{block.name}' must assign '{name}' at its own time t, at every time. Index both by time.")
    family = translator.families.get(name)
    if family is not None and translator.is_given(family):
        raise ModelError(
            f"'{block.name}' assigns '{name}', which is fixed or listed at every time. Fix it at the first time only."
        )
    translator.term(name)
    unknown = translator.unknowns[name]
    traced = translator.term(naming.of(block.first._targets[key])[0]).selected
    if not ca.is_equal(as_sx(traced), unknown.symbol):
        raise ModelError(f"'{block.name}' assigns other variables as time goes on. Declare a When for each.")
    return unknown


def _with_own_comparisons(name: str, condition: ca.SX, switches: dict[int, Switch]) -> tuple[ca.SX, list[Switch]]:
    """The condition with switches of its own, which no equation shares."""
    comparisons: list[Switch] = []
    for switch in [switches[key] for key in symbol_keys(condition) if key in switches]:
        first = len(comparisons)
        for side in _sides(switch):
            comparisons.append(Switch(name, ca.SX.sym(f"{name} comparison {len(comparisons)}"), side, switch.at_zero))
        condition = ca.substitute(condition, switch.symbol, sum(own.symbol for own in comparisons[first:]))
    return condition, comparisons


def _sides(switch: Switch) -> Iterator[ca.SX]:
    """a != b is read as (a - b)^2 > 0, which only touches zero. Its two sides a > b and a < b cross it."""
    if switch.condition.op() == ca.OP_SQ and not switch.at_zero:
        yield from (switch.condition.dep(0), -switch.condition.dep(0))
    else:
        yield switch.condition


def _written_out(value: ca.SX, switches: dict[int, Switch]) -> ca.SX:
    """A value is taken at single instants, so its branches need no events."""
    while inside := [switches[key] for key in symbol_keys(value) if key in switches]:
        truths = [switch.condition >= 0 if switch.at_zero else switch.condition > 0 for switch in inside]
        value = ca.substitute([value], [switch.symbol for switch in inside], truths)[0]
    return value
