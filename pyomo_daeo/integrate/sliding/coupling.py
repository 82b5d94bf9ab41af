"""What must hold of slides that are under way at once, for their weights to give the one solution.

Their effects on the model's equations must add up, or else the weights of the sides' combinations are open. And every
principal minor of their pulls must be positive, or else some of them may leave their ties together.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import casadi as ca
import networkx as nx
import numpy as np

from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing, NoSolution, given_up
from pyomo_daeo.criteria.sign_check import SignCheck, proved
from pyomo_daeo.criteria.sliding.relay import jointly, view_symbols
from pyomo_daeo.errors import ModelError, listing
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.interactions import interactions
from pyomo_daeo.graph.symbols import column, entry_keys, triplets
from pyomo_daeo.integrate.sliding.equations import SlideEquations
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict

# Effects on the rates differ if they do by this fraction of themselves, and by ROUNDING of the terms.
DISTINCT, ROUNDING = 1e-6, 1e-12
# So many slides may all act on each other. Their subsets double with each one more, which is left unproved.
MAX_COUPLED = 8

OPEN = (
    "{} slide at once, and the effect of each depends on the other. That leaves the weights of their combinations "
    "open, so the solution is not unique. Smooth one of them, or give it a state that lags behind it"
)
REPELS = (
    "the ties along which {} slide repel together, though each attracts by itself. So the solution is not unique: it "
    "may leave them at any time. Weaken the coupling, or smooth one of them"
)

Group = tuple[int, ...]


class _Demand:
    """A `margin` that must not be negative, and the `reason` to stop if it is."""

    def __init__(self, symbols: ca.SX, margin: ca.SX, reason: str) -> None:
        self.check, self.reason = SignCheck(symbols, margin), reason
        self.value = Buffered(symbols, [ca.densify(margin)])


class Coupling(Criterion):
    """Its first parameters are the slides' flags. Its mode is always 0, and only gives it a place among the stages."""

    always_checked, chatter = True, "the slides leave the solution open"

    def __init__(
        self, plain: System, slides: Sequence[SlideEquations], leaps: list[ca.SX], constants: ca.SX, mode: ca.SX
    ) -> None:
        self._plain, self._slides = plain, slides
        self._pulls = ca.sparsify(ca.horzcat(*(s.normal for s in slides)).T @ ca.horzcat(*leaps))
        self._reach = nx.DiGraph(zip(*(side.tolist() for side in triplets(self._pulls)), strict=True))
        self._meetings: dict[Group, list[int]] = defaultdict(list)
        for row, terms in enumerate(interactions(plain.rhs, [slide.originals for slide in slides])):
            for group in sorted(tuple(sorted(term)) for term in terms if len(term) > 1):
                self._meetings[group].append(row)
        flags = column([slide.slider.flag for slide in slides])
        known = set(entry_keys(flags))
        read = [symbol for symbol in ca.symvar(column(list(self._read()))) if symbol.element_hash() not in known]
        super().__init__(self._names(tuple(range(len(slides)))), column([flags, *read]), column([]), mode)
        self._is_constant = np.isin(entry_keys(self.parameters), entry_keys(constants))
        self._demands: dict[bytes, list[_Demand] | None] = {}

    def _read(self) -> Iterator[ca.SX]:
        for loop in self._loops(range(len(self._slides))):
            yield ca.vec(self._pulls[list(loop), list(loop)])
        for group, rows in self._meetings.items():
            if len({self._slides[k].members[0] for k in group}) > 1:
                equations = self._plain.rhs[rows]
                yield from (equations, *(self._slides[k].mirrored(equations) for k in group))

    def _loops(self, among: Iterable[int]) -> list[Group]:
        """The groups in which each slide's weight moves every other's tie, if only by way of a third."""
        loops = nx.strongly_connected_components(self._reach.subgraph(among))
        return sorted(tuple(sorted(loop)) for loop in loops if len(loop) > 1)

    def _are_apart(self, group: Group) -> bool:
        """The sides of a junction exclude each other, and so have no joint effect."""
        return len({self._slides[k].members[0] for k in group}) == len(group)

    def _names(self, group: Group) -> str:
        return listing(self._slides[k].slider.name for k in group)

    def _additivity(self, group: Group, rows: list[int]) -> ca.SX:
        """Positive while the equations, with the whole group on its second sides, have changed by the sum of leaps."""
        slides, origin, unknowns = [self._slides[k] for k in group], self._plain.rhs[rows], self._plain.unknowns
        corner: dict[int, tuple[ca.SX, ca.SX]] = {}
        for slide in slides:
            for original, twin in zip(slide.originals.nonzeros(), slide.twins.nonzeros(), strict=True):
                key = original.element_hash()
                corner[key] = original, corner[key][1] + (twin - original) if key in corner else twin
        joint = ca.substitute(origin, *(column(side) for side in zip(*corner.values(), strict=True))) - origin
        leaps = ca.horzcat(*(slide.mirrored(origin) - origin for slide in slides))
        terms = ca.fabs(ca.jacobian(origin, unknowns)) @ ca.fabs(unknowns) + ca.fabs(origin)
        return ca.mmin(DISTINCT * ca.sum2(ca.fabs(leaps)) + ROUNDING * terms - ca.fabs(joint - ca.sum2(leaps)))

    def _margins(self, active: Group) -> list[tuple[ca.SX, str]] | None:
        """Each with the reason to stop if it is negative. None if there are too many."""
        loops = self._loops(active)
        meetings = [(tuple(k for k in group if k in active), rows) for group, rows in self._meetings.items()]
        if max(map(len, [*loops, *(group for group, _ in meetings)]), default=0) > MAX_COUPLED:
            return None
        joint = [(part, rows) for group, rows in meetings for part in _subsets(group) if self._are_apart(part)]
        # Any other minor is a product of these and of the slides' own pulls.
        minors = [part for loop in loops for part in _subsets(loop) if self._loops(part) == [part]]
        return [
            *((self._additivity(part, rows), OPEN.format(self._names(part))) for part, rows in joint),
            *((ca.det(self._pulls[list(part), list(part)]), REPELS.format(self._names(part))) for part in minors),
        ]

    def _under_way(self, view: np.ndarray) -> Group:
        return tuple(np.flatnonzero(view[: len(self._slides)]).tolist())

    def _demands_at(self, view: np.ndarray) -> list[_Demand] | None:
        """A constant that is 0 or 1 may choose between branches, so it is put in."""
        given = view[self.given]
        flags = np.flatnonzero(self._is_constant & ((given == 0) | (given == 1)))
        if (key := flags.tobytes() + given[flags].tobytes()) not in self._demands:
            margins, values = self._margins(self._under_way(view)), ca.SX(given[flags])
            self._demands[key] = (
                None
                if margins is None
                else [
                    _Demand(view_symbols(self), ca.substitute(margin, self.parameters[flags.tolist()], values), reason)
                    for margin, reason in margins
                ]
            )
        return self._demands[key]

    def _require_own_readers(self, view: np.ndarray) -> None:
        """A switch or block that reads two slides has modes at their combinations, which nothing follows."""
        for pair in combinations(self._under_way(view), 2):
            one, other = ({*self._slides[k].members, *self._slides[k].readers} for k in pair)
            if one & other and self._are_apart(pair):
                raise NoSolution(OPEN.format(self._names(pair)))

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        return view

    def prove(self, path: Path, leniency: int) -> Verdict:
        self._require_own_readers(view := path.coefficients[0, 0])
        if (demands := self._demands_at(view)) is None:
            return given_up(path)
        try:
            verdicts = [demand.check.nonnegative(path) for demand in demands]
        except ModelError:  # the model has a function without bounds
            return given_up(path)
        return jointly(verdicts) if verdicts else proved(path)

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        return next((_Breach(each) for each in self._demands_at(view) or () if each.value(view)[0][0] < 0), None)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return []


def _subsets(group: Group) -> Iterator[Group]:
    return (part for size in range(2, len(group) + 1) for part in combinations(group, size))


class _Breach(Crossing):
    def __init__(self, demand: _Demand) -> None:
        self.demand = demand

    def margin(self, view: np.ndarray) -> float:
        return float(self.demand.value(view)[0][0])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        raise NoSolution(self.demand.reason)

    def function(self, view: np.ndarray) -> None:
        return None
