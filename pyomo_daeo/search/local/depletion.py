"""Parameters that the integration error has taken beyond zero, as it may a state that is used up."""

import numpy as np

from pyomo_daeo.numerics.peaks import Peaks


class Depletion:
    """Keeps the least and the greatest value so far of each parameter."""

    def __init__(self, count: int) -> None:
        self.peaks = Peaks(np.zeros((2, count)))

    def note(self, times: np.ndarray, values: np.ndarray) -> None:
        self.peaks.note(times, np.array([[-values, values]]))

    def overshoots(self, low: np.ndarray, high: np.ndarray, slack: float) -> np.ndarray:
        """The shifts that undo what parameters in this range have passed zero by, up to `slack` of their peaks.

        One that has been further on both sides was not used up.
        """
        least, greatest = -self.peaks.latest[0], self.peaks.latest[1]
        below = np.clip(-low, 0.0, slack * greatest) * (-least <= slack * greatest)
        return below - np.clip(high, 0.0, -slack * least) * (greatest <= -slack * least)
