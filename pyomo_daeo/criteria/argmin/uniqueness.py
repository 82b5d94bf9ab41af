"""Noticing that a global minimiser is not unique, from the hints that its proof leaves."""

import numpy as np

from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.search.local.descent import has_level_edge
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict


class TieWatch:
    def __init__(self, criterion: KktCriterion) -> None:
        self.criterion = criterion
        self._hints = 0
        # The same witness comes up window after window. Its minimum is the quicker place to start from.
        self._minima: dict[bytes, np.ndarray] = {}

    def warning(self, path: Path, verdict: Verdict) -> str | None:
        """A message if another minimiser has the same value at two times, which is no mere crossing."""
        criterion, first, last = self.criterion, path.times[0], verdict.checked_until
        active = criterion.unpack(path.coefficients[0, 0])[2]
        if verdict.witness is None and not (criterion.m and active[criterion.minimiser.problem.equalities :].any()):
            return None
        self._hints += 1
        is_due = self._hints.bit_count() <= 2  # ever more rarely
        if not (is_due and all(self._ties(path.at(t), verdict.witness) for t in (0.382 * first + 0.618 * last, last))):
            return None
        return (
            f"The global minimiser of {criterion.name} is not unique: another one ties with it by t = {last:g}. "
            "The run follows one of them, the same on every run. Add a term to the objective to prefer one."
        )

    def _ties(self, view: np.ndarray, witness: np.ndarray | None) -> bool:
        criterion, minimiser = self.criterion, self.criterion.minimiser
        values, point, active = criterion.unpack(view)
        own = minimiser.descend(values, point, active)
        if own is None:
            return False
        tie = minimiser.tie(own.value)
        if own.active.any() and has_level_edge(criterion.stand(criterion.pack(values, own))[0], own, 1e3 * tie):
            return True
        if witness is None:
            return False
        face = minimiser.face(values, own.point)
        others = [minimiser.descend(values, self._minima.get(witness.tobytes(), witness))]
        if others[0] is not None:
            self._minima[witness.tobytes()] = others[0].point
        # The witness is only a hint, and the tie of a symmetric problem is often the mirror image.
        for mirror in (np.clip(-own.point, face.lower, face.upper), minimiser.domain.outer.sum(axis=0) - own.point):
            if abs(face.sample(mirror).value - own.value) <= minimiser.max_gap:
                others.append(minimiser.descend(values, mirror))
        tied = (
            o
            for o in others
            if o and abs(o.value - own.value) <= tie and minimiser.looks_apart(values, own.point, o.point)
        )
        # Across a kink, a minimiser hands over to its own continuation.
        return any(not criterion.continues(view, criterion.pack(values, other)) for other in tied)
