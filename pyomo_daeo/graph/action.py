"""A `When` as symbols."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from pyomo_daeo.graph.model import Embedded, Switch


@dataclass
class Action(Embedded):
    """Each time `condition` turns from 0 to 1, the states `targets` take their `values`, and `firings` grows.

    The condition is a polynomial in the symbols of its own `comparisons`, and in parameters.
    """

    comparisons: list[Switch]
    condition: ca.SX
    targets: list[ca.SX]
    values: list[ca.SX]
    stops: bool
    firings: ca.SX
    invertible = False
    acts = True

    def expressions(self) -> list[ca.SX]:
        return [*(comparison.condition for comparison in self.comparisons), self.condition, *self.targets, *self.values]

    def with_expressions(self, new: Iterator[ca.SX]) -> Self:
        return replace(
            self,
            comparisons=[comparison.with_expressions(new) for comparison in self.comparisons],
            condition=next(new),
            targets=[next(new) for _ in self.targets],
            values=[next(new) for _ in self.values],
        )

    def assigned(self) -> list[ca.SX]:
        return self.targets

    def results(self) -> list[ca.SX]:
        return [*(comparison.symbol for comparison in self.comparisons), self.firings]
