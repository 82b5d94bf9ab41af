"""Proving that a basis stays feasible and optimal along a path.

Bounds on the drivers over each piece settle most guards at once. The rest go to a `SignCheck`, one by one.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.domain_check import DomainCheck
from pyomo_daeo.criteria.linear_program.drivers import Drivers, weighted_range
from pyomo_daeo.criteria.linear_program.gap.bound import GapBound
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.region import Region
from pyomo_daeo.criteria.linear_program.rest.watch import RestWatch
from pyomo_daeo.criteria.linear_program.tolerances import CEILING, LENIENCY, ROUNDING
from pyomo_daeo.criteria.paths import nodes_of, whole_pieces, with_columns
from pyomo_daeo.criteria.protocol import Settings
from pyomo_daeo.criteria.sign_check import SIZE_SPREAD, SignCheck, alike_runs
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

NO_GUARD = np.zeros(0)
# A reduced cost that comes within this fraction of its terms of zero may matter to the sensitivities.
CLOSE = 1e-3
# A bound to try for a driver, in multiples of its largest value at any node.
GENEROUS = 100.0


class CloseCall(NamedTuple):
    start: float
    end: float
    label: float
    weights: np.ndarray


def _by_neighbours(of_pieces: np.ndarray) -> np.ndarray:
    """For each node, the larger of the values of the pieces either side."""
    return np.maximum(np.vstack([of_pieces[:1], of_pieces]), np.vstack([of_pieces, of_pieces[-1:]]))


def _runs(pieces: np.ndarray, ceilings: np.ndarray) -> Iterator[tuple[int, int]]:
    """Runs (first, last + 1) that cover these pieces, each of whose nodes' `ceilings` are alike."""
    if len(pieces):
        start = int(pieces[0])
        for first, last in alike_runs(np.maximum(ceilings[:-1], ceilings[1:])[start : pieces[-1] + 1].tolist()):
            yield start + first, start + last


class BasisProof:
    """A verdict against a region has as its `point` the guard to blame, and whether that idles near zero."""

    def __init__(self, program: LinearProgram, drivers: Drivers, settings: Settings) -> None:
        self.drivers, self._gap = drivers, GapBound(program, drivers, settings.limits.gap)
        self._domain = DomainCheck(drivers.parameters, drivers.expressions, settings)
        self.peaks = [drivers.extremes, *self._domain.peaks]
        self.rests = RestWatch(drivers)
        self.close_calls: list[CloseCall] = []
        # A bound on each driver's magnitude in all that has been proved.
        self.extents = np.zeros(len(drivers.peaks))

    @cached_property
    def _check(self) -> SignCheck:
        drivers = self.drivers
        weights, allowance = ca.SX.sym("weight", len(drivers.peaks)), ca.SX.sym("allowance")
        guard = ca.dot(weights, drivers.expressions) + allowance
        return SignCheck(ca.vertcat(drivers.parameters, weights, allowance), guard)

    def along(self, region: Region, path: Path, leniency: int) -> Verdict:
        """The `path` is that of the parameters."""
        start, end = path.times[[0, -1]].tolist()
        nodes = nodes_of(path)
        values = np.array([self.drivers.at(node) for node in nodes])
        numbers = (values, path.coefficients, 0.0 if path.radii is None else path.radii)
        if not all(np.isfinite(each).all() for each in numbers):
            return Verdict(Outcome.EXHAUSTED, end, NO_GUARD, end, (start, end))
        ranges, smallest = self.drivers.ranges(path)
        allowances, ceilings = self._allowances(region, path, values, smallest, leniency)
        least = weighted_range(region.guards, ranges)[0]
        in_doubt = ~(least >= -np.minimum(allowances[:, :-1], allowances[:, 1:]))
        verdict = Verdict(Outcome.PROVED, end, NO_GUARD, end)
        guards = np.flatnonzero(in_doubt.any(axis=1))
        # Those that are negative at a node go first, and spare the others the pieces after it.
        is_broken = (region.guards @ values.T + allowances)[guards] < 0
        for guard in guards[np.argsort(-is_broken.sum(axis=1), kind="stable")].tolist():
            pieces = np.flatnonzero(in_doubt[guard, : path.piece_at(verdict.time) + 1])
            for first, last in _runs(pieces, ceilings[guard]):
                weights, allowed = (
                    np.tile(region.guards[guard], (last - first + 1, 1)),
                    allowances[guard, first : last + 1],
                )
                part = with_columns(path.pieces(first, last), np.c_[weights, allowed])
                found = self._check.nonnegative(part, 0.0, ceilings[guard, first : last + 1].max())
                least[guard, first:last] = np.fmax(least[guard, first:last], -found.gap - allowed.max())
                _merge(verdict, found, guard)
                if found.outcome not in (Outcome.PROVED, Outcome.EXHAUSTED):
                    break
        if verdict.outcome is Outcome.LEFT_MODE:
            verdict.point = np.append(verdict.point, self._is_idling(region, int(verdict.point[0]), path, verdict.time))
        verdict = self._concluded(verdict, region, path, ranges, least)
        return self._domain.qualify(self._strictly(verdict, region, path, least), path)

    def _strictly(self, verdict: Verdict, region: Region, path: Path, least: np.ndarray) -> Verdict:
        """The verdict, but for where a price that must have a sign has none."""
        if not (region.strict.any() and (count := whole_pieces(path, verdict))):
            return verdict
        ends = self.rests.signless(region.guards[region.strict], path.pieces(0, count), least[region.strict, :count])
        return verdict.with_unproved(*ends) if ends else verdict

    def _is_idling(self, region: Region, guard: int, path: Path, time: float) -> bool:
        """Whether a guard on feasibility is within the drift of zero at both ends of a step."""
        drivers, ends = self.drivers, path.coefficients[path.piece_at(time), :2]
        is_near = (
            abs(region.guards[guard] @ drivers.at(p)) <= region.magnitudes[guard] @ drivers.most_drift(p) for p in ends
        )
        return guard < region.primal and all(is_near)

    def _allowances(
        self, region: Region, path: Path, values: np.ndarray, smallest: np.ndarray, leniency: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """By guard and node, how far it may be negative, and how far that may widen if it rests at zero.

        A steep driver may be far smaller inside a step than at its ends. The first then falls with its least terms.
        """
        drivers, nodes, lengths = self.drivers, nodes_of(path), np.diff(path.times)[:, None]
        extremes = drivers.note(path.times, nodes, values)
        sizes = _by_neighbours(np.maximum(np.abs(values[:-1]), np.abs(values[1:])))
        tick = 4 * np.spacing(np.abs(path.times).max())
        errors = np.array([drivers.rounding(node) for node in nodes])

        def most_terms(of_parameters: np.ndarray) -> np.ndarray:
            return -SIZE_SPREAD * _by_neighbours(-drivers.least_terms(smallest, of_parameters))

        shares = np.fmin(
            most_terms(np.abs(path.coefficients[:, :2]).max(axis=1)) / np.maximum(sizes, errors / ROUNDING), 1.0
        )
        peaks, of_parameters = np.hsplit(extremes, [values.shape[1]])
        past = ROUNDING * np.minimum(peaks, most_terms(of_parameters[1:])) if leniency else 0.0
        errors += _by_neighbours(np.abs(np.diff(values, axis=0)) * tick / np.maximum(lengths, tick))
        allowances = region.magnitudes @ (past + shares * (errors + LENIENCY[leniency] * sizes)).T
        ceilings = errors + CEILING * sizes
        if drivers.loosened.any():
            drift = [drivers.drift(node, None, *each) for node, *each in zip(nodes, extremes, shares, strict=True)]
            allowances[: region.primal] += (region.magnitudes @ (np.array(drift) * drivers.loosened).T)[: region.primal]
        if drivers.residues.any():
            allowances[region.primal :] += region.magnitudes[region.primal :] @ np.transpose(
                [*map(drivers.residue, nodes)]
            )
        # A guard that starts from zero at an event does so only to the error of the event's time.
        if lengths[0] > 0:
            at_start = np.minimum(-2 * (region.guards @ values[0]), region.magnitudes @ (past + shares * ceilings)[0])
            allowances[:, 0] = np.maximum(allowances[:, 0], at_start)
        return allowances, region.magnitudes @ (past + ceilings).T

    def _concluded(
        self, verdict: Verdict, region: Region, path: Path, ranges: np.ndarray, least: np.ndarray
    ) -> Verdict:
        start, count = float(path.times[0]), whole_pieces(path, verdict)
        verdict.checked_until = float(path.times[count])
        if count:
            ranges, least = self._finite(ranges[:, :, :count], path), least[:, :count].min(axis=1)
            gap = self._gap.of(region, ranges, least, path.coefficients[count - 1, 1]) if region.is_accurate else None
            if gap is None:
                verdict.unproved = start, verdict.checked_until
            else:
                self.extents = np.maximum(self.extents, np.abs(ranges).max(axis=0))
            verdict.gap = gap or 0.0
            is_close = least <= CLOSE * (region.magnitudes @ np.abs(ranges).max(axis=0))
            for weights in region.guards[region.primal :][is_close[region.primal :]]:
                self.close_calls.append(CloseCall(start, verdict.checked_until, region.label, weights))
        if verdict.unproved and verdict.outcome is Outcome.PROVED:
            verdict.outcome = Outcome.EXHAUSTED
        return verdict

    def _finite(self, ranges: np.ndarray, path: Path) -> np.ndarray:
        """The drivers' ranges over all these pieces. Where a piece was too long to give one, a guess is checked."""
        for side, driver, piece in np.argwhere(~np.isfinite(ranges)).tolist():
            sign, bound = 1 - 2 * side, GENEROUS * self.drivers.peaks[driver]
            columns = np.tile(np.append(sign * np.eye(1, ranges.shape[1], driver), bound), (2, 1))
            found = self._check.nonnegative(with_columns(path.pieces(piece, piece + 1), columns))
            ranges[side, driver, piece] = -sign * (2 * bound + found.gap if found.outcome is Outcome.PROVED else np.inf)
        return np.array([ranges[0].min(axis=1), ranges[1].max(axis=1)])


def _merge(verdict: Verdict, found: Verdict, guard: int) -> None:
    """Take one guard's verdict into that of all: the earliest objection stands."""
    if found.unproved:
        spans = np.array([found.unproved, verdict.unproved or found.unproved])
        verdict.unproved = float(spans.min()), float(spans.max())
    if found.outcome in (Outcome.PROVED, Outcome.EXHAUSTED):
        return
    verdict.checked_until = min(verdict.checked_until, found.checked_until)
    if verdict.outcome is Outcome.PROVED or found.time < verdict.time:
        verdict.outcome = Outcome.BLURRED if found.outcome is Outcome.BLURRED else Outcome.LEFT_MODE
        verdict.time, verdict.point = found.time, np.array([guard])
