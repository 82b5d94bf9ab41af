"""Pseudo-transient continuation: implicit Euler steps of growing length, until the holdups rest.

Each step solves rate(v) = (holdup(v) - holdup(v_old)) / length, so the steps turn into Newton's method for
rate = 0. They keep every linear combination of the holdups that the rates keep. Time and the inputs stand still.
"""

import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import listing
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.start.corrector import Corrector, Holdups
from pyomo_daeo.integrate.start.stage import Stage

# Tries of a step: so many, and more for each criterion, whose changes of mode may come one after the other.
TRIES, TRIES_PER_CRITERION = 300, 8
# A step that needs more iterations than this is too long.
ITERATIONS = 12
# The first step changes no holdup by more than about this fraction.
FIRST_CHANGE = 0.3
GROWTH = 4.0
# Of the holdups that change their sign in a step, so many are checked.
CROSSINGS = 4
# A rate below this fraction of its terms, at the largest values that those have had, is rounding.
AT_REST = 1e-12
# Beside a holdup that runs away any rate is small. So the last step must have changed each by less than this.
LAST_CHANGE = 1e-3
# Scaled equations with a singular value below this leave a direction open. It is well above AT_REST, since the
# slopes that vanish at rest are only about that small where the steps end.
UNDETERMINED = 1e-10
# Steps this short, beside the time so far, will never get past what stops them. Steps this long, beside the
# first, outlast any time constant.
STALLED, ENDLESS = 1e-6, 1e30


class Relaxation:
    """Brings a stage to rest. Afterwards `path` has its points, and `sizes` their largest magnitudes.

    `time` is how long the holdups took to all but rest.
    """

    def __init__(self, stage: Stage, holdups: Holdups) -> None:
        self.stage = stage
        self.corrector = stage.corrector if holdups is stage.holdups else Corrector(stage, holdups)
        self.rows = np.array(list(holdups), dtype=int)
        self._holdups = SquareSystem(column(list(holdups.values())), [], stage.place)
        self.path: list[np.ndarray] = []
        self.sizes, self.time, self.has_run_away = np.zeros(len(stage.places)), 0.0, False
        self._scales = self._change = np.zeros(len(self.rows))
        self._earlier_change, self.has_emptied = 0.0, False

    def run(self, point: np.ndarray, is_proved: bool = False) -> np.ndarray | None:
        """The point of rest that is reached from a consistent one, with the criteria at their global solutions.

        The modes of a point that `is_proved` stand, even on the very edge of one.
        """
        self.path, self.sizes, self.corrector.reason = [point], np.maximum(self.sizes, np.abs(point)), None
        self._scales, self._change = np.maximum(self._scales, np.abs(self._held(point))), np.zeros(len(self.rows))
        first = length = self.time = self._first_length(point)
        elapsed, growth, thorough = 0.0, GROWTH, False
        for _ in range(TRIES + TRIES_PER_CRITERION * len(self.stage.criteria)):
            if self._rests(point):
                if (is_proved and not elapsed) or not self.corrector.revisions(point, None, thorough=True):
                    return point
                thorough = True
            self.has_run_away = length > ENDLESS * first
            if self.has_run_away or length < STALLED * (elapsed or STALLED * first):
                break
            if (after := self._step(point, length, thorough)) is None:
                length, growth = length / GROWTH, 1.0
                continue
            point, elapsed = after, elapsed + length
            self.time = elapsed if np.abs(self._change).max() > 1e3 * AT_REST else self.time
            length, growth = growth * length, min(2 * growth, GROWTH)
        return None

    def _held(self, point: np.ndarray) -> np.ndarray:
        return self._holdups.residual(point)

    def rates(self, point: np.ndarray) -> np.ndarray:
        return self.corrector.equations.residual(self.corrector.extended(point))[self.rows]

    def _terms(self, point: np.ndarray) -> np.ndarray:
        corrector = self.corrector
        return (abs(corrector.equations.jacobian(corrector.extended(point))) @ corrector.extended(self.sizes))[
            self.rows
        ]

    def _first_length(self, point: np.ndarray) -> float:
        rates, has_size = np.abs(self.rates(point)), self._scales > 0
        # Holdups that start from nothing give no time scale, so a unit stands in for their size.
        fastest = np.nan_to_num(rates / np.where(has_size, self._scales, 1.0)).max()
        return FIRST_CHANGE / fastest if fastest > 0 else 1.0

    def _rests(self, point: np.ndarray) -> bool:
        """Fast rates have large terms, beside which a slow one looks like rounding. So the changes must end too."""
        change = np.abs(self._change).max()
        is_slow = change <= UNDETERMINED or 0.7 * self._earlier_change < change <= LAST_CHANGE
        return bool(is_slow and (np.abs(self.rates(point)) <= AT_REST * self._terms(point)).all())

    def _euler(self, point: np.ndarray, length: float, thorough: bool = False) -> np.ndarray | None:
        terms = np.zeros(len(self.stage.relations) + 1)
        terms[self.rows], terms[-1] = -self._held(point) / length, 1 / length
        return self.corrector.correct(point, None, terms, thorough, ITERATIONS)

    def _step(self, point: np.ndarray, length: float, thorough: bool) -> np.ndarray | None:
        if (after := self._euler(point, length, thorough)) is None:
            return None
        old = self._held(point)
        new = self._held(after)
        scales = np.maximum(self._scales, np.abs(new))
        weights = 1 / np.where(scales > 0, scales, 1.0)
        change = (new - old) * weights
        # A step that outlasts a growing mode goes against the flow, to a state that the dynamics would leave.
        if np.abs(change).max() > LAST_CHANGE and change @ (self.rates(point) * weights) < 0:
            return None
        crossed = np.flatnonzero((old * new < 0) & (np.abs(new) * weights > UNDETERMINED))
        if not all(self._passes_zero(point, after, k, length) for k in crossed[:CROSSINGS]):
            return None
        self.path.append(after)
        self._earlier_change = np.abs(self._change).max()
        self.sizes, self._scales, self._change = np.maximum(self.sizes, np.abs(after)), scales, change
        return after

    def _passes_zero(self, point: np.ndarray, after: np.ndarray, k: int, length: float) -> bool:
        """Whether a holdup that changed its sign is still driven on at zero.

        A substrate is not, since its uptake S/(K + S) ends there. The step has then leapt over the pole at -K.
        """
        old, new, unknowns = self._held(point)[k], self._held(after)[k], self.corrector.equations.unknowns
        between = point.copy()
        between[unknowns] += old / (old - new) * (after - point)[unknowns]
        there = self._euler(between, STALLED * length)
        return there is None or bool(self.rates(there)[k] / (new - old) * length > STALLED)

    def is_isolated(self, rest: np.ndarray) -> bool:
        """Whether the equations of rest determine the holdups, beside the sizes that those have had."""
        equations, extended = self.corrector.equations, self.corrector.extended(rest)
        if (factors := equations.factor(extended)) is None:
            return False
        sizes = np.maximum(self.sizes, np.abs(rest))
        sizes = self.corrector.extended(np.where(sizes > 0, sizes, 1.0))
        errors = abs(equations.jacobian(extended)) @ sizes
        response = np.zeros(len(extended))
        response[equations.unknowns] = factors.solve(errors * np.cos(np.arange(len(errors)) ** 2))
        slopes, count = self._holdups.jacobian(rest), len(rest)
        return bool((UNDETERMINED * np.abs(slopes @ response[:count]) <= abs(slopes) @ sizes[:count]).all())

    def sharpened(self, rest: np.ndarray) -> np.ndarray:
        """An isolated point of rest to full precision, unless Newton's method fails there, as it may at zero."""
        if self._has_dwindled(rest):
            return rest
        exact = self.corrector.correct(rest, None, thorough=False)
        moved = np.inf if exact is None else np.abs(self._held(exact) - self._held(rest))
        return exact if exact is not None and np.all(moved <= LAST_CHANGE * self._scales) else rest

    def _has_dwindled(self, rest: np.ndarray) -> bool:
        criteria, points = self.stage.criteria, np.array([*self.path, rest])
        answers = [criteria[index].has_dwindled(points[:, view]) for index, view in self.stage.views.items()]
        self.has_emptied |= any(answers)
        return any(answers)

    def emptied(self, rest: np.ndarray) -> np.ndarray:
        """The point of rest, with the criteria whose holdups have dwindled away in their mode for that.

        That comes last, since the rates of such holdups no longer determine them.
        """
        after = self._euler(rest, self.time) if self._has_dwindled(rest) else None
        return rest if after is None else after

    def failure(self, reason: NoSolution | None = None) -> NoSolution:
        """Names the equations that were still moving their holdups, the blocks that hold those, and any `reason`."""
        stage, moved = self.stage, np.abs(self._change)
        restless = np.flatnonzero(moved >= 0.1 * moved.max())
        places = set(self._holdups.jacobian(self.path[-1])[restless, :].indices.tolist())
        names = listing(u.name for u, place in zip(stage.plain, stage.plain_places, strict=True) if place in places)
        blocks = [
            c.name for k, c in stage.criteria.items() if c.unknowns.numel() and places & {*stage.views[k].tolist()}
        ]
        equations = listing(stage.relations[row].name for row in self.rows[restless])
        where = f" in {listing(blocks)}" if blocks else ""
        reason = reason or self.corrector.reason
        checks = "Check that all that enters can leave, and that set points can be met. If so, give nearer guesses"
        advice = f", and {reason}" if reason else f". {checks}"
        return NoSolution(f"there seems to be no steady state: under {equations}, {names}{where} kept changing{advice}")
