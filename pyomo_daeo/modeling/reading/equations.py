"""Sorts the equations outside the `ArgminBlock`s into those that always hold and those of the first time."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Relation
from pyomo_daeo.modeling.reading.algebra import as_sx
from pyomo_daeo.modeling.reading.formula import NOW, Formula, sense_of
from pyomo_daeo.modeling.reading.inventory import Family
from pyomo_daeo.modeling.reading.symbolic_time.between_points import Pieces
from pyomo_daeo.modeling.reading.symbolic_time.rules import has_rule
from pyomo_daeo.modeling.reading.translator import Translator


@dataclass
class Equations:
    running: list[Relation] = field(default_factory=list)
    initial: list[Relation] = field(default_factory=list)
    timeless: list[Relation] = field(default_factory=list)  # those of `running` that have no time index
    absent_first: list[Relation] = field(default_factory=list)  # those that the first time lacks, or has otherwise
    variants: list[tuple[Relation, Relation]] = field(default_factory=list)  # what it has then, and in place of which


def read_equations(translator: Translator) -> Equations:
    sorter = _Sorter(translator)
    for family in translator.inventory.of_kind("constraint"):
        if family.owner is None and _has_equation(family):
            (sorter.add_timed if family.timed else sorter.add_single)(family)
    return sorter.finish()


def _has_equation(family: Family) -> bool:
    return not family.members or any(sense_of(member.expr) == "==" for member in family.active.values())


class _Sorter:
    def __init__(self, translator: Translator) -> None:
        self.translator = translator
        self.points = translator.points
        self.equations = Equations()
        self._at_start: list[tuple[str, Formula]] = []
        self._absent: dict[Formula, Relation] = {}
        self._running_at_start: set[Formula] = set()
        # Equations without a time index that use one time each, as in a ConstraintList.
        self._copies: dict[Formula, dict[Any, str]] = {}

    def add_timed(self, family: Family) -> None:
        between_points, start = self.translator.between_points, self.points[0]
        members = {time: between_points.formula("constraint", member) for time, member in family.active.items()}
        if members.keys() == {start} and family.switched_off:
            self._at_start.append((family.name, members[start]))
            return
        opens = start in members and self._is_initial_value(members[start], members.get(self.points[1]))
        if opens:
            self._at_start.append((family.name, members.pop(start)))
        if members.keys() == {start} and not has_rule(family):
            pieces = []
        else:
            pieces = between_points.pieces(family.name, family, members, ignore_first=opens)
        if not pieces:
            for time, formula in members.items():
                self._add_instant(family.name, time, formula)
        elif any(formula.sense == "==" for _, formula in pieces):
            relation = self._add_running(family.name, pieces)
            differs = start in members and between_points.differs_at_start(members[start], pieces[0][1])
            if relation and (differs or start not in members):
                self._absent[pieces[0][1].retimed(NOW, start)] = relation
            if relation and differs and members[start].sense == "==":
                variant = self._relation(family.name, [(start, members[start].retimed(start, NOW))])
                self.equations.variants += [(variant, relation)] if variant else []

    def _is_initial_value(self, first: Formula, second: Formula | None) -> bool:
        """Whether a rule gives states their values at the first time, in place of its usual equation."""
        names = {name for name, _ in first.leaves if self._varies(name)}
        if second is None or first.sense != "==" or not names or not names <= self.translator.differentiated:
            return False
        return names != {name for name, _ in second.leaves if self._varies(name)}

    def _varies(self, name: str) -> bool:
        family = self.translator.families.get(name)
        if family is None or not family.timed:
            return False
        return family.kind not in ("var", "param") or not self.translator.is_given(family)

    def add_single(self, family: Family) -> None:
        formula = self.translator.between_points.formula("constraint", family.first)
        times = [time for name, time in formula.leaves if self._varies(name)]
        if times:
            time = max(times)
            copies = self._copies.setdefault(formula.retimed(time, NOW), {})
            copies.setdefault(time, family.name)
        elif relation := self._add_running(family.name, [(self.points[0], formula)]):
            self.equations.timeless.append(relation)

    def _add_instant(self, name: str, time: Any, formula: Formula) -> None:
        if time != self.points[0]:
            raise ModelError(
                f"'{name}' holds at t = {time:g}, but not in this form at every time. A simulation takes "
                "conditions at the first time only: deactivate it. If it is meant for all times, declare it "
                "as a Constraint indexed by the ContinuousSet, with a rule."
            )
        self._at_start.append((name, formula))

    def _add_running(self, name: str, pieces: Pieces) -> Relation | None:
        self._running_at_start.add(pieces[0][1].retimed(NOW, self.points[0]))
        relation = self._relation(name, pieces)
        if relation:
            self.equations.running.append(relation)
        return relation

    def _relation(self, name: str, pieces: Pieces) -> Relation | None:
        """None for an equation between numbers that holds."""
        residual = as_sx(self.translator.translate(name, pieces)[0].selected)
        if residual.is_zero():
            return None
        return Relation(name, residual)

    def finish(self) -> Equations:
        start, later = self.points[0], set(self.points[1:])
        for formula, copies in self._copies.items():
            # One copy at the last time could as well be a final condition.
            repeated = len(copies) > 1 or self._has_copy_at_start(formula, copies)
            if repeated and copies.keys() >= later:
                name = next(iter(copies.values()))
                relation = self._add_running(name, [(start, formula)])
                if relation and start not in copies and not self._has_copy_at_start(formula, copies):
                    self._absent[formula.retimed(NOW, start)] = relation
                self.translator.between_points.without_rule.append(name)
            else:
                for time, name in copies.items():
                    self._add_instant(name, time, formula.retimed(NOW, time))
        for name, formula in self._at_start:
            self._absent.pop(formula, None)
            if formula.sense == "==" and formula not in self._running_at_start:
                relation = self._relation(name, [(start, formula.retimed(start, NOW))])
                self.equations.initial.extend([relation] if relation else [])
        self.equations.absent_first = list(self._absent.values())
        return self.equations

    def _has_copy_at_start(self, formula: Formula, copies: dict[Any, str]) -> bool:
        """At the first time, `x[t] - x[0]` looks like another equation than it does later."""
        start = self.points[0]
        return start not in copies and start in self._copies.get(formula.retimed(start, NOW), {})
