"""Giving equations without time a dynamics that leads to their solution.

The loops are torn at what the criteria hold, such as a vessel's amounts and enthalpy. The equations that are left
once those are known are the *balances*, and each is read as the rate of the holdup that it feels most. That is
the plant's own dynamics where the vessels are holdups, and a lag in each recycle where they are streams.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import linear_sum_assignment

from pyomo_daeo.graph.buffered import Kernel, column, symbol_keys
from pyomo_daeo.integrate.start.conservation import solved
from pyomo_daeo.integrate.start.corrector import Holdups
from pyomo_daeo.integrate.start.ordering import cheapest_matching, incidence, owned_keys
from pyomo_daeo.integrate.start.stage import Stage

# A slope below this fraction of the largest in its equation is rounding.
NO_SLOPE = 1e-12
# How much more a holdup counts in an equation that names it, than in one that feels it through a block. Else a
# flash that amplifies a change would pass for the holdup's own balance.
NAMED = 100.0
# A block's balances are in the same units, unless their slopes differ by more than a weir or a reaction explains.
SAME_UNITS = 30.0


class Tear(NamedTuple):
    """The unknown at `place` stands for a `holdup` of the criterion `index`."""

    index: int
    place: int
    holdup: ca.SX


def tears_of(stage: Stage) -> list[Tear]:
    """Empty if no amount is unknown, so that nothing flows round a loop."""
    plain = set(stage.plain_places.tolist())
    tears = {
        place: Tear(index, place, holdup)
        for index, criterion in stage.criteria.items()
        for symbol, holdup in criterion.holdups
        if (place := stage.place[symbol.element_hash()]) in plain
    }
    return list(tears.values()) if any(tear.holdup.is_symbolic() for tear in tears.values()) else []


def balances_of(stage: Stage, tears: list[Tear]) -> list[int]:
    """The rows that are left once the others have found the unknowns that are not torn. Empty if they cannot.

    Those others are chosen to be definitions: with few such unknowns, and much of a single block.
    """
    loose = set(stage.plain_places.tolist()) - {tear.place for tear in tears}
    blocks = [set(stage.views[k][c.own].tolist()) for k, c in stage.criteria.items() if c.unknowns.numel()]

    def cost(residual: ca.SX) -> float:
        used = {stage.place[key] for key in symbol_keys(residual)}
        shares = [len(used & own) / len(own) for own in blocks if used & own]
        return 2 + len(used & loose) - (0.5 + 0.4 * shares[0] if len(shares) == 1 else 0)

    unknowns = [key for key, place in stage.place.items() if place in loose]
    unknowns += [key for criterion in stage.criteria.values() for key in owned_keys(criterion)]
    matrix = incidence(stage.system, stage.relations, list(stage.criteria), unknowns)
    costs = np.ones(matrix.shape[0])
    costs[: len(stage.relations)] = [cost(relation.residual) for relation in stage.relations]
    used = cheapest_matching(matrix.T, costs)
    rows = [row for row in range(len(stage.relations)) if row not in used]
    return rows if len(rows) == len(tears) and used else []


def holdups_of(stage: Stage, tears: list[Tear], balances: list[int], point: np.ndarray) -> Holdups | None:
    """Each balance's holdup, with its sign and unit, from the slopes at a consistent point. None if one has none."""
    equations, torn = stage.corrector.equations, [tear.place for tear in tears]
    jacobian = equations.jacobian(stage.corrector.extended(point))
    others, found = np.setdiff1d(range(jacobian.shape[0]), balances), np.setdiff1d(equations.unknowns, torn)
    following = solved(jacobian[others][:, found], jacobian[others][:, torn].toarray())
    direct = jacobian[balances][:, torn].toarray()
    slopes = direct - jacobian[balances][:, found] @ following
    is_named = (direct != 0) & [tear.holdup.is_symbolic() for tear in tears]
    slopes = np.where(is_named, np.copysign(slopes, direct), slopes)
    sizes = np.abs(slopes * point[torn]) * np.where(direct != 0, NAMED, 1.0)
    try:
        # What leaves a holdup shows in its own balance in full, and is shared among those downstream.
        rows, cols = linear_sum_assignment(-np.log(np.where(sizes > NO_SLOPE * sizes.max(1)[:, None], sizes, 0.0)))
    except ValueError:
        return None
    paired = [(balances[row], tears[col], slopes[row, col]) for row, col in zip(rows, cols, strict=True)]
    holdups = {}
    for row, tear, slope in paired:
        amounts = [abs(s) for _, other, s in paired if other.index == tear.index and other.holdup.is_symbolic()]
        unit = 1.0
        if amounts and not tear.holdup.is_symbolic():
            unit = _outflow(stage, tear, jacobian[[row]].toarray()[0], point) / float(np.median(amounts))
        is_other_unit = unit > SAME_UNITS or 0 < unit < 1 / SAME_UNITS
        holdups[row] = -np.sign(slope) * (unit if is_other_unit else 1.0) * tear.holdup
    return holdups


def _outflow(stage: Stage, tear: Tear, balance: np.ndarray, point: np.ndarray) -> float:
    """The balance's slope by the holdup, as the block's own unknowns change it. Heat transfer does not count."""
    own = stage.views[tear.index][stage.criteria[tear.index].own]
    holdup = Kernel([stage.symbols], [ca.gradient(tear.holdup, column([stage.symbols[k] for k in own]))])(point)[0]
    felt = np.isfinite(holdup) & (holdup != 0)
    return float(np.median(np.abs(balance[own][felt] / holdup[felt]))) if felt.any() else 0.0
