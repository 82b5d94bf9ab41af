"""A linear program's equations and guards, in a mode that holds the weights of the drivers.

The integrator sees only the decisions that the model uses. The others are worked out for the results.
"""

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix, hstack

from pyomo_daeo.criteria.linear_program.basis import Basis
from pyomo_daeo.criteria.linear_program.drivers import Drivers
from pyomo_daeo.criteria.linear_program.pivoting import Infeasible, Instant, optimal_basis
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.region import Region, deciding_levels, label_of
from pyomo_daeo.criteria.linear_program.tolerances import ROUNDING
from pyomo_daeo.criteria.protocol import Criterion, NoSolution, Settings
from pyomo_daeo.graph.buffered import column, entry_keys
from pyomo_daeo.graph.model import Argmin

# The mode holds this many guards, those nearest to zero, which end a window early. The proof covers them all.
WATCHED = 8


class BasisCriterion(Criterion):
    """The mode is a region's label, the weights of the `used` decisions, and those of the watched guards."""

    def __init__(self, block: Argmin, program: LinearProgram, settings: Settings) -> None:
        self.program, self.settings, self.drivers = program, settings, Drivers(program, settings.rtol)
        self._decisions = decisions = column(block.results())
        is_used = np.array([key not in block.unused for key in entry_keys(decisions)])
        self.used, self._unused = np.flatnonzero(is_used), np.flatnonzero(~is_used)
        self.supplied = program.supplied.tolist()
        self._label, count = ca.SX.sym("basis"), program.drivers.numel()
        solution = ca.SX.sym("solution", len(self.used), len(self.supplied))
        watched = ca.SX.sym("guard", WATCHED if count > 1 else 0, count)
        mode = ca.vertcat(self._label, ca.vec(solution), ca.vec(watched))
        super().__init__(block.name, program.parameters, decisions[self.used.tolist(), 0], mode)
        self.equations = self.unknowns - solution @ program.drivers[self.supplied, 0]
        self.guards = watched @ program.drivers
        self._regions: dict[float, Region] = {}

    def region_of(self, view: np.ndarray) -> Region | None:
        """None for a view that is only a guess, or comes from another run."""
        return self._regions.get(view[self.discrete.start])

    def instant(self, parameters: np.ndarray) -> Instant:
        drivers = self.drivers
        values, errors = drivers.at(parameters), drivers.rounding(parameters)
        if not np.isfinite(values).all():
            raise NoSolution(f"a cost or a limit in {self.name} is not a finite number. Check its functions' domains")
        return Instant(values, errors + drivers.drift(parameters) if drivers.loosened else errors, errors)

    def optimal_region(self, start: Region | None, instant: Instant) -> Region:
        basis = optimal_basis(self.program, None if start is None else start.status, instant)
        levels = deciding_levels(basis, instant)
        if (label := label_of(basis, levels)) not in self._regions:
            self._regions[label] = Region(basis, levels)
        return self._regions[label]

    def basis_of(self, region: Region) -> Basis:
        return Basis(self.program, region.status)

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        parameters, start = view[self.given], self.region_of(view)
        instant = self.instant(parameters)
        if start is not None and (start.guards @ instant.values > start.magnitudes @ instant.dual_errors).all():
            return self.pack(parameters, start)
        try:
            return self.pack(parameters, self.optimal_region(start, instant))
        except Infeasible as failure:
            if fresh or not self.loosen(failure, [parameters]):
                raise
        return self.pack(parameters, self.optimal_region(start, self.instant(parameters)))

    def loosen(self, failure: Infeasible, parameters: list[np.ndarray]) -> bool:
        """Allow for the error of the states from now on, if that explains the failure at all these parameters."""
        drivers, weights = self.drivers, failure.weights
        if drivers.loosened or any(weights @ drivers.at(p) < -np.abs(weights) @ drivers.drift(p) for p in parameters):
            return False
        drivers.loosened = True
        return True

    def pack(self, parameters: np.ndarray, region: Region) -> np.ndarray:
        values, solution = self.drivers.at(parameters), region.solution[self.used].toarray()
        reach = region.magnitudes[:, 1:] @ np.maximum(self.drivers.peaks, np.abs(values))[1:]
        nearest = np.argsort(region.guards @ values / (reach + ROUNDING * region.magnitudes.sum(axis=1)))
        watched = np.eye(1, len(values)).repeat(self.guards.numel(), axis=0)
        watched[: len(nearest)] = region.guards[nearest[: len(watched)]].toarray()
        weights = (solution[:, self.supplied].ravel("F"), watched.ravel("F"))
        return np.concatenate([parameters, solution @ values, [region.label], *weights])

    def reported(self) -> tuple[ca.SX, ca.SX]:
        """Each unused decision is a sum over the regions so far, of which the label picks one."""
        regions, drivers = self._regions.values(), self.program.drivers[self.supplied, 0]
        symbols = self._decisions[self._unused.tolist(), 0]
        if not regions or not len(self._unused):
            return symbols, ca.SX.zeros(len(self._unused))
        weights = hstack([region.solution[self._unused][:, self.supplied] for region in regions], format="csc")
        picked = ca.vertcat(*((self._label == region.label) * drivers for region in regions))
        return symbols, ca.densify(ca.DM(csc_matrix(weights)) @ picked)
