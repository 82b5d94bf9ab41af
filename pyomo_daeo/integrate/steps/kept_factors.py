"""Keeping a large model's factors from one step to the next, while its Jacobian hardly changes."""

import math

from pyomo_daeo.numerics.factors import Factors

# Old factors serve while each correction is below this fraction of the last, so that they cost no accuracy.
CONTRACTION = 1e-3
# The range of growth in the step's length that is given up, to keep them.
LEAST_GROWTH, MOST_GROWTH = 0.93, 1.2
LONGEST_PAUSE = 64


class Pause:
    """A shortcut that fails again and again is tried ever more rarely: when there is no more to `wait` for."""

    def __init__(self, is_worthwhile: bool) -> None:
        self.wait, self._length = 0.0 if is_worthwhile else math.inf, 0

    def lengthen(self) -> None:
        self.wait = self._length = min(2 * self._length + 1, LONGEST_PAUSE)

    def end(self) -> None:
        self.wait = self._length = 0


class KeptFactors:
    """The last `factors` of the Newton matrix, unless it is small.

    `shifted` holds, by rate, those of other matrices with the same Jacobian.
    """

    def __init__(self, is_worthwhile: bool) -> None:
        self.shifted: dict[float, Factors | None] = {}
        self.factors: Factors | None = None
        self._length, self._uses, self._pause = 0.0, 0, Pause(is_worthwhile)

    def keep(self, factors: Factors | None, length: float) -> None:
        self.factors, self._length, self._uses = factors, length, 0
        self._pause.wait -= 1
        self.shifted.clear()

    def forget(self) -> None:
        self.factors = None
        self.shifted.clear()

    def serve(self, length: float) -> bool:
        """Whether to try them for a step of this length."""
        if (
            self._pause.wait > 0
            or not self.factors
            or not math.isclose(length, self._length, rel_tol=1e-3 * CONTRACTION)
        ):
            return False
        self._uses += 1
        return True

    def have_aged(self) -> None:
        """Take note that they no longer serve. They should last for a second step at least."""
        if self._uses == 1:
            self._pause.lengthen()
        else:
            self._pause.end()

    def growth(self, wanted: float) -> float:
        """The growth in the step's length to take, for the one that the error estimate allows."""
        return 1.0 if self._pause.wait <= 0 and self.factors and LEAST_GROWTH <= wanted <= MOST_GROWTH else wanted
