"""A model as it is written, in one listing. What most rows of a large model say is read from that, all at once."""

import math
from itertools import accumulate

import casadi as ca
import numpy as np

from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.model import Model
from pyomo_daeo.graph.symbols import column, dense, scalar_column, triplets


class WrittenModel:
    """The `explicit_states` have a derivative that one equation gives, and that no other nor any block uses.

    `rates` has their values, and the derivatives of the `open_states`, which the `open_rows` of the equations are left
    to find. Unless it `mentions_rates`, no other expression holds an explicit derivative. The `formulas` are the
    outputs that are neither a state nor a derivative.
    """

    def __init__(self, model: Model) -> None:
        self.model, count = model, len(model.states)
        own = [*(state.unknown.symbol for state in model.states), *(state.derivative.symbol for state in model.states)]
        self.states, self.derivatives = scalar_column(own[:count]), scalar_column(own[count:])
        others = (each.symbol for group in (model.algebraics, model.parameters) for each in group)
        self._point = column([model.time, self.states, *others])
        place, outputs = dict(zip(map(id, own), range(len(own)), strict=True)), model.outputs.values()
        formulas = [output for output in outputs if id(output) not in place]
        place.update((id(formula), k) for k, formula in enumerate(formulas, len(own)))
        self.formulas, self._output_places = column(formulas), [place[id(output)] for output in outputs]
        self._list(self._sort_initial_equations(place))
        self._find_rates()

    def _sort_initial_equations(self, place: dict[int, int]) -> list[ca.SX]:
        """Note those that are known to set a state, given its `place` by `id`. Returns the others' residuals."""
        equations, count = self.model.initial_equations, len(self.model.states)
        states = np.array([place.get(id(each.setting[0]), count) if each.setting else count for each in equations], int)
        values = np.array([each.setting[1] if each.setting else math.nan for each in equations], float)
        self._set_states, self._set_values = states, values
        self._listed_rows = (states >= count).nonzero()[0]
        return [equations[row].residual for row in self._listed_rows.tolist()]

    def _list(self, initial: list[ca.SX]) -> None:
        model = self.model
        embedded = [expression for item in (*model.switches, *model.blocks) for expression in item.expressions()]
        equations, checks = ([relation.residual for relation in group] for group in (model.equations, model.checks))
        # Where the equations end, then the blocks' expressions, and then the initial equations.
        self._ends = list(accumulate(map(len, (equations, embedded, initial))))
        self._rows = dense(column([scalar_column(equations), *embedded, *initial, *checks, self.formulas]))
        self.listing = Listing([self._rows], column([self._point, self.derivatives]))

    def _find_rates(self) -> None:
        count = len(self.model.states)
        self.rates, self.mentions_rates = self.derivatives[:, :], False
        self._is_explicit, self._is_open = np.zeros(count, dtype=bool), np.ones(self._ends[0], dtype=bool)
        # By state, the instruction that gives its rate, or -1.
        self._rate_instructions = np.full(count, -1)
        # A bounded derivative is left open, to hand on its bounds.
        derivatives = (state.derivative for state in self.model.states)
        is_free = np.array([each.lower == -math.inf and each.upper == math.inf for each in derivatives], dtype=bool)
        self._find_lone_rates(is_free)
        if len(states := (is_free & ~self._is_explicit).nonzero()[0]):
            self._find_linear_rates(states)
        self.explicit_states, self.open_states = self._is_explicit.nonzero()[0], (~self._is_explicit).nonzero()[0]
        self.open_rows = self._is_open.nonzero()[0]

    def _sides(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For these rows, the instructions of a and b, and the sign, in a = sign b. The sign is 0 for a = 0."""
        results = self.listing.results[first:stop]
        operations = self.listing.operations[results]
        signs = (operations == ca.OP_SUB) * 1.0 - (operations == ca.OP_ADD)
        lefts, rights = np.where(signs, self.listing.operands[:, results], results)
        return lefts, rights, signs

    def _find_lone_rates(self, is_free: np.ndarray) -> None:
        """Of the free states, those whose derivative is alone on one side of its equation."""
        listing, results = self.listing, self.listing.results[: self._ends[0]]
        uses = listing.uses(listing.where(ca.OP_OUTPUT)[: self._ends[1]].max(initial=-1) + 1)
        state_at = np.maximum(listing.entries - self._point.size1(), -1)
        is_lone = np.append(is_free, False)[state_at] & (uses == 1)
        lefts, rights, signs = self._sides(0, len(results))
        lones, others = np.where(is_lone[lefts], (lefts, rights), (rights, lefts))
        if not len(rows := (is_lone[lones] & (uses[results] == 1)).nonzero()[0]):
            return
        lones, others, signs, states = lones[rows], others[rows], signs[rows], state_at[lones[rows]]
        values = listing.expressions(others)
        self.rates[states.tolist()] = values if (signs == 1).all() else values * ca.SX(signs.tolist())
        self._is_explicit[states], self._is_open[rows] = True, False
        self._rate_instructions[states] = np.where(signs == 1, others, -1)
        uses = listing.uses(len(uses))
        self.mentions_rates = bool((uses[lones] + uses[results[rows]] > 2).any())

    def _find_linear_rates(self, states: np.ndarray) -> None:
        """Of these states, those whose equation is linear in the derivative, as is rho c dT/dt = q."""
        rows, cols = triplets(ca.jacobian_sparsity(self._rows[: self._ends[1], :], self.derivatives[states.tolist()]))
        is_lone = (np.bincount(cols)[cols] == 1) & (rows < self._ends[0])
        rows, states = rows[is_lone], states[cols[is_lone]]
        is_only = self._is_open[rows] & (np.bincount(rows)[rows] == 1)
        if len(rows := rows[is_only]):
            states = states[is_only]
            linear, values = solve_linear(self._rows[rows.tolist()], self.derivatives[states.tolist()])
            self.rates[states[linear].tolist()] = values
            self._is_open[rows[linear]], self._is_explicit[states[linear]], self.mentions_rates = False, True, True

    def outputs(self, rates: ca.SX, formulas: ca.SX) -> ca.SX:
        """The model's outputs as a column, given those that are no states."""
        return column([self.states, rates, formulas])[self._output_places, :]

    def initial_values(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By state, an initial equation that sets it to a number or one of the `parameters`, or -1; and the value."""
        listing, count, width = self.listing, len(self.model.states), self._point.size1()
        states, numbers = self._set_states.copy(), self._set_values.copy()
        if len(self._listed_rows):
            lefts, rights, signs = self._sides(*self._ends[1:3])
            known = np.full(width + count + 1, np.nan)
            known[width - len(parameters) : width] = parameters
            values = np.fmax(listing.numbers[rights], known[listing.entries[rights]])
            states[self._listed_rows] = listing.entries[lefts] - 1
            numbers[self._listed_rows] = np.where(signs, signs * values, 0.0)
        setting = ((states >= 0) & (states < count) & np.isfinite(numbers)).nonzero()[0]
        rows = np.full(count, -1)
        rows[states[setting]] = setting
        return rows, np.append(numbers, np.nan)[rows]

    def listing_of(self, rhs: ca.SX, point: ca.SX) -> tuple[Listing, np.ndarray]:
        """A listing of the integrator's (f, g), and its instruction for each row. It is this one, where that serves."""
        if point.size1() == self._point.size1() and (self._rate_instructions >= 0).all():
            written = column([self.rates, self._rows[self.open_rows.tolist(), :]])
            if rhs.shape == written.shape and ca.is_equal(point, self._point) and ca.is_equal(rhs, written):
                return self.listing, np.append(self._rate_instructions, self.listing.results[self.open_rows])
        listing = Listing([rhs], point)
        return listing, listing.results


def solve_linear(residuals: ca.SX, symbols: ca.SX) -> tuple[list[int], ca.SX]:
    """The rows that are linear in their symbol, and its values. No row may hold the symbol of another."""
    slopes = ca.densify(ca.jtimes(residuals, symbols, ca.SX.ones(symbols.numel())))
    is_curved = ca.which_depends(slopes, symbols, 1, True)
    if not (rows := [row for row in ca.sparsify(slopes).row() if not is_curved[row]]):
        return rows, ca.SX(0, 1)
    return rows, (-ca.substitute(residuals, symbols, ca.SX.zeros(symbols.numel())) / slopes)[rows, :]
