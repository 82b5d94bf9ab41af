"""A branch of `Expr_if` or `abs` as a criterion, so that its switches are located and none is missed."""

import math
from collections.abc import Callable, Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.arrival import last_clear, rate_of_arrival, since_last_flip
from pyomo_daeo.criteria.domain_check import DomainCheck
from pyomo_daeo.criteria.paths import nodes_of
from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing, NoSolution, Settings, Tie
from pyomo_daeo.criteria.sign_check import ROUNDING, ConditionCheck
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.model import Switch
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.local.scales import finite
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# A condition has stopped if it moves by this share of what its former rate would make it.
STOPPED = 1e-9


class SwitchCriterion(Criterion):
    """Its mode is the switch's symbol, and it has no unknowns."""

    sign_of: ca.SX
    always_checked = True
    chatter = (
        "each branch at once makes its own condition false, so neither is a solution. "
        "Smooth the switch, or give it hysteresis"
    )

    def __init__(self, switch: Switch, settings: Settings) -> None:
        super().__init__(switch.name, column(ca.symvar(switch.condition)), column([]), switch.symbol)
        self.at_zero, self._is_hidden = switch.at_zero, switch.is_hidden
        self.sign_of, self.guards = switch.condition, (2 * switch.symbol - 1) * switch.condition
        self.condition = Buffered(self.parameters, [ca.densify(switch.condition)])
        symbols = ca.vertcat(self.parameters, self.mode)
        self._domain = DomainCheck(symbols, switch.condition, settings)
        self.peaks = [Peaks(), *self._domain.peaks]
        self._check = ConditionCheck(symbols, switch.condition, self.guards, settings, self.peaks[0], may_run_off=False)

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        condition, terms = self._check.measure(view)
        if np.isnan(condition):
            raise NoSolution(f"the condition of {self.name} is not a number")
        return np.append(view[self.given], self.at_zero if abs(condition) <= ROUNDING * terms else condition > 0)

    def prove(self, path: Path, leniency: int) -> Verdict:
        return self._domain.qualify(self._check.prove(path, leniency), path)

    def prove_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        box = Path.around(view, radii)
        return self._domain.is_evident(box) and self._check.nonnegative(box, 0.0, 0.0).outcome is Outcome.PROVED

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing:
        return _Flip(self)

    def at_rest(self, arrival: Callable[[], Path], departure: Path) -> np.ndarray | None:
        """Both branches' guards hold at zero, as they do for y > 0 once y is clipped.

        It goes by the nodes of the departure, within their radii. A node can only show that the condition moves. If
        all miss that, the other branch's proof finds it.
        """
        nodes, check = nodes_of(departure), self._check
        if (truth := nodes[0, -1]) == self.at_zero:
            return None
        radii = 0.0 if departure.radii is None else departure.radii.max(axis=0)

        def excess(node: np.ndarray) -> float:
            value, terms = check.measure(node)
            return abs(value) - ROUNDING * terms - float((finite(check.gradient(node)) * radii).sum())

        if not excess(nodes[-1]) <= 0:
            return None
        path, (start, end) = arrival(), departure.times[[0, -1]].tolist()
        rate = rate_of_arrival(path, check.measure, check.measure(nodes[-1])[1] > 0)
        recent = since_last_flip(path, -1, truth)
        is_new = len(recent.coefficients) < max(len(path.coefficients), 1)
        has_never_left = is_new and last_clear(recent, check.measure) is None
        most = abs(rate) * (STOPPED * (end - start) + 64 * math.ulp(start))
        is_still = (rate or has_never_left) and all(excess(node) <= most for node in nodes[:-1])
        return np.append(nodes[0, :-1], self.at_zero) if is_still else None

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        yield -np.inf, np.inf, _Flip(self)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return [Change("switch")] if before[-1] != after[-1] and not self._is_hidden else []

    def tie(self) -> Tie:
        return SwitchTie(self, self.condition)


class SwitchTie(Tie):
    """Where the condition is zero, both branches count, and there is no third to rule out."""

    def __init__(self, criterion: Criterion, condition: Buffered) -> None:
        super().__init__(criterion)
        self.excess, self._condition = criterion.guards[0], condition

    def prove(self, first: Path, second: Path, constants: np.ndarray, leniency: int) -> list[Verdict]:
        return [Verdict(Outcome.PROVED, first.times[-1], np.zeros(0), first.times[-1])] * 2

    def rivals(self, view: np.ndarray) -> list[np.ndarray]:
        return [self.opposite(view, view)] if self._condition(view[self.criterion.given])[0][0] == 0 else []

    def parts(self, first: np.ndarray, second: np.ndarray) -> bool:
        return bool((first != second)[self.criterion.discrete].any())

    def opposite(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return np.append(after[self.criterion.given], 1 - after[self.criterion.discrete])


class _Flip(Crossing):
    def __init__(self, criterion: SwitchCriterion) -> None:
        self.criterion = criterion

    def margin(self, view: np.ndarray) -> float:
        return float((2 * view[-1] - 1) * self.criterion.condition(view[:-1])[0][0])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield np.append(view[:-1], 1 - view[-1])

    def function(self, view: np.ndarray) -> ca.SX:
        return self.criterion.guards
