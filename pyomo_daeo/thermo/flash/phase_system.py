"""The compiled functions of a mixture for one set of present components."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.arguments import count
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.flash.split import Split, SplitSolver
from pyomo_daeo.thermo.flash.stability import Plane, TangentSearch, Trial
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind

DISTINCT = 1e-10  # a trial phase this far below the plane is no artefact of rounding


class Homogeneous(NamedTuple):
    """One phase of a given composition."""

    kind: int
    packing: float
    pressure_residual: float
    gibbs: float  # over RT, without the terms x_i ln x_i
    residual_enthalpy: float
    log_phi: np.ndarray


class PhaseSystem:
    """The kinds of phase, with their searches and solvers. One thread may use it at a time."""

    def __init__(self, kinds: Sequence[PhaseKind]) -> None:
        self.kinds = kinds
        self.size = kinds[0].size if kinds else 0  # solids alone have none
        self.searches = [TangentSearch(kind, index) for index, kind in enumerate(kinds)]
        self._solvers: dict[tuple[int, ...], SplitSolver] = {}

    def solver(self, split: Split) -> SplitSolver:
        if split.kinds not in self._solvers:
            self._solvers[split.kinds] = SplitSolver([self.kinds[k] for k in split.kinds])
        return self._solvers[split.kinds]

    def homogeneous(self, x: np.ndarray, T: float, P: float) -> tuple[Homogeneous, Homogeneous]:
        """Return the most vapour-like and the most liquid-like phase of composition x, which may be one."""
        table = self._homogeneous(x, T, P)[0].T.copy()
        if not np.isfinite(table).all():
            raise ModelError(
                f"The mixture's model has no finite Gibbs energy at T = {T:g} K and P = {P:g} Pa; "
                "check the units (K, Pa) and the model's parameters."
            )
        light, dense = (Homogeneous(int(row[0]), *row[1:5].tolist(), row[5:]) for row in table)  # type: ignore[call-arg]
        return light, dense

    def residual_gibbs(self, x: np.ndarray, T: float, P: float) -> np.ndarray:
        """Return the `gibbs` of both phases of `homogeneous`, for each row of x."""
        inputs, table = self._homogeneous_table
        return Kernel(inputs, [table[3, :].T], repeat=len(x))(x, T, P)[0]

    def one_phase(self, log_z: np.ndarray, T: float, P: float) -> Split:
        """Return the whole feed as the single phase of lowest Gibbs energy."""
        z = np.exp(log_z)
        phase = min(self.homogeneous(z, T, P), key=lambda phase: phase.gibbs)
        if not abs(phase.pressure_residual) <= 1e-9:
            raise ModelError(f"The equation of state cannot be solved at T = {T:g} K and P = {P:g} Pa.")
        row, mu = np.append(log_z, (phase.packing, 1.0)), log_z + phase.log_phi
        return Split((phase.kind,), row[None], T, P, float(z @ mu), mu)

    def describe(self, split: Split) -> np.ndarray:
        """Return three rows over the phases: molar enthalpy, molar volume, and whether gas-like."""
        phases = zip(split.kinds, split.rows, strict=True)
        return (
            np.array([self._descriptions[k](row, split.T, split.P)[0].tolist() for k, row in phases]).reshape(-1, 3).T
        )

    def screen(self, plane: Plane) -> Trial | None:
        """Return a point below the plane, if a cheap look finds one."""
        below = (trial for search in self.searches if (trial := search.screen(plane)).distance < -DISTINCT)
        return min(below, key=lambda trial: trial.distance, default=None)

    def prove(self, plane: Plane, limits: Limits) -> tuple[bool, Trial | None, int]:
        """Return whether no phase is below the plane by the gap, a lower one if found, and the boxes used.

        When the budget runs out, a multistart looks for the lower phase instead.
        """
        proved, boxes = True, 0
        for search in self.searches:
            closed, lower, used = search.prove(plane, limits._replace(max_boxes=limits.max_boxes - boxes))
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

    @cached_property
    def _homogeneous(self) -> Kernel:
        inputs, table = self._homogeneous_table
        return Kernel(inputs, [table])

    @cached_property
    def _homogeneous_table(self) -> tuple[list[ca.SX], ca.SX]:
        x, T, P = ca.SX.sym("x", self.size), ca.SX.sym("T"), ca.SX.sym("P")
        columns, packings = [], self.kinds[-1].outer_packings(x, T, P)
        for end, index in enumerate((0, len(self.kinds) - 1)):
            packing = packings[end]
            phase = self.kinds[index].properties(x, packing, T, P)
            scalars = [phase.pressure_residual, ca.dot(x, phase.log_phi), phase.residual_enthalpy]
            columns.append(ca.vertcat(index, packing, *scalars, phase.log_phi))
        return [x, T, P], ca.horzcat(*columns)

    @cached_property
    def _descriptions(self) -> list[Kernel]:
        row, T, P = ca.SX.sym("row", self.size + 2), ca.SX.sym("T"), ca.SX.sym("P")
        state = (ca.exp(row[:-2]), row[-2], T, P)
        columns = (
            ca.vertcat(kind.enthalpy(*state), kind.properties(*state).volume, kind.is_gas_like(*state[:3]))
            for kind in self.kinds
        )
        return [Kernel([row, T, P], [column]) for column in columns]


def default_budget(size: int, has_terms: bool = False) -> int:
    """A few seconds' worth of boxes for so many components, or none if that is hopeless for the general search."""
    return 0 if size > 10 and not has_terms else 6_000_000 // max(size, 4) ** 2


def checked_limits(system: PhaseSystem, gap: Any, max_boxes: Any) -> Limits:
    """Check the user's limits."""
    gap = checks.number("gap", gap, positive=True)
    if max_boxes is None:
        return Limits(gap, system.budget)
    return Limits(gap, count("max_boxes", max_boxes, least=0))
