"""The semi-explicit DAE that the integrator follows: x' = f(v), 0 = g(v).

A *point* v holds the time, the states x, the algebraic unknowns z, the parameters and the criteria's modes.
The parameters and modes are its *constants*, which change at events only.
"""

from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from ..criteria.argmin import ArgminCriterion
from ..criteria.protocol import Criterion, Settings
from ..criteria.switch import SwitchCriterion
from ..graph.buffered import Buffered, column, entry_keys, symbol_keys
from ..graph.entropy import finite_at_zero, regroup_entropy
from ..graph.model import Argmin, Model, Relation, Unknown
from ..search.groups import independent_groups
from .algebraic import Equations
from .reduction import eliminate_explicit


def _criteria(model: Model, settings: Settings) -> Iterator[Criterion]:
    yield from map(SwitchCriterion, model.switches)
    for block in model.blocks:
        if isinstance(block, Argmin):
            yield from (ArgminCriterion(group, settings) for group in independent_groups(block)[0])
        else:
            from ..criteria.equilibrium import EquilibriumCriterion

            yield EquilibriumCriterion(block, settings)


class System:
    def __init__(self, model: Model, settings: Settings) -> None:
        model, rates = eliminate_explicit(model)
        self.points, self.parameters, self.initial_equations = (
            model.points,
            model.parameters,
            model.initial_equations,
        )
        self.criteria = list(_criteria(model, settings))
        self.states = [state.unknown for state in model.states]
        self.algebraics, self.equations = list(model.algebraics), list(model.equations)
        self.output_names, self.outputs = list(model.outputs), column(list(model.outputs.values()))
        self._place_derived(column(rates))

        plain = [unknown.symbol for unknown in (*self.states, *self.algebraics)]
        self.unknowns = column([*plain, *(criterion.unknowns for criterion in self.criteria)])
        constants = [*(parameter.symbol for parameter in self.parameters), *(c.mode for c in self.criteria)]
        self.symbols = column([model.time, self.unknowns, *constants])
        self.place = {key: index for index, key in enumerate(entry_keys(self.symbols))}
        self.size, self.differential = self.unknowns.numel(), len(self.states)
        self.moving = slice(1, 1 + self.size)
        self.parameter_places = slice(1 + self.size, 1 + self.size + len(self.parameters))
        self.names = [unknown.name for unknown in (*self.states, *self.algebraics)]
        self.names += [c.name for c in self.criteria for _ in range(c.unknowns.numel())]
        self.views = [self.places(column([c.parameters, c.unknowns, c.mode])) for c in self.criteria]
        self.residuals = column(
            [*(e.residual for e in self.equations), *(c.equations for c in self.criteria)]
        )
        self.rhs = ca.densify(ca.cse(ca.vertcat(column(rates), self.residuals)))

    def _place_derived(self, rates: ca.SX) -> None:
        """A criterion's derived symbol becomes an unknown if the model needs it, and else is only an output."""
        derived = [(c.name, symbol, value) for c in self.criteria for symbol, value in c.derived]
        if not derived:
            return
        relations = [relation.residual for relation in (*self.equations, *self.initial_equations)]
        needed = set(symbol_keys(column([rates, *relations, *(c.parameters for c in self.criteria)])))
        shown = []
        for name, symbol, value in derived:
            if symbol.element_hash() in needed:
                self.algebraics.append(Unknown(f"{name} ({symbol.name()})", symbol, 0.0))
                self.equations.append(Relation(name, symbol - value))
            else:
                shown.append((symbol, value))
        self.outputs = ca.substitute(
            self.outputs, column([s for s, _ in shown]), column([v for _, v in shown])
        )

    def places(self, symbols: ca.SX) -> np.ndarray:
        return np.array([self.place[key] for key in entry_keys(symbols)], dtype=int)

    def with_view(self, point: np.ndarray, index: int, view: np.ndarray) -> np.ndarray:
        """A copy of the point, with a criterion's unknowns and mode taken from a view."""
        point, first = point.copy(), self.criteria[index].own.start
        point[self.views[index][first:]] = view[first:]
        return point

    def with_inputs(self, point: np.ndarray) -> np.ndarray:
        """A copy of the point, with the parameters' values from its time on."""
        point = point.copy()
        pieces = (max(np.searchsorted(p.times, point[0], side="right") - 1, 0) for p in self.parameters)
        point[self.parameter_places] = [
            p.values[piece] for p, piece in zip(self.parameters, pieces, strict=True)
        ]
        return point

    @cached_property
    def algebraic(self) -> Equations:
        """g = 0, for z."""
        return Equations(
            self.rhs[self.differential :, :], list(range(1 + self.differential, 1 + self.size)), self.place
        )

    @cached_property
    def guards(self) -> Buffered:
        return Buffered(self.symbols, [ca.densify(column([c.guards for c in self.criteria]))])

    def output_function(self) -> Buffered:
        return Buffered(self.symbols, [ca.densify(finite_at_zero(regroup_entropy(self.outputs)))])
