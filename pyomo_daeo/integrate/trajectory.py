"""A run's solution, by name. It holds no symbols, so it pickles and outlives its model."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_daeo.integrate.history import History, Restart
from pyomo_daeo.integrate.system import System
from pyomo_daeo.search.path import Path


class EventRecord(NamedTuple):
    """`row` is the index, in the trajectory's times, of the values before the event."""

    time: float
    block: str
    kind: str
    phase: str | None
    row: int


def _events(system: System, restarts: list[Restart], row: int) -> Iterator[EventRecord]:
    """The events of the restarts at one time, told from the first one's start and the last one's end."""
    before, after = restarts[0].before, restarts[-1].after
    time, places = float(before[0]), system.parameter_places
    for parameter, old, new in zip(system.parameters, before[places], after[places], strict=True):
        if old != new:
            yield EventRecord(time, parameter.name, "input", None, row)
    loud = [restart for restart in restarts if not restart.silent]
    differs = before != after
    records = [
        EventRecord(time, criterion.name, *change, row)
        for criterion, view in zip(system.criteria, system.views, strict=True)
        if loud and differs[view].any()
        for change in criterion.changes(before[view], after[view])
    ]
    # A block's independent groups of decisions share its name.
    jumped = {record.block for record in records if record.kind == "jump"}
    yield from (record for record in dict.fromkeys(records) if record.kind != "bound" or record.block not in jumped)


class Trajectory:
    """`points` has a row for each time in `t`. `row_steps` counts the steps taken before each row."""

    def __init__(self, system: System, history: History) -> None:
        self.names, self.unproved = system.output_names, history.unproved
        self.stats: dict[str, Any] = {}
        self.events: list[EventRecord] = []
        at_step = {count: list(group) for count, group in itertools.groupby(history.restarts, lambda r: r.steps)}
        rows, self.row_steps = [history.start], [0]
        for count, step in enumerate(history.steps, 1):
            rows.append(step.end)
            self.row_steps.append(count)
            if count in at_step:
                events = list(_events(system, at_step[count], len(rows) - 1))
                self.events += events
                if events:
                    rows.append(step.end)
                    self.row_steps.append(count)
                rows[-1] = at_step[count][-1].after
        self.points = np.array(rows)
        self.t = self.points[:, 0].copy()
        times = np.array([history.start[0], *(step.end[0] for step in history.steps)])
        self._path = Path(times, np.array([step.coefficients for step in history.steps]))
        self._columns = {name: column for column, name in enumerate(self.names)}
        self._outputs = system.output_function()
        self._algebraic = system.algebraic if system.size > system.differential and history.steps else None
        self._table: np.ndarray | None = None

    @property
    def proved(self) -> bool:
        return not self.unproved

    def table(self, names: Sequence[str]) -> np.ndarray:
        if self._table is None:
            self._table = np.array([self._outputs(point)[0].copy() for point in self.points])
        return self._table[:, [self._columns[name] for name in names]]

    def point_at(self, time: float) -> np.ndarray:
        """The states from the step's polynomial, and the algebraic unknowns that go with them."""
        slack = 4 * np.spacing(max(abs(self.t[0]), abs(self.t[-1])))
        if not self.t[0] - slack <= time <= self.t[-1] + slack:
            raise ValueError(f"t = {time:g} is outside the result, which spans {self.t[0]:g} to {self.t[-1]:g}.")
        row = max(int(self.t.searchsorted(time, side="right")) - 1, 0)
        if time <= self.t[row] or row == len(self.t) - 1:
            return self.points[row]
        point = self._path.at(time)
        point[0] = time
        with np.errstate(all="ignore"):
            polished = None if self._algebraic is None else self._algebraic.solve(point)
        return point if polished is None else polished

    def at(self, names: Sequence[str], time: float) -> np.ndarray:
        return self._outputs(self.point_at(time))[0][[self._columns[name] for name in names]]
