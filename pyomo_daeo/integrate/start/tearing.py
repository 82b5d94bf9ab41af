"""Giving equations without time a dynamics that leads to their solution.

The loops are torn at what the criteria hold, such as a vessel's amounts and enthalpy. The equations that are left
once those are known are the *balances*, and each is read as the rate of the holdup that it feels most. That is
the plant's own dynamics where the vessels are holdups, and a lag in each recycle where they are streams.
"""

import casadi as ca
import numpy as np
from scipy.optimize import linear_sum_assignment

from pyomo_daeo.graph.buffered import Kernel, symbol_keys
from pyomo_daeo.integrate.start.conservation import solved
from pyomo_daeo.integrate.start.corrector import Holdups
from pyomo_daeo.integrate.start.ordering import cheapest_matching, incidence, owned_keys
from pyomo_daeo.integrate.start.stage import Stage

# An outflow below this fraction of the largest term in its equation is rounding.
NO_FLOW = 1e-12
# A block's balances are in the same units, unless their outflows differ by more than a weir or a reaction explains.
SAME_UNITS = 30.0


class Tearing:
    """`balances` has a row for each of the `torn` unknowns. It is empty if the stage has no such form."""

    def __init__(self, stage: Stage) -> None:
        self.stage, plain = stage, dict(zip(stage.plain_places.tolist(), stage.plain, strict=True))
        # By a torn unknown's place: its criterion, and what it stands for.
        self._tears = {
            place: (index, holdup)
            for index, criterion in stage.criteria.items()
            for holdup in criterion.holdups
            if (place := stage.place[holdup.parameter.element_hash()]) in plain
        }
        self.torn = [plain[place] for place in self._tears]
        self._is_amount = np.array([holdup.quantity.is_symbolic() for _, holdup in self._tears.values()], dtype=bool)
        self._blocks = {k: stage.views[k][c.own] for k, c in stage.criteria.items() if c.unknowns.numel()}
        # Unless an amount is unknown, nothing flows round the loop.
        self._definitions = self._defining(plain.keys() - self._tears.keys()) if self._is_amount.any() else {}
        rows = sorted(set(range(len(stage.relations))) - set(self._definitions.values()))
        self.balances = rows if self._definitions and len(rows) == len(self.torn) else []

    def _defining(self, loose: set[int]) -> dict[int, int]:
        """By place, the row that finds each unknown that is not torn. It has few of them, and much of one block."""
        stage = self.stage
        owner = {place: index for index, own in self._blocks.items() for place in own.tolist()}

        def cost(residual: ca.SX) -> float:
            used = {stage.place[key] for key in symbol_keys(residual)}
            owners = [owner[place] for place in used if place in owner]
            share = 0.5 + 0.4 * len(owners) / len(self._blocks[owners[0]]) if len(set(owners)) == 1 else 0
            return 2 + len(used & loose) - share

        keys = [key for key, place in stage.place.items() if place in loose]
        keys += [key for criterion in stage.criteria.values() for key in owned_keys(criterion)]
        matrix = incidence(stage.system, stage.relations, list(stage.criteria), keys)
        costs = np.ones(matrix.shape[0])
        costs[: len(stage.relations)] = [cost(relation.residual) for relation in stage.relations]
        return {stage.place[key]: row for key, row in zip(keys, cheapest_matching(matrix.T, costs), strict=False)}

    def _slopes(self, point: np.ndarray) -> np.ndarray:
        """The balances' derivatives while the blocks stand still, and only the streams between them follow."""
        stage, corrector = self.stage, self.stage.corrector
        jacobian = corrector.equations.jacobian(corrector.extended(point))[:, : len(point)]
        still = {place for index in self._blocks for place in stage.views[index].tolist()}
        streams = [place for place in stage.plain_places.tolist() if place not in still]
        definitions, balances = jacobian[[self._definitions[place] for place in streams], :], jacobian[self.balances, :]
        return balances.toarray() - balances[:, streams] @ solved(definitions[:, streams], definitions.toarray())

    def holdups(self, point: np.ndarray) -> Holdups | None:
        """Each balance's holdup, with its sign and unit, judged at a consistent point. None if one has no outflow.

        Scaling a holdup and its shares shows what it sends out: in full in its own balance, and split downstream.
        """
        slopes, place = self._slopes(point), self.stage.place
        flows = np.zeros((len(self.balances), len(self.torn)))
        for col, (torn, (_, holdup)) in enumerate(self._tears.items()):
            scaled = [torn, *(place[key] for share in holdup.shares if (key := share.element_hash()) in place)]
            flows[:, col] = slopes[:, scaled] @ point[scaled]
        sizes = np.abs(flows)
        try:
            rows = linear_sum_assignment(-np.log(np.where(sizes > NO_FLOW * sizes.max(1)[:, None], sizes, 0.0)).T)[1]
        except ValueError:
            return None
        turnover = flows[rows, range(len(rows))] / point[list(self._tears)]
        owners, holdups = np.array([index for index, _ in self._tears.values()]), {}
        for col, (row, (index, holdup)) in enumerate(zip(rows, self._tears.values(), strict=True)):
            unit, amounts = 1.0, turnover[(owners == index) & self._is_amount]
            if len(amounts) and not self._is_amount[col]:
                unit = self._turnover(index, holdup.quantity, slopes[row], point) / np.median(np.abs(amounts))
            is_other_unit = unit > SAME_UNITS or 0 < unit < 1 / SAME_UNITS
            holdups[self.balances[row]] = -np.sign(turnover[col]) * (unit if is_other_unit else 1.0) * holdup.quantity
        return holdups

    def _turnover(self, index: int, quantity: ca.SX, balance: np.ndarray, point: np.ndarray) -> float:
        """A balance's slope by a quantity, as the block's own unknowns change both. Heat transfer does not count."""
        symbols, own = self.stage.symbols, self._blocks[index]
        slopes = Kernel([symbols], [ca.gradient(quantity, symbols[own.tolist()])])(point)[0]
        felt = np.isfinite(slopes) & (slopes != 0)
        return float(np.median(np.abs(balance[own][felt] / slopes[felt]))) if felt.any() else 0.0
