"""Chooses the dummy states again before their constraints turn singular."""

from collections.abc import Iterable, Iterator, Sequence

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.high_index import StateChoice
from pyomo_daeo.graph.model import Embedded
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.numerics.pivoting import best_columns, magnification
from pyomo_daeo.search.path import Path, basis
from pyomo_daeo.search.proof import Outcome, Verdict

MAX_MAGNIFICATION = 3.0
"""A fresh choice has about 1, so one lasts for a while."""

SAMPLES = np.array([1 / 3, 2 / 3, 1.0])
"""Where each step is looked at. Any choice gives the same solution, so a late one costs only accuracy."""


class StateChoiceCriterion(Criterion):
    """Its mode is the order of the candidates, and its first parameter is time."""

    always_checked, is_sampled = True, True
    chatter = "the constraints are singular whichever states they are solved for"

    def __init__(self, choice: StateChoice, blocks: Sequence[Embedded], criteria: Sequence[Criterion]) -> None:
        slopes = _all_slopes(choice, blocks, criteria)
        used = ca.symvar(column([choice.time, *choice.candidates, *slopes.nonzeros()]))
        used = [choice.time, *(symbol for symbol in used if not ca.is_equal(symbol, choice.time))]
        super().__init__(choice.name, column(used), column([]), column(choice.flags))
        self._evaluate = Kernel([self.parameters], [column(choice.candidates), slopes])
        self._rows, self._cols = np.array(choice.places).T
        self._free, self._feeds_block = choice.free, bool(choice.through)
        self._sizes = np.zeros(len(choice.candidates))

    def _weighed(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes, and the candidates' sizes. A dummy keeps no digits as a trace, and a block may need them."""
        values, slopes = self._evaluate(view[self.given])
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)  # as of the make-up of an absent phase
        return slopes, np.nan_to_num(np.abs(values)) if self._feeds_block else self._sizes

    def magnification(self, view: np.ndarray) -> float:
        dummies = self._cols[(view[self.discrete] > 0.5) & (self._rows >= self._free)]
        return magnification(*self._weighed(view), dummies) if len(dummies) else np.inf

    def chosen_afresh(self, view: np.ndarray) -> np.ndarray:
        dummies = best_columns(*self._weighed(view))
        order = np.append(np.setdiff1d(np.arange(len(self._sizes)), dummies), dummies)
        return np.append(view[self.given], order[self._rows] == self._cols)

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        if fresh:
            self._sizes = np.nan_to_num(np.abs(self._evaluate(view[self.given])[0]))
        return self.chosen_afresh(view) if fresh or self.magnification(view) > MAX_MAGNIFICATION else view

    def prove(self, path: Path, leniency: int) -> Verdict:
        for start, end, coefficients in zip(path.times, path.times[1:], path.coefficients, strict=False):
            self._sizes = np.fmax(self._sizes, np.abs(self._evaluate(coefficients[1, self.given])[0]))
            for fraction, view in zip(SAMPLES, basis(SAMPLES) @ coefficients, strict=True):
                if self.magnification(view) > MAX_MAGNIFICATION * (1 + leniency):
                    return Verdict(Outcome.LEFT_MODE, min(start + fraction * (end - start), end), np.zeros(0), start)
        return Verdict(Outcome.PROVED, path.times[-1], np.zeros(0), path.times[-1])

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing:
        return _NewChoice(self)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return []


def _all_slopes(choice: StateChoice, blocks: Sequence[Embedded], criteria: Sequence[Criterion]) -> ca.SX:
    """The constraints' Jacobian, with each block's equations in its present mode. Its inner unknowns come first."""
    slopes = choice.slopes
    for name, by_column in choice.through.items():
        own = [criterion for criterion in criteria if criterion.name == name]
        keys = {symbol.element_hash() for block in blocks if block.name == name for symbol in block.results()}
        inner = [symbol for c in own for symbol in c.unknowns.nonzeros() if symbol.element_hash() not in keys]
        held = [symbol for c in own for symbol in c.mode.nonzeros() if symbol.element_hash() in keys]
        derived = [symbol - value for c in own for symbol, value in c.derived if symbol.element_hash() in keys]
        earlier = slopes.size2() - choice.slopes.size2()
        outer = [by_column.get(col, ca.SX.sym("unused")) for col in range(-earlier, choice.slopes.size2())]
        rows = ca.jacobian(column([*(c.equations for c in own), *derived, *held]), column(inner + outer))
        slopes = ca.vertcat(ca.horzcat(ca.SX(slopes.size1(), len(inner)), slopes), rows)
    return slopes


class _NewChoice(Crossing):
    silent = True

    def __init__(self, criterion: StateChoiceCriterion) -> None:
        self.criterion = criterion

    def margin(self, view: np.ndarray) -> float:
        return 1 / self.criterion.magnification(view) - 1 / MAX_MAGNIFICATION

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield self.criterion.chosen_afresh(view)

    def function(self, view: np.ndarray) -> ca.SX:
        """The solution does not depend on when the choice changes, so that time counts as fixed."""
        return view[0] - self.criterion.parameters[0]
