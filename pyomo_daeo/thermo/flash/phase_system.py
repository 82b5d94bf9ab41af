"""The compiled functions of a mixture for one set of present components."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.arguments import count
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.flash.split import Split
from pyomo_daeo.thermo.flash.stability import Plane, TangentSearch, Trial
from pyomo_daeo.thermo.flash.tolerances import DISTINCT
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind

if TYPE_CHECKING:
    from pyomo_daeo.thermo.local.solvers import LocalSolvers

# The columns of a phase's description, which follow its mole fractions.
ENTHALPY, VOLUME, GAS_MARGIN, RESIDUAL_ENTHALPY = PROPERTIES = range(-4, 0)
# A pressure residual above this is no root of the equation of state.
ON_ROOT = 1e-9


class Homogeneous(NamedTuple):
    """One phase of a given composition."""

    kind: int
    packing: float
    pressure_residual: float
    gibbs: float  # over RT, without the terms x_i ln x_i
    log_phi: np.ndarray


class PhaseSystem:
    """The kinds of phase, with their searches and solvers. One thread may use it at a time."""

    def __init__(self, kinds: Sequence[PhaseKind]) -> None:
        self.kinds = kinds
        self.size = kinds[0].size if kinds else 0  # solids alone have none
        self.has_closed_form = bool(kinds) and all(kind.has_closed_form for kind in kinds)
        self._ends = np.zeros((2, self.size + 3))

    @cached_property
    def local(self) -> "LocalSolvers":
        from pyomo_daeo.thermo.local.solvers import LocalSolvers  # loads Numba, which is slow

        return LocalSolvers(self.kinds)

    @cached_property
    def searches(self) -> list[TangentSearch]:
        return [TangentSearch(kind, index, self.local) for index, kind in enumerate(self.kinds)]

    def homogeneous(self, x: np.ndarray, T: float, P: float) -> tuple[Homogeneous, Homogeneous]:
        """Return the most vapour-like and the most liquid-like phase of composition x, which may be one."""
        light, dense = (
            Homogeneous(kind, row[-3], row[-2], row[-1], np.array(row[:-3]))
            for kind, row in zip((0, len(self.kinds) - 1), self._finite_ends(x, T, P), strict=True)
        )
        return light, dense

    def residual_gibbs(self, x: np.ndarray, T: float, P: float) -> np.ndarray:
        """Return the `gibbs` of both phases of `homogeneous`, for each row of x."""
        table = np.empty((len(x), *self._ends.shape))
        for fractions, ends in zip(np.ascontiguousarray(x), table, strict=True):
            self.local.homogeneous(self.local.fluids, fractions, float(T), float(P), ends)
        return table[:, :, -1]

    def one_phase(self, log_z: np.ndarray, T: float, P: float) -> Split:
        """Return the whole feed as the single phase of lowest Gibbs energy."""
        light, dense = self._finite_ends(z := np.exp(log_z), T, P)
        end = int(dense[-1] < light[-1])
        packing, pressure_residual = (dense if end else light)[-3:-1]
        if not abs(pressure_residual) <= ON_ROOT:
            raise ModelError(f"The equation of state cannot be solved at T = {T:g} K and P = {P:g} Pa.")
        rows, mu = np.array([[*log_z.tolist(), packing, 1.0]]), log_z + self._ends[end, :-3]
        return Split((end * (len(self.kinds) - 1),), rows, T, P, float(z.dot(mu)), mu)

    def first_split(self, log_z: np.ndarray, T: float, P: float) -> Split:
        """Return where a flash starts: the same, or the answer itself if both kinds have a closed form."""
        if self.has_closed_form and len(self.kinds) == 2:
            local, rows, mu = self.local, np.empty((2, self.size + 2)), np.empty(self.size)
            gibbs = local.split_in_two(local.fluids, log_z, float(T), float(P), self._ends, rows, mu)
            if not math.isnan(gibbs):
                return Split((0, 1), rows, T, P, gibbs, mu)
        return self.one_phase(log_z, T, P)

    def _finite_ends(self, x: np.ndarray, T: float, P: float) -> list[list[float]]:
        if not self.local.homogeneous(self.local.fluids, x, float(T), float(P), self._ends):
            raise ModelError(
                f"The mixture's model has no finite Gibbs energy at T = {T:g} K and P = {P:g} Pa; "
                "check the units (K, Pa) and the model's parameters."
            )
        return self._ends.tolist()

    def describe(self, split: Split) -> np.ndarray:
        """Return a row for each phase: x, and its molar enthalpy, volume, gas margin and residual enthalpy."""
        kinds, rows, T, P = split[:4]
        table = np.empty((len(kinds), self.size + len(PROPERTIES)))
        if kinds:
            self.local.describe(self.local.fluids, rows, kinds.count(0), float(T), float(P), table)
            if not self.kinds[0].has_enthalpy:
                table[:, ENTHALPY] = np.nan
        return table

    def holds(self, split: Split, z: np.ndarray, tolerance: float) -> bool:
        """Whether each phase touches the split's plane and they make up the feed z, with rounding bounded."""
        kinds, rows, T, P, _, mu = split[:6]
        return not (kinds or len(z)) or self.local.holds(
            self.local.fluids, rows, kinds.count(0), mu, float(T), float(P), z, tolerance
        )

    def screen(self, plane: Plane) -> Trial | None:
        """Return a point below the plane, if a cheap look finds one."""
        best, level = None, -DISTINCT
        for search in self.searches:
            if (trial := search.screen(plane)).distance < level:
                best, level = trial, trial.distance
        return best

    def prove(self, plane: Plane, limits: Limits) -> tuple[bool, Trial | None, int]:
        """Return whether no phase is below the plane by the gap, a lower one if found, and the boxes used.

        When the budget runs out, a multistart looks for the lower phase instead.
        """
        proved, boxes, (mu, T, P) = True, 0, plane
        if self.has_closed_form and self.local.are_above(
            self.local.fluids, 0, len(self.kinds), mu, float(T), float(P), limits.gap or 0.0
        ):
            return True, None, 0
        for search in self.searches:
            closed, lower, used = search.prove(plane, Limits(limits.gap, limits.max_boxes - boxes) if boxes else limits)
            proved, boxes = proved and closed, boxes + used
            if not closed and lower is None and (best := search.multistart(plane)[0]).distance < -DISTINCT:
                lower = best
            if lower is not None:
                return False, lower, boxes
        return proved, None, boxes

    @cached_property
    def budget(self) -> int:
        """The boxes that a proof may take by default."""
        return default_budget(self.size, any(search.terms is not None for search in self.searches))

    @cached_property
    def log_scale(self) -> Kernel:
        T, P = ca.SX.sym("T"), ca.SX.sym("P")
        return Kernel([T, P], [self.kinds[-1].log_scale(T, P)])


def default_budget(size: int, has_terms: bool = False) -> int:
    """A few seconds' worth of boxes for so many components, or none if that is hopeless for the general search."""
    return 0 if size > 10 and not has_terms else 6_000_000 // max(size, 4) ** 2


def checked_limits(system: PhaseSystem, gap: Any, max_boxes: Any) -> Limits:
    """Check the user's limits."""
    gap = checks.number("gap", gap, positive=True)
    if max_boxes is None:
        return Limits(gap, system.budget)
    return Limits(gap, count("max_boxes", max_boxes, least=0))
