"""The outer problem of a model: its objective, and what limits the decisions."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.reading.formula import NOW, Formula, flatten, flatten_relation, sense_of
from pyomo_daeo.modeling.reading.inventory import Inventory, bounds_of
from pyomo_daeo.modeling.reading.translator import Translator


class OuterProblem:
    """Everything active outside the `ArgminBlock`s that the simulation does not see to."""

    def __init__(self, m: Any, decisions: list) -> None:
        self._inventory = inventory = Inventory(m)
        self._decided = {inventory.naming.of(decision) for decision in decisions}
        if len(self._decided) < len(decisions):
            raise ModelError("A decision is listed twice. List each once.")
        objectives = list(inventory.outer("objective"))
        if len(objectives) != 1:
            found = ", ".join(repr(objective.name) for objective in objectives) or "none"
            raise ModelError(f"optimize needs one active Objective outside the ArgminBlocks, but finds {found}.")
        self.objective = objectives[0]
        self.sign = 1.0 if self.objective.sense == pyo.minimize else -1.0
        constraints = list(inventory.outer("constraint"))
        self._conditions = self._find_conditions([c for c in constraints if sense_of(c.expr) == "=="])
        self._constraints = [c for c in constraints if sense_of(c.expr) != "=="] + self._conditions
        self.equal: list[bool] = []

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
        # Copies of one equation at every time, as in a ConstraintList, belong to the dynamics.
        for alike in copies.values():
            if len(alike) == 1 or not {time for time, _ in alike} >= set(points[1:]):
                conditions += [equation for time, equation in alike if time != points[0]]
        return conditions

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
        try:
            for condition in self._conditions:
                condition.deactivate()
            yield
        finally:
            for condition in self._conditions:
                condition.activate()

    def formulas(self, translator: Translator) -> list[tuple[str, Formula]]:
        """The objective, and then the constraints. Sets `equal` for each of their residuals."""
        naming = self._inventory.naming
        relations = [(constraint.name, constraint.expr) for constraint in self._constraints]
        limits = [(name, flatten_relation(expr, naming)) for name, expr in (*relations, *self._bounds(translator))]
        self.equal = [formula.sense == "==" for _, formula in limits for _ in formula.roots]
        return [(self.objective.name, flatten(self.sign * self.objective.expr, naming)), *limits]

    def _bounds(self, translator: Translator) -> Iterator[tuple[str, Any]]:
        """The bounds of the variables that the model's equations determine."""
        for family in self._inventory.of_kind("var"):
            is_unknown = family.name in translator.unknowns or family.name in translator.differentiated
            if family.owner is not None or not is_unknown:
                continue
            for time, var in family.members.items():
                if not (var.fixed or (family.name, time) in self._decided):
                    low, high = bounds_of(var)
                    yield from [(f"the lower bound of {var.name}", var >= low)] * (low > -math.inf)
                    yield from [(f"the upper bound of {var.name}", var <= high)] * (high < math.inf)
