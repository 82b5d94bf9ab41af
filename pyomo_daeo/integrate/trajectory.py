"""A run's solution, by name. It pickles, and outlives its model."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.symbols import entry_keys
from pyomo_daeo.integrate.outputs import Outputs
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.search.path import Path

if TYPE_CHECKING:  # they load the compiled search, which a saved result does not need
    from pyomo_daeo.integrate.history import History, Restart
    from pyomo_daeo.integrate.system import System


class EventRecord(NamedTuple):
    """`row` is the index, in the trajectory's times, of the values before the event."""

    time: float
    block: str
    kind: str
    phase: str | None
    row: int


def _events(system: "System", restarts: list["Restart"], row: int) -> Iterator[EventRecord]:
    """The events of the restarts at one time, told from the first one's start and the last one's end."""
    before, after = restarts[0].before, restarts[-1].after
    time, places = float(before[0]), system.parameter_places
    # A condition on time is a parameter with the name of its criterion, which tells its own events.
    criteria = {criterion.name for criterion in system.criteria if criterion.acts}
    for parameter, old, new in zip(system.parameters, before[places], after[places], strict=True):
        if old != new and parameter.name not in criteria:
            yield EventRecord(time, parameter.name, "input", None, row)
    loud = [restart for restart in restarts if not restart.silent]
    differs = before != after
    acted = [system.criteria[index].name for each in restarts for round_ in each.rounds for index in round_.effects]
    records = [
        EventRecord(time, criterion.name, *change, row)
        for criterion, view in zip(system.criteria, system.views, strict=True)
        if loud and differs[view].any()
        for change in criterion.changes(before[view], after[view])
    ]
    records.sort(key=lambda record: acted.index(record.block) if record.block in acted else -1)
    # A block's independent groups of decisions share its name.
    jumped = {record.block for record in records if record.kind == "jump"}
    yield from (record for record in dict.fromkeys(records) if record.kind != "bound" or record.block not in jumped)


class CriterionPlaces(NamedTuple):
    """Where a point holds a criterion's unknowns and its mode. A block's independent groups share its name."""

    name: str
    unknowns: list[int]
    mode: list[int]


class CriterionState(NamedTuple):
    name: str
    unknown_names: list[str]
    unknowns: np.ndarray
    mode_names: list[str]
    mode: np.ndarray


class LastPoint(NamedTuple):
    """What another run needs to go on. `values` has the outputs, states, algebraic unknowns and parameters."""

    time: float
    values: dict[str, float]
    criteria: list[CriterionState]


@dataclass(eq=False)
class Trajectory:
    """`points` has a row for each time in `t`, and `entries` names its columns. `path` runs through the same columns.

    `outputs` maps a point to the values of `names`. The `residuals` of a point determine its `algebraic` entries.
    `row_steps` counts the steps taken before each row.
    """

    names: list[str]
    entries: list[str]
    criteria: list[CriterionPlaces]
    points: np.ndarray
    row_steps: list[int]
    path: Path
    outputs: Outputs
    residuals: ca.Function
    algebraic: list[int]
    events: list[EventRecord]
    unproved: list[tuple[float, float]]
    stats: dict[str, Any] = field(default_factory=dict)
    values: np.ndarray | None = None  # the outputs at the points, once they are asked for

    @cached_property
    def t(self) -> np.ndarray:
        return self.points[:, 0].copy()

    @property
    def proved(self) -> bool:
        return not self.unproved

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names)}

    @cached_property
    def _outputs(self) -> Buffered:
        return Buffered.of(self.outputs.function)

    @cached_property
    def _algebraic(self) -> SquareSystem | None:
        if not self.algebraic:
            return None
        point = ca.SX.sym("point", len(self.entries))
        place = {key: index for index, key in enumerate(entry_keys(point))}
        return SquareSystem(self.residuals(point), self.algebraic, place)

    def table(self, names: Sequence[str]) -> np.ndarray:
        columns = [self._columns[name] for name in names]
        if self.values is None:
            if (places := self.outputs.places[columns]).min(initial=0) >= 0:
                return self.points[:, places]
            self.values = np.array([self._outputs(point)[0].copy() for point in self.points])
        return self.values[:, columns]

    def point_at(self, time: float) -> np.ndarray:
        """The states from the step's polynomial, and the algebraic unknowns that go with them."""
        slack = 4 * np.spacing(max(abs(self.t[0]), abs(self.t[-1])))
        if not self.t[0] - slack <= time <= self.t[-1] + slack:
            raise ValueError(f"t = {time} is outside the result, which spans {self.t[0]} to {self.t[-1]}.")
        row = max(int(self.t.searchsorted(time, side="right")) - 1, 0)
        if time <= self.t[row] or row == len(self.t) - 1:
            return self.points[row]
        point = self.path.at(time)
        point[0] = time
        with np.errstate(all="ignore"):
            polished = None if self._algebraic is None else self._algebraic.solve(point)
        return point if polished is None else polished

    def at(self, names: Sequence[str], time: float) -> np.ndarray:
        return self._outputs(self.point_at(time))[0][[self._columns[name] for name in names]]

    def last_point(self) -> LastPoint:
        point = self.points[-1]

        def named(places: list[int]) -> tuple[list[str], np.ndarray]:
            return [self.entries[place] for place in places], point[places]

        owned = {place for criterion in self.criteria for place in (*criterion.unknowns, *criterion.mode)}
        values = {self.entries[place]: float(point[place]) for place in range(1, len(point)) if place not in owned}
        values |= dict(zip(self.names, self._outputs(point)[0].tolist(), strict=True))
        states = [CriterionState(each.name, *named(each.unknowns), *named(each.mode)) for each in self.criteria]
        return LastPoint(float(point[0]), values, states)


def trajectory_of(system: "System", history: "History") -> Trajectory:
    coefficients = np.array([step.coefficients for step in history.steps]).reshape(-1, 4, len(history.start))
    ends = np.concatenate([history.start[None], coefficients[:, 1]])
    times = ends[:, 0].copy()
    points, row_steps, events = _rows(system, history, ends)
    return Trajectory(
        names=system.output_names,
        entries=_entry_names(system),
        criteria=[
            CriterionPlaces(criterion.name, view[criterion.own].tolist(), view[criterion.discrete].tolist())
            for criterion, view in zip(system.criteria, system.views, strict=True)
        ],
        points=points,
        row_steps=row_steps,
        path=Path(times, coefficients),
        outputs=system.final_outputs(),
        residuals=ca.Function("residuals", [system.symbols], [system.rhs[system.differential :, :]]),
        algebraic=list(range(1 + system.differential, 1 + system.size)),
        events=events,
        unproved=history.unproved,
    )


def _entry_names(system: "System") -> list[str]:
    plain = system.differential + len(system.algebraics)
    rest = system.symbols[1 + plain :, :].nonzeros()
    names = [system.symbols[0].name(), *system.names[:plain], *(symbol.name() for symbol in rest)]
    names[system.parameter_places] = [parameter.name for parameter in system.parameters]
    return names


def _rows(system: "System", history: "History", ends: np.ndarray) -> tuple[np.ndarray, list[int], list[EventRecord]]:
    """The start and the steps' `ends`, with a second row at each event; the steps before each row; and the events."""
    events, afters, repeats, added = list[EventRecord](), {}, np.ones(len(ends), dtype=int), 0
    for count, group in itertools.groupby(history.restarts, lambda restart: restart.steps):
        restarts = list(group)
        if new := list(_events(system, restarts, count + added)):
            events += new
            repeats[count], added = 2, added + 1
        afters[count + added] = restarts[-1].after
    points = ends.repeat(repeats, axis=0) if added else ends
    for row, after in afters.items():
        points[row] = after
    return points, np.arange(len(ends)).repeat(repeats).tolist(), events
