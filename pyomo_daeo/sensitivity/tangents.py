"""A run's tangents at the rows of its trajectory, and the derivatives of its outputs."""

from collections.abc import Sequence

import numpy as np

from pyomo_daeo.graph import entropy
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import triplets
from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.trajectory import EventRecord, Trajectory
from pyomo_daeo.sensitivity.chain import Chain, Row, spoil
from pyomo_daeo.sensitivity.kinks import NEGLIGIBLE
from pyomo_daeo.sensitivity.links import Linearisation

# Derivatives of events' times that differ by less than this fraction of the time span are equal.
SAME_SHIFT = 1e-12


class OutputSlopes:
    """The gradients of some of the system's outputs, by a variation's entries. It holds no symbols."""

    def __init__(self, linearisation: Linearisation, names: Sequence[str]) -> None:
        system = linearisation.system
        columns = {name: column for column, name in enumerate(system.output_names)}
        outputs = entropy.regroup_entropy(system.completed(system.outputs[[columns[name] for name in names], :]))
        jacobian = entropy.jacobian(outputs, linearisation.symbols).T
        self._evaluate = Buffered(system.symbols, [jacobian])
        self._entries, owners = triplets(jacobian)
        starts = np.searchsorted(owners, np.arange(len(names) + 1))
        self._spans = {name: slice(starts[k], starts[k + 1]) for k, name in enumerate(names)}

    def entries(self, name: str) -> np.ndarray:
        return self._entries[self._spans[name]]

    def at(self, point: np.ndarray, names: Sequence[str]) -> list[np.ndarray]:
        """Each output's derivatives by its `entries`. A NaN, as from 0 log 0, counts as zero."""
        values = self._evaluate(point)[0]
        values = np.where(np.isnan(values), 0.0, values)
        return [values[self._spans[name]] for name in names]


def rows_of(chain: Chain, trajectory: Trajectory) -> list[Row]:
    """The chain's place for each of the trajectory's rows. Of two rows at one time, the first is before."""
    counts = trajectory.row_steps
    return [chain.rows[count][count != later] for count, later in zip(counts, [*counts[1:], -1], strict=True)]


class Tangents:
    """The derivatives by each varied piece. Like its trajectory, it pickles without the model."""

    def __init__(self, chain: Chain, history: History, trajectory: Trajectory) -> None:
        linearisation, rows = chain.scales.linearisation, rows_of(chain, trajectory)
        self.count, self.caveats = len(chain.sources), list(dict.fromkeys(chain.caveats))
        self._points, self._reasons = trajectory.points, [kink.reason for kink in chain.kinks]
        self._slopes = OutputSlopes(linearisation, trajectory.names)
        seeds, wanted = chain.seeds, {*(row.position for row in rows), *chain.shifts}
        read = np.zeros((len(chain.kinks), len(seeds)))
        sweep = chain.sweep(seeds, [kink.feel for kink in chain.kinks], True, read)
        with np.errstate(all="ignore"):
            found = {position: variation for position, variation in sweep if position in wanted}
        self._felt = chain.felt(read)
        self._variations = np.array([found[row.position] for row in rows])
        for variation, row in zip(self._variations, rows, strict=True):
            if row.rate is not None:
                variation -= np.outer(row.rate, variation[0])
        shifts = np.array([found[position][0] for position in chain.shifts]).reshape(-1, len(seeds))
        for number, shift in enumerate(shifts):
            shift[self.count :] += np.where(chain.tagged({("restart", number)}), np.inf, 0)
        self._span = chain.scales.span
        causes = _Causes(linearisation, history, trajectory)
        self._shifts = {event: shifts[causes.of(event)] for event in trajectory.events}

    def of_outputs(self, names: Sequence[str], columns: list[int]) -> tuple[np.ndarray, list[str]]:
        """An array by row, output and column, and the reasons for any NaN in it."""
        slopes = zip(*(self._slopes.at(point, names) for point in self._points), strict=True)
        values = np.zeros((len(self._points), len(names), self._variations.shape[2]))
        for index, (name, slope) in enumerate(zip(names, slopes, strict=True)):
            variations = self._variations[:, self._slopes.entries(name)]
            with np.errstate(all="ignore"):  # an infinite slope does no harm where nothing varies
                terms = np.where(variations == 0, 0.0, np.array(slope)[:, :, None] * variations)
                values[:, index] = terms.sum(axis=1)
        flat, reasons = self._spoil(values.reshape(-1, values.shape[2]), columns)
        return flat.reshape(len(values), len(names), len(columns)), reasons

    def of_event(self, event: EventRecord, columns: list[int]) -> tuple[np.ndarray, list[str]]:
        if not len(self._shifts[event]):
            return np.zeros(len(columns)), []
        shifts, reasons = self._spoil(self._shifts[event], columns)
        spread = np.ptp(shifts, axis=0)
        apart = spread > NEGLIGIBLE * np.abs(shifts).max(axis=0) + SAME_SHIFT * self._span
        if apart.any():
            reasons.append(f"the event at t = {event.time:.9g} consists of several switches, which move apart")
        return np.where(apart | np.isnan(spread), np.nan, shifts[0]), reasons

    def _spoil(self, values: np.ndarray, columns: list[int]) -> tuple[np.ndarray, list[str]]:
        return spoil(values[:, columns], values[:, self.count :] != 0, self._felt[:, columns], self._reasons)


class _Causes:
    """Finds the restarts behind a reported event."""

    def __init__(self, linearisation: Linearisation, history: History, trajectory: Trajectory) -> None:
        self.system, self.restarts, self.trajectory = linearisation.system, history.restarts, trajectory
        self.counts = np.array([restart.steps for restart in history.restarts])

    def of(self, event: EventRecord) -> list[int]:
        numbers = np.flatnonzero(self.counts == self.trajectory.row_steps[event.row]).tolist()
        changes = {number: self._changes(number, event.block) for number in numbers}
        exact = [number for number in numbers if (event.kind, event.phase) in changes[number]]
        return [] if event.kind == "input" else exact or [n for n in numbers if changes[n]] or numbers

    def _changes(self, number: int, block: str) -> list:
        restart = self.restarts[number]
        return [
            change
            for criterion, view in zip(self.system.criteria, self.system.views, strict=True)
            if criterion.name == block
            for change in criterion.changes(restart.before[view], restart.after[view])
        ]
