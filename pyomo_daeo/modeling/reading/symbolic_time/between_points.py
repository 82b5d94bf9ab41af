"""What a time-indexed family is between the points of the time set.

Its rule is believed only if it still gives the members that exist. Otherwise the members speak for
themselves, if they all say the same.
"""

from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import Integral

from pyomo_daeo.errors import ModelError, warn
from pyomo_daeo.modeling.captured_values import changed_values
from pyomo_daeo.modeling.reading.formula import NOW, Formula, formula_of
from pyomo_daeo.modeling.reading.inventory import Family, Inventory, stored_value
from pyomo_daeo.modeling.reading.symbolic_time.block_contents import ATTRIBUTE, SETTING
from pyomo_daeo.modeling.reading.symbolic_time.clock import NotSymbolic
from pyomo_daeo.modeling.reading.symbolic_time.rules import Rules, Stretch, has_rule, rule_of
from pyomo_daeo.modeling.reading.symbolic_time.spot_check import SpotCheck, has_hidden_number

Pieces = list[tuple[float, Formula]]
"""Formulas, each with the time from which it holds."""


class BetweenPoints:
    def __init__(self, inventory: Inventory, inputs: set[str]) -> None:
        self.inventory = inventory
        self.points = inventory.points
        self.without_rule: list[str] = []  # what was read from its members alone
        self._rules = Rules(inventory, inputs)

    def formula(self, kind: str, member: Any) -> Formula:
        component, expression = member.parent_component(), member.expr
        if isinstance(component, Integral) and self.points:
            # Pyomo sums over the points that space had at the declaration, until time is discretised too.
            expression = component._rule(component.parent_block(), member.index())
        return formula_of(kind, expression, self.inventory.naming)

    def check_blocks(self) -> None:
        """Refuse a block whose rule cannot be traced, or declares something only between the points."""
        for block in self._rules.blocks:
            if not block.active:
                continue
            trace = self._rules.trace(block)
            if isinstance(trace, Exception):
                if self._rules.at_point(block, self.points[-1]) is not None:
                    raise _unreadable(block, trace) from trace
                continue
            for stretch in trace:
                for name in stretch.formulas.keys() ^ trace[0].formulas.keys():
                    known = self.inventory.families.get(name)
                    if (known is None or not known.members) and not name.startswith(ATTRIBUTE):
                        raise _comes_and_goes(name.removeprefix(SETTING), stretch.start)
                if stretch.branched:
                    self._check_settings(block, stretch)

    def _check_settings(self, block: Family, stretch: Stretch) -> None:
        """Values that are listed at the points must not change in between."""
        at_point = self._rules.at_point(block, stretch.point) or {}
        for name, formula in stretch.formulas.items():
            if name.startswith(SETTING) and at_point.get(name, formula) != formula:
                reason = f"it changes '{name.removeprefix(SETTING)}' just after t = {stretch.start:g}"
                raise _unreadable(block, NotSymbolic(reason))

    def pieces(self, name: str, family: Family, members: dict[Any, Formula], ignore_first: bool = False) -> Pieces:
        """The formulas of `name`, given those of its members. Empty if the rule skips every interval."""
        if not family.timed:
            return [(0.0, members[None])]
        if not has_rule(family):
            return self._from_members(name, members)
        source = family.root or family
        trace = self._rules.trace(source)
        traced = {} if isinstance(trace, Exception) else _by_point(name, trace, self.points[-1])
        for point in self.points:
            if point == self.points[0] and (ignore_first or point not in members):
                continue
            member, found = members.get(point), traced.get(point)
            if found is not None and found.retimed(NOW, point) == member:
                continue
            plain = self._rules.at_point(source, point)
            if plain is None or plain.get(name) != member:
                is_broken = plain is None and isinstance(trace, Exception)
                if not is_broken and _depends_on_time(name, trace):
                    raise _edited_function(name, point)
                return self._from_members(name, members)
        if isinstance(trace, Exception):
            raise _unreadable(source, trace) from trace
        return self._unless_outdated(source, _select(name, trace))

    def _unless_outdated(self, source: Family, pieces: Pieces) -> Pieces:
        """Refuse a rule whose Python variables have changed, unless the members confirm all of its numbers."""
        trace, starts = self._rules.trace(source), set(self.inventory.timetable.starts.values())
        is_timed = any(formula.uses_time for _, formula in pieces)
        if isinstance(trace, list) and (is_timed or any(stretch.branched for stretch in trace)):
            changed = changed_values(source.component)
            checks = [SpotCheck(self.inventory, point, point) for point in self.points] if changed else []
            hidden = (has_hidden_number(formula, checks) for _, formula in pieces if formula.uses_time)
            if changed and (any(stretch.start not in starts for stretch in trace) or any(hidden)):
                raise ModelError(
                    f"The rule of '{source.name}' depends on time, and its Python variable {changed[0]} has changed "
                    "since it was declared. Declare it again, and keep what changes in a mutable Param."
                )
        return pieces

    def differs_at_start(self, member: Formula, usual: Formula) -> bool:
        """Whether the first member is a special case of its rule, and not merely the usual formula worked out."""
        start = self.points[0]
        if member == usual.retimed(NOW, start):
            return False
        if usual.uses_time or self._unknowns_in(member) == self._unknowns_in(usual):
            return SpotCheck(self.inventory, start, start).differ(usual, member)
        return True

    def _unknowns_in(self, formula: Formula) -> set[str]:
        families = self.inventory.families
        return {name for name, _ in formula.leaves if name in families and families[name].kind != "param"}

    def spans(self, family: Family) -> dict[Formula, list[tuple[float, float]]]:
        """Where each formula of a constraint's rule holds. Empty unless the rule still gives every member."""
        source = family.root or family
        found: dict[Formula, list[tuple[float, float]]] = {}
        if not has_rule(family) or family.switched_off or isinstance(trace := self._rules.trace(source), Exception):
            return found
        for point, member in family.members.items():
            if (self._rules.at_point(source, point) or {}).get(family.name) != self.formula(family.kind, member):
                return found
        for stretch in trace:
            # A rule with `if t in table` means its points alone.
            if family.name in stretch.formulas and not (stretch.looked_up and len(family.members) < len(trace)):
                found.setdefault(stretch.formulas[family.name], []).append((stretch.start, stretch.end))
        return found

    def value_pieces(self, family: Family) -> Pieces | None:
        """The rule of a `Param` or fixed `Var` as a function of time, or None if its values are listed."""
        if not has_rule(family):
            return None
        if family.root is not None:
            return self._value_in_block(family, family.root)
        changed = next((point for point in self.points if not self._follows_rule(family, point)), None)
        may_change = family.kind == "var" or family.component.mutable
        if changed is not None and (may_change or rule_of(family) is not family.component._rule):
            return None
        trace = self._rules.trace(family)
        if isinstance(trace, Exception):
            raise _unreadable(family, trace) from trace
        pieces = _select(family.name, trace)
        if changed is not None and any(formula.uses_time for _, formula in pieces):
            raise _edited_function(family.name, changed)
        return self._unless_outdated(family, pieces) if changed is None else None

    def _value_in_block(self, family: Family, block: Family) -> Pieces | None:
        trace = self._rules.trace(block)
        if isinstance(trace, Exception) or family.name not in self._rules.moving:
            return None
        for point in family.members:
            given = (self._rules.at_point(block, point) or {}).get(family.name)
            if given is None or given.numbers != (stored_value(family, point),):
                if any(formula.uses_time for _, formula in _select(family.name, trace)):
                    raise _edited_function(family.name, point)
                return None
        return self._unless_outdated(block, _select(family.name, trace))

    def _follows_rule(self, family: Family, point: Any) -> bool:
        with suppress(Exception):
            given = rule_of(family)(family.component.parent_block(), self.inventory.index_at(family, point))
            return bool(pyo.value(given) == stored_value(family, point))
        return False

    def warn_of_assumptions(self) -> None:
        names, messages = self.without_rule, []
        if names and len(self.points) == 2:  # two members that agree may still be t*(1 - t)
            shown = ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3} more" if names[3:] else "")
            messages.append(
                f"No rule gives {shown} between the two ends of the time set, so it is taken to be the same "
                "throughout. If it depends on time, declare it with a rule."
            )
        messages += [
            f"The rule of '{rule}' takes the value of '{name}', so it sees the number that the model holds now, "
            "and not the simulated one. Use the variable itself, and Expr_if for a branch."
            for rule, name in self._rules.frozen.items()
        ]
        for message in messages:
            warn(message)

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
                    f"'{name}' differs between t = {point:g} and t = {self.points[-1]:g}, and no rule "
                    "says what it is in between. Change it at every point alike, or declare it with a rule "
                    "of time, using Expr_if or a time-indexed Param for what changes."
                )
        is_arc = "_expanded" in name and not moving.numbers
        if moving.leaves and not is_arc:
            self.without_rule.append(name)
        return [(self.points[0], moving)]


def _by_point(name: str, trace: list[Stretch], last: Any) -> dict[Any, Formula | None]:
    """What the rule gives just after each point, and just before the last."""
    found = {stretch.point: stretch.formulas.get(name) for stretch in reversed(trace)}
    return found | {last: trace[-1].formulas.get(name)}


def _select(name: str, trace: list[Stretch]) -> Pieces:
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


def _depends_on_time(name: str, trace: list[Stretch] | Exception) -> bool:
    if isinstance(trace, Exception):
        return True
    formulas = {stretch.formulas.get(name) for stretch in trace}
    return len(formulas) > 1 or any(formula and formula.uses_time for formula in formulas)


def _edited_function(name: str, point: Any) -> ModelError:
    return ModelError(
        f"The rule of '{name}' depends on time, but no longer gives its member at t = {point:g}: the "
        "member was edited, or a Python variable that the rule uses has changed. Declare it again with a "
        "new rule, and keep what changes in a mutable Param."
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
        f"The rule of '{source.name}' cannot be read between the points of the time set: "
        f"{reason.rstrip('.')}. Write functions of time with Pyomo's own (pyo.sin, pyo.exp) in a Constraint "
        "or Expression, branches with Expr_if, and tables as a Param with listed values or with inputs=."
    )
