"""Gives each `Var`, `Param` and `Expression` its meaning in CasADi symbols, on demand."""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Parameter, Relation, Unknown
from pyomo_daeo.modeling.naming import Place
from pyomo_daeo.modeling.reading.algebra import Algebra, Term, choose, symbols_in
from pyomo_daeo.modeling.reading.formula import NOW, Formula
from pyomo_daeo.modeling.reading.given.differences import difference_quotients
from pyomo_daeo.modeling.reading.given.listed_values import ListedValues, checked_number, inside
from pyomo_daeo.modeling.reading.inputs import Profile
from pyomo_daeo.modeling.reading.inventory import Family, Inventory, bounds_of, stored_value
from pyomo_daeo.modeling.reading.symbolic_time.between_points import BetweenPoints, Pieces
from pyomo_daeo.modeling.reading.symbolic_time.clock import Lag


class Translator:
    """Collects the unknowns, parameters and switches that its translations need.

    `held` lists the values that are kept from the first time on, each with the expression that sets it.
    `differences` has the equation for each derivative of a listed input.
    """

    def __init__(self, inventory: Inventory, inputs: dict[str, Profile], symbolic: list[Place]) -> None:
        self.inventory = inventory
        self.families = inventory.families
        self.points = inventory.points or [0.0]
        self.between_points = BetweenPoints(inventory, set(inputs))
        self.algebra = Algebra()
        self.time = ca.SX.sym("t")
        self.inputs = inputs
        self.symbolic = {name for name, _ in symbolic}
        self.unknowns: dict[str, Unknown] = {}
        self.parameters: list[Parameter] = []
        self.extra_outputs: dict[str, ca.SX] = {}
        self.held: list[tuple[Unknown, ca.SX]] = []
        self.differences: dict[str, Relation] = {}
        self.assigned = inventory.assigned()
        self.derivatives = inventory.derivatives()
        self.differentiated = {base for base, _ in self.derivatives.values()}
        self._clock = Term.of(self.time)
        self._terms: dict[str, Term | ModelError] = {}
        self._held_terms: dict[str, Term] = {}
        self._definitions: dict[str, Pieces | None] = {}
        self._delayed_terms: dict[Place, Term] = {}
        self._listed = ListedValues(inventory, inputs, symbolic, self.differentiated)

    def is_given(self, family: Family) -> bool:
        """Whether the values of a `Var` or `Param` are known beforehand, at every time."""
        return self._listed.is_given(family)

    def term(self, name: str) -> Term:
        """The meaning of a family at the running time. Chains of `Expression`s need no recursion."""
        stack, waiting = [name], set()
        while stack:
            top = stack[-1]
            if top not in self._terms:
                try:
                    needed = self._needs(top)
                    if needed and top in waiting:
                        raise ModelError(f"'{top}' is defined in terms of itself. Use a Var and a Constraint.")
                    if needed:
                        waiting.add(top)
                        stack.extend(needed)
                        continue
                    self._terms[top] = self._define(self.families[top])
                except ModelError as error:
                    self._terms[top] = error
            stack.pop()
        found = self._terms[name]
        if isinstance(found, ModelError):
            raise found.with_traceback(None)
        return found

    def was_used(self, name: str) -> bool:
        return name in self._terms

    def _needs(self, name: str) -> list[str]:
        if name not in self.families:
            raise ModelError(f"'{name}' is used, but is not a Var, Param or Expression of this model.")
        if name not in self._definitions:
            self._definitions[name] = self._definition(self.families[name])
        pieces = self._definitions[name] or []
        return [leaf for _, formula in pieces for leaf, _ in formula.leaves if leaf not in self._terms]

    def _definition(self, family: Family) -> Pieces | None:
        if family.name in self.inputs or family.name in self.derivatives:
            return None
        if family.kind in ("var", "param"):
            is_set = family.kind == "param" or (self.is_given(family) and family.first.fixed)
            return self._value_definition(family) if is_set else None
        if self.inventory.is_integral_over_time(family.component):
            raise ModelError(
                f"The Integral '{family.name}' is known only at the end. For its running value, "
                "add a state whose derivative is the integrand."
            )
        pieces = self.pieces(family, family.members)
        if not pieces:
            raise ModelError(f"'{family.name}' is not defined between the points of the time set.")
        return pieces

    def _value_definition(self, family: Family) -> Pieces | None:
        pieces = self.between_points.value_pieces(family)
        if pieces is None or family.name not in self.symbolic:
            return pieces
        starts = {*family.members, *self.inventory.timetable.starts.values()}
        if any(formula.uses_time or start not in starts for start, formula in pieces):
            raise ModelError(
                f"'{family.name}' is a function of time, so its members cannot vary one by one. "
                "List its values, or write it as an Expression of mutable Params."
            )
        return None

    def pieces(self, family: Family, members: dict[Any, Any]) -> Pieces:
        formulas = {time: self.between_points.formula(family.kind, member) for time, member in members.items()}
        return self.between_points.pieces(family.name, family, formulas)

    def _define(self, family: Family) -> Term:
        pieces = self._definitions[family.name]
        if pieces is not None:
            return self.translate(family.name, pieces)[0]
        if family.name in self.derivatives:
            return self._derivative(family)
        if self.is_given(family):
            return self.given(family)
        return Term.of(self._unknown(family).symbol)

    def _derivative(self, family: Family) -> Term:
        base = self.families[self.derivatives[family.name][0]]
        if base.name in self.derivatives or not self.is_given(base):
            return Term.of(self._unknown(family).symbol)
        term, fixed = self.term(base.name), {member.value for member in base.members.values() if member.fixed}
        if not term.is_number and symbols_in([term.selected]) == {self.time.element_hash()}:
            return Term.of(ca.jacobian(term.selected, self.time))
        is_as_built = base.name not in self.inputs and base.name not in self.symbolic
        if len(fixed) > 1 and is_as_built and (steps := difference_quotients(family, self.inventory.timetable)):
            symbol, quotient = self._unknown(family).symbol, self.schedule(f"quotient for {family.name}", steps)
            self.differences[family.name] = Relation(
                f"difference equation of {family.name}", symbol - quotient.selected
            )
            return Term.of(symbol)
        if not term.is_number or (len(fixed) > 1 and base.name not in self.inputs):
            raise ModelError(
                f"'{base.name}' is fixed or listed at every time, so its derivative '{family.name}' is not "
                "defined. Give it by a Constraint or a smooth rule of time, or fix it at the first time only."
            )
        return self.algebra.number(0.0)

    def _unknown(self, family: Family) -> Unknown:
        first = family.first
        is_decision = family.owner is not None and all(m.is_integer() for m in family.members.values())
        if not (is_decision or family.name in self.assigned or all(m.is_continuous() for m in family.members.values())):
            if not any(member.is_integer() for member in family.members.values()):
                raise ModelError(
                    f"The domain of '{family.name}' is a set of values, which cannot be searched. In an ArgminBlock, "
                    "declare a Binary for each value, require their sum to be 1, and use the sum of each times its "
                    "value. For whole numbers without gaps, use within=Integers and bounds."
                )
            raise ModelError(
                f"'{family.name}' is an integer variable, and only continuous ones can be solved for. "
                "Fix it, or make it a decision of an ArgminBlock, with the domain Binary or Integers at every time."
            )
        guess = None if first.value is None or not math.isfinite(first.value) else float(first.value)
        # Bounds that differ between the points hold in between only as far as all of them do.
        lows, highs = zip(*map(bounds_of, family.members.values()), strict=True)
        low, high = bounds_of(first)
        if (low, high) != (min(lows), max(highs)) and family.name not in self.differentiated:
            guess = guess if guess is not None and low < guess < high else inside(low, high)
        unknown = Unknown(family.name, ca.SX.sym(family.name), guess, min(lows), max(highs))
        self.unknowns[family.name] = unknown
        return unknown

    def given(self, family: Family) -> Term:
        """The listed values of a `Param`, fixed `Var` or input."""
        return self.schedule(family.name, self._listed.steps(family), keep=family.name in self.symbolic)

    def schedule(self, name: str, steps: list[tuple[float, float]], keep: bool = False) -> Term:
        """A piecewise-constant value. Unless `keep`, equal steps merge, and a constant is a number."""
        if not keep:
            steps = [step for k, step in enumerate(steps) if k == 0 or step[1] != steps[k - 1][1]]
            if len(steps) == 1:
                return self.algebra.number(steps[0][1])
        times, values = [float(time) for time, _ in steps], [value for _, value in steps]
        self.parameters.append(Parameter(name, ca.SX.sym(name), times, values))
        if not keep and set(values) == {0, 1}:
            self.algebra.flags.append(self.parameters[-1].symbol)
        return Term.of(self.parameters[-1].symbol)

    def translate(self, where: str, pieces: Pieces) -> list[Term]:
        """The results of formulas that follow one another in time. Numbers that change become parameters."""
        forms: dict[Formula, Pieces] = {}
        for start, formula in pieces:
            forms.setdefault(formula._replace(numbers=()), []).append((start, formula))
        if len({(form.sense, len(form.roots)) for form in forms}) > 1:
            raise ModelError(f"'{where}' changes between equation and inequality over time. Use Expr_if.")
        results: list[Term] = []
        for form, alike in forms.items():
            starts = [pieces[0][0], *(start for start, _ in alike[1:])]
            columns = zip(*(formula.numbers for _, formula in alike), strict=True)
            values = [self.schedule(where, list(zip(starts, column, strict=True))) for column in columns]
            terms = self.evaluate(where, form, values, lambda place: self.leaf(where, place))
            if results:
                own = {start for start, _ in alike}
                holds = self.schedule(where, [(start, float(start in own)) for start, _ in pieces])
                terms = [choose(holds, new, old) for new, old in zip(terms, results, strict=True)]
            results = terms
        return results

    def evaluate(self, where: str, formula: Formula, values: list[Term], leaf: Callable[[Place], Term]) -> list[Term]:
        """Carry out one formula, with `values` for its numbers and `leaf` to look up its leaves."""
        terms = self.algebra.carry_out(where, formula, values, leaf, self._clock)
        return [terms[k] for k in formula.roots]

    def leaf(self, where: str, place: Place) -> Term:
        name, time = place
        if time is None or time == NOW or name not in self.families:
            return self.term(name)
        if isinstance(time, Lag):
            return self._delayed(where, name, time)
        family = self.families[name]
        is_set = family.kind == "param" or getattr(family.members.get(time), "fixed", False)
        if is_set and name not in self.symbolic and name not in self.inputs:
            return self.algebra.number(checked_number(stored_value(family, time), name))
        if time != self.points[0]:
            raise ModelError(
                f"'{where}' uses '{name}' at t = {time:g} together with other times. An equation may use "
                "only the current time and the first: write a difference or a lag with a DerivativeVar."
            )
        return self._held(name)

    def _delayed(self, where: str, name: str, lag: Lag) -> Term:
        """An input at an earlier time. Before the start it has its first value."""
        term = self.term(name)
        if term.is_number or (name, lag) in self._delayed_terms:
            return self._delayed_terms.get((name, lag), term)
        inside = symbols_in([term.selected]) - {self.time.element_hash()}
        sources = [parameter for parameter in self.parameters if parameter.symbol.element_hash() in inside]
        if len(sources) < len(inside):
            raise ModelError(
                f"'{where}' uses '{name}' {lag.length:g} earlier. Only an input can have a dead time, and "
                "without abs or Expr_if: approximate this one by lags, with DerivativeVars."
            )
        self.parameters += (delayed := [source.delayed(lag.length) for source in sources])
        old, new = [self.time, *(p.symbol for p in sources)], [self.time - lag.length, *(p.symbol for p in delayed)]
        self._delayed_terms[name, lag] = Term(*ca.substitute([term.selected, term.blended], old, new))
        return self._delayed_terms[name, lag]

    def _held(self, name: str) -> Term:
        term = self.term(name)
        if term.is_number:
            return term
        if name not in self._held_terms:
            guess = self.unknowns[name].guess if name in self.unknowns else None
            unknown = Unknown(f"{name} at the start", ca.SX.sym(f"{name}@start"), guess)
            self.held.append((unknown, term.selected))
            self.algebra.behind[unknown.symbol.element_hash()] = term.selected
            self._held_terms[name] = Term.of(unknown.symbol)
        return self._held_terms[name]
