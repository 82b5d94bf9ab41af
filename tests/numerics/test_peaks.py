import numpy as np

from pyomo_daeo.numerics.peaks import Peaks


def test_only_what_is_kept_counts_later():
    peaks, times = Peaks(), np.arange(4.0)
    assert peaks.along(times, np.array([[1.0], [3], [2], [9]])).ravel().tolist() == [1, 3, 3, 9]
    assert peaks.along(times[:1], np.array([[1.0]])) == 1
    assert peaks.latest == 9
    peaks.keep_until(2.5)
    assert peaks.latest == peaks.until(10) == 3
