"""Parameters that the integration error has taken beyond zero, as it may a state that is used up."""

import numpy as np


class Depletion:
    """Keeps the least and the greatest value so far of each parameter."""

    def __init__(self, count: int) -> None:
        self._extremes = np.zeros((2, count))

    def note(self, values: np.ndarray) -> None:
        self._extremes = np.array([np.fmin(self._extremes[0], values), np.fmax(self._extremes[1], values)])

    def overshoots(self, low: np.ndarray, high: np.ndarray, slack: float) -> np.ndarray:
        """The shifts that undo what parameters in this range have passed zero by, up to `slack` of their peaks.

        One that has been further on both sides was not used up.
        """
        least, greatest = self._extremes
        below = np.clip(-low, 0.0, slack * greatest) * (-least <= slack * greatest)
        return below - np.clip(high, 0.0, -slack * least) * (greatest <= -slack * least)
