"""A model as it is written: the rates that its equations give outright, and the values that its states start from."""

import math
from itertools import repeat

import casadi as ca
import numpy as np

from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.model import Model
from pyomo_daeo.graph.symbols import column, dense


class WrittenModel:
    """The `explicit_states` have a derivative that one equation gives, and that no other nor any block uses.

    `rates` has their values, and the derivatives of the `open_states`, which the `open_rows` of the equations are left
    to find. Unless it `mentions_rates`, no other expression holds an explicit derivative. The `formulas` are the
    outputs that are neither a state nor a derivative. By output, `output_places` has a state's place in a point, or
    else -1.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._listed = model, model.listed_equations()
        self.states, self.derivatives = self._listed.states, self._listed.derivatives
        own, outputs = self._listed.scalars, list(model.outputs.values())
        place = dict(zip(map(id, own), range(len(own)), strict=True))
        places = np.fromiter(map(place.get, map(id, outputs), repeat(-1)), int, len(outputs))
        others = (places < 0).nonzero()[0]
        places[others] = len(own) + np.arange(len(others))
        self.formulas, self._output_rows = column([outputs[k] for k in others.tolist()]), places.tolist()
        self.output_places = np.where(places < len(model.states), 1 + places, -1)
        initial, checks = self._sort_initial_equations(place), [check.residual for check in model.checks]
        embedded = [expression for item in (*model.switches, *model.blocks) for expression in item.expressions()]
        self._initial = slice(len(embedded), len(embedded) + len(initial))
        self._rest = Listing([dense(column([*embedded, *initial, *checks, self.formulas]))], self._listed.symbols)
        self._find_rates()

    def holds(self, *operations: int) -> bool:
        return self._listed.listing.holds(*operations) or self._rest.holds(*operations)

    def _sort_initial_equations(self, place: dict[int, int]) -> list[ca.SX]:
        """Note those that are known to set a state, given its `place` by `id`. Returns the others' residuals."""
        equations, count = self.model.initial_equations, len(self.model.states)
        states = np.array([place.get(id(each.setting[0]), count) if each.setting else count for each in equations], int)
        values = np.array([each.setting[1] if each.setting else math.nan for each in equations], float)
        self._set_states, self._set_values = states, values
        self._listed_rows = (states >= count).nonzero()[0]
        return [equations[row].residual for row in self._listed_rows.tolist()]

    def _find_rates(self) -> None:
        count, rest = len(self.model.states), self._rest
        self.rates, self.mentions_rates = self.derivatives[:, :], False
        self._is_explicit, self._is_open = np.zeros(count, dtype=bool), np.ones(len(self.model.equations), dtype=bool)
        # By state, the instruction that gives its rate, or -1.
        self._rate_instructions = np.full(count, -1)
        # A bounded derivative is left open, to hand on its bounds. So is one that a block uses.
        derivatives = (state.derivative for state in self.model.states)
        is_free = np.array([each.lower == -math.inf and each.upper == math.inf for each in derivatives], dtype=bool)
        mentioned = rest.entries - self._listed.point.size1()
        in_blocks = mentioned[: rest.where(ca.OP_OUTPUT)[: self._initial.start].max(initial=0)]
        is_free[in_blocks[in_blocks >= 0]] = False
        self._take_lone_rates(is_free)
        self.mentions_rates = bool(self._is_explicit[mentioned[mentioned >= 0]].any())
        if len(states := (is_free & ~self._is_explicit).nonzero()[0]):
            self._find_linear_rates(states)
        self.explicit_states, self.open_states = self._is_explicit.nonzero()[0], (~self._is_explicit).nonzero()[0]
        self.open_rows = self._is_open.nonzero()[0]

    def _take_lone_rates(self, is_free: np.ndarray) -> None:
        rows, states, others, signs = (each[is_free[self._listed.lone.states]] for each in self._listed.lone)
        if len(rows):
            values = self._listed.listing.expressions(others)
            self.rates[states.tolist()] = values if (signs == 1).all() else values * ca.SX(signs.tolist())
            self._is_explicit[states], self._is_open[rows] = True, False
            self._rate_instructions[states] = np.where(signs == 1, others, -1)

    def _find_linear_rates(self, states: np.ndarray) -> None:
        """Of these states, those whose equation is linear in the derivative, as is rho c dT/dt = q."""
        rows, places = self._listed.only_equations(self.derivatives[states.tolist()])
        rows, states = rows[self._is_open[rows]], states[places[self._is_open[rows]]]
        if len(rows):
            linear, values = solve_linear(self._listed.rows[rows.tolist()], self.derivatives[states.tolist()])
            self.rates[states[linear].tolist()] = values
            self._is_open[rows[linear]], self._is_explicit[states[linear]], self.mentions_rates = False, True, True

    def outputs(self, rates: ca.SX, formulas: ca.SX) -> ca.SX:
        """The model's outputs as a column, given those that are no states."""
        return column([self.states, rates, formulas])[self._output_rows, :]

    def initial_values(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By state, an initial equation that sets it to a number or one of the `parameters`, or -1; and the value."""
        listing, count, width = self._rest, len(self.model.states), self._listed.point.size1()
        states, numbers = self._set_states.copy(), self._set_values.copy()
        if len(self._listed_rows):
            lefts, rights, signs = listing.sides(listing.results[self._initial])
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
        """A listing of the integrator's (f, g), and its instruction for each row. The equations' own may serve."""
        listed = self._listed
        if point.size1() == listed.point.size1() and (self._rate_instructions >= 0).all():
            written = column([self.rates, listed.rows[self.open_rows.tolist(), :]])
            if rhs.shape == written.shape and ca.is_equal(point, listed.point) and ca.is_equal(rhs, written):
                return listed.listing, np.append(self._rate_instructions, listed.listing.results[self.open_rows])
        listing = Listing([rhs], point)
        return listing, listing.results


def solve_linear(residuals: ca.SX, symbols: ca.SX) -> tuple[list[int], ca.SX]:
    """The rows that are linear in their symbol, and its values. No row may hold the symbol of another."""
    slopes = ca.densify(ca.jtimes(residuals, symbols, ca.SX.ones(symbols.numel())))
    is_curved = ca.which_depends(slopes, symbols, 1, True)
    if not (rows := [row for row in ca.sparsify(slopes).row() if not is_curved[row]]):
        return rows, ca.SX(0, 1)
    return rows, (-ca.substitute(residuals, symbols, ca.SX.zeros(symbols.numel())) / slopes)[rows, :]
