"""The values of a linear program's drivers, their errors, and their ranges along a path."""

from collections.abc import Iterable
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import EMPTY, enclose
from pyomo_daeo.criteria.linear_program.pivoting import Instant
from pyomo_daeo.criteria.linear_program.tolerances import EPS, LEAST_SLACK, MOST_SLACK, ROUNDING, STATE_SHARE
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.entropy import finite_at_zero, regroup_entropy
from pyomo_daeo.graph.symbols import column, triplets
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.numerics.peaks import Peaks
from pyomo_daeo.search.path import Path


def weighted_range(weights: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Lower and upper bounds on weights times the drivers, given those of the drivers."""
    low, high = ranges
    ends = np.concatenate([low, -high])
    is_open = ~np.isfinite(ends)
    ends[is_open] = 0
    ends -= (len(ends) + 3) * EPS * np.abs(ends)
    rising, falling = np.maximum(weights, 0), np.maximum(-weights, 0)
    parts = np.array([np.hstack([rising, falling]), np.hstack([falling, rising])])
    bounds = np.where((parts > 0) @ is_open, -np.inf, parts @ ends) if is_open.any() else parts @ ends
    bounds[1] *= -1
    return bounds


class Drivers:
    """`peaks` has their largest sizes so far. Feasibility allows for the `drift` of those that are `loosened`.

    Optimality allows for the parameters' `residues`: what rounding has left of them when a price came to rest at zero.
    """

    def __init__(self, parameters: ca.SX, drivers: ca.SX, rtol: float) -> None:
        self.parameters, self.expressions = parameters, regroup_entropy(drivers)
        jacobian = ca.jacobian(drivers, self.parameters)
        self._values = Buffered(self.parameters, [ca.densify(finite_at_zero(self.expressions))])
        self._slopes, (self._rows, self._cols) = Buffered(self.parameters, [jacobian]), triplets(jacobian)
        self._count, self._jacobian = drivers.numel(), column(jacobian.nonzeros())
        # Of the drivers, and then of the parameters.
        self.extremes = Peaks(np.zeros(self._count + self.parameters.numel()))
        self._slack = min(max(rtol, LEAST_SLACK), MOST_SLACK)
        self._rtol, self.loosened = max(rtol, LEAST_SLACK), np.zeros(len(self.peaks), dtype=bool)
        # The drivers of states that are used up, whose errors are those of their largest sizes.
        self._spent = self.loosened.copy()
        # The parameters that rested throughout the last rows noted, and NaN for the others.
        self._rested = np.full(self.parameters.numel(), np.nan)
        self.residues = np.zeros(self.parameters.numel())

    @property
    def peaks(self) -> np.ndarray:
        return self.extremes.latest[: self._count]

    @property
    def _parameter_peaks(self) -> np.ndarray:
        return self.extremes.latest[self._count :]

    def at(self, parameters: np.ndarray) -> np.ndarray:
        return self._values(parameters)[0].copy()

    def note(self, times: np.ndarray, parameters: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Raise the `extremes` by rows of parameters, and of the drivers there. Returns them as of each time."""
        self.follow_steps(parameters[0])
        self._rested = np.where((parameters == parameters[0]).all(axis=0), parameters[0], np.nan)
        return self.extremes.along(times, np.abs(np.hstack([values, parameters])))

    def follow_steps(self, parameters: np.ndarray) -> None:
        """What rested at its peak left no integration error. If it has stepped since, peaks fall with the terms."""
        has_stepped = (np.abs(self._rested - parameters) > 0) & (np.abs(self._rested) >= self._parameter_peaks)
        if has_stepped.any():
            now, then = self.rounding(parameters), self.rounding(np.where(has_stepped, self._rested, parameters))
            self.extremes.scale(np.append(np.divide(now, then, out=np.ones(len(now)), where=now < then), ~has_stepped))
            self._rested[has_stepped] = parameters[has_stepped]

    def response(self, parameters: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The drivers' errors from these of the parameters."""
        effects = np.abs(self._slopes(parameters)[0]) * errors[self._cols]
        return np.bincount(self._rows, np.where(effects < np.inf, effects, 0.0), len(self.peaks))

    def rounding(self, parameters: np.ndarray) -> np.ndarray:
        """The drivers' errors from their own rounding, and that of the parameters."""
        return ROUNDING * (np.abs(self.at(parameters)) + self.response(parameters, np.abs(parameters)))

    def _felt_peaks(self, parameters: np.ndarray, extremes: np.ndarray) -> np.ndarray:
        """The drivers' peaks, as far as errors of the parameters can still bring them about through the slopes."""
        peaks, of_parameters = np.split(extremes, [self._count])
        return np.fmin(peaks, np.abs(self.at(parameters)) + self.response(parameters, of_parameters))

    def most_drift(self, parameters: np.ndarray, extremes: np.ndarray | None = None) -> np.ndarray:
        """The drivers' errors from those of the integration, which may leave a spent substrate just below zero."""
        extremes = self.extremes.latest if extremes is None else extremes
        own = self._slack * np.append(0.0, self._felt_peaks(parameters, extremes)[1:])
        return own + self.response(parameters, STATE_SHARE * self._rtol * extremes[self._count :])

    def drift(
        self,
        parameters: np.ndarray,
        spent: np.ndarray | None = None,
        extremes: np.ndarray | None = None,
        shares: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """Unless a driver is spent, only `shares` of its present terms count. A large stock excuses no shortage."""
        most, present = self.most_drift(parameters, extremes), self._slack / ROUNDING * self.rounding(parameters)
        return np.where(self._spent if spent is None else spent, most, np.minimum(most, shares * present))

    def instant(self, parameters: np.ndarray) -> Instant:
        errors = self.rounding(parameters)
        primal_errors = errors + self.drift(parameters) * self.loosened
        return Instant(self.at(parameters), primal_errors, errors + self.residue(parameters))

    def residue(self, parameters: np.ndarray) -> np.ndarray:
        """The drivers' errors from the `residues`."""
        return self.response(parameters, self.residues) if self.residues.any() else np.zeros(self._count)

    def residues_after(self, path: Path, prices: np.ndarray) -> np.ndarray:
        """With the rounding of the sizes and of the time, for what moves along a path and the `prices` read."""
        (starts, ends), lengths = path.coefficients[:, :2].transpose(1, 0, 2), np.diff(path.times)[:, None]
        tick = ROUNDING * np.abs(path.times).max()
        moves = (np.abs(ends - starts) * tick / np.maximum(lengths, tick)).max(axis=0)
        is_read = np.bincount(self._cols, prices[:, self._rows].any(axis=0), len(moves)) > 0
        return np.maximum(self.residues, (moves + ROUNDING * np.abs(starts).max(axis=0)) * (is_read & (moves > 0)))

    def loosen(self, weights: np.ndarray, now: np.ndarray, later: Iterable[np.ndarray] | None = ()) -> bool:
        """Loosen the drivers of a guard, unless they are already, or it is below their drift `now` or `later`.

        They are spent if the guard would hold with the parameters at zero that are all but used up.
        None for `later`: the guard is known to be within the drift.
        """
        emptied = np.where(np.abs(now) <= self._slack * self._parameter_peaks, 0.0, now)
        values, is_used = self.at(emptied), weights != 0
        would_hold = weights @ values >= -np.abs(weights) @ self.drift(emptied)
        spent = self._spent | (is_used & would_hold & (self.response(now, 1.0 * (emptied == 0)) > 0))
        if self.loosened[1:][is_used[1:]].all() and (spent == self._spent).all():
            return False
        instants = () if later is None else (now, *later)
        if not all(weights @ self.at(each) >= -np.abs(weights) @ self.drift(each, spent) for each in instants):
            return False
        self.loosened, self._spent = self.loosened | is_used, spent
        return True

    @cached_property
    def _tape(self) -> Tape:
        return lower(self.parameters, column([]), [self.expressions, self._jacobian])

    def ranges(self, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """Bounds by side, driver and piece, on a path of the parameters; and their and their slopes' least sizes."""
        tape, boxes = self._tape, np.stack(path.hulls(), axis=2)
        slots, outputs = tape.values.copy(), np.concatenate([each.ravel() for each in tape.outputs])
        ranges, slopes_from = np.empty((2, len(outputs), len(boxes))), int(tape.sections[0, 1, 1])
        for piece, box in enumerate(boxes):
            slots[: len(box)] = box
            is_defined = enclose(tape.code, 0, slopes_from, slots) < EMPTY
            has_slopes = is_defined and enclose(tape.code, slopes_from, len(tape.code), slots) < EMPTY
            ranges[:, :, piece] = slots[outputs].T
            ranges[:, len(outputs) if has_slopes else self._count * is_defined :, piece] = [[-np.inf], [np.inf]]
        return ranges[:, : self._count], np.fmax(np.fmax(ranges[0], -ranges[1]), 0.0)

    def least_terms(self, least: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """By piece, a lower bound of each driver plus its slopes times these `sizes` of the parameters."""
        terms = least[: self._count].copy()
        np.add.at(terms, self._rows, least[self._count :] * sizes.T[self._cols])
        return terms.T
