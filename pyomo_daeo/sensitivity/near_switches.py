"""Switches that a run came to without making them. The least change of a parameter may tip these."""

import bisect
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import Crossing
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import column, triplets
from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.steps.collocation import Step
from pyomo_daeo.sensitivity.kinks import NEGLIGIBLE, SOLVED, Kink, Scales, uneven
from pyomo_daeo.sensitivity.links import finite

REMEDY = "Move the parameter off this value, or tighten rtol if it is only near it"
# A margin below this share of its criterion's gap is a tie.
TIE_SHARE = 1e-4
# As fractions of the time span: a margin's zero within NEAR_EVENT of an event may be that event, and a step below
# BRIEF is too short to tell a guard that rests from one that has just left zero.
NEAR_EVENT, BRIEF = 1e-3, 1e-6


class _Sample(NamedTuple):
    point: np.ndarray
    step: int
    at_event: bool


class NearSwitches:
    """`positions` has, for each step, the numbers of links before its start and before its end."""

    def __init__(self, scales: Scales, history: History, positions: list[tuple[int, int]]) -> None:
        self.scales, self.linearisation, self.system = scales, scales.linearisation, scales.linearisation.system
        self.steps, self.positions = history.steps, positions
        self.times = [step.start[0] for step in self.steps]
        self.cuts = sorted({0, len(self.steps), *(restart.steps for restart in history.restarts)})
        self.located = {restart.steps for restart in history.restarts if restart.cause is not None}
        self.events = [(r.cause[0], r.before[0]) for r in history.restarts if r.cause is not None]
        self.middles = [step.at(step.start[0] + 0.5 * step.length) for step in self.steps]

    def find(self) -> Iterator[Kink]:
        if not self.steps:
            return
        yield from self._rests()
        for index, (criterion, view) in enumerate(zip(self.system.criteria, self.system.views, strict=True)):
            for start, end, crossing in criterion.close_calls(lambda t, view=view: self._at(t)[1][view]):  # type: ignore[misc]
                first, last = self._at(start)[0], max(bisect.bisect_left(self.times, end), 1)
                cuts = [first, *(cut for cut in self.cuts if first < cut < last), last]
                for low, high in itertools.pairwise(cuts):
                    if low < high:
                        yield from self._touches(index, crossing, self._samples(low, high))

    def _at(self, time: float) -> tuple[int, np.ndarray]:
        number = max(bisect.bisect_right(self.times, time) - 1, 0)
        step = self.steps[number]
        return number, step.at(min(max(time, step.start[0]), step.end[0]))

    def _samples(self, low: int, high: int) -> list[_Sample]:
        samples = []
        for number in range(low, high):
            samples.append(_Sample(self.steps[number].start, number, number in self.located))
            samples.append(_Sample(self.middles[number], number, False))
        ends = high in self.located or high == len(self.steps)
        return [*samples, _Sample(self.steps[high - 1].end, high - 1, ends)]

    def _touches(self, index: int, crossing: Crossing, samples: list[_Sample]) -> Iterator[Kink]:
        """Look into each dip of the margin that is deep enough to reach zero between its neighbours."""
        view, rounding = self.system.views[index], self._rounding(index)
        margins, found = [crossing.margin(sample.point[view]) for sample in samples], []
        for k, sample in enumerate(samples):
            near = slice(max(k - 1, 0), k + 2)
            if sample.at_event:
                continue
            if max(margins[near]) <= rounding:  # a lasting tie, which is as good at each step's start
                found += [] if k % 2 else [self._tie(index, crossing, sample.step, sample.point)]
            elif margins[k] == min(margins[near]) and 2 * margins[k] < max(margins[near]):
                found.append(self._tie(index, crossing, *self._lowest(crossing, view, samples[near], sample)))
        if ties := [tie for tie in found if tie is not None]:
            feel = [(at, uneven(k) * vector) for k, tie in enumerate(ties) for at, vector in tie.feel]
            yield Kink(ties[0].reason, feel, [tap for tie in ties for tap in tie.reach])

    def _rounding(self, index: int) -> float:
        return TIE_SHARE * self.system.criteria[index].widest_gap

    def _lowest(
        self, crossing: Crossing, view: np.ndarray, around: list[_Sample], best: _Sample
    ) -> tuple[int, np.ndarray]:
        from scipy.optimize import minimize_scalar

        first, last = around[0].point[0], around[-1].point[0]

        def margin(fraction: float) -> float:
            return min(crossing.margin(self._at(first + fraction * (last - first))[1][view]), 1e300)

        found = minimize_scalar(margin, bounds=(0, 1), options={"xatol": 1e-8, "maxiter": 30})
        if found.fun < crossing.margin(best.point[view]):
            return self._at(first + found.x * (last - first))
        return best.step, best.point

    def _tie(self, index: int, crossing: Crossing, number: int, point: np.ndarray) -> Kink | None:
        system, criterion = self.system, self.system.criteria[index]
        view = point[system.views[index]]
        margin = crossing.margin(view)
        if margin == np.inf:
            return None
        other = system.with_view(point, index, next(crossing.successors(view, ())))
        if (function := crossing.function(view)) is None:
            return None
        gradient = self.linearisation.gradient(function, point)[1]
        blur = self.scales.blur(gradient, point) + self._rounding(index)
        if margin > blur or self._is_event(index, point, gradient, blur):
            return None
        reach = self.scales.jump_between(point, self.linearisation.consistent(other))
        if criterion.acts and criterion.effect(other[system.views[index]]):
            reach = self.scales.mixture(system.moving)
        (start, end), at_start = self.positions[number], point[0] == self.times[number]
        what = "is a tie" if at_start and number in self.cuts else "is a grazing event"
        reason = f"at t = {point[0]:.9g} there {what} in {criterion.name}, which may or may not switch. {REMEDY}"
        # Within a step there is no variation to read, so those at its ends stand in, with weights that differ.
        feel = [(start, gradient), *([] if at_start else [(end, 0.618 * gradient)])]
        return Kink(reason, feel, [(start if at_start else end, reach)]) if reach.any() else None

    def _is_event(self, index: int, point: np.ndarray, gradient: np.ndarray, blur: float) -> bool:
        """Whether the margin is small only because it is about to cross zero, or just has."""
        distance = min((abs(time - point[0]) for cause, time in self.events if cause == index), default=np.inf)
        slope = abs(gradient @ self.linearisation.rate(point))
        is_near = point[0] > self.times[0] and distance < NEAR_EVENT * self.scales.span
        return bool(is_near and distance * slope <= 2 * blur)

    def _rests(self) -> Iterator[Kink]:
        """A guard that stays at zero for a while, as on a bound without a multiplier, makes a kink."""
        system, linearisation = self.system, self.linearisation
        owners = [i for i, criterion in enumerate(system.criteria) for _ in range(criterion.guards.numel())]
        if not owners:
            return
        guards = ca.densify(column([criterion.guards for criterion in system.criteria]))
        jacobian = ca.jacobian(guards, linearisation.symbols)
        evaluate, (rows, cols) = Buffered(system.symbols, [guards, jacobian]), triplets(jacobian)
        kinks: dict[int, Kink] = {}
        for number, step in enumerate(self.steps):
            values, entries = evaluate(step.at(step.start[0] + 0.382 * step.length))  # where no node or root is likely
            entries = finite(entries)
            terms = np.bincount(rows, np.abs(finite(entries * step.end[linearisation.places[cols]])), len(owners))
            resting = np.flatnonzero(np.abs(values) <= SOLVED * terms)
            for row in resting.tolist() if step.length > BRIEF * self.scales.span else ():
                name, reach = system.criteria[owners[row]].name, self._spoiled(owners[row], step)
                reason = f"from t = {step.start[0]:.9g}, {name} rests exactly on a bound or a switch. {REMEDY}"
                gradient = np.bincount(cols[rows == row], entries[rows == row], linearisation.width)
                if reach.any():
                    kink, end = kinks.setdefault(row, Kink(reason, [], [])), self.positions[number][1]
                    kink.feel.append((end, uneven(number) * gradient))
                    kink.reach.append((end, reach))
        yield from kinks.values()

    def _spoiled(self, index: int, step: Step) -> np.ndarray:
        """What a resting guard spoils. The two branches of a switch may agree to first order, as in x |x|."""
        system, linearisation = self.system, self.linearisation
        if system.criteria[index].unknowns.numel():
            return self.scales.mixture(system.moving)
        flipped, mode = step.end.copy(), system.views[index][-1]
        flipped[mode] = 1 - flipped[mode]
        (rhs, entries), (other_rhs, other_entries) = map(linearisation.evaluate, (step.end, flipped))
        differs = ~np.isclose(rhs[0], other_rhs[0], NEGLIGIBLE, 0)
        differs[linearisation.rows[~np.isclose(entries[0], other_entries[0], NEGLIGIBLE, 0)]] = True
        if differs[system.differential :].any():
            return self.scales.mixture(system.moving)
        return self.scales.mixture(1 + np.flatnonzero(differs))
