"""The outer problem of a model: its objective, and what limits the decisions."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import PathLimit
from pyomo_daeo.modeling.reading.formula import NOW, Formula, flatten, flatten_relation, sense_of
from pyomo_daeo.modeling.reading.given.input_ties import take_ties, ties_in
from pyomo_daeo.modeling.reading.inputs import read_inputs
from pyomo_daeo.modeling.reading.inventory import Family, Inventory, bounds_of
from pyomo_daeo.modeling.reading.outer.path_limits import read_path_limits
from pyomo_daeo.modeling.reading.symbolic_time.between_points import BetweenPoints
from pyomo_daeo.modeling.reading.symbolic_time.rules import has_rule
from pyomo_daeo.modeling.reading.symbolic_time.tracing import clock_support
from pyomo_daeo.modeling.reading.translator import Translator


class OuterProblem:
    """Everything active outside the `ArgminBlock`s that the simulation does not see to.

    `decisions` are those given, and the unfixed members that are tied to them.
    """

    def __init__(self, m: Any, decisions: list, inputs: Any) -> None:
        self._inventory = inventory = Inventory(m)
        self._decided = {inventory.naming.of(decision) for decision in decisions}
        if len(self._decided) < len(decisions):
            raise ModelError("A decision is listed twice. List each once.")
        objectives = list(inventory.outer("objective"))
        if len(objectives) != 1:
            found = ", ".join(repr(objective.name) for objective in objectives) or "none"
            raise ModelError(f"optimize needs one active Objective outside the ArgminBlocks, but finds {found}.")
        self.objective, self.decisions = objectives[0], list(decisions)
        self.sign = 1.0 if self.objective.sense == pyo.minimize else -1.0
        states = {base for base, _ in inventory.derivatives().values()}
        controls = {name for name, _ in self._decided} - states
        self._targets = list(self._fixed_later(states, controls | read_inputs(inputs, inventory).keys()))
        self._between_points = BetweenPoints(inventory, set())
        self._conditions = self._take_ties(controls, states)
        constraints = list(inventory.outer("constraint"))
        with self.hidden():
            self._conditions += self._find_conditions([c for c in constraints if sense_of(c.expr) == "=="])
        self._constraints = [c for c in constraints if sense_of(c.expr) != "=="] + self._conditions
        self.equal: list[bool] = []
        self.path_limits: list[PathLimit] = []

    def _fixed_later(self, states: set[str], inputs: set[str]) -> Iterator[Any]:
        """The members that are fixed after the first time, of variables that the equations determine."""
        start, acting = self._inventory.points[:1], set(self._inventory.timetable.acting)
        for family in self._inventory.of_kind("var"):
            fixed = {time for time, var in family.members.items() if var.fixed}
            if not family.timed or family.name in inputs or family.owner is not None:
                continue
            if family.name in states:
                # With two points, a state that is fixed at both is an input only if it stays the same.
                is_constant = len({var.value for var in family.members.values()}) == 1
                is_input = len(fixed) == len(family.members) and (len(fixed) > 2 or is_constant)
            else:
                is_input = start[0] in fixed or fixed >= acting or self._is_tied(family)
            yield from () if is_input else (family.members[time] for time in sorted(fixed - set(start)))

    def _is_tied(self, family: Family) -> bool:
        is_fixed = any(var.fixed for var in family.members.values())
        return is_fixed and any(name for name, _ in ties_in(self._inventory, {family.name}))

    def _take_ties(self, controls: set[str], states: set[str]) -> list:
        """The ties among decisions. Those of other inputs are left to the reader."""
        naming, found = self._inventory.naming, []
        fixed = {f.name for f in self._inventory.of_kind("var") if any(var.fixed for var in f.members.values())}
        for name, ties in take_ties(self._inventory, controls | (fixed - states)).items():
            found += ties if name in controls else []
        for var in (var for tie in found for var in identify_variables(tie.expr, include_fixed=False)):
            if naming.of(var) not in self._decided:
                self._decided.add(naming.of(var))
                self.decisions.append(var)
        return found

    def _find_conditions(self, equations: list) -> list:
        """The equations for the decisions to meet: those among decisions alone, or at single times."""
        naming, points = self._inventory.naming, self._inventory.points
        conditions, copies = [], defaultdict(list)
        for equation in equations:
            places = {naming.of(var): var.fixed for var in identify_variables(equation.expr)}
            times = {place[1] for place, fixed in places.items() if not (fixed or place in self._decided)}
            if not times and not self._decided.isdisjoint(places) and not self._is_dynamic(equation, places):
                conditions.append(equation)
            elif times - {None} and naming.of(equation)[1] is None:
                time = max(times - {None})
                copies[flatten_relation(equation.expr, naming).retimed(time, NOW)].append((time, equation))
            elif times - {None} and naming.of(equation)[1] != points[0] and self._holds_at_instants(equation):
                conditions.append(equation)
        # Copies of one equation at every time, as in a ConstraintList, belong to the dynamics.
        for alike in copies.values():
            if len(alike) == 1 or not {time for time, _ in alike} >= set(points[1:]):
                conditions += [equation for time, equation in alike if time != points[0]]
        return conditions

    def _holds_at_instants(self, equation: Any) -> bool:
        """Whether its rule skips all time but a few points, as in `m.x[t] == 3 if t == 2 else Constraint.Skip`."""
        family, points = self._inventory.families[self._inventory.naming.of(equation)[0]], self._inventory.points
        if not has_rule(family) or family.switched_off or len(family.members) >= max(len(points) - 1, 2):
            return False
        with clock_support():
            return not self._between_points.spans(family)

    def _is_dynamic(self, equation: Any, places: dict) -> bool:
        """Whether it opens an equation over time, with a decision for its initial value."""
        families = [self._inventory.families.get(name) for name, _ in places]
        return self._inventory.naming.of(equation)[1] is not None and any(
            not (member.fixed or (family.name, time) in self._decided)
            for family in filter(None, families)
            for time, member in family.members.items()
        )

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Keep the conditions from the reader, which takes every equation for a part of the dynamics."""
        conditions = list(self._conditions)
        try:
            for condition in conditions:
                condition.deactivate()
            for var in self._targets:
                var.fixed = False
            yield
        finally:
            for condition in conditions:
                condition.activate()
            for var in self._targets:
                var.fixed = True

    def formulas(self, translator: Translator) -> list[tuple[str, Formula]]:
        """The objective, and then the constraints. Sets `equal` for each of their residuals."""
        naming = self._inventory.naming
        relations = [(member.name, naming.of(member)[0], member.expr) for member in self._constraints]
        relations += [(f"the fixed value of {var.name}", "", var == var.value) for var in self._targets]
        bounds = list(self._bounds(translator))
        formulas = [flatten_relation(relation[2], naming) for relation in relations + bounds]
        by_family = [(relation[1], formula) for relation, formula in zip(relations + bounds, formulas, strict=True)]
        self.path_limits = read_path_limits(translator, [pair for pair in by_family if pair[1].sense != "=="])
        limits = [(name, formula) for (name, *_), formula in zip(relations + bounds, formulas, strict=True) if name]
        self.equal = [formula.sense == "==" for _, formula in limits for _ in formula.roots]
        return [(self.objective.name, flatten(self.sign * self.objective.expr, naming)), *limits]

    def _bounds(self, translator: Translator) -> Iterator[tuple[str, str, Any]]:
        """The bounds of the variables that the model's equations determine. Those of given members have no name."""
        for family in self._inventory.of_kind("var"):
            is_unknown = family.name in translator.unknowns or family.name in translator.differentiated
            if family.owner is not None or not is_unknown:
                continue
            for time, var in family.members.items():
                is_given, (low, high) = var.fixed or (family.name, time) in self._decided, bounds_of(var)
                sides = [("the lower bound", var >= low, low), ("the upper bound", var <= high, high)]
                for side, expr, bound in [("the bounds", var == low, low)] if low == high else sides:
                    if math.isfinite(bound):
                        yield "" if is_given else f"{side} of {var.name}", f"{side} of {family.name}", expr
