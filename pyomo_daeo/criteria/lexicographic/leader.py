"""A first objective l(y) + g(z(y)) that is no linear program. The later ones keep its forms z, and do not raise l.

That describes all its minimisers if z is the same for all. Else the later objectives choose among the values of z.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.argmin.crossings import Overtaking
from pyomo_daeo.criteria.argmin.tie import MinimiserTie
from pyomo_daeo.criteria.lexicographic.follower import Follower
from pyomo_daeo.criteria.lexicographic.forms import AffineSplit
from pyomo_daeo.criteria.lexicographic.rivals import RivalSearch
from pyomo_daeo.criteria.lexicographic.sharpness import Sharpness
from pyomo_daeo.criteria.lexicographic.weights import WeightWatch
from pyomo_daeo.criteria.paths import unproved_before
from pyomo_daeo.criteria.protocol import MAX_LENIENCY, Change, Crossing, NoSolution, Settings, Tie
from pyomo_daeo.criteria.sliding.relay import view_symbols
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.local.descent import KktPoint
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.search.tolerances import ROUNDING

# So many ties in a row are broken at one instant. A continuum has no end of them.
MAX_TIES = 50
# Slopes either side of an event differ if they do by this fraction of their terms. Those after it are a moment late.
CORNER = 1e-4
# The distance within which a preferred rival has only just branched off.
FORK = 3.0
UNBROKEN = (
    "an objective has several minimisers that its nonlinear terms tell apart, and the later objectives cannot choose "
    "among them: they form a continuum, or the choice also depends on decisions that it leaves free. Write it with "
    "squares of linear terms, state what it achieves as a constraint, or add an objective that picks one minimiser"
)


class Leader(Follower):
    """The block's tie-breakers are those later objectives that read nothing but what the forms determine.

    The mode ends with `gates`, which are 1 for the constraints that have a multiplier. `watch` completes it.
    """

    def __init__(self, block: Argmin, settings: Settings) -> None:
        super().__init__(block, settings)
        self.gates = ca.SX.sym("gate", self.m)
        self.mode, self.chatter = column([self.mode, self.gates]), f"{self.chatter}. Or else {UNBROKEN}"
        self._search: RivalSearch | None = None
        self._sharpness: Sharpness | None = None
        weights = AffineSplit(block.objective, block.decisions).weights
        self._weight_watch = WeightWatch(self.parameters, weights, settings.rtol) if weights else None

    def watch(self, kept: ca.SX, shown: ca.SX, proof: RivalSearch | Sharpness | None) -> None:
        """Later criteria keep the values of `kept`. The decisions `shown` are the user's."""
        self._kept = kept
        self._search, self._sharpness = (None, proof) if isinstance(proof, Sharpness) else (proof, None)
        self.wants_own_radii |= self._search is not None or bool(self._sharpness and self._sharpness.is_local)
        self._shown = np.isin(entry_keys(self.unknowns)[: self.n], entry_keys(shown))

    @property
    def most_rise(self) -> float:
        return self.minimiser.ceiling

    def concede(self, rise: float) -> None:
        self.added_gaps["rise"] = max(self.added_gaps["rise"], rise)

    def pack(self, values: np.ndarray, minimum: KktPoint) -> np.ndarray:
        view = super().pack(values, minimum)
        face, here = self.stand(view)
        return np.append(view, np.abs(face.forces(here)[: self.m]) > self.minimiser.tie(minimum.value))

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        view = super().settle(view, fresh)
        for _ in range(MAX_TIES):
            if (rival := self._preferred(view)) is None:
                break
            view = self.pack(view[self.given], rival)
        return view

    def _preferred(self, view: np.ndarray) -> KktPoint | None:
        path = Path.instant(view)
        verdict = self._search and self._search.prove(path, path, partial(self._is_better, path))
        rival = self._rival(view, verdict.point) if verdict and verdict.outcome is Outcome.LOWER else None
        return rival if rival is not None and self.lead(view, rival)[1] < 0 else None

    def _is_better(self, path: Path, found: Verdict) -> bool:
        rival = self._rival(view := path.at(found.time), found.point)
        return rival is not None and self.lead(view, rival)[1] < 0

    def _rival(self, view: np.ndarray, start: np.ndarray) -> KktPoint | None:
        values, point, _ = self.unpack(view)
        rival = self.minimiser.descend(values, start)
        return rival if rival is not None and self.minimiser.is_apart(values, point, rival.point) else None

    def lead(self, view: np.ndarray, rival: KktPoint) -> tuple[int, float]:
        """The number of the first objective that is not indifferent to a rival, and by how much it is higher there."""
        assert self._search is not None
        values, point, active = self.unpack(view)
        own = self.minimiser.descend(values, point, active)
        value = self.stand(view)[1].value if own is None else own.value
        mine, other = (
            self._search.later_values(v) for v in (self.pack(values, own) if own else view, self.pack(values, rival))
        )
        rises = np.append(rival.value - value, other - mine)
        ties = np.append(2 * self.minimiser.tie(value), ROUNDING * (np.abs(mine) + np.abs(other)))
        level = int((np.abs(rises) > ties).argmax())
        return level, float(rises[level]) if abs(rises[level]) > ties[level] else 0.0

    def prove(self, path: Path, leniency: int) -> Verdict:
        verdict = super().prove(path, leniency)
        self.caveat = None  # its ties are for the later objectives to break
        # No event can lead away from a lone instant, as at a fork. So in the end the margins must cover its rivals.
        return self.unrivalled(verdict, path, path, leniency < MAX_LENIENCY or path.times[0] < path.times[-1])

    def unrivalled(self, verdict: Verdict, path: Path, beyond: Path, may_yield: bool = True) -> Verdict:
        """The first objective's `verdict`, with a search for rivals along the pieces that it has no objection to."""
        if self._search is None:
            return verdict
        is_whole = verdict.outcome in (Outcome.PROVED, Outcome.EXHAUSTED)
        count = len(path.coefficients) if is_whole else int((path.times[1:-1] <= verdict.checked_until).sum())
        verdict = replace(verdict, checked_until=(end := float(path.times[count])))
        if not count:
            return verdict
        own = path.pieces(0, count)
        beyond = own if beyond is path else beyond.pieces(0, count)
        found = self._search.prove(own, beyond, lambda found: may_yield and self._is_better(own, found))
        if found.checked_until > path.times[0] or found.outcome is Outcome.PROVED:
            self.added_gaps["margins"] = max(self.added_gaps["margins"], found.gap)
        if found.outcome is Outcome.LOWER and not self._is_overtaken(path, found, end):
            start = min((found.checked_until, *(found.unproved or ())))
            found = Verdict(Outcome.EXHAUSTED, end, found.point, end, (start, end))
        return _with_rivals(verdict, found)

    def _is_overtaken(self, path: Path, found: Verdict, end: float) -> bool:
        """Whether a better minimiser bears the search out. One that ties for long may stop the run."""
        assert self._search is not None
        if (rival := self._rival(view := path.at(found.time), found.point)) is None:
            return False
        if (lead := self.lead(view, rival)[1]) or self._search.all_later:
            return lead < 0
        later = self._rival(view := path.at(end), rival.point)
        if path.piece_at(end) > path.piece_at(found.time) + 1 and later is not None and not self.lead(view, later)[1]:
            raise NoSolution(f"in {self.name}, {UNBROKEN}")
        return False

    def _prove_within(self, path: Path, leniency: int, box: np.ndarray) -> Verdict:
        """At the last leniency, the run goes on with the gap that an event needs, which may leave the forms open."""
        sharp = self._sharpness.most_gap(path) if self._sharpness else np.inf
        self.minimiser.most_gap = sharp if leniency < MAX_LENIENCY else np.inf
        verdict = super()._prove_within(path, leniency, box)
        verdict = self._weight_watch.qualify(verdict, path.columns(self.given)) if self._weight_watch else verdict
        return verdict if verdict.gap <= sharp else unproved_before(verdict, path)

    def prove_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        if self._sharpness:
            self.minimiser.most_gap = self._sharpness.most_gap(Path.around(view, radii))
        is_plain = self._search is None and not (self._weight_watch and self._weight_watch.has_residues)
        return is_plain and super().prove_around(view, radii)

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> None:
        """It has no mode in which a term is left out."""
        if self._weight_watch:
            self._weight_watch.note(arrival().columns(self.given), departure.columns(self.given))

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        verdict = super().glance(view, time, thorough)
        rival = self._preferred(view) if verdict.outcome is Outcome.EXHAUSTED else None
        return verdict if rival is None else Verdict(Outcome.LOWER, time, rival.point, time)

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        found = super().crossing(view, verdict)
        if not (isinstance(found, Overtaking) and self.distance(view, found.rival.point) > 0.5):
            return found
        level = self.lead(view, found.rival)[0]
        return _Preference(self, found.rival, level) if level else found

    def distance(self, view: np.ndarray, point: np.ndarray) -> float:
        """How far a point's forms are from the view's. Below 1, the search for rivals takes them for the same."""
        return self._search.distance(view, point) if self._search else 0.0

    @cached_property
    def _linearised(self) -> Kernel:
        rows, by = (self.equations, column([self._kept, *self._block.tie_breakers])), (self.unknowns, self.parameters)
        return Kernel([view_symbols(self)], [ca.jacobian(each, symbols) for each in rows for symbols in by])

    def slopes(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The total derivatives by the parameters, of what is kept and then of the tie-breakers; and their terms."""
        count, size = self.given.stop, self.unknowns.numel()
        matrix, forcing, through, direct = map(np.nan_to_num, self._linearised(view))
        through = through.reshape(-1, size)
        moves = np.linalg.lstsq(matrix.reshape(size, size), forcing.reshape(size, count), rcond=0)[0]
        direct = direct.reshape(len(through), count)
        return direct - through @ moves, np.abs(direct) + np.abs(through) @ np.abs(moves)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        """Only the user's decisions leap, and a row counts only if what is kept turns a corner."""
        old, new = self.unpack(before)[1], self.unpack(after)[1]
        if self.minimiser.looks_apart(after[self.given], old, np.where(self._shown, new, old)):
            return [Change("jump")]
        if not super().changes(before, after):
            return []
        (first, terms), (second, more) = self.slopes(before), self.slopes(after)
        return (
            [Change("bound")] if (np.abs(first - second) > CORNER * (terms + more))[: self._kept.numel()].any() else []
        )

    def tie(self) -> Tie:
        return _LeaderTie(self, self._prove_within)


def _with_rivals(verdict: Verdict, found: Verdict) -> Verdict:
    """The search for rivals covered what the `verdict` has no objection to, so its own objection comes first."""
    ends = [*(verdict.unproved or ()), *(found.unproved or ())]
    stands = verdict if found.outcome in (Outcome.PROVED, Outcome.EXHAUSTED) else found
    outcome = Outcome.EXHAUSTED if ends and stands.outcome is Outcome.PROVED else stands.outcome
    return replace(stands, outcome=outcome, unproved=(min(ends), max(ends)) if ends else None, gap=verdict.gap)


class _LeaderTie(MinimiserTie):
    criterion: Leader

    def prove(self, first: Path, second: Path, constants: np.ndarray, leniency: int) -> list[Verdict]:
        one, other = super().prove(first, second, constants, leniency)
        return [self.criterion.unrivalled(one, first, second), self.criterion.unrivalled(other, second, first)]

    def prove_junction(self, paths: list[Path], constants: list[np.ndarray], leniency: int) -> list[Verdict]:
        """The search for rivals can leave out one other side only."""
        return Tie.prove_junction(self, paths, constants, leniency)

    def rivals(self, view: np.ndarray) -> list[np.ndarray]:
        return [other for other in super().rivals(view) if self.parts(view, other)]

    def parts(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Minimisers that differ in free decisions alone are on one side."""
        return self.criterion.distance(first, self.criterion.unpack(second)[1]) > 1


class _Preference(Overtaking):
    """A rival that ties in the objectives before this `level` becomes better in that one."""

    criterion: Leader

    def __init__(self, criterion: Leader, rival: KktPoint, level: int) -> None:
        super().__init__(criterion, rival)
        self.level = level

    def margin(self, view: np.ndarray) -> float:
        if (found := self._follow(view)) is None:
            return np.inf
        if (margin := self.criterion.lead(view, found)[1]) <= 0:
            self.rival = found
        return margin

    def soften(self, margin: float) -> bool:
        return False

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        self.rival = self._follow(view) or self.rival
        after = self.criterion.pack(view[self.criterion.given], self.rival)
        # Where a minimiser forks, the other branch is noticed only once it has moved away.
        self.silent = self.criterion.distance(view, self.rival.point) < FORK
        yield after

    def function(self, view: np.ndarray) -> ca.SX:
        leader = self.criterion
        row = leader._kept.numel() + self.level - 1
        slopes = leader.slopes(leader.pack(view[leader.given], self.rival))[0][row] - leader.slopes(view)[0][row]
        return ca.dot(ca.SX(slopes), leader.parameters)
