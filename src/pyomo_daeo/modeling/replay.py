"""What a time-indexed family is between the points of the time set.

Its rule is called again with a `Clock`, on each interval. The rule is believed only if it still gives the
members that exist. Otherwise the members speak for themselves, if they all say the same.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling import tracing
from pyomo_daeo.modeling.blocks import ArgminBlockData
from pyomo_daeo.modeling.clock import Clock, NotSymbolic
from pyomo_daeo.modeling.formula import NOW, Formula, flatten, flatten_relation
from pyomo_daeo.modeling.inventory import Family, Inventory, is_function, param_rule, stored_value

MAX_BRANCHES = 10_000
"""How often one rule may branch on time."""

Pieces = list[tuple[float, Formula]]
"""Formulas, each with the time from which it holds."""


class _Stretch(NamedTuple):
    """What a rule gives, by family name, from `start` on. The clock stood at `point`."""

    start: float
    end: float
    point: Any
    formulas: dict[str, Formula]


def bound_name(name: str, side: str) -> str:
    return f"{side} bound of {name}"


def bound_of(var: Any, side: str) -> Any:
    """The bound as it was written, without the domain's."""
    bound, default = (var._lb, -math.inf) if side == "lower" else (var._ub, math.inf)
    return default if bound is None else bound


class Replay:
    def __init__(self, inventory: Inventory, inputs: set[str]) -> None:
        self.inventory = inventory
        self.naming = inventory.naming
        self.points = inventory.points
        self._inputs = {inventory.families[name].component.name for name in inputs}
        self._traces: dict[Family, list[_Stretch] | Exception] = {}
        self._plain: dict[tuple[Family, Any], dict[str, Formula] | None] = {}

    def formula(self, kind: str, member: Any) -> Formula:
        return (flatten_relation if kind == "constraint" else flatten)(member.expr, self.naming)

    def trace_blocks(self) -> None:
        """Call the rules of all time-indexed blocks now, under one watch for their side effects."""
        blocks = [f for f in self.inventory.of_kind("block") if f.root is None and self.has_rule(f)]
        if not blocks:
            return
        with tracing.preserved(self.inventory.components):
            for block in blocks:
                self._trace(block)
                for point in self.points:
                    self._call_plainly(block, point)
        for block in blocks:
            self._check_block(block)

    def _check_block(self, block: Family) -> None:
        trace = self._traces[block]
        if isinstance(trace, Exception):
            if block.active and self._call_plainly(block, self.points[-1]) is not None:
                raise _unreadable(block, trace) from trace
            return
        at_points = {name for t in self.points for name in self._call_plainly(block, t) or ()}
        for stretch in trace if block.active else ():
            for name in stretch.formulas.keys() - at_points:
                raise _comes_and_goes(name, stretch.start)

    def pieces(
        self, name: str, family: Family, members: dict[Any, Formula], ignore_first: bool = False
    ) -> Pieces:
        """The formulas of `name`, given those of its members. It is empty if the rule skips every interval."""
        if not family.timed:
            return [(0.0, members[None])]
        source = family.root or family
        if not self.has_rule(source):
            return self._from_members(name, members)
        trace = self._trace(source)
        known = [] if isinstance(trace, Exception) else trace
        traced = {stretch.point: stretch.formulas.get(name) for stretch in known}
        for point in self.points:
            if point == self.points[0] and (ignore_first or point not in members):
                continue
            member = members.get(point)
            if member is not None and (found := traced.get(point)) and found.retimed(NOW, point) == member:
                continue
            plain = self._call_plainly(source, point)
            if plain is None or plain.get(name) != member:
                if plain is not None and name in plain and _depends_on_time(name, trace):
                    raise _edited_function(name, point)
                return self._from_members(name, members)
        if isinstance(trace, Exception):
            raise _unreadable(source, trace) from trace
        return _select(name, trace)

    def param_pieces(self, family: Family) -> Pieces | None:
        """The rule of a `Param` as a function of time, or None if its values are listed or were changed."""
        if family.root is not None or not self.has_rule(family):
            return None
        rule, block = param_rule(family.component), family.component.parent_block()
        for point in self.points:
            given = None
            with suppress(Exception):
                given = pyo.value(rule(block, self.inventory.index_at(family, point)))
            if given != stored_value(family, point):
                return None
        trace = self._trace(family)
        if isinstance(trace, Exception):
            raise _unreadable(family, trace) from trace
        return _select(family.name, trace)

    def _from_members(self, name: str, members: dict[Any, Formula]) -> Pieces:
        if not members:
            return []
        for point in self.points[1:]:
            if point not in members:
                raise _comes_and_goes(name, point)
        moving = members[self.points[-1]].retimed(self.points[-1], NOW)
        for point, member in members.items():
            if moving.retimed(NOW, point) != member:
                raise ModelError(
                    f"'{name}' differs between t = {point:g} and t = {self.points[-1]:g}, and no rule says what "
                    "it is in between. Change it at every point alike, or declare it with a rule of time, "
                    "using Expr_if or a time-indexed Param for what changes."
                )
        return [(self.points[0], moving)]

    def has_rule(self, family: Family) -> bool:
        """Whether a function of time made the family, or the time-indexed block that it lies in."""
        family = family.root or family
        component = family.component
        return family.timed and is_function(
            param_rule(component) if family.kind == "param" else component._rule
        )

    def _call_plainly(self, source: Family, point: Any) -> dict[str, Formula] | None:
        if (source, point) not in self._plain:
            self._plain[source, point] = None
            with suppress(Exception), tracing.replaced([tracing.QUIET]):
                self._plain[source, point] = self._call(source, point, point)
        return self._plain[source, point]

    def _trace(self, source: Family) -> list[_Stretch] | Exception:
        if source not in self._traces:
            try:
                self._traces[source] = self._trace_with(source, lenient=False)
            except Exception:
                try:
                    self._traces[source] = self._trace_with(source, lenient=True)
                except Exception as error:
                    self._traces[source] = error
        return self._traces[source]

    def _trace_with(self, source: Family, lenient: bool) -> list[_Stretch]:
        """If `lenient`, listed Params are bare numbers, and `math` and NumPy functions take symbols."""

        def keeps_symbolic(param: Any) -> bool:
            return not lenient or is_function(param_rule(param)) or param.name in self._inputs

        unset: list = []
        replacements = [tracing.QUIET, *tracing.clock_support(self.naming, keeps_symbolic, unset)]
        with tracing.replaced(replacements + (tracing.symbolic_mathematics() if lenient else [])):
            stretches = list(self._stretches(source))
            pinned = {t for s in stretches for f in s.formulas.values() for _, t in f.leaves if t != s.point}
            stretches = [self._set_moving(source, s, s.point in {self.points[0], *pinned}) for s in stretches]
        for var in unset:
            if var.fixed:
                raise NotSymbolic(f"it fixes '{var.local_name}' at a function of time")
        return stretches

    def _stretches(self, source: Family) -> Iterator[_Stretch]:
        branches = 0
        for point, end in zip(self.points, self.points[1:], strict=False):
            start = point
            while start < end:
                clock = Clock(point, start, end, self.points)
                formulas = self._call(source, point, clock)
                yield _Stretch(start, clock.end, point, formulas)
                start = clock.end
                branches += start < end
                if branches > MAX_BRANCHES:
                    raise NotSymbolic(f"it branches on time more than {MAX_BRANCHES} times")

    def _set_moving(self, source: Family, stretch: _Stretch, ambiguous: bool) -> _Stretch:
        """Mark the leaves that move with time. To tell `x[t]` from `x[0]`, ask again at another point."""
        others: dict[str, Formula] = {}
        other = self.points[-1]
        if ambiguous:
            with suppress(Exception):
                others = self._call(source, other, Clock(other, stretch.start, stretch.end, self.points))
        formulas = {}
        for name, formula in stretch.formulas.items():
            again = others.get(name, formula)
            if again is not formula and len(again.leaves) == len(formula.leaves):
                pairs = zip(formula.leaves, again.leaves, strict=True)
                formulas[name] = formula._replace(leaves=tuple(self._merge(*pair, stretch) for pair in pairs))
            elif any(t == stretch.point for _, t in again.leaves) and again is not formula:
                raise NotSymbolic(f"'{name}' refers to t = {stretch.point:g} and changes its form with time")
            else:
                formulas[name] = formula.retimed(stretch.point, NOW)
        return stretch._replace(formulas=formulas)

    def _merge(self, leaf: tuple, again: tuple, stretch: _Stretch) -> tuple:
        name, time = leaf
        if leaf == again:
            return leaf
        if time == stretch.point:
            return name, NOW
        family = self.inventory.families.get(name)
        if time is None and family is not None and family.kind != "param":
            raise NotSymbolic(f"it picks '{name}' by time, which is not indexed by the ContinuousSet")
        return leaf

    def _call(self, source: Family, point: Any, time: Any) -> dict[str, Formula]:
        component, index = source.component, self.inventory.index_at(source, time)
        if source.kind == "block":
            return self._call_block(component, self.inventory.index_at(source, point), index)
        rule = param_rule(component) if source.kind == "param" else component._rule
        result = rule(component.parent_block(), index)
        if result is IndexedComponent.Skip:
            return {}
        return {
            source.name: (flatten_relation if source.kind == "constraint" else flatten)(result, self.naming)
        }

    def _call_block(self, component: Any, key: Any, index: Any) -> dict[str, Formula]:
        """Build the block anew, in the place of its member so that the rule finds it there."""
        member = component._data[key]
        scratch = component._data[key] = component._ComponentDataClass(component)
        try:
            scratch._index = index
            built = component._rule(scratch, index)
            if built is not scratch and isinstance(built, BlockData):
                scratch.transfer_attributes_from(built)
            return dict(self._formulas_in(scratch))
        finally:
            component._data[key] = member

    def _formulas_in(self, scratch: Any) -> Iterator[tuple[str, Formula]]:
        queue = [(scratch, False)]
        for block, embedded in queue:
            embedded = embedded or isinstance(block, ArgminBlockData)
            for component in block.component_objects(descend_into=False):
                ctype = component.ctype
                if ctype not in _REPLAYED or component.is_reference():
                    continue
                for member in component.values() if embedded or ctype is not pyo.Var else ():
                    name = self.naming.of(member)[0]
                    if ctype is pyo.Block:
                        queue.append((member, embedded))
                    elif ctype is pyo.Var:
                        for side in ("lower", "upper"):
                            yield bound_name(name, side), flatten(bound_of(member, side), self.naming)
                    else:
                        yield name, self.formula("constraint" if ctype is pyo.Constraint else "", member)


_REPLAYED = (pyo.Block, pyo.Var, pyo.Constraint, pyo.Expression, pyo.Objective)


def _select(name: str, trace: list[_Stretch]) -> Pieces:
    missing = [stretch for stretch in trace if name not in stretch.formulas]
    if len(missing) == len(trace):
        return []
    if missing:
        raise _comes_and_goes(name, missing[0].start)
    pieces: Pieces = []
    for stretch in trace:
        if not pieces or pieces[-1][1] != stretch.formulas[name]:
            pieces.append((stretch.start, stretch.formulas[name]))
    return pieces


def _depends_on_time(name: str, trace: list[_Stretch] | Exception) -> bool:
    if isinstance(trace, Exception):
        return True
    formulas = {stretch.formulas.get(name) for stretch in trace}
    return len(formulas) > 1 or any(formula and formula.uses_time for formula in formulas)


def _edited_function(name: str, point: Any) -> ModelError:
    return ModelError(
        f"The rule of '{name}' depends on time, but no longer gives its member at t = {point:g}: the member was "
        "edited, or a Python variable that the rule uses has changed. Declare it again with a new rule, "
        "and keep what changes in a mutable Param."
    )


def _comes_and_goes(name: str, time: float) -> ModelError:
    return ModelError(
        f"'{name}' holds for only part of the time span (look near t = {time:g}). Declare it for every time, "
        "and use Expr_if to change its form."
    )


def _unreadable(source: Family, error: Exception) -> ModelError:
    reason = str(error).strip().partition("\n")[0]
    if not isinstance(error, NotSymbolic):
        reason = f"with a symbolic time it raises {type(error).__name__}: {reason}"
    return ModelError(
        f"The rule of '{source.name}' cannot be read between the points of the time set: {reason.rstrip('.')}. "
        "Write functions of time with Pyomo's own (pyo.sin, pyo.exp) in a Constraint or Expression, branches "
        "with Expr_if, and tables as a time-indexed Param with listed values or with inputs=."
    )
