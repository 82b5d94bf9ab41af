"""Proving a flat minimum global, with the computed one as the reference: a KKT point nearby says nothing of it."""

import numpy as np

from pyomo_daeo.criteria.protocol import MAX_LENIENCY
from pyomo_daeo.search.minimiser import Minimiser
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.search.tolerances import TIE


def prove_flat(minimiser: Minimiser, path: Path, active: np.ndarray, leniency: int, box: np.ndarray) -> Verdict:
    """It all but ties with its neighbours, so it may take the whole ceiling.

    Without a curvature the height is a poor guess, and that ceiling may hide a rival. So where the proof has used it,
    the narrower gaps from `leniency` on are tried too, with a small budget.
    """
    verdict = minimiser.prove(path, active, 0.0, MAX_LENIENCY, box)
    is_wide = minimiser.limits.gap is None and verdict.gap > TIE * minimiser.max_gap
    if not is_wide or verdict.outcome is Outcome.EXHAUSTED:
        return verdict
    count, size = minimiser.problem.parameters.numel(), minimiser.problem.size
    for level in range(leniency, MAX_LENIENCY):
        closer = minimiser.thrifty().prove(path, active, 0.0, level, box)
        closer.boxes = verdict.boxes = verdict.boxes + closer.boxes
        values, tracked = np.split(path.at(closer.time)[: count + size], [count])
        is_rival = closer.outcome is Outcome.LOWER and minimiser.is_apart(values, tracked, closer.point)
        if (is_rival and closer.unproved is None) or closer.outcome is verdict.outcome is Outcome.PROVED:
            return closer
    return verdict
