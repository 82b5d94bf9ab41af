"""What index reduction adds to a model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from pyomo_daeo.graph.model import Embedded

Through = dict[str, dict[int, ca.SX]]


@dataclass
class StateChoice(Embedded):
    """Which of the `candidates` some constraints are solved for. The others are the states.

    `slopes` is the constraints' Jacobian: by the other variables that they find, and then by the candidates.
    `flags` has a symbol for each pair in `places`: 1 if that row of the order holds that candidate. The order
    lists the states, and then the dummies.

    The rows of a block that the constraints pass through are not in `slopes`. `through` has its name, with the
    symbols of its results and of what it uses, by column.
    """

    time: ca.SX
    candidates: list[ca.SX]
    slopes: ca.SX
    places: list[tuple[int, int]]
    flags: list[ca.SX]
    through: Through
    free: int  # how many of the candidates are states
    invertible = False

    def expressions(self) -> list[ca.SX]:
        passed = (symbol for symbols in self.through.values() for symbol in symbols.values())
        return [*self.candidates, *self.slopes.nonzeros(), *passed]

    def with_expressions(self, new: Iterator[ca.SX]) -> Self:
        candidates = [next(new) for _ in self.candidates]
        slopes = ca.SX(self.slopes.sparsity(), ca.vcat([next(new) for _ in range(self.slopes.nnz())]))
        through = {name: {col: next(new) for col in symbols} for name, symbols in self.through.items()}
        return replace(self, candidates=candidates, slopes=slopes, through=through)

    def results(self) -> list[ca.SX]:
        return self.flags


@dataclass
class BlockRates(Embedded):
    """One more derivative in time of the results of the block with this name.

    `rates` are those of `symbols`, which begin with the block's results, and go on with what those depend on.
    """

    symbols: list[ca.SX]
    rates: list[ca.SX]
    count: int  # of the results
    keeps_inputs = True

    def expressions(self) -> list[ca.SX]:
        return [*self.symbols, *self.rates[self.count :]]

    def with_expressions(self, new: Iterator[ca.SX]) -> Self:
        symbols = [next(new) for _ in self.symbols]
        return replace(self, symbols=symbols, rates=self.results() + [next(new) for _ in self.rates[self.count :]])

    def results(self) -> list[ca.SX]:
        return self.rates[: self.count]
