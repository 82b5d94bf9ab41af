"""Weights of a first objective's terms that come to rest at zero, but for rounding.

The searches go by the computed weight. What is left of it would then choose, in place of the later objectives.
"""

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.drivers import Drivers
from pyomo_daeo.criteria.linear_program.rest.watch import RestWatch
from pyomo_daeo.criteria.paths import nodes_of, whole_pieces
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict


class WeightWatch:
    """Its paths are those of the `parameters`, which the `weights` read."""

    def __init__(self, parameters: ca.SX, weights: list[ca.SX], rtol: float) -> None:
        self._drivers, self._each = Drivers(parameters, column(weights), rtol), np.eye(len(weights))
        self._rests = RestWatch(self._drivers)

    @property
    def has_residues(self) -> bool:
        return bool(self._drivers.residues.any())

    def note(self, arrival: Path, departure: Path) -> None:
        """The paths either side of an event."""
        self._rests.left_at_zero(self._each, arrival, departure, False)

    def qualify(self, verdict: Verdict, path: Path) -> Verdict:
        """The verdict, but for the steps in which a weight is a mere residue."""
        if not self.has_residues:
            return verdict
        drivers, nodes = self._drivers, nodes_of(path)[: whole_pieces(path, verdict) + 1]
        sizes, residues = (np.abs([*map(each, nodes)]) for each in (drivers.at, drivers.residue))
        is_residue = (sizes > 0) & (sizes <= residues)
        pieces = np.flatnonzero((is_residue[:-1] & is_residue[1:]).any(axis=1))
        return verdict.with_unproved(*path.times[[pieces[0], pieces[-1] + 1]].tolist()) if len(pieces) else verdict
