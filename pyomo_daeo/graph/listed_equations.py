"""A model's equations in one listing. What most rows of a large model say is read from that, all at once."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.symbols import column, dense, scalar_column, triplets


class LoneRates(NamedTuple):
    """Equation `rows[k]` says that the derivative of `states[k]` is `signs[k]` times the result of `values[k]`."""

    rows: np.ndarray
    states: np.ndarray
    values: np.ndarray
    signs: np.ndarray


class ListedEquations:
    """The `listing` gives the `rows`, from the `symbols`: a `point`, and then the states' `derivatives`.

    A point has the time, the states and the `others`. `scalars` has the states and derivatives as they were given.
    A derivative is `lone` if it is alone on one side of its equation, and no other equation uses it.
    """

    def __init__(
        self,
        time: ca.SX,
        states: Sequence[ca.SX],
        derivatives: Sequence[ca.SX],
        others: Sequence[ca.SX],
        residuals: Sequence[ca.SX],
    ) -> None:
        self.states, self.derivatives = scalar_column(states), scalar_column(derivatives)
        self.rows, self.point = dense(scalar_column(residuals)), column([time, self.states, *others])
        self.scalars = [*states, *derivatives]
        self.symbols = column([self.point, self.derivatives])
        self.listing = Listing([self.rows], self.symbols)
        self.lone = self._lone_rates()

    def _lone_rates(self) -> LoneRates:
        listing, results = self.listing, self.listing.results
        uses, state_at = listing.uses(), listing.entries - self.point.size1()
        is_lone = (state_at >= 0) & (uses == 1)
        lefts, rights, signs = listing.sides(results)
        lones, others = np.where(is_lone[lefts], (lefts, rights), (rights, lefts))
        rows = (is_lone[lones] & (uses[results] == 1)).nonzero()[0]
        return LoneRates(rows, state_at[lones[rows]], others[rows], signs[rows])

    def only_equations(self, unknowns: ca.SX) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are the only one to hold an unknown, and hold no other such; and those unknowns' places."""
        rows, cols = triplets(ca.jacobian_sparsity(self.rows, unknowns))
        is_only = np.bincount(cols)[cols] == 1
        rows, cols = rows[is_only], cols[is_only]
        is_only = np.bincount(rows)[rows] == 1
        return rows[is_only], cols[is_only]
