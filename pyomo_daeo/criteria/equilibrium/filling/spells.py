"""The proof of an empty spell, and the ways in which one begins and ends."""

from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.filling.container import ROOM, Container, Held, Stock
from pyomo_daeo.criteria.paths import unproved_before
from pyomo_daeo.criteria.protocol import Crossing, NoSolution
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict


def prove_spell(check: SignCheck, stock: Stock, path: Path) -> Verdict:
    """What has passed the `check` after the stock's deadline is unproved, unless it passes at a negligible level."""
    verdict = check.nonnegative(path)
    if verdict.checked_until <= max(stock.deadline, path.times[0]):
        return verdict
    late = path.pieces(path.piece_at(stock.deadline), path.piece_at(verdict.checked_until) + 1)
    late = late._replace(coefficients=late.coefficients.copy())
    late.coefficients[:, :2, Held._fields.index("level") - stock.held.numel()] = stock.negligible
    strict = check.nonnegative(late)
    is_complete = not strict.unproved and strict.outcome is not Outcome.EXHAUSTED
    return verdict if is_complete and strict.checked_until >= verdict.checked_until else unproved_before(verdict, late)


class Emptying(Crossing):
    def __init__(self, criterion: Container, least: float) -> None:
        self.criterion, self.least = criterion, least

    def margin(self, view: np.ndarray) -> float:
        return self.criterion.total(view) - self.least

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield self.criterion.emptied(view, self.criterion.to_hold(view))

    def function(self, view: np.ndarray) -> ca.SX:
        return ca.sum1(self.criterion.stock.amounts) - self.least


class Filling(Crossing):
    """The integrator finds the phases of the first contents, since their temperature follows from the inflow."""

    def __init__(self, criterion: Container) -> None:
        self.criterion = criterion

    def margin(self, view: np.ndarray) -> float:
        return float(self.criterion.spell_margins(view)[0])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        criterion, held = self.criterion, self.criterion.stock.held_in(view)
        if criterion.is_due(view):
            yield view
            return
        # The level is passed too soon to tell the time from that of the step's start, so the spell gets a higher one.
        # That is well below a total which it reaches a moment later, so the spell does end by then.
        for total in map(criterion.total, ahead):
            if (level := total / (2 * ROOM)) > held.level:
                yield criterion.emptied(view, criterion.raised(view, level))

    def function(self, view: np.ndarray) -> ca.SX:
        return self.criterion.guards[0]


class Impasse(Crossing):
    """An empty vessel is drawn from, or heated, whatever it holds."""

    def __init__(self, criterion: Container, row: int, reason: str) -> None:
        self.criterion, self.row, self.reason = criterion, row, reason

    def margin(self, view: np.ndarray) -> float:
        return float(self.criterion.spell_margins(view)[self.row])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        raise NoSolution(self.reason)

    def function(self, view: np.ndarray) -> None:
        return None
