"""A branch of `Expr_if` or `abs` as a criterion, so that its switches are located and none is missed."""

from collections.abc import Callable, Iterable, Iterator

import casadi as ca
import numpy as np

from ..graph.buffered import Buffered, column
from ..graph.model import Switch
from ..search.path import Path
from ..search.proof import Verdict
from .protocol import Change, Criterion, Crossing, NoSolution
from .sign import SignCheck


class SwitchCriterion(Criterion):
    """Its mode is the switch's symbol, and it has no unknowns."""

    always_checked = True
    chatter = (
        "both branches push the state back onto the switch, so the solution slides along it. "
        "Smooth the switch, or give it hysteresis"
    )

    def __init__(self, switch: Switch) -> None:
        super().__init__(switch.name, column(ca.symvar(switch.condition)), column([]), switch.symbol)
        self.at_zero = switch.at_zero
        self.guards = (2 * switch.symbol - 1) * switch.condition
        self.condition = Buffered(self.parameters, [ca.densify(switch.condition)])
        self._check = SignCheck(ca.vertcat(self.parameters, self.mode), self.guards)

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        condition = self.condition(view[self.given])[0][0]
        if np.isnan(condition):
            raise NoSolution(f"the condition of {self.name} is not a number")
        return np.append(view[self.given], condition > 0 if condition != 0 else self.at_zero)

    def prove(self, path: Path, leniency: int) -> Verdict:
        ends = (
            self.condition(view[self.given])[0][0]
            for view in (path.coefficients[0, 0], path.at(path.times[-1]))
        )
        tolerance = 1e-15 * 100**leniency * max(map(abs, ends)) if leniency else 0.0
        return self._check.nonnegative(path, tolerance)

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing:
        return _Flip(self)

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        yield -np.inf, np.inf, _Flip(self)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return [Change("switch")] if before[-1] != after[-1] else []


class _Flip(Crossing):
    def __init__(self, criterion: SwitchCriterion) -> None:
        self.criterion = criterion

    def margin(self, view: np.ndarray) -> float:
        return float((2 * view[-1] - 1) * self.criterion.condition(view[:-1])[0][0])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield np.append(view[:-1], 1 - view[-1])

    def function(self, view: np.ndarray) -> ca.SX:
        return self.criterion.guards
