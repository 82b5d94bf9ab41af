"""Reads a Pyomo model into the symbolic `Model`, and leaves it as it was."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import casadi as ca

from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.complements import with_squared_complements
from pyomo_daeo.graph.model import Argmin, Model, Relation, State, Unknown
from pyomo_daeo.modeling.arcs import with_expanded_arcs
from pyomo_daeo.modeling.reading.actions.held import flags_among, held_variables
from pyomo_daeo.modeling.reading.algebra import as_sx, symbols_in
from pyomo_daeo.modeling.reading.embedded import read_blocks
from pyomo_daeo.modeling.reading.equations import Equations, read_equations
from pyomo_daeo.modeling.reading.external import refuse_external_functions
from pyomo_daeo.modeling.reading.given.differences import difference_equations
from pyomo_daeo.modeling.reading.idle_branches import with_defined_condition
from pyomo_daeo.modeling.reading.inputs import read_inputs, read_symbolic
from pyomo_daeo.modeling.reading.inventory import Inventory
from pyomo_daeo.modeling.reading.outer_inequalities import limits_on_decisions
from pyomo_daeo.modeling.reading.outputs import read_aliases, read_outputs
from pyomo_daeo.modeling.reading.start.initial import complete_start
from pyomo_daeo.modeling.reading.start.pins import Pin, add_pins
from pyomo_daeo.modeling.reading.symbolic_time import tracing
from pyomo_daeo.modeling.reading.translator import Translator


@dataclass
class Reading:
    """A `Model`, and how it relates to the Pyomo model."""

    model: Model
    locations: list[tuple[int, int]]  # for each symbolic member: the index of its Parameter and of its piece
    aliases: dict[str, str]  # the output that each Reference stands for
    omitted: dict[str, str]  # why a Var or Expression is not among the outputs
    limits: list  # the ignored inequalities that use a decision
    source: Any  # the Pyomo model or block


def read(m: Any, inputs: Any = None, symbolic: Iterable = ()) -> Reading:
    """`symbolic` lists the members of `Param`s and `Var`s that stay parameters of the model."""
    with tracing.clock_support():
        return Reader(m, inputs, symbolic).finish()


class Reader:
    """Reads in two stages, both under `tracing.clock_support()`.

    In between, `translator` can translate further expressions, and states with their equations can be added
    to `model` and `equations`. Whatever those use is then part of the model.
    """

    def __init__(self, m: Any, inputs: Any = None, symbolic: Iterable = ()) -> None:
        self._source, inventory = m, _take_inventory(m)
        refuse_external_functions(inventory)
        self.places = read_symbolic(symbolic, inventory)
        self.translator = Translator(inventory, read_inputs(inputs, inventory), self.places)
        self.translator.between_points.check_blocks()
        self.model = Model(self.translator.time, [float(point) for point in self.translator.points])
        self.model.blocks = read_blocks(self.translator)
        self.equations: Equations = read_equations(self.translator)
        self._used: set[int] = {self.model.time.element_hash()}
        self._embedded: set[int] = set()
        self._pins: list[Pin] = []

    def finish(self) -> Reading:
        translator, model = self.translator, self.model
        model.equations = self.equations.running
        first = self.equations.initial + [variant for variant, _ in self.equations.variants]
        residuals = [relation.residual for relation in model.equations + first]
        self._use(residuals + [expression for block in model.blocks for expression in block.expressions()])
        self._add_differences()
        self._use_inputs()
        self._settle_blocks()
        self._add_states()
        self._add_algebraics()
        self._hold_assigned()
        translator.between_points.warn_of_assumptions()
        model.outputs, omitted = read_outputs(translator, self._used)
        self._add_held_values()
        if not (model.equations or model.blocks):
            raise ModelError("The model has no active equation and no embedded problem: nothing to simulate.")
        count = len(translator.parameters)
        switches = (switch for switch in translator.algebra.switches if self._is_used(switch.symbol))
        model.switches = [with_defined_condition(switch, translator.algebra) for switch in switches]
        model.bounds = self._bounds()
        add_pins(model, translator.families, self._pins)
        model.parameters = [p for p in translator.parameters[:count] if self._is_used(p.symbol)]
        complete_start(translator, model, self.equations)
        model.parameters += translator.parameters[count:]
        self._square_complements()
        inventory = translator.inventory
        aliases, limits = read_aliases(inventory), limits_on_decisions(inventory)
        return Reading(model, self._locations(), aliases, omitted, limits, self._source)

    def _square_complements(self) -> None:
        """In what takes its tolerances from its terms. A vessel takes them from its amounts."""
        model, flags = self.model, list(self.translator.algebra.flags)
        for unknown in flags_among(model, self._held_binaries):
            unknown.is_flag = True
            flags.append(unknown.symbol)
        model.switches = [with_squared_complements(switch, flags) for switch in model.switches]
        model.blocks = [with_squared_complements(b, flags) if b.is_verbatim or b.acts else b for b in model.blocks]

    def _is_used(self, symbol: ca.SX) -> bool:
        return symbol.element_hash() in self._used

    def _use(self, expressions: list[ca.SX]) -> None:
        """Count the expressions' symbols as part of the model, with those behind switches and held values."""
        behind = self.translator.algebra.behind
        while expressions:
            new = symbols_in(expressions) - self._used
            self._used |= new
            expressions = [behind[key] for key in new if key in behind]

    def _add_differences(self) -> None:
        for name, relation in self.translator.differences.items():
            if self._is_used(self.translator.unknowns[name].symbol):
                self.model.equations.append(relation)
                self._use([relation.residual])
                family = self.translator.families[name]
                self.equations.absent_first += (
                    [] if self.translator.points[0] in difference_equations(family) else [relation]
                )

    def _use_inputs(self) -> None:
        translator, symbols = self.translator, []
        for name in [*translator.inputs, *sorted(translator.symbolic)]:
            family = translator.families[name]
            if not translator.is_given(family):
                continue
            if family.kind == "param" and not family.component.mutable and not translator.was_used(name):
                raise ModelError(f"No rule uses the input '{name}'. Declare the Param with mutable=True.")
            symbols.append(as_sx(translator.term(name).selected))
        self._use(symbols)

    def _settle_blocks(self) -> None:
        for block in self.model.blocks:
            if isinstance(block, Argmin):
                block.decisions = [decision for decision in block.decisions if self._is_used(decision.symbol)]
        self.model.blocks = [block for block in self.model.blocks if block.results()]
        self._embedded = symbols_in([symbol for block in self.model.blocks for symbol in block.results()])
        self._used |= self._embedded

    def _add_states(self) -> None:
        """Make a chain of first-order states below each derivative that is used."""
        translator = self.translator
        chains: dict[str, dict[int, list[str]]] = {}
        for name in translator.derivatives:
            base, order = name, 0
            while base in translator.derivatives:
                base, step = translator.derivatives[base]
                order += step
            chains.setdefault(base, {0: [base]}).setdefault(order, []).append(name)
        for base, names in chains.items():
            orders = [order for order in names if order and any(map(self._is_needed, names[order]))]
            if orders:
                self._add_chain(base, [names.get(order, []) for order in range(max(orders) + 1)])

    def _is_needed(self, name: str) -> bool:
        """Whether a derivative is used, or is given for a variable that is used."""
        translator = self.translator
        if name in translator.differences:
            return False
        if name in translator.unknowns and self._is_used(translator.unknowns[name].symbol):
            return True
        base = translator.unknowns.get(translator.derivatives[name][0])
        return base is not None and self._is_used(base.symbol) and translator.is_given(translator.families[name])

    def _add_chain(self, base: str, names: list[list[str]]) -> None:
        chain = [self._link(base, order, alike) for order, alike in enumerate(names)]
        if chain[0].symbol.element_hash() in self._embedded:
            raise ModelError(f"'{base}' belongs to an embedded problem and may jump, so it has no derivative.")
        for lower, higher in zip(chain, chain[1:], strict=False):
            if higher is chain[-1]:
                self.model.states.append(State(lower, higher))
            else:
                self.add_state(lower, f"definition of {higher.name}", higher.symbol)

    def _link(self, base: str, order: int, names: list[str]) -> Unknown:
        """The unknown for one order of derivative, which may be declared once, twice or not at all."""
        translator = self.translator
        if not names:
            return Unknown(f"derivative {order} of {base}", ca.SX.sym(f"{base}'{order}"))
        symbols = [translator.term(name).selected for name in names]
        residuals = {name: symbol - symbols[0] for name, symbol in zip(names[1:], symbols[1:], strict=True)}
        for name, symbol in zip(names, symbols, strict=True):
            if translator.is_given(translator.families[name]):
                value = translator.given(translator.families[name])
                if value.is_number and not self._is_used(symbol):
                    self._pins.append(Pin(translator.unknowns[name], value.selected))
                else:
                    residuals[f"value of {name}"] = symbol - value.selected
        self.model.equations += [Relation(name, residual) for name, residual in residuals.items()]
        self._use([*symbols, *residuals.values()])
        return translator.unknowns[names[0]]

    def _add_algebraics(self) -> None:
        model, translator = self.model, self.translator
        taken = {u.symbol.element_hash() for state in model.states for u in (state.unknown, state.derivative)}
        wanted = self._used - taken - self._embedded
        model.algebraics = [u for u in translator.unknowns.values() if u.symbol.element_hash() in wanted]
        timeless = [u for u in model.algebraics if not translator.families[u.name].timed]
        if translator.inventory.points and timeless:
            self._keep_constant(timeless)

    def _hold_assigned(self) -> None:
        held = {unknown.name: unknown for unknown in held_variables(self.model)}
        self.model.algebraics = [unknown for unknown in self.model.algebraics if unknown.name not in held]
        for unknown in held.values():
            self.add_state(unknown, f"{unknown.name} is held", 0)
        self._held_binaries = [u for name, u in held.items() if self.translator.families[name].first.is_binary()]

    def _keep_constant(self, timeless: list[Unknown]) -> None:
        """A variable without a time index is a constant, which equations over time cannot determine."""
        determined = symbols_in([relation.residual for relation in self.equations.timeless])
        initial = symbols_in([relation.residual for relation in self.equations.initial]) - determined
        constants = [u for u in timeless if u.symbol.element_hash() in initial]
        names = {unknown.name for unknown in constants}
        self.model.algebraics = [u for u in self.model.algebraics if u.name not in names]
        for unknown in constants:
            unknown.guess = None
            self.add_state(unknown, f"{unknown.name} is constant", 0)
        # Pyomo finds a splitter's last fraction from the flows, and it does stay constant.
        rest = [u for u in timeless if not ("_expanded" in u.name and u.name.endswith(".splitfrac"))]
        rest = [u for u in rest if u.symbol.element_hash() not in initial and u.lower != u.upper]
        if len(rest) > len(self.equations.timeless):
            loose = [u for u in rest if u.symbol.element_hash() not in determined] or rest
            raise ModelError(
                f"Too few equations for {', '.join(repr(u.name) for u in loose)}: a Var without a time index "
                "needs an equation without one. Fix it, or index it by time."
            )

    def add_state(self, unknown: Unknown, equation: str, rate: Any, start: Any = None) -> None:
        """Add a state that the model does not declare, with its `rate` and perhaps its value at the `start`."""
        derivative = Unknown(f"rate of {unknown.name}", ca.SX.sym(f"{unknown.name}'"))
        self.model.states.append(State(unknown, derivative))
        self.equations.running.append(Relation(equation, derivative.symbol - rate))
        if start is not None:
            self.equations.initial.append(Relation(unknown.name, unknown.symbol - start))

    def _add_held_values(self) -> None:
        if self.translator.held:
            self._use(list(self.model.outputs.values()))
        for unknown, source in self.translator.held:
            if self._is_used(unknown.symbol):
                self.add_state(unknown, f"{unknown.name} is constant", 0, source)

    def _bounds(self) -> dict[str, tuple[float, float]]:
        """Those of the variables that the equations determine."""
        unknowns = (u for u in self.translator.unknowns.values() if u.symbol.element_hash() not in self._embedded)
        bounded = (u for u in unknowns if u.lower > -math.inf or u.upper < math.inf)
        return {u.name: (u.lower, u.upper) for u in bounded if u.name in self.model.outputs}

    def _locations(self) -> list[tuple[int, int]]:
        parameters, start, locations = self.model.parameters, self.model.points[0], []
        numbers = {parameter.name: number for number, parameter in enumerate(parameters) if parameter.source is None}
        for name, time in self.places:
            time = start if time is None else time
            if name not in numbers or not (time == start or self.translator.is_given(self.translator.families[name])):
                raise ModelError(
                    f"'{name}' at t = {time:g} follows from the model's equations, so it cannot be varied. "
                    "Name an input, a mutable Param, or a fixed initial value."
                )
            locations.append((numbers[name], bisect.bisect(parameters[numbers[name]].times, time) - 1))
        return locations


def _take_inventory(m: Any) -> Inventory:
    inventory = Inventory(m)
    if inventory.has_arcs:
        _whole, twin = with_expanded_arcs(m)  # a block refers to its model only weakly
        inventory = Inventory(twin)
    for component in inventory.unsupported:
        raise ModelError(
            f"'{component.name}' is a {component.ctype.__name__}, which cannot be simulated. Deactivate it, "
            "and write the choice with Expr_if or an ArgminBlock."
        )
    return inventory
