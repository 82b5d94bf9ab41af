"""A linear program's equations and guards, in a mode that holds the weights of the drivers.

The integrator sees only the decisions that the model uses. The others are worked out for the results.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Self

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix, csr_array, hstack

from pyomo_daeo.criteria.linear_program.basis import Basis
from pyomo_daeo.criteria.linear_program.drivers import Drivers
from pyomo_daeo.criteria.linear_program.pivoting import Infeasible, Instant, optimal_basis
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.region import Region, Vertex, deciding_levels, label_of
from pyomo_daeo.criteria.linear_program.rest.watch import RestWatch
from pyomo_daeo.criteria.linear_program.tolerances import ROUNDING
from pyomo_daeo.criteria.protocol import Criterion, NoSolution, Settings
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.path import Path

# The mode holds this many guards, those nearest to zero, which end a window early. The proof covers them all.
WATCHED = 8
# So many regions are kept whole, with their factors.
KEPT = 4


class BasisCriterion(Criterion):
    """The mode is a region's label, the weights of the `used` decisions, and those of the watched guards."""

    # Whether further objectives, outside the program, choose among its minimisers.
    names_face = False

    def __init__(self, block: Argmin, program: LinearProgram, settings: Settings) -> None:
        self.program, self.settings, self.drivers = (
            program,
            settings,
            Drivers(program.parameters, program.drivers, settings.rtol),
        )
        self._decisions = decisions = column(block.results())
        is_used = np.array([key not in block.unused for key in entry_keys(decisions)])
        self.used, self._unused = np.flatnonzero(is_used), np.flatnonzero(~is_used)
        self.supplied = program.supplied.tolist()
        self._label, count = ca.SX.sym("basis"), program.drivers.numel()
        solution = ca.SX.sym("solution", len(self.used), len(self.supplied) + 1)
        watched = ca.SX.sym("guard", WATCHED if count > 1 else 0, count)
        mode = ca.vertcat(self._label, ca.vec(solution), ca.vec(watched))
        super().__init__(block.name, program.parameters, decisions[self.used.tolist(), 0], mode)
        # The costs' drivers have a weight too, always zero, so that no step ends where a cost is undefined.
        others = program.drivers[np.setdiff1d(range(count), self.supplied).tolist(), 0]
        self.equations = self.unknowns - solution @ ca.vertcat(program.drivers[self.supplied, 0], ca.sum1(others))
        self.watch_start = self.discrete.start + 1 + solution.numel()
        self.guards = watched @ program.drivers
        self.vertices: dict[float, Vertex] = {}
        self._recent: dict[float, Region] = {}

    def label_in(self, view: np.ndarray) -> float:
        return view[self.discrete.start]

    def region_of(self, view: np.ndarray) -> Region | None:
        """None for a view that is only a guess, or comes from another run."""
        label = self.label_in(view)
        if label in self.vertices and label not in self._recent:
            status, levels, _ = self.vertices[label]
            return self._region(Basis(self.program, status), levels)
        return self._recent.get(label)

    def learn_from(self, other: Self) -> None:
        self.vertices |= other.vertices

    def _region(self, basis: Basis, levels: np.ndarray) -> Region:
        region = self._recent.pop(label_of(basis, levels), None) or Region(basis, levels, self.names_face)
        self._recent = dict([*self._recent.items(), (region.label, region)][-KEPT:])
        if region.label not in self.vertices:
            self.vertices[region.label] = Vertex(basis.status, levels, csr_array(region.decisions))
        return region

    def instant(self, parameters: np.ndarray) -> Instant:
        instant = self.drivers.instant(parameters)
        if not np.isfinite(instant.values).all():
            raise NoSolution(f"a cost or a limit in {self.name} is not a finite number. Check its functions' domains")
        return instant

    def optimal_region(self, start: Region | None, instant: Instant) -> Region:
        basis = optimal_basis(self.program, None if start is None else start.basis, instant)
        return self._region(basis, deciding_levels(basis, instant))

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        parameters, start = view[self.given], self.region_of(view)
        self.drivers.follow_steps(parameters)
        instant = self.instant(parameters)
        try:
            return self.pack(parameters, self.optimal_region(start, instant))
        except Infeasible as failure:
            if fresh or not self.drivers.loosen(failure.weights, parameters):
                raise
        return self.settle(view, fresh)

    def view_at_rest(
        self, watch: RestWatch, arrival: Callable[[], Path], departure: Path, slides: bool
    ) -> np.ndarray | None:
        """The view in which later objectives decide, if an event between these paths leaves a price at zero."""
        view, given = departure.coefficients[0, 0], self.given
        if (region := self.region_of(view)) is None:
            return None
        # Without a later objective, a rest matters only to the warning that the minimiser is not unique.
        rows = np.flatnonzero(region.strict) if slides else np.arange(region.primal, len(region.guards))
        if len(rows):
            rows = rows[
                watch.left_at_zero(region.guards[rows], arrival().columns(given), departure.columns(given), slides)
            ]
        if not region.strict[rows].any():
            return None
        with suppress(NoSolution):
            if (new := self.optimal_region(region, self.instant(view[self.given]))).label != region.label:
                return self.pack(view[self.given], new)
        return None

    def pack(self, parameters: np.ndarray, region: Region) -> np.ndarray:
        values, solution = self.drivers.at(parameters), region.decisions[self.used]
        reach = region.magnitudes[:, 1:] @ np.maximum(self.drivers.peaks, np.abs(values))[1:]
        nearest = np.argsort(region.guards @ values / (reach + ROUNDING * region.magnitudes.sum(axis=1)))
        watched = np.eye(1, len(values)).repeat(self.guards.numel(), axis=0)
        watched[: len(nearest)] = region.guards[nearest[: len(watched)]]
        weights = (solution[:, self.supplied].ravel("F"), np.zeros(len(self.used)), watched.ravel("F"))
        return np.concatenate([parameters, solution @ values, [region.label], *weights])

    def reported(self) -> tuple[ca.SX, ca.SX]:
        """Each unused decision is a sum over the regions so far, of which the label picks one."""
        symbols, drivers = self._decisions[self._unused.tolist(), 0], self.program.drivers
        if not self.vertices or not len(self._unused):
            return symbols, ca.SX.zeros(len(self._unused))
        weights = hstack([vertex.decisions for vertex in self.vertices.values()], format="csr")[self._unused]
        picked = ca.vertcat(*((self._label == label) * drivers for label in self.vertices))
        return symbols, ca.densify(ca.DM(csc_matrix(weights)) @ picked)
