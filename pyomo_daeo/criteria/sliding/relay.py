"""Criteria that hand their work to others, whose views are some entries of their own."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Criterion, Crossing
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

NO_POINT = np.zeros(0)


def view_symbols(criterion: Criterion) -> ca.SX:
    return column([criterion.parameters, criterion.unknowns, criterion.mode])


class Role:
    """The `criterion`, with the `symbols` of its view at these `entries` of the view of a `host`."""

    def __init__(self, criterion: Criterion, host: Criterion, symbols: ca.SX | None = None) -> None:
        self.criterion, self.symbols = criterion, view_symbols(criterion) if symbols is None else symbols
        position = {key: index for index, key in enumerate(entry_keys(view_symbols(host)))}
        self.entries = np.array([position[key] for key in entry_keys(self.symbols)], dtype=int)

    def renamed(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, view_symbols(self.criterion), self.symbols)

    def put(self, view: np.ndarray, part: np.ndarray) -> np.ndarray:
        view = view.copy()
        view[self.entries] = part
        return view

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        """The criterion's own answer, for paths of the host."""
        return self.criterion.at_rest(lambda: arrival().columns(self.entries), departure.columns(self.entries))


# From the host's view at an event and a successor in the role: the host's successors.
Follow = Callable[[np.ndarray, np.ndarray], Iterable[np.ndarray]]


class Relayed(Crossing):
    """A crossing of the criterion in a role, as one of its host. It counts only in views to which it `applies`."""

    def __init__(
        self,
        crossing: Crossing,
        role: Role,
        follow: Follow | None = None,
        applies: Callable[[np.ndarray], bool] = lambda _: True,
    ) -> None:
        self.crossing, self.role, self.applies = crossing, role, applies
        self.follow = follow or (lambda view, part: [role.put(view, part)])
        self._copy_traits()

    def _copy_traits(self) -> None:
        self.silent, self.abrupt, self.singular = self.crossing.silent, self.crossing.abrupt, self.crossing.singular

    def margin(self, view: np.ndarray) -> float:
        return self.crossing.margin(view[self.role.entries]) if self.applies(view) else np.inf

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        entries = self.role.entries
        for part in self.crossing.successors(view[entries], (later[entries] for later in ahead)):
            self._copy_traits()
            yield from self.follow(view, part)

    def function(self, view: np.ndarray) -> ca.SX | None:
        function = self.crossing.function(view[self.role.entries])
        return None if function is None else self.role.renamed(function)

    def soften(self, margin: float) -> bool:
        again = self.crossing.soften(margin)
        self._copy_traits()
        return again


@dataclass
class JointVerdict(Verdict):
    """The verdict of several proofs along one path. `blamed` is the number of the one whose objection it tells."""

    blamed: int = 0


def jointly(verdicts: Sequence[Verdict]) -> JointVerdict:
    """The earliest objection stands, and only what every proof has covered is proved."""
    against = [k for k, each in enumerate(verdicts) if each.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED)]
    ends = [end for each in verdicts for end in each.unproved or ()]
    is_proved = all(each.outcome is Outcome.PROVED for each in verdicts)
    blamed = min(against, key=lambda k: verdicts[k].time, default=0)
    return JointVerdict(
        verdicts[blamed].outcome if against or is_proved else Outcome.EXHAUSTED,
        verdicts[blamed].time,
        verdicts[blamed].point,
        min(each.checked_until for each in verdicts),
        (min(ends), max(ends)) if ends else None,
        blamed=blamed,
    )
