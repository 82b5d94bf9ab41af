"""The semi-explicit DAE that the integrator follows: x' = f(v), 0 = g(v).

A *point* v holds the time, the states x, the algebraic unknowns z, the parameters and the criteria's modes.
The parameters and modes are its *constants*, which change at events only.
"""

from functools import cached_property, partial

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Settings
from pyomo_daeo.criteria.registry import all_criteria, companions_of, prepared
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero, regroup_entropy
from pyomo_daeo.graph.model import Check, Model, Relation, Unknown, with_residuals
from pyomo_daeo.graph.symbols import column, dense, entry_keys, symbol_keys
from pyomo_daeo.integrate.checks import Checks
from pyomo_daeo.integrate.outputs import Outputs
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.steps.roots import POWERS, RootDomain, Roots
from pyomo_daeo.integrate.structure.coupling import coupled_parts
from pyomo_daeo.integrate.structure.reduction import eliminate_explicit
from pyomo_daeo.integrate.structure.written import WrittenModel


class System:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.written = WrittenModel(prepared(model))
        reduced = eliminate_explicit(self.written)
        self.roots, self.output_names = Roots(reduced, self.written.holds(*POWERS)), list(model.outputs)
        model, rates, outputs = self.roots.apply(reduced)
        self.points, self.parameters, self.settings = model.points, model.parameters, settings
        self.initial_equations = model.initial_equations
        self.criteria = all_criteria(model, settings)
        self.states = [state.unknown for state in model.states]
        self.algebraics, self.equations = list(model.algebraics), list(model.equations)
        self.outputs = column([outputs, *(check.residual for check in model.checks)])
        # The rates as the model has them, with the derived symbols.
        self.written_rates = rates
        self.roots.write_out([pair for criterion in self.criteria for pair in criterion.derived])
        self.companions = companions_of(model, self.criteria)
        for companion in self.companions:
            parts = coupled_parts(self.equations, self.criteria, self.algebraics)
            companion.rewrite(self.equations, self.states, parts)
        self.rates = self._place_derived(rates)
        self.outputs, checked = self.outputs[: len(self.output_names), :], self.outputs[len(self.output_names) :, :]
        self._lay_out(model.time, model.checks, checked)

    def _lay_out(self, time: ca.SX, checks: list[Check], checked: ca.SX) -> None:
        plain = [self.written.states, *(unknown.symbol for unknown in self.algebraics)]
        self.unknowns = column([*plain, *(criterion.unknowns for criterion in self.criteria)])
        constants = [*(parameter.symbol for parameter in self.parameters), *(c.mode for c in self.criteria)]
        self.symbols = column([time, self.unknowns, *constants])
        self.checks = Checks(checks, checked, self.symbols)
        self.size, self.differential = self.unknowns.numel(), len(self.states)
        self.moving = slice(1, 1 + self.size)
        self.parameter_places = slice(1 + self.size, 1 + self.size + len(self.parameters))
        self.names = [unknown.name for unknown in (*self.states, *self.algebraics)]
        self.names += [c.name for c in self.criteria for _ in range(c.unknowns.numel())]
        self.views = [self.places(column([c.parameters, c.unknowns, c.mode])) for c in self.criteria]
        self.residuals = column([*(e.residual for e in self.equations), *(c.equations for c in self.criteria)])
        rhs = dense(column([self.mixed(self.rates), self.residuals]))
        # A criterion's equations share much with its derived values. Elsewhere the search costs more than it saves.
        self.rhs = ca.cse(rhs) if self._uses_derived else rhs
        self.domain = RootDomain(self.roots, self.symbols, self.unknowns)

    def _place_derived(self, rates: ca.SX) -> ca.SX:
        """Replace derived symbols by their values. One that a criterion uses becomes an unknown."""
        derived = [(c.name, symbol, value) for c in self.criteria for symbol, value in c.derived]
        self._uses_derived = False
        if not derived:
            return rates
        needed = set(symbol_keys(column([c.parameters for c in self.criteria])))
        relations = (*self.equations, *self.initial_equations)
        used = needed.union(symbol_keys(column([rates, *(r.residual for r in relations)])))
        for symbol, reason in (pair for criterion in self.criteria for pair in criterion.undefined):
            if symbol.element_hash() in used:
                raise ModelError(reason)
        self._uses_derived, replaced = any(symbol.element_hash() in used for _, symbol, _ in derived), []
        for name, symbol, value in derived:
            if symbol.element_hash() in needed:
                self.algebraics.append(Unknown(symbol.name(), symbol, 0.0))
                self.equations.append(Relation(name, symbol - value))
            else:
                replaced.append((symbol, value))
        symbols, values = (column(side) for side in zip(*replaced, strict=True))
        old = column([rates, *(relation.residual for relation in self.equations + self.initial_equations)])
        expressions, self.outputs = ca.substitute([old, self.outputs], [symbols], [values])
        rates, residuals = ca.vertsplit(expressions, [0, rates.size1(), old.size1()])
        new = iter(ca.vertsplit(residuals))
        self.equations = with_residuals(self.equations, new)
        self.initial_equations = with_residuals(self.initial_equations, new)
        return rates

    def mixed(self, rates: ca.SX) -> ca.SX:
        """The rates that the states follow, given the model's own. They differ only in a system that can slide."""
        return rates

    def clear_corrections(self, point: np.ndarray) -> None:
        """Put a point exactly onto the ties along which it slides. Else a stage at a step's start is unstable."""

    @cached_property
    def _by_rate(self) -> dict[int, Unknown]:
        pairs = zip(ca.vertsplit(self.rates), self.states, strict=True)
        return {rate.element_hash(): state for rate, state in pairs if not rate.is_constant()}

    def state_with_rate(self, expression: ca.SX) -> Unknown | None:
        return self._by_rate.get(expression.element_hash())

    @cached_property
    def place(self) -> dict[int, int]:
        """By its symbol's key, the place of each entry of a point."""
        return {key: index for index, key in enumerate(entry_keys(self.symbols))}

    def places(self, symbols: ca.SX) -> np.ndarray:
        return np.array([self.place[key] for key in entry_keys(symbols)], dtype=int)

    def states_in(self, expression: ca.SX) -> np.ndarray:
        """The places of the states that an expression uses."""
        places = self.places(column(ca.symvar(expression)))
        return places[(places > 0) & (places <= self.differential)]

    def with_view(self, point: np.ndarray, index: int, view: np.ndarray) -> np.ndarray:
        """A copy of the point, with a criterion's unknowns and mode taken from a view."""
        point, first = point.copy(), self.criteria[index].own.start
        point[self.views[index][first:]] = view[first:]
        return point

    def with_inputs(self, point: np.ndarray) -> np.ndarray:
        """A copy of the point, with the parameters' values from its time on."""
        point = point.copy()
        pieces = (max(np.searchsorted(p.times, point[0], side="right") - 1, 0) for p in self.parameters)
        point[self.parameter_places] = [p.values[piece] for p, piece in zip(self.parameters, pieces, strict=True)]
        return point

    @cached_property
    def algebraic(self) -> SquareSystem:
        """g = 0, for z."""
        return SquareSystem(
            self.rhs[self.differential :, :], list(range(1 + self.differential, 1 + self.size)), self.place
        )

    @cached_property
    def guards(self) -> Buffered:
        return Buffered(self.symbols, [dense(column([c.guards for c in self.criteria]))])

    def completed(self, outputs: ca.SX) -> ca.SX:
        """Some of the `outputs` in the symbols of a point alone, once the run is over."""
        reported = [criterion.reported() for criterion in self.criteria]
        symbols, values = (column([pair[side] for pair in reported]) for side in (0, 1))
        return ca.substitute(outputs, symbols, values) if symbols.numel() else outputs

    def final_outputs(self) -> Outputs:
        outputs = self.outputs
        if self.written.holds(ca.OP_LOG):
            outputs = finite_at_zero(regroup_entropy(outputs))
        build = partial(ca.Function, "f", [self.symbols], [dense(self.completed(outputs))])
        return Outputs(build, self.written.output_places)
