"""Giving equations without time a dynamics that leads to their solution.

The loops are torn at what the criteria hold, such as a vessel's amounts and enthalpy. The equations that are left
once those are known are the *balances*, and each is read as the rate of the holdup that it feels most. That is
the plant's own dynamics where the vessels are holdups, and a lag in each recycle where they are streams.
"""

import casadi as ca
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import vstack

from pyomo_daeo.criteria.protocol import Holdup
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Relation
from pyomo_daeo.graph.symbols import column, symbol_keys
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.start.conservation import solved
from pyomo_daeo.integrate.start.corrector import Holdups
from pyomo_daeo.integrate.start.ordering import incidence, owned_keys
from pyomo_daeo.integrate.start.stage import Stage
from pyomo_daeo.numerics.bipartite import cheapest_matching

# An outflow below this fraction of the largest term in its equation is rounding.
NO_FLOW = 1e-12
# A block's balances are in the same units, unless their outflows differ by more than a weir or a reaction explains.
SAME_UNITS = 30.0


def _is_amount(holdup: Holdup) -> bool:
    return holdup.quantity is holdup.condition


class Tearing:
    """`balances` has a row for each of the `torn` conditions. It is empty if the stage has no such form."""

    def __init__(self, stage: Stage) -> None:
        self.stage, self._plain = stage, set(stage.plain_places.tolist())
        self._blocks = {k: stage.views[k][c.own] for k, c in stage.criteria.items() if c.unknowns.numel()}
        tears = [(k, h) for k, c in stage.criteria.items() for h in c.holdups if self._uses(h.condition) & self._plain]
        count = len(stage.relations)
        # Unless an amount is unknown, nothing flows round the loop.
        finder = self._finders([holdup for _, holdup in tears]) if any(_is_amount(h) for _, h in tears) else {}
        rows = set(finder.values())
        self._tears = [tear for row, tear in enumerate(tears, count) if row in rows]
        self.torn = [holdup.condition for _, holdup in self._tears]
        self.balances = [row for row in range(count) if row not in rows] if finder else []
        # A block's other conditions, such as the pressure of a rigid vessel, stand still with the block.
        still = {place for index in self._blocks for place in stage.views[index].tolist()}
        moving = self._plain - (still - {place for condition in self.torn for place in self._uses(condition)})
        self._streams = [place for place in sorted(moving) if finder.get(place, np.inf) < count + len(tears)]
        self._definitions = [finder[place] for place in self._streams if finder[place] < count]

    def _uses(self, expression: ca.SX) -> set[int]:
        return {self.stage.place[key] for key in symbol_keys(expression)}

    def _finders(self, holdups: list[Holdup]) -> dict[int, int]:
        """By place, the row that finds each unknown: of the relations, then the holdups' conditions, then criteria.

        As many conditions as possible are taken as given. The relations that find the rest are those that look
        like definitions: with few unknowns that no condition has, and much of a single block. Best is one that
        has nothing but the conditions' variables, as a sum of fractions does.
        """
        stage, given = self.stage, [self._uses(holdup.condition) & self._plain for holdup in holdups]
        owner = {place: index for index, own in self._blocks.items() for place in own.tolist()}
        loose, symbols = self._plain.difference(*given), stage.symbols.nonzeros()

        def cost(residual: ca.SX) -> float:
            used = self._uses(residual)
            owners = [owner[place] for place in used if place in owner]
            share = 0.5 + 0.4 * len(owners) / len(self._blocks[owners[0]]) if len(set(owners)) == 1 else 0
            return 4 + len(used & loose) - (1 if used <= self._plain - loose else share)

        conditions = [Relation("", column([symbols[place] for place in places])) for places in given]
        keys = [unknown.symbol.element_hash() for unknown in stage.plain]
        keys += [key for criterion in stage.criteria.values() for key in owned_keys(criterion)]
        matrix = incidence(stage.system, [*stage.relations, *conditions], list(stage.criteria), keys)
        costs = [*(cost(relation.residual) for relation in stage.relations), *[2] * len(conditions)]
        rows = cheapest_matching(matrix.T, np.array([*costs, *[1] * (matrix.shape[0] - len(costs))]))
        return {stage.place[key]: row for key, row in zip(keys, rows, strict=False)}

    def _slopes(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The balances' derivatives by the point and by the torn conditions. Only the streams between blocks follow."""
        stage, corrector, streams = self.stage, self.stage.corrector, self._streams
        jacobian = corrector.equations.jacobian(corrector.extended(point))[:, : len(point)]
        conditions = SquareSystem(column(self.torn), [], stage.place).jacobian(point)
        definitions, balances = vstack([jacobian[self._definitions, :], conditions], "csr"), jacobian[self.balances, :]
        by_row = solved(definitions[:, streams].T, balances[:, streams].T.toarray()).T
        return balances.toarray() - by_row @ definitions, by_row[:, len(self._definitions) :]

    def holdups(self, point: np.ndarray) -> Holdups | None:
        """Each balance's holdup, with its sign and unit, judged at a consistent point. None if one has no outflow.

        Scaling a holdup and its shares shows what it sends out: in full in its own balance, and split downstream.
        """
        (slopes, flows), place = self._slopes(point), self.stage.place
        values = Kernel([self.stage.symbols], [column(self.torn)])(point)[0]
        flows = flows * values
        for col, (_, holdup) in enumerate(self._tears):
            shares = [place[key] for share in holdup.shares if (key := share.element_hash()) in place]
            flows[:, col] += slopes[:, shares] @ point[shares]
        sizes = np.abs(flows)
        try:
            rows = linear_sum_assignment(-np.log(np.where(sizes > NO_FLOW * sizes.max(1)[:, None], sizes, 0.0)).T)[1]
        except ValueError:
            return None
        turnover = flows[rows, range(len(rows))] / values
        is_amount = np.array([_is_amount(holdup) for _, holdup in self._tears])
        owners, holdups = np.array([index for index, _ in self._tears]), {}
        for col, (row, (index, holdup)) in enumerate(zip(rows, self._tears, strict=True)):
            unit, amounts = 1.0, turnover[(owners == index) & is_amount]
            if len(amounts) and not is_amount[col]:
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
