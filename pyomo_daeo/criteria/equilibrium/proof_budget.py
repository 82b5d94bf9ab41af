"""Running a vessel's proofs: their tolerances, their budget, and one verdict from many."""

from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.allowed_misfit import AllowedMisfit
from pyomo_daeo.criteria.equilibrium.equations import MERGED, ROUNDING, Contents, Vessel
from pyomo_daeo.criteria.equilibrium.local_phases import Finder, nearest
from pyomo_daeo.criteria.equilibrium.proof import Prover
from pyomo_daeo.criteria.protocol import Settings, TooCoarse
from pyomo_daeo.search.limits import MAX_BOXES, Limits
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.thermo.flash.phase_system import default_budget
from pyomo_daeo.thermo.mixture import DEFAULT_GAP

# Each level of leniency multiplies the tolerances by this.
LENIENCY = 10.0
# Where the Gibbs energy is flat for long, as near a critical point, the default gap may widen to this.
WIDEST_GAP = 1e-7
# How well, in mole fractions, the equations must hold between the nodes. Conditions that are linear in the
# time and the unknowns are polynomials themselves, so they hide nothing from the step control.
BEST_FIT, POLYNOMIAL_FIT, FIXED_STEP_FIT = 1e-5, 1e-3, 1e-2
# Where a phase is about to come or go they must hold to rtol, but to no less than this.
TIGHTEST_FIT = 1e-7


class Examiner:
    """`slack` is the fraction of the total by which integration errors may take a component below zero."""

    def __init__(self, vessel: Vessel, finder: Finder, settings: Settings, tally: Callable[[Verdict], Verdict]) -> None:
        self.vessel, self.finder, self.settings, self.tally = vessel, finder, settings, tally
        self.headroom = AllowedMisfit(vessel, finder)
        self.prover = Prover(vessel, settings.timed)
        self.gap, self.max_boxes = settings.limits.gap or DEFAULT_GAP, settings.limits.max_boxes
        if self.max_boxes == MAX_BOXES:
            # A step takes several times the boxes of an instant.
            self.max_boxes = min(MAX_BOXES, 4 * default_budget(vessel.slots.size))
        self._least_boxes = self.max_boxes // 16
        self.slack = min(max(BEST_FIT, 100 * settings.rtol), FIXED_STEP_FIT) if settings.adaptive else FIXED_STEP_FIT
        is_polynomial = not ca.depends_on(ca.jacobian(vessel.conditions, vessel.parameters), vessel.parameters)
        self.fit = max(self.slack, POLYNOMIAL_FIT) if is_polynomial else self.slack
        self._is_resolved = is_polynomial and settings.adaptive

    def prove(self, path: Path, leniency: int) -> Verdict:
        factor = LENIENCY**leniency
        path = path if self.settings.adaptive else self.headroom.sharpened(path)
        ends = (path.coefficients[0, 0], path.coefficients[-1, 1])
        total = factor * min(abs(self.vessel.unpack(view).n.sum()) for view in ends)
        fit = min(factor * self.fit, FIXED_STEP_FIT)
        # Where phases are almost singular, as with a trace, the rounding errors of their amounts are large.
        limits = self.slack * total, min(factor, 100) * ROUNDING * total * _least_capacity(self.vessel.unpack(ends[0]))
        verdict = _conclude(
            path,
            self.prover.preconditions(path, fit, *limits),
            self._searches(path, factor * self.gap),
            # This comes last, so that a step is cut at an event before it is found too coarse beyond it.
            self._close_fit(path, factor, *limits),
        )
        if verdict.outcome is Outcome.LOWER and not verdict.point.size:
            view = path.at(verdict.time)
            if self.vessel.margins(view).min() >= 0 and self.vessel.unpack(view).n.min() >= -self.slack * total:
                return TooCoarse(**vars(verdict))
        return verdict

    def stability(self, view: np.ndarray) -> Verdict:
        """The searches alone, at one instant."""
        path = Path.instant(view)
        return _conclude(path, self._searches(path, self.gap))

    def _close_fit(self, path: Path, factor: float, slack: float, tolerance: float) -> Iterator[Verdict]:
        """The fit near a phase boundary. Where the step control sees all that happens, it has done the job."""
        if path.times[-1] > path.times[0] and not (self._is_resolved and self.headroom.is_given):
            fit = factor * max(self.settings.rtol, TIGHTEST_FIT)
            path, headroom = self.headroom.columns(path, inside=not self._is_resolved)
            yield from self.prover.preconditions(path, fit, slack, tolerance, headroom)

    def _searches(self, path: Path, gap: float) -> Iterator[Verdict]:
        verdicts, boxes = self.prover.boxes(path)
        yield from verdicts
        if boxes and not self.max_boxes:
            yield Verdict(Outcome.EXHAUSTED, path.times[0], np.zeros(0), path.times[0])
            return
        for box in boxes:
            yield from self._search(path, box, gap)

    def _search(self, path: Path, box: tuple[np.ndarray, np.ndarray], gap: float) -> Iterator[Verdict]:
        """Search one box. A gap is widened only for the piece whose plane is shown to be off."""
        pending = [(0, len(path.coefficients), gap)]
        while pending:
            first, last, gap = pending.pop()
            part = Path(path.times[first : last + 1], path.coefficients[first:last])
            widest = max(gap, self.settings.limits.gap or WIDEST_GAP)
            verdict = self.tally(self.prover.search(part, box, Limits(gap, self.max_boxes, widest)))
            if verdict.unproved is None and (wider := self._excuse(part, verdict, gap)) is not None:
                start, piece = (first + part.piece_at(time) for time in (verdict.checked_until, verdict.time))
                parts = [(piece + 1, last, gap), (min(start, piece), piece + 1, wider)]
                pending += [each for each in parts if each[0] < each[1]]
                continue
            if verdict.outcome is Outcome.EXHAUSTED:
                # The rest of the run would most likely spend as much again, for nothing.
                self.max_boxes = max(self.max_boxes // 2, self._least_boxes)
            yield verdict
            # Fixed steps interpolate badly, but their ends are exact and can be held to the strict gap.
            if gap > BEST_FIT and self.settings.limits.gap is None:
                for time, coefficients in zip(part.times[1:], part.coefficients, strict=True):
                    yield from self._search(Path.instant(coefficients[1], time), box, self.gap)

    def _excuse(self, path: Path, verdict: Verdict, gap: float) -> float | None:
        """A wider gap, if it is a present phase that lies below the plane, and by the plane's own error."""
        if (suspect := self.prover.suspect(verdict)) is None or self.settings.limits.gap is not None:
            return None
        contents = self.vessel.unpack(path.at(verdict.time))
        distance, phase = self.finder.descend(contents, suspect)
        is_interpolated = not self.settings.adaptive and path.times[-1] > path.times[0]
        widest = FIXED_STEP_FIT if is_interpolated else min(10 * self.settings.rtol, BEST_FIT)
        wider = 3 * max(-distance, gap)
        return wider if wider <= widest and nearest(contents, phase) < MERGED else None


def _least_capacity(contents: Contents) -> float:
    """A factor for the tolerance on amounts. It is below 1 if a phase could not reach a hundredth of the whole."""
    capacities = (contents.n[phase.x.argmax()] / phase.x.max() for phase in contents.phases.values())
    return float(np.clip(100 * min(capacities) / contents.n.sum(), 1e-4, 1.0))


def _conclude(path: Path, *groups: Iterator[Verdict]) -> Verdict:
    """The first verdict against the mode, or else one with all the unproved spans."""
    start, end = float(path.times[0]), float(path.times[-1])
    unproved: list[float] = []
    for verdict in (verdict for group in groups for verdict in group):
        if verdict.outcome is Outcome.LOWER:
            return Verdict(Outcome.LOWER, verdict.time, verdict.point, start)
        if verdict.outcome is not Outcome.PROVED:
            unproved += verdict.unproved or (start, end)
            if min(unproved) <= start and max(unproved) >= end:
                break
    span = (min(unproved), max(unproved)) if unproved else None
    return Verdict(Outcome.EXHAUSTED if unproved else Outcome.PROVED, end, np.zeros(0), end, span)
