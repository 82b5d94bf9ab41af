"""The ways in which an empty spell begins and ends."""

from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.filling.container import ROOM, Container
from pyomo_daeo.criteria.protocol import Crossing, NoSolution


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
