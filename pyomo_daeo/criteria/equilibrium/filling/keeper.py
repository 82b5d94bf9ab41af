"""The companion of all the vessels of a system."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pyomo_daeo.criteria.companion import Attendant, Companion, Coupled, Host, Solvers, Stride
from pyomo_daeo.criteria.equilibrium.filling.absent_phases import drawn_while_absent
from pyomo_daeo.criteria.equilibrium.filling.container import Container
from pyomo_daeo.criteria.equilibrium.filling.filler import Filler
from pyomo_daeo.criteria.equilibrium.filling.floors import VesselFloors
from pyomo_daeo.criteria.equilibrium.filling.loops import regularise
from pyomo_daeo.criteria.protocol import Criterion
from pyomo_daeo.graph.model import Relation, Unknown


class VesselKeeper(Companion):
    wards: list[Container]

    def __init__(self, criteria: Sequence[Criterion]) -> None:
        super().__init__(criteria)
        self.wards = [criterion for criterion in criteria if isinstance(criterion, Container)]

    def rewrite(self, equations: list[Relation], states: list[Unknown], parts: list[Coupled]) -> None:
        self._loops = regularise(self.wards, equations, states, parts)
        self.rows = {row for loop in self._loops.values() for row in loop.rows}
        integrated = {each.symbol.element_hash() for each in (*states, *(u for part in parts for u in part.plain))}
        for ward in self.wards:
            ward.note_integrated(integrated)

    def floors(self, system: Host) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None]:
        return VesselFloors(system, self._loops).adjust

    def attendant(self, system: Host, solvers: Solvers) -> Attendant:
        return Filler(system, self._loops, solvers)

    def warnings(self, system: Host, steps: Sequence[Stride]) -> Iterable[str]:
        return drawn_while_absent(system, self.wards, steps)
