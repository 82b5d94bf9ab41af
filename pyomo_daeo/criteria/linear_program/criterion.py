"""A linear program as a criterion."""

from collections.abc import Callable, Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.crossing import GuardCrossing, NearTie
from pyomo_daeo.criteria.linear_program.modes import BasisCriterion
from pyomo_daeo.criteria.linear_program.pivoting import signed
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.proof import NO_GUARD, BasisProof
from pyomo_daeo.criteria.linear_program.region import Region
from pyomo_daeo.criteria.linear_program.tie import VertexTie
from pyomo_daeo.criteria.linear_program.tolerances import APART, FIDELITY, ROUNDING
from pyomo_daeo.criteria.linear_program.uniqueness import loose_decision
from pyomo_daeo.criteria.paths import whole_pieces, with_columns
from pyomo_daeo.criteria.protocol import Change, Crossing, Settings, Tie
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# The least error allowed of a decision's polynomial, whose inverse square must not overflow.
LEAST_ERROR = 1e-100


class LinearCriterion(BasisCriterion):
    chatter = (
        "no vertex lasts, as when each at once changes the costs against itself. "
        "Add a small quadratic term to the objective, so that it can take values in between"
    )

    def __init__(self, block: Argmin, program: LinearProgram, settings: Settings) -> None:
        super().__init__(block, program, settings)
        self._proof, self._sizes = BasisProof(program, self.drivers, settings), Peaks()
        self.peaks = [self._sizes, *self._proof.peaks]
        self._unique: set[tuple[float, bytes]] = set()

    def prove(self, path: Path, leniency: int) -> Verdict:
        start, end = path.times[[0, -1]].tolist()
        if (region := self.region_of(path.coefficients[0, 0])) is None:
            return Verdict(Outcome.EXHAUSTED, end, NO_GUARD, end, (start, end))
        verdict = self.tally(self._proof.along(region, path.columns(self.given), leniency))
        if verdict.checked_until > start and not verdict.unproved:
            self._look_for_ties(region, path, verdict.checked_until)
            return self._missed_pulse(region, path, verdict) or verdict
        return verdict

    @cached_property
    def _fidelity(self) -> SignCheck:
        weights = ca.SX.sym("weight", len(self.used))
        symbols = ca.vertcat(self.parameters, self.unknowns, self.mode)[: self.watch_start]
        return SignCheck(ca.vertcat(symbols, weights), 1 - ca.sumsqr(weights * self.equations))

    def _missed_pulse(self, region: Region, path: Path, verdict: Verdict) -> Verdict | None:
        """A verdict without a guard, which shortens the step, if a used decision leaves its polynomial."""
        if not (self.settings.adaptive and len(self.used) and len(self.supplied) > 1):
            return None
        path = path.pieces(0, whole_pieces(path, verdict)).columns(slice(self.watch_start))._replace(radii=None)
        self._sizes.note(path.times[-1:], np.abs(region.decisions[None, self.used]) @ self.drivers.peaks)
        peaks = self._sizes.latest
        allowed = max(FIDELITY, 10 * self.settings.rtol) * peaks + ROUNDING * peaks.max() + LEAST_ERROR
        found = self._fidelity.nonnegative(with_columns(path, np.tile(1 / allowed, (len(path.times), 1))))
        if found.outcome is not Outcome.LOWER:
            return None
        return Verdict(Outcome.LEFT_MODE, found.time, NO_GUARD, found.checked_until)

    def _look_for_ties(self, region: Region, path: Path, until: float) -> None:
        """Once for each region, and again if other prices are zero."""
        if self.caveat or not len(self.used) or (region.label, b"") in self._unique:  # no price varies
            return
        time = 0.382 * path.times[0] + 0.618 * until
        instant = self.instant(path.at(time)[self.given])
        key = region.label, (signed(region.guards[region.primal :], instant.values, instant.dual_errors) == 0).tobytes()
        if key in self._unique:
            return
        self._unique.add(key)
        loose = loose_decision(region.basis, self.used, instant)
        if loose is not None:
            self.caveat = (
                f"The global minimiser of {self.name} is not unique: at t = {time:g} it leaves "
                f"{self.program.column_names[loose]} open, which the model uses. The run follows one minimiser, the "
                "same on every run. Add a further Objective to prefer one."
            )

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        if (region := self.region_of(view)) is None or not len(verdict.point):
            return None
        guard, idles = verdict.point
        crossing = GuardCrossing(self, region.label, region.guards[guard], guard < region.primal)
        if idles and crossing.margin(view) >= 0:
            # The step and its polynomial disagree on the sign, so that is lost in the error of the integration.
            self.drivers.loosen(crossing.weights, view[self.given], None)
        return crossing

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        first, second = (self.vertices.get(self.label_in(view)) for view in (before, after))
        if first is None or second is None:
            return [] if first is second else [Change("jump")]
        old, new = first.decisions.toarray(), second.decisions.toarray()
        values = [self.drivers.at(view[self.given]) for view in (before, after)]
        sizes = np.abs([*values, self.drivers.peaks]).max(axis=0)
        terms = abs(old) @ sizes + abs(new) @ sizes
        if (np.abs(new @ values[1] - old @ values[0]) > APART * terms).any():
            return [Change("jump")]
        return [Change("bound")] if (abs(new - old) - APART * abs(old)).max() > 0 else []

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        return self.view_at_rest(self._proof.rests, arrival, departure, False)

    def tie(self) -> Tie:
        return VertexTie(self, self._proof)

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        settled = view if thorough else self.settle(view, False)
        return [] if self.label_in(settled) == self.label_in(view) else [settled]

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        for start, end, label, weights in self._proof.close_calls:
            yield start, end, NearTie(self, label, weights, False)
