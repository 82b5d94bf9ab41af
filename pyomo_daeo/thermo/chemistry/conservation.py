"""What a set of reactions conserves, in exact arithmetic.

The conserved quantities are A n, where the rows of A span all that is orthogonal to the reactions. A `Conserved`
writes them as amounts of chosen species. If those are the major ones, the balance of a trace holds no large
terms that cancel, and so the trace keeps its relative accuracy.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np

from pyomo_daeo.errors import ModelError

Rows = dict[int, list[Fraction]]  # by the column in which the row has 1 and all others have 0

MAX_BASES = 2000  # that are kept for one set of species
MAX_PIVOTS = 100_000


def echelon(vectors: Iterable[Sequence[Fraction]]) -> Rows:
    """Return independent rows that span the vectors."""
    rows: Rows = {}
    for vector in map(list, vectors):
        for column, row in rows.items():
            vector = _eliminated(vector, row, column)
        if any(vector):
            rows = _pivoted(rows, vector, next(j for j, entry in enumerate(vector) if entry))
    return rows


def orthogonal(rows: Rows, size: int) -> Rows:
    """Return the rows that span the orthogonal complement."""
    return {
        free: [-rows[j][free] if j in rows else Fraction(j == free) for j in range(size)]
        for free in range(size)
        if free not in rows
    }


def _eliminated(vector: list[Fraction], row: list[Fraction], column: int) -> list[Fraction]:
    factor = vector[column]
    return [a - factor * b for a, b in zip(vector, row, strict=True)] if factor else vector


def _pivoted(others: Rows, vector: list[Fraction], column: int) -> Rows:
    row = [entry / vector[column] for entry in vector]
    return {j: _eliminated(other, row, column) for j, other in others.items()} | {column: row}


def as_integers(amounts: Sequence[float]) -> tuple[list[int], int]:
    """Return numerators, and their common denominator."""
    ratios = [amount.as_integer_ratio() for amount in amounts]
    common = max(denominator for _, denominator in ratios)  # all are powers of two
    return [numerator * (common // denominator) for numerator, denominator in ratios], common


class Conserved:
    """Column j of `matrix` gives the amounts of the `species` that one mole of species j is made of."""

    def __init__(self, rows: Rows, size: int, known: dict[int, "Conserved"] | None = None) -> None:
        self.rows, self.size = dict(sorted(rows.items())), size
        self.species = list(self.rows)
        self._key = sum(1 << j for j in rows)
        self._known = {} if known is None else known
        if len(self._known) >= MAX_BASES:
            self._known.clear()
        self._known[self._key] = self
        self._made_of = [sum(1 << i for i, row in rows.items() if row[j]) for j in range(size)]

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.array([row[: self.size] for row in self.rows.values()], dtype=float).reshape(-1, self.size)

    @cached_property
    def layout(self) -> np.ndarray:
        """The matrix, and below it a 1 at each row's own species, as one vector."""
        return np.append(self.matrix, np.eye(self.size)[self.species])

    @cached_property
    def _whole_rows(self) -> list[tuple[list[int], int]]:
        commons = (math.lcm(*(entry.denominator for entry in row)) for row in self.rows.values())
        return [
            ([int(e * common) for e in row], common) for row, common in zip(self.rows.values(), commons, strict=True)
        ]

    def totals(self, numerators: Sequence[int], denominator: int) -> list[float]:
        """Return matrix @ (numerators/denominator), rounded only once."""
        return [sum(map(mul, row, numerators)) / (common * denominator) for row, common in self._whole_rows]

    def exchanged(self, leaving: int, entering: int) -> "Conserved":
        if (known := self._known.get(self._key ^ (1 << leaving) ^ (1 << entering))) is not None:
            return known
        others = {j: row for j, row in self.rows.items() if j != leaving}
        return Conserved(_pivoted(others, self.rows[leaving], entering), self.size, self._known)

    def on_majors(self, sizes: np.ndarray) -> "Conserved":
        """Return the basis of the species that are largest by `sizes`, as far as they are independent."""
        basis, chosen = self, 0
        for j in (-sizes).argsort(kind="stable").tolist():
            if replaceable := basis._made_of[j] & ~chosen:
                if j not in basis.rows:
                    basis = basis.exchanged(replaceable.bit_length() - 1, j)
                if (chosen := chosen | 1 << j) == basis._key:
                    break
        return basis

    def reordered(self, order: Sequence[int], size: int) -> "Conserved":
        """Return the basis of the first `size` species in `order`, if the others cannot form. A feed has them all."""
        rows = echelon([row[j] for j in order] for row in self.rows.values())
        return Conserved({j: row for j, row in rows.items() if j < size}, size)

    def formable(self, feed: Sequence[int]) -> list[int]:
        """Return the species that a state with the totals of `feed` can hold.

        It looks for a state with an infinitesimal of every species. If there is none, those in the way cannot form.
        """
        basis, allowed = self, list(range(self.size))
        while True:
            basis, short = basis._feasible(feed, allowed, 1)
            if short is None:
                return allowed
            allowed = [j for j in allowed if not basis.rows[short][j]]

    def vertex(self, amounts: Sequence[float]) -> tuple[np.ndarray, np.ndarray | None, int]:
        """Return amounts that are not negative, with the same totals as the given ones as far as that can be.

        If it cannot, also the weights of the total that is most overdrawn, and the species that made up for it.
        """
        numerators, denominator = as_integers(amounts)
        feed, basis, lacks = list[Any](numerators), self, list[tuple[Any, np.ndarray | None, int]]([(0, None, 0)])
        while True:
            basis, short = basis._feasible(feed, range(self.size), 0)
            if short is None:
                break
            lacks.append((-sum(map(mul, basis.rows[short], feed)), basis.matrix[basis.species.index(short)], short))
            feed[short] += lacks[-1][0]
        vertex = np.zeros(self.size)
        vertex[basis.species] = basis.totals(feed, denominator)
        return vertex, *max(lacks, key=lambda lack: lack[0])[1:]

    def _feasible(self, feed: Sequence[int], allowed: Sequence[int], trace: int) -> tuple["Conserved", int | None]:
        """Pivot until no total is negative, with an infinitesimal `trace` of each allowed species set aside.

        If that cannot be, also return the species whose total has no negative term and is too small. The least-index
        rule cannot cycle.
        """
        basis = self
        for _ in range(MAX_PIVOTS):
            rows = zip(basis.species, basis._whole_rows, strict=True)
            totals = ((j, (sum(map(mul, row, feed)), -trace * sum(row[k] for k in allowed))) for j, (row, _) in rows)
            if (short := next((j for j, total in totals if total < (0, 0)), None)) is None:
                return basis, None
            if (entering := next((j for j in allowed if basis.rows[short][j] < 0), None)) is None:
                return basis, short
            basis = basis.exchanged(short, entering)
        raise ModelError("The reactions are too many to tell which species can form; list fewer.")
