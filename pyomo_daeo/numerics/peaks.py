"""The largest sizes so far, which a tolerance may be a share of."""

import numpy as np

NONE_YET = np.zeros(1)


class Peaks:
    """Steps are checked before they are kept. Those beyond an event may have run off to any size, and must not count.

    `latest` includes what is not kept yet.
    """

    def __init__(self, sizes: np.ndarray = NONE_YET) -> None:
        self.latest, self._kept = sizes, sizes
        self._noted: list[tuple[np.ndarray, np.ndarray]] = []

    def note(self, times: np.ndarray, sizes: np.ndarray) -> None:
        """A row of sizes for each of the times."""
        self._noted.append((times, sizes))
        self.latest = np.fmax(self.latest, np.fmax.reduce(sizes))

    def until(self, time: float) -> np.ndarray:
        peaks = self._kept
        for times, sizes in self._noted:
            peaks = np.fmax(peaks, np.fmax.reduce(sizes[times <= time], initial=0.0))
        return peaks

    def along(self, times: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Note the sizes, and give the peaks as of each of their times."""
        peaks = np.fmax(np.fmax.accumulate(sizes), self.until(times[0]))
        self.note(times, sizes)
        return peaks

    def keep_until(self, time: float) -> None:
        if self._noted:
            self.latest = self._kept = self.until(time)
            self._noted = []

    def scale(self, factors: np.ndarray) -> None:
        self.latest, self._kept = self.latest * factors, self._kept * factors
        self._noted = [(times, sizes * factors) for times, sizes in self._noted]
