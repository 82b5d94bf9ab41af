"""Expressions of a whole run: of values at points of the time set, of `Integral`s and of parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Functional, Sample
from pyomo_daeo.modeling.naming import Place
from pyomo_daeo.modeling.reading.algebra import Term, as_sx
from pyomo_daeo.modeling.reading.formula import Formula
from pyomo_daeo.modeling.reading.inventory import Family
from pyomo_daeo.modeling.reading.outer.integrals import add_quadrature
from pyomo_daeo.modeling.reading.outputs import inline
from pyomo_daeo.modeling.reading.reader import Reader, Reading
from pyomo_daeo.modeling.reading.symbolic_time import tracing
from pyomo_daeo.modeling.reading.translator import Translator

Formulas = Callable[[Translator], Sequence[tuple[str, Formula]]]
"""What gives the wanted formulas, each with a name for messages."""


def read_functional(m: Any, inputs: Any, symbolic: list, formulas: Formulas) -> tuple[Reading, Functional]:
    """Read a model together with expressions of its run. A formula gives one result for each of its roots."""
    with tracing.clock_support():
        reader = Reader(m, inputs, symbolic)
        sampler = _Sampler(reader)
        named = [
            (name, as_sx(term.selected))
            for name, formula in formulas(reader.translator)
            for term in sampler.evaluate(name, formula)
        ]
        reading = reader.finish()
    reading.model.outputs.update(sampler.integrals)
    for sample in sampler.samples.values():
        if sample.parameter is None and sample.name not in reading.model.outputs:
            reason = reading.omitted.get(sample.name, "It is no result of the model.")
            raise ModelError(f"'{sample.name}' is used, but the simulation gives it no value. {reason}")
    results = inline(reader.translator, ca.vcat([result for _, result in named]), set())
    return reading, Functional([name for name, _ in named], results, list(sampler.samples.values()))


class _Sampler:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.translator = reader, reader.translator
        self.samples: dict[Place, Sample] = {}
        self.integrals: dict[str, ca.SX] = {}
        self._terms: dict[Place, Term] = {}

    def evaluate(self, where: str, formula: Formula) -> list[Term]:
        """Named expressions are written out, from the innermost on, so that long chains need no recursion."""
        stack: list[tuple[Place, Formula | None]] = [(place, None) for place in formula.leaves]
        opened = set()
        while stack:
            place, inner = stack.pop()
            if place in self._terms:
                continue
            if inner is not None:
                self._terms[place] = self._apply(place[0], inner)[0]
            elif (inner := self._definition(where, place)) is None:
                self._terms[place] = self._leaf(where, place)
            elif place in opened:
                raise ModelError(f"'{place[0]}' is defined in terms of itself. Use a Var and a Constraint.")
            else:
                opened.add(place)
                stack += [(place, inner), *((leaf, None) for leaf in inner.leaves)]
        return self._apply(where, formula)

    def _apply(self, where: str, formula: Formula) -> list[Term]:
        numbers = [self.translator.algebra.number(number) for number in formula.numbers]
        return self.translator.evaluate(where, formula, numbers, self._terms.__getitem__)

    def _definition(self, where: str, place: Place) -> Formula | None:
        family = self.translator.families.get(place[0])
        if family is None or family.kind not in ("var", "param", "expression", "objective"):
            raise ModelError(f"{where} uses '{place[0]}', which is not a Var, Param or Expression of this model.")
        if family.kind in ("var", "param") or self.translator.inventory.is_integral_over_time(family.component):
            return None
        return self.translator.between_points.formula("expression", family.members[place[1]])

    def _leaf(self, where: str, place: Place) -> Term:
        translator, (name, time) = self.translator, place
        family, parameter = translator.families[name], None
        if translator.inventory.is_integral_over_time(family.component):
            self.integrals[name], time = add_quadrature(self.reader, family), translator.points[-1]
        elif translator.is_given(family):
            if name not in translator.symbolic and name not in translator.inputs:
                # Its number is listed, unless a rule makes it of something that is varied.
                if not self._follows_varied(family):
                    return translator.leaf(where, place)
            elif (term := translator.term(name)).is_number:
                return term
            else:
                parameter = next((p for p in translator.parameters if ca.is_equal(p.symbol, term.selected)), None)
        time = float(translator.points[0] if time is None else time)
        sample = self.samples[place] = Sample(name, time, ca.SX.sym(name), parameter)
        return Term.of(sample.symbol)

    def _follows_varied(self, family: Family) -> bool:
        translator = self.translator
        if not family.timed:
            return False
        try:
            pieces = translator.between_points.value_pieces(family) or []
        except ModelError:
            return False
        return any(formula.leaves for _, formula in pieces) or (
            family.kind == "var" and not all(member.fixed for member in family.members.values())
        )
