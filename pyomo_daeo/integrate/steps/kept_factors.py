"""Keeping a large model's factors from one step to the next, while its Jacobian hardly changes."""

import math

from pyomo_daeo.numerics.factors import Factors

# Old factors serve while each correction is below this fraction of the last, so that they cost no accuracy.
CONTRACTION = 1e-3
# The range of growth in the step's length that is given up, to keep them.
LEAST_GROWTH, MOST_GROWTH = 0.93, 1.2
LONGEST_PAUSE = 64


class KeptFactors:
    """The last factors of the Newton matrix. `shifted` holds, by rate, those of other matrices with the same Jacobian.

    Where factors do not even last for a second step, keeping them is tried ever more rarely.
    """

    def __init__(self, is_worthwhile: bool) -> None:
        self.shifted: dict[float, Factors | None] = {}
        self._factors: Factors | None = None
        self._length, self._uses = 0.0, 0
        self._pause, self._wait = 0, 0.0 if is_worthwhile else math.inf

    def keep(self, factors: Factors | None, length: float) -> None:
        self._factors, self._length, self._uses = factors, length, 0
        self._wait -= 1
        self.shifted.clear()

    def for_length(self, length: float) -> Factors | None:
        if self._wait > 0 or not math.isclose(length, self._length, rel_tol=1e-3 * CONTRACTION):
            return None
        self._uses += 1
        return self._factors

    def have_aged(self, contraction: float) -> bool:
        """Whether factors from an earlier step no longer serve."""
        if self._uses and self._factors and contraction > CONTRACTION:
            self._wait = self._pause = min(2 * self._pause + 1, LONGEST_PAUSE) if self._uses == 1 else 0
            self._factors = None
        return self._factors is None

    def growth(self, wanted: float) -> float:
        """The growth in the step's length to take, for the one that the error estimate allows."""
        return 1.0 if self._wait <= 0 and self._factors and LEAST_GROWTH <= wanted <= MOST_GROWTH else wanted
