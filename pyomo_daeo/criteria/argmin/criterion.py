"""An embedded optimisation problem as a criterion."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_daeo.criteria.argmin.crossings import Overtaking, RowCrossing
from pyomo_daeo.criteria.argmin.flat_proof import prove_flat
from pyomo_daeo.criteria.argmin.kkt import KktCriterion
from pyomo_daeo.criteria.argmin.strict_sides import StrictSides
from pyomo_daeo.criteria.argmin.tie import MinimiserTie
from pyomo_daeo.criteria.argmin.uniqueness import TieWatch
from pyomo_daeo.criteria.paths import unproved_before
from pyomo_daeo.criteria.protocol import MAX_LENIENCY, Change, Criterion, Crossing, Settings, Tie
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.minimiser import EVERYWHERE
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.presolve.recentring import recentred
from pyomo_daeo.search.presolve.substitution import presolve, steps_with_a_branch
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.search.tolerances import FIDELITY, LEAST_SIZE, TIE

STARTS, RIVALS = 16, 4


class ArgminCriterion(KktCriterion):
    chatter = (
        "no minimiser lasts, as when each at once changes the problem against itself. "
        "Reformulate the problem so that it can take values in between"
    )
    trouble = "A minimiser must be isolated and smooth, in an objective that is bounded below"
    # Whether a cost variable that the presolve has removed steps with the objective, from one branch to another.
    shows_steps = False

    def __init__(self, block: Argmin, settings: Settings) -> None:
        super().__init__(block, settings)
        self._rivals: list[KktPoint] = []
        self._ties, self._sides = TieWatch(self), StrictSides(self, block)
        self.wants_own_radii = bool(self._sides)
        self._witnesses: list[tuple[float, float, np.ndarray]] = []

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        values, point, active = self.unpack(view)
        guess = None if fresh else self.minimiser.descend(values, point, active)
        best = self.solve(values, guess)
        self.typical[: self.n] = LEAST_SIZE * self.minimiser.sizes
        if self.minimiser.added:
            self.typical[self.n :] = LEAST_SIZE * self.minimiser.added.shared_price(best.multipliers)
        return self.pack(values, best)

    def prove(self, path: Path, leniency: int) -> Verdict:
        verdict = self._prove_within(path, leniency, EVERYWHERE)
        if verdict.witness is not None and verdict.checked_until > path.times[0]:
            self._witnesses.append((path.times[0], verdict.checked_until, verdict.witness))
        if self.caveat is None and verdict.checked_until > path.times[0]:
            self.caveat = self._ties.warning(path, verdict)
        return verdict

    def _prove_within(self, path: Path, leniency: int, box: np.ndarray) -> Verdict:
        active = self.unpack(path.coefficients[0, 0])[2]
        fidelity = max(FIDELITY, 30 * self.settings.rtol) if self.settings.adaptive else math.inf
        self.minimiser.derivatives.is_flat = is_flat = self.settings.flat and self.is_flat(path.coefficients[0, 0])
        own = path.columns(slice(self.own.stop))
        if self.wants_own_radii and own.radii is not None:  # the search encloses the minimiser by itself
            own = own._replace(radii=np.where(np.arange(self.own.stop) < self.own.start, own.radii, 0.0))
        if is_flat:
            verdict = self.tally(prove_flat(self.minimiser, own, active, leniency, box))
        else:
            verdict = self.tally(self.minimiser.prove(own, active, fidelity, leniency, box))
        if not self.minimiser.keeps_digits(own):
            verdict = unproved_before(verdict, path)
        return self._sides.qualify(verdict, path) if self._sides else verdict

    def tie(self) -> Tie:
        return MinimiserTie(self, self._prove_within)

    def prove_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        if self.is_flat(view) or (self._sides and not self._sides.are_reached_around(view, radii)):
            return False
        stop = self.own.stop
        if not self.minimiser.keeps_digits(Path.instant(view[:stop])):
            return False
        verdict = self.minimiser.prove_around(view[:stop], radii[:stop], self.unpack(view)[2])
        return self.tally(verdict).outcome is Outcome.PROVED and verdict.witness is None

    def prove_leap(self, path: Path, after: np.ndarray) -> Verdict:
        level = min(self.minimiser.highest(view[: self.own.stop]) for view in (path.coefficients[0, 0], after))
        return self.tally(self.minimiser.prove_level(path.columns(self.given), level, MAX_LENIENCY))

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        minimiser = self.minimiser
        values, point, _ = self.unpack(view)
        if self.broken_row(view) is not None:
            return Verdict(Outcome.LEFT_MODE, time, point, time)
        followed = [minimiser.descend(values, rival.point, rival.active) for rival in self._rivals]
        rivals = [*filter(None, followed), *(minimiser.multistart(values, STARTS) if thorough else ())]
        self._rivals = []
        for rival in sorted(rivals, key=lambda minimum: minimum.value):
            known = (point, *(kept.point for kept in self._rivals))
            if len(self._rivals) < RIVALS and all(minimiser.is_apart(values, rival.point, other) for other in known):
                self._rivals.append(rival)
        face, here = self.stand(view)
        if self._rivals and self._rivals[0].value < here.value - face.noise(here) - TIE * minimiser.max_gap:
            return Verdict(Outcome.LOWER, time, self._rivals[0].point, time)
        return Verdict(Outcome.EXHAUSTED, time, point, time)

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        if (row := self.broken_row(view)) is not None:
            return RowCrossing(self, row)
        rival = self.minimiser.descend(view[self.given], verdict.point) if verdict.outcome is Outcome.LOWER else None
        if rival is None:
            return None
        self.minimiser.allow_for(view[self.given], rival)
        return Overtaking(self, rival)

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        minimiser = self.minimiser
        for start, end, witness in self._witnesses:
            values, point, _ = self.unpack(view_at(0.5 * (start + end)))
            rival = minimiser.descend(values, witness)
            if rival is None or not minimiser.is_apart(values, point, rival.point):
                # A search keeps only its last witness, which may hide an earlier one.
                others = minimiser.multistart(values, RIVALS)
                rival = next((other for other in others if minimiser.is_apart(values, point, other.point)), None)
            if rival is not None:
                yield start, end, Overtaking(self, rival)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        (_, old_point, old_active), (values, new_point, new_active) = self.unpack(before), self.unpack(after)
        if self.minimiser.looks_apart(values, old_point, new_point) or self._cost_steps(before, after):
            return [Change("jump")]
        return [Change("bound")] if (old_active != new_active).any() else []

    def _cost_steps(self, before: np.ndarray, after: np.ndarray) -> bool:
        if not self.shows_steps:
            return False
        (face, new), old_point = self.stand(after), self.unpack(before)[1]
        is_branch = self.minimiser.problem.integer & ~self.minimiser.visible
        on_old_branch = face.sample(np.where(is_branch, np.round(old_point), new.point))
        return bool(abs(on_old_branch.value - new.value) > self.minimiser.max_gap + face.noise(new))


def argmin_criteria(
    block: Argmin, settings: Settings, kind: type[ArgminCriterion] = ArgminCriterion
) -> list[Criterion]:
    """One criterion for each independent group of the decisions that the presolve leaves."""
    groups, definitions, _, formulas = presolve(block, settings.flat)
    if settings.limits.gap is not None:  # the groups' gaps add up
        settings = settings._replace(limits=settings.limits._replace(gap=settings.limits.gap / len(groups)))
    criteria = [kind(recentred(group) if settings.flat else group, settings) for group in groups]
    criteria[0].derived = definitions
    for criterion, group in zip(criteria, groups, strict=True):
        criterion.minimiser.answer_for(formulas)
        criterion.shows_steps = any(steps_with_a_branch(value, group) for _, value in definitions)
    return [*criteria]
