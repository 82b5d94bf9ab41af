"""The problem of a later objective, which must keep the earlier ones at their levels."""

from collections.abc import Mapping

import numpy as np

from pyomo_daeo.criteria.argmin.criterion import ArgminCriterion
from pyomo_daeo.criteria.lexicographic.levels import Earlier, LevelRows
from pyomo_daeo.criteria.protocol import Settings
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict


class Follower(ArgminCriterion):
    """It minimises among the minimisers of an earlier criterion, whose mode ends whenever none of them is left."""

    _has_waited = False
    _levels: LevelRows | None

    def __init__(self, block: Argmin, settings: Settings) -> None:
        super().__init__(block, settings)
        self._block, self._levels = block, None

    def keep(self, earlier: Mapping[str, Earlier]) -> None:
        """Watch the level rows of these names."""
        self._levels = LevelRows(self, self._block.equalities + self._block.inequalities, earlier)
        self.wants_own_radii |= bool(self._levels)

    def _prove_within(self, path: Path, leniency: int, box: np.ndarray) -> Verdict:
        verdict = super()._prove_within(path, leniency, box)
        return self._levels.qualify(verdict, path, leniency) if self._levels else verdict

    def prove_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        return not self._levels and super().prove_around(view, radii)

    def prove(self, path: Path, leniency: int) -> Verdict:
        verdict = super().prove(path, leniency)
        self._has_waited &= not (verdict.outcome is Outcome.PROVED and len(path.coefficients) > 1)
        return verdict

    def loosen(self) -> bool:
        """The first time, go on as before, so that the earlier criterion has its event."""
        has_waited, self._has_waited = self._has_waited, True
        return not has_waited or super().loosen()
