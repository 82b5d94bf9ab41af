"""The entries of a point that some equations use, so that solving those costs the same in a plant of any size."""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.system import System


class Excerpt:
    """The `relations` and `criteria` (by index), as equations for the `plain` unknowns and those of the criteria.

    They work on the `places` of a point alone: `views`, `plain_places` and `place` index into that excerpt.
    `given` marks the entries that they do not find.
    """

    def __init__(self, system: System, relations: list[Relation], criteria: list[int], plain: list[Unknown]) -> None:
        self.system, self.relations, self.plain = system, relations, plain
        self.criteria = {index: system.criteria[index] for index in criteria}
        symbols = [unknown.symbol for unknown in plain]
        given = [*(relation.residual for relation in relations), *(c.parameters for c in self.criteria.values())]
        own = [symbol for c in self.criteria.values() for symbol in (c.unknowns, c.mode)]
        self._used = ca.symvar(column([*symbols, *given, *own]))
        self.place = {symbol.element_hash(): index for index, symbol in enumerate(self._used)}
        self.places = np.array([system.place[key] for key in self.place], dtype=int)
        local = {place: index for index, place in enumerate(self.places.tolist())}
        self.views = {
            index: np.array([local[place] for place in system.views[index].tolist()], dtype=int) for index in criteria
        }
        self.plain_places = np.array([self.place[symbol.element_hash()] for symbol in symbols], dtype=int)
        self.given = np.ones(len(self.places), dtype=bool)
        self.given[self.plain_places] = False
        for index, criterion in self.criteria.items():
            self.given[self.views[index][criterion.own.start :]] = False

    @cached_property
    def symbols(self) -> ca.SX:
        return column(self._used)

    def with_views(self, point: np.ndarray, views: dict[int, np.ndarray]) -> np.ndarray:
        """A copy of the excerpt, with the criteria's unknowns and modes taken from these views."""
        point = point.copy()
        for index, view in views.items():
            first = self.criteria[index].own.start
            point[self.views[index][first:]] = view[first:]
        return point

    def widened(self, point: np.ndarray) -> np.ndarray:
        """A point of the whole system that has this excerpt, and zeros elsewhere."""
        whole = np.zeros(self.system.symbols.numel())
        whole[self.places] = point
        return whole
