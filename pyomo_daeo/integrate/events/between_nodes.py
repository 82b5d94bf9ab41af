"""The one check between the nodes: a criterion's proof, on an enclosure of the implicit unknowns that feed it.

A piece is cut where its enclosure fails, and where the criterion finds it too wide to decide.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_daeo.criteria.protocol import MAX_LENIENCY, Criterion, given_up
from pyomo_daeo.integrate.events.feeds import Enclosure, Feeds, can_cut
from pyomo_daeo.integrate.events.implicit_part import ImplicitPart, Pieces
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# Cuts as fractions of a piece: from its start if its enclosure fails, and from the time that is in doubt if it is
# too wide. A radius falls with the length's fourth power.
QUARTERS = np.array([0.25, 0.5, 0.75])
GRADING = np.array([-1 / 4, -1 / 32, 1 / 32, 1 / 4])
# Cuts for each step of the path, and for a few instants near which the pieces must get ever shorter.
CUTS_PER_STEP, SPARE_CUTS = 8, 400
# A radius consists of rounding errors if a cut brings no part's below GAIN of it, or it is NOISE of its value.
GAIN, NOISE = 0.25, 1e-13
# It takes so many such cuts, one within the other, since the first may only repeat the halving in Krawczyk's test.
IDLE_CUTS = 2

OtherProof = Callable[[Path], Verdict | None]


class TooCoarse(Verdict):
    """A verdict against the step at its time, whose polynomial misses the solution."""


class BetweenNodes:
    """Proves criteria along the `points` of steps in one mode.

    A step is `TooCoarse` if an unknown that a criterion reads is off by more than the fraction `misfit` of its size,
    or of its `floor`. That keeps the run accurate; the proof does not rest on it.
    """

    def __init__(self, feeds: Feeds, points: Path, misfit: float = np.inf, floor: np.ndarray | None = None) -> None:
        self.feeds, self.misfit, self.system = feeds, misfit, feeds.system
        self.points, self._radii = points, np.zeros(points.coefficients[:, 0].shape)
        self._floor = np.zeros(points.coefficients.shape[2])
        self._floor[self.system.moving] = 0 if floor is None else floor
        # By part, the pieces (first, last + 1) on which its radii are known.
        self._known: dict[ImplicitPart, tuple[int, int]] = {}

    def take_radii(self, longer: "BetweenNodes", count: int) -> None:
        """Take over those of the first `count` pieces, which a path had before it was cut."""
        self._radii[:count] = longer._radii[:count]
        self._known = {
            part: (first, min(last, count)) for part, (first, last) in longer._known.items() if first < count
        }

    def prove(self, index: int, first: int, leniency: int, proof: OtherProof | None = None) -> Verdict:
        """Prove criterion `index` from piece `first` on, by its own `prove` or by another `proof`."""
        criterion, view, count = self.system.criteria[index], self.system.views[index], len(self._radii)
        prove = criterion.prove if proof is None else lambda path, _: proof(path) or given_up(path)
        if not (parts := self._enclosed_parts(index, first)):
            return prove(self.points.pieces(first, count).columns(view), leniency)
        enclosed = self.points._replace(radii=self._radii).pieces(first, count)
        # A gap must cover the error of what the criterion reads. A condition is owed only the equations' rounding.
        enclosure = Enclosure(parts, view, enclosed, self._floor, needs_bounds=not criterion.always_checked)
        return _Proof(self, criterion, enclosure, leniency, prove).run()

    def extent(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on the exact solution's view along the whole path. They are infinite where it is not enclosed."""
        view = self.system.views[index]
        low, high = self._hull[:, view]
        if not (parts := self._enclosed_parts(index, 0)):
            return low, high
        radii = self._radii[:, view].max(axis=0)
        if self._radii[:, np.concatenate([part.found for part in parts])].min() < 0:
            radii[:] = np.inf
        radii += (radii > 0) * (radii + np.spacing(np.maximum(-low, high)))  # rounded outward
        return low - radii, high + radii

    @cached_property
    def _hull(self) -> np.ndarray:
        lows, highs = self.points.hulls()
        return np.array([lows.min(axis=0), highs.max(axis=0)])

    def _enclosed_parts(self, index: int, first: int) -> list[ImplicitPart]:
        count, coefficients = len(self._radii), self.points.coefficients
        for part in (parts := self.feeds.of(index)):
            start, stop = self._known.get(part, (count, count))
            for pieces in (slice(first, start), slice(stop, count)):
                if pieces.start < pieces.stop:
                    part.enclose(Pieces(coefficients[pieces], self._radii[pieces], self._floor), part.inputs)
            self._known[part] = min(first, start), count
        return parts

    def is_far(self, places: np.ndarray, rough: np.ndarray, solved: np.ndarray) -> np.ndarray:
        sizes = np.maximum(np.abs(solved).max(axis=0), np.maximum(np.abs(rough).max(axis=0), self._floor[places]))
        return np.abs(solved - rough) > self.misfit * sizes


class _Proof:
    """One criterion's way along an enclosure. All before `time` is proved, or lies in the span `unproved`.

    An instant is at its `end` from the start, so only `is_done` tells that it has been dealt with.
    """

    def __init__(
        self,
        check: BetweenNodes,
        criterion: Criterion,
        enclosure: Enclosure,
        leniency: int,
        prove: Callable[[Path, int], Verdict],
    ) -> None:
        self.prove = prove
        self.check, self.criterion, self.enclosure, self.leniency = check, criterion, enclosure, leniency
        self.time, self.end = enclosure.path.times[[0, -1]].tolist()
        self._read = slice((criterion.own if criterion.wants_own_radii else criterion.given).stop)
        self.unproved: tuple[float, float] | None = None
        self.is_done = False
        self.cuts = CUTS_PER_STEP * len(enclosure.radii) + SPARE_CUTS if self.end > self.time else 0
        # The starts of the pieces that stay blurred.
        self._blurred: list[float] = []
        # The spans of the pieces that gained nothing by a cut.
        self._sharp: list[tuple[float, float]] = []

    def run(self) -> Verdict:
        """Each round spends a cut or a level of leniency, or is done with a piece."""
        while not self.is_done:
            if (verdict := self._round()) is not None:
                return replace(verdict, unproved=self.unproved)
        outcome = Outcome.EXHAUSTED if self.unproved else Outcome.PROVED
        return Verdict(outcome, self.end, np.zeros(0), self.end, self.unproved)

    def _pass(self, time: float) -> None:
        self.time, self.is_done = time, time >= self.end

    def _round(self) -> Verdict | None:
        enclosure, times = self.enclosure, self.enclosure.path.times
        first = min(int(times.searchsorted(self.time, side="right")), len(times) - 1) - 1
        if not self._blurred and 0 <= enclosure.radii.min() <= enclosure.radii.max() < np.inf:
            return self._prove(first, len(times) - 1)
        radii = enclosure.radii[first:, enclosure.view]
        failed = radii[:, self._read].max(axis=1, initial=0.0) == np.inf
        blocked = failed | np.isin(times[first:-1], self._blurred) | enclosure.lacks_bounds(first)
        if not blocked[0]:
            # A criterion gets exact and merely computed solutions of its own equations on separate paths.
            computed = radii[:, self.criterion.own].min(axis=1, initial=0.0) < 0
            return self._prove(first, first + int(np.append(blocked | (computed != computed[0]), True).argmax()))
        cuts = self.cuts
        if failed[0] and (too_coarse := self._repair(first)) is not None:
            return too_coarse
        if self.cuts < cuts or (failed[0] and enclosure.take_as_computed(first)):
            return None
        self._note((times[first], times[first + 1]))
        self._pass(times[first + 1])
        return None

    def _repair(self, piece: int) -> TooCoarse | None:
        """Cut a piece whose enclosure failed, and then its parts, until they hold or cannot be cut.

        The mode may end within it, and nothing hold beyond. So the parts are proved after each few cuts.
        """
        enclosure, end = self.enclosure, self.enclosure.path.times[piece + 1]
        left = max(self.cuts - CUTS_PER_STEP, 0)
        while self.cuts > left and enclosure.path.times[piece] < end and not enclosure.is_beyond_help():
            has_failed = enclosure.radii[piece, enclosure.view[self._read]].max() == np.inf
            if not (has_failed and len(cuts := self._inside(piece, QUARTERS))):
                piece += 1
            elif (too_coarse := self._refit(piece, cuts)) is not None:
                return too_coarse
        return None

    def _prove(self, first: int, last: int) -> Verdict | None:
        enclosure = self.enclosure
        path = enclosure.path.pieces(first, last).columns(enclosure.view)
        assert path.radii is not None
        own = path.radii[:, self.criterion.own]
        if self.criterion.wants_own_radii:
            own[own < 0] = np.inf
        else:
            own[~(own < np.inf)] = 0.0
        np.maximum(path.radii, 0.0, out=path.radii)
        verdict = self.prove(path, self.leniency)
        self._note(verdict.unproved or (given_up(path).unproved if verdict.outcome is Outcome.EXHAUSTED else None))
        if verdict.outcome in (Outcome.PROVED, Outcome.EXHAUSTED):
            self._pass(path.times[-1])
            return None
        if verdict.outcome is not Outcome.BLURRED:
            return verdict
        piece = first + path.piece_at(verdict.time)
        self.time = max(self.time, min(verdict.checked_until, enclosure.path.times[piece]))
        return self._sharpen(piece, verdict.time)

    def _sharpen(self, piece: int, time: float) -> TooCoarse | None:
        """Shrink the radii round a time. If they do not shrink, widen the gap; at its ceiling, go by the residuals."""
        enclosure = self.enclosure
        (start, end), before = enclosure.path.times[piece : piece + 2], enclosure.radii[piece, enclosure.view]
        may_cut = self.cuts > 0 and end > start and sum(a <= start and end <= b for a, b in self._sharp) < IDLE_CUTS
        if may_cut and len(cuts := self._inside(piece, (time - start) / (end - start) + GRADING)):
            too_coarse, parts = self._refit(piece, cuts), slice(piece, piece + len(cuts) + 1)
            sizes = np.abs(enclosure.path.coefficients[parts, :2, enclosure.view]).max(axis=1)
            # A part that holds a pulse gains nothing, but the others do.
            has_gained = (enclosure.radii[parts, enclosure.view] < GAIN * before) & (before > NOISE * sizes)
            if too_coarse or has_gained.any():
                return too_coarse
            self._sharp.append((start, end))
            piece = max(enclosure.path.piece_at(time), piece)
        if self.leniency < MAX_LENIENCY:
            self.leniency += 1
        elif not enclosure.take_as_computed(piece):
            self._blurred.append(enclosure.path.times[piece])
        return None

    def _inside(self, piece: int, fractions: np.ndarray) -> np.ndarray:
        """The times of those fractions that leave pieces of some length."""
        start, end = self.enclosure.path.times[piece : piece + 2]
        times, least = start + fractions * (end - start), (end - start) / 64
        return times[(times > start + least) & (times < end - least) & can_cut(start, end)]

    def _refit(self, piece: int, cuts: np.ndarray) -> TooCoarse | None:
        enclosure, self.cuts = self.enclosure, self.cuts - 1
        read = enclosure.view[self._read]
        rough, solved = enclosure.refit(piece, cuts)
        if self.check.is_far(enclosure.places[read], rough[:, read], solved[:, read]).any():
            return TooCoarse(Outcome.LOWER, float(cuts[0]), np.zeros(0), self.time)
        return None

    def _note(self, span: tuple[float, float] | None) -> None:
        if span is not None:
            start, end = self.unproved or span
            self.unproved = min(start, span[0]), max(end, span[1])
