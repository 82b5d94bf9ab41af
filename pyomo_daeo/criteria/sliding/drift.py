"""The gap of a slide. Each side is the best in its part of the domain, so it is off by no more than they differ."""

from itertools import combinations

import numpy as np

from pyomo_daeo.criteria.paths import whole_pieces
from pyomo_daeo.criteria.protocol import Tie
from pyomo_daeo.criteria.sliding.relay import JointVerdict, jointly
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict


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
