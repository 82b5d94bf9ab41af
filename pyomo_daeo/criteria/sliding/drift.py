"""The gap of a slide. Each side is the best in its part of the domain, so it is off by no more than they differ."""

from itertools import combinations

import numpy as np

from pyomo_daeo.criteria.paths import PathRange, nodes_of, whole_pieces
from pyomo_daeo.criteria.protocol import Settings, Tie
from pyomo_daeo.criteria.sign_check import proved
from pyomo_daeo.criteria.sliding.relay import NO_POINT, JointVerdict, jointly, view_symbols
from pyomo_daeo.search.local.scales import finite
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# A switch's condition may drift by these fractions of its terms, with adaptive and with fixed steps.
ADAPTIVE_DRIFT, FIXED_DRIFT = 1e-3, 0.1


class SurfaceCheck:
    """Shows that a switch's condition stays near zero. The steps alone may miss a pulse in it."""

    def __init__(self, tie: Tie, settings: Settings) -> None:
        self._tie, self._range = tie, PathRange(view_symbols(tie.criterion), tie.excess)
        self._of_terms = max(ADAPTIVE_DRIFT, 100 * settings.rtol) if settings.adaptive else FIXED_DRIFT
        # Of the way that the pull would go in a step. That serves where the terms vanish, as for v > 0.
        self._of_way = settings.rtol if settings.adaptive else ADAPTIVE_DRIFT

    def prove(self, first: Path, second: Path, ways: np.ndarray) -> Verdict:
        """Given the sides' paths, and the pull's way in each piece."""
        given, times = self._tie.criterion.given, first.times
        sides = zip(nodes_of(first), nodes_of(second), strict=True)
        terms = np.array([finite(self._tie.measure(one, other)[1] * one[given]).sum() for one, other in sides])
        allowed = self._of_terms * np.maximum(terms[:-1], terms[1:]) + self._of_way * ways
        is_off = ~(np.abs(self._range.along(first)).max(axis=1) <= allowed) & (times[:-1] < times[1:])
        if not is_off.any():
            return proved(first)
        start, end = times[is_off.argmax() :][:2].tolist()
        return Verdict(Outcome.LEFT_MODE, (start + end) / 2, NO_POINT, start)


def with_drift(tie: Tie, paths: list[Path], verdicts: list[Verdict]) -> tuple[JointVerdict, float]:
    """The joint verdict and its gap, which holds of every side. The `verdicts` begin with those on the `paths`."""
    verdict, times = jointly(verdicts), paths[0].times
    if not (tie.is_valued and (count := whole_pieces(paths[0], verdict))):
        return verdict, 0.0
    searched = max(each.gap for each in verdicts[: len(paths)])
    drifts = [tie.drift(*pair) for pair in combinations((path.pieces(0, count) for path in paths), 2)]
    gaps = np.nextafter(searched + np.max(drifts, axis=0), np.inf)
    is_within = (gaps <= tie.max_gap) & (gaps < np.inf)
    gap = float(gaps[is_within].max(initial=0.0))
    if is_within.all():
        return verdict, gap
    first, last = np.flatnonzero(~is_within)[[0, -1]]
    return verdict.with_unproved(*times[[first, last + 1]].tolist()), gap
