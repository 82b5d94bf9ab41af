"""Switches on one surface, such as x > 0 and x < 0. A solution that slides along it must change them together."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing, Tie
from pyomo_daeo.criteria.sliding.relay import JointVerdict, Relayed, Role, jointly
from pyomo_daeo.criteria.switch import SwitchCriterion, SwitchTie
from pyomo_daeo.graph.multiples import factor_between
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Verdict


def orientation(switch: SwitchCriterion, other: Criterion) -> int:
    """The sign of the constant factor between two conditions, or 0. A slide keeps only one of them at zero."""
    keys = set(entry_keys(switch.parameters))
    if not isinstance(other, SwitchCriterion) or keys != set(entry_keys(other.parameters)):
        return 0
    return int(np.sign(factor_between(switch.sign_of, other.sign_of)))


class SharedSwitch(Criterion):
    """Each of the `switches` has its own proof, and its own value at exactly zero."""

    always_checked, chatter = True, SwitchCriterion.chatter

    def __init__(self, switches: Sequence[Criterion], orientations: Sequence[int]) -> None:
        super().__init__(switches[0].name, switches[0].parameters, column([]), column([s.mode for s in switches]))
        self.guards = column([switch.guards for switch in switches])
        assert isinstance(switches[0], SwitchCriterion)
        self._condition = switches[0].condition
        self.peaks = [peaks for switch in switches for peaks in switch.peaks]
        self._roles, self._rises = [Role(switch, self) for switch in switches], np.array(orientations) > 0

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        return np.append(view[self.given], [r.criterion.settle(view[r.entries], fresh)[-1] for r in self._roles])

    def prove(self, path: Path, leniency: int) -> Verdict:
        return jointly([role.criterion.prove(path.columns(role.entries), leniency) for role in self._roles])

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing:
        assert isinstance(verdict, JointVerdict)
        role = self._roles[verdict.blamed]
        crossing = role.criterion.crossing(view[role.entries], verdict)
        assert crossing is not None
        return self._for_all(crossing, verdict.blamed)

    def _for_all(self, crossing: Crossing, number: int) -> Crossing:
        def follow(view: np.ndarray, flipped: np.ndarray) -> list[np.ndarray]:
            return [np.append(view[self.given], self._rises == (self._rises[number] == bool(flipped[-1])))]

        return Relayed(crossing, self._roles[number], follow)

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        view = start = departure.coefficients[0, 0]
        for role in self._roles:
            if (own := role.at_rest(arrival, departure)) is not None:
                view = role.put(view, own)
        return None if view is start else view

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        role = self._roles[0]
        for start, end, crossing in role.criterion.close_calls(lambda time: view_at(time)[role.entries]):
            yield start, end, self._for_all(crossing, 0)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return [Change("switch")] if (before[self.discrete] != after[self.discrete]).any() else []

    def tie(self) -> Tie:
        return SwitchTie(self, self._condition)
