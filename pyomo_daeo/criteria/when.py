"""A `When` as a criterion. Each comparison in its condition is followed and proved like a switch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.actor import Approach, Effect
from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing, Settings
from pyomo_daeo.criteria.threshold import HYSTERESIS, Threshold
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.action import Action
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column, entry_keys
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# The last two entries of a view: whether it has fired since its condition was last false, and how often in all.
SPENT, FIRINGS = -2, -1


class WhenCriterion(Criterion):
    """Its mode holds each comparison's truth, offset and hysteresis, then `SPENT` and `FIRINGS`."""

    always_checked = acts = True
    chatter = "the condition turns true and false without end. Move its threshold off the value where the model rests"

    def __init__(self, action: Action, settings: Settings) -> None:
        if not all(target.is_symbolic() for target in action.targets):
            raise ModelError(f"'{action.name}' assigns a variable that an equation determines. Remove one of the two.")
        own = set(entry_keys(column(action.results())))
        used = ca.symvar(column(action.expressions()))
        offsets = [ca.SX.sym(f"{switch.symbol.name()} offset", 2) for switch in action.comparisons]
        mode = [*action.results()[:-1], *offsets, ca.SX.sym(f"{action.name} spent"), action.firings]
        super().__init__(
            action.name, column([s for s in used if s.element_hash() not in own]), column([]), column(mode)
        )
        symbols = ca.vertcat(self.parameters, self.mode)
        self.comparisons = [
            Threshold(switch, offset, symbols, settings)
            for switch, offset in zip(action.comparisons, offsets, strict=True)
        ]
        self.guards = column([comparison.guard for comparison in self.comparisons])
        self.peaks = [peaks for comparison in self.comparisons for peaks in comparison.peaks]
        self._action, self._condition = action, Buffered(symbols, [ca.densify(action.condition)])
        values = column(action.values)
        self._values = Buffered(symbols, [ca.densify(values)])
        self._value_terms = Buffered(symbols, [ca.densify(ca.fabs(ca.jacobian(values, symbols)) @ ca.fabs(symbols))])

    def _holds(self, view: np.ndarray) -> bool:
        return bool(self._condition(view)[0][0])

    def _is_due(self, view: np.ndarray) -> bool:
        return not view[SPENT] and self._holds(view)

    def rearmed(self, view: np.ndarray) -> np.ndarray:
        view = view.copy()
        view[SPENT] *= self._holds(view)
        return view

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        if fresh:
            view = np.append(view[self.given], np.zeros(self.mode.numel()))
        for comparison in self.comparisons:
            view = comparison.settled(view)
        return view

    def prove(self, path: Path, leniency: int) -> Verdict:
        """The earliest verdict against a comparison, with what is known of all."""
        end = float(path.times[-1])
        verdicts = [each.prove(path, leniency) for each in self.comparisons]
        verdicts = verdicts or [Verdict(Outcome.PROVED, end, np.zeros(0), end)]
        failed = [verdict for verdict in verdicts if verdict.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED)]
        spans = [verdict.unproved for verdict in verdicts if verdict.unproved]
        first = min(failed, key=lambda v: v.time) if failed else max(verdicts, key=lambda v: bool(v.unproved))
        return replace(
            first,
            checked_until=min(verdict.checked_until for verdict in failed or verdicts),
            unproved=(min(start for start, _ in spans), max(last for _, last in spans)) if spans else None,
        )

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing:
        """The comparison that is furthest past zero."""
        return _Turn(self, min(self.comparisons, key=lambda each: each.depth(view)))

    def close_calls(self, view_at: Callable[[float], np.ndarray]) -> Iterator[tuple[float, float, Crossing]]:
        for comparison in self.comparisons:
            yield -np.inf, np.inf, _Turn(self, comparison)

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return [Change("when")] if before[FIRINGS] != after[FIRINGS] else []

    def arrived(self, view: np.ndarray, approach: Approach, passing: bool) -> np.ndarray:
        """Comparisons that are crossed together are all at zero first, and only then beyond it."""
        crossed = [each for each in self.comparisons if passing and each.has_left_zero(view, approach.before)]
        reached = [each for each in self.comparisons if each.has_reached_zero(view, approach)]
        leaving = [comparison for comparison in reached if comparison.holds_at_zero(view)]
        beyond = self.flipped(view, [comparison for comparison in reached if comparison not in leaving])
        if not (passing and (leaving or crossed)):
            return beyond
        at_zero = beyond.copy()
        for comparison in crossed:
            at_zero[comparison.own] = approach.before[comparison.own]
        if self._is_due(at_zero):
            return at_zero
        beyond[SPENT] = self.rearmed(at_zero)[SPENT]
        return self.flipped(beyond, leaving)

    def recalled(self, view: np.ndarray, origin: np.ndarray, drift: np.ndarray) -> np.ndarray:
        return self.flipped(view, [each for each in self.comparisons if each.is_just_beyond_zero(view, origin, drift)])

    def pinned(self, view: np.ndarray, approach: Approach, surfaces: list[ca.SX]) -> np.ndarray:
        for comparison in self.comparisons:
            view = comparison.pinned(view, approach, surfaces)
        return view

    def flipped(self, view: np.ndarray, comparisons: list[Threshold]) -> np.ndarray:
        """The way to firing gets twice the hysteresis, so that of two opposite `When`s, one is always ready."""
        for comparison in comparisons:
            narrow = comparison.flipped(view, HYSTERESIS)
            view = narrow if self._holds(narrow) else comparison.flipped(view, 2 * HYSTERESIS)
        return view

    def effect(self, view: np.ndarray) -> Effect | None:
        if not self._is_due(view):
            return None
        action, numbers, fired = self._action, self._values(view)[0].copy(), view.copy()
        fired[SPENT], fired[FIRINGS] = 1, view[FIRINGS] + 1
        terms = np.nan_to_num(self._value_terms(view)[0], posinf=0)
        return Effect(fired, action.targets, action.values, numbers, terms, action.stops)


class _Turn(Crossing):
    passive = silent = True

    def __init__(self, criterion: WhenCriterion, comparison: Threshold) -> None:
        self.criterion, self.comparison = criterion, comparison

    def margin(self, view: np.ndarray) -> float:
        return self.comparison.margin(view)

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield self.criterion.flipped(view, [self.comparison])

    def function(self, view: np.ndarray) -> ca.SX:
        return self.comparison.guard
