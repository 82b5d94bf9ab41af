"""What a simulation returns."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from pyomo_daeo.arguments import is_collection, real_array
from pyomo_daeo.errors import ModelError
from pyomo_daeo.modeling.naming import Naming
from pyomo_daeo.modeling.reading.inventory import Inventory
from pyomo_daeo.modeling.reading.reader import Reading
from pyomo_daeo.modeling.spelling import without_indices
from pyomo_daeo.results import figures, tables
from pyomo_daeo.results.keys import Catalog
from pyomo_daeo.results.main_outputs import main_outputs
from pyomo_daeo.results.sensitivities import Sensitivities

if TYPE_CHECKING:
    from pyomo_daeo.integrate.trajectory import EventRecord, LastPoint, Trajectory

PLOT_SAMPLES = 200
"""How many even times a plot has, beside the rows."""

MAX_PANELS = 8
"""How many panels a plot has when the user names nothing."""


class Result:
    """A trajectory with its events. It can be saved or pickled, and read by name without its model.

    A key is a time-indexed `Var` or `Expression` (`m.x`), a slice over time (`m.inner[:].y`), a `Reference`,
    or such a name as a string. A key that covers several series, like `m.n`, gives a column for each.
    """

    def __init__(self, trajectory: "Trajectory", reading: Reading, sensitivities: Sensitivities | None = None) -> None:
        self._trajectory = trajectory
        self._sensitivities = sensitivities
        self._catalog = Catalog(trajectory.names, reading.aliases, reading.omitted, main_outputs(reading.model))

    def save(self, path: str | os.PathLike) -> None:
        """Write the whole result to one file, for `Result.load`. If that fails, an older file stays as it was."""
        from pyomo_daeo.results import saved

        saved.write(path, self._trajectory, self._catalog, self._sensitivities)

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Result":
        """Read what `save` wrote. It needs no model, and runs no code from the file.

        Raises:
            ModelError: The file is damaged, is not a saved result, or is of a newer format.
        """
        from pyomo_daeo.results import saved

        result = cls.__new__(cls)
        result._trajectory, result._catalog, result._sensitivities = saved.read(path)
        return result

    def _last_point(self) -> "LastPoint":
        """Every value by name, and each criterion's unknowns and mode."""
        return self._trajectory.last_point()

    @property
    def t(self) -> np.ndarray:
        """The times. An event's time appears twice: before and after."""
        return np.array(self._trajectory.t)

    @property
    def events(self) -> list["Event"]:
        # Several numbers of one rule may step at once.
        return [Event(self, record) for record in dict.fromkeys(self._trajectory.events)]

    @property
    def proved(self) -> bool:
        """Whether global optimality was shown at every time."""
        return bool(self._trajectory.proved)

    @property
    def unproved(self) -> list[tuple[float, float]]:
        """The spans of time in which global optimality was not shown."""
        return list(self._trajectory.unproved)

    @property
    def stats(self) -> dict[str, Any]:
        """Counts of the work done, and times in seconds."""
        return self._trajectory.stats

    def __getitem__(self, key: Any) -> np.ndarray:
        names, single = self._catalog.find(key)
        table = np.array(self._trajectory.table(names))
        return table[:, 0] if single else table

    def __contains__(self, key: Any) -> bool:
        try:
            return bool(self._catalog.find(key))
        except ModelError:
            return False

    def __iter__(self) -> Any:
        return iter(self._catalog.names)

    def value(self, key: Any, t: Any) -> Any:
        """The dense output at a time, or at each of several. At an event it is the value after the event."""
        names, single = self._catalog.find(key)
        times = real_array("t", t)
        rows = np.array([self._at(names, time) for time in times.flat]).reshape(*times.shape, len(names))
        if not single:
            return rows
        return rows[..., 0] if times.ndim else float(rows[0])

    def _at(self, names: list[str], time: float) -> np.ndarray:
        try:
            return self._trajectory.at(names, float(time))
        except ValueError as error:
            raise ModelError(str(error)) from None

    def sensitivity(self, key: Any, wrt: Any) -> np.ndarray:
        """d key / d wrt at fixed time, over `t`. At an event's two rows it is that of each side.

        `wrt` is one of the run's `sensitivities`, or its name. Several of them give one more axis, the last.
        Where the derivative does not exist it is NaN, with a warning.
        """
        return self._tangents().of_outputs(*self._catalog.find(key), wrt)

    def _tangents(self) -> Sensitivities:
        if self._sensitivities is None:
            raise ModelError(
                "This result has no sensitivities. They come from a complete run with sensitivities=[...]."
            )
        return self._sensitivities

    def to_dataframe(self, keys: Any = None) -> Any:
        """A pandas table of `keys`, or of everything, indexed by time."""
        return tables.dataframe(self.t, *self._columns(keys))

    def to_csv(self, path: str | os.PathLike, keys: Any = None) -> None:
        """Write the time and `keys`, or everything, with a header of names."""
        tables.write_csv(path, self.t, *self._columns(keys))

    def plot(self, keys: Any = None) -> Any:
        """A Matplotlib figure of `keys`, or of the states and the blocks' results. It marks the events."""
        if keys is None:
            groups = self._main_panels()
        else:
            groups = [self._catalog.find(key)[0] for key in (keys if is_collection(keys) else [keys])]
        if not groups:
            raise ModelError("There is nothing to plot. Name at least one variable.")
        t, table = self._filled_in([name for names in groups for name in names])
        columns = np.split(table, np.cumsum([len(names) for names in groups])[:-1], axis=1)
        return figures.figure(t, list(zip(groups, columns, strict=True)), self.events, self.unproved)

    def _main_panels(self) -> list[list[str]]:
        """Where there is no room for all, the blocks that have events keep theirs."""
        prefixes = tuple({without_indices(event.block) + "." for event in self.events})
        ranked = sorted(self._catalog.main, key=lambda names: not without_indices(names[0]).startswith(prefixes))
        return [names for names in self._catalog.main if names in ranked[:MAX_PANELS]]

    def _filled_in(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and dense output between them: a method of high order takes too few steps for a curve."""
        t = self.t
        between = np.setdiff1d(np.linspace(t[0], t[-1], PLOT_SAMPLES), t)
        table = np.vstack([self._trajectory.table(names), *(self._at(names, time) for time in between)])
        t = np.concatenate([t, between])
        order = np.argsort(t, kind="stable")
        return t[order], table[order]

    def _columns(self, keys: Any) -> tuple[list[str], np.ndarray]:
        names = self._catalog.names if keys is None else self._catalog.find(keys)[0]
        return names, self._trajectory.table(names)

    def load_into(self, m: Any) -> None:
        """Set the unfixed variables of `m`, which may be discretised, at the points of its time set."""
        for var, value in self._values_for(m):
            var.set_value(value, skip_validation=True)

    def _values_for(self, m: Any) -> list[tuple[Any, float]]:
        inventory = Inventory(m)
        families = [family for family in inventory.of_kind("var") if family.name in self._catalog]
        if not families:
            raise ModelError(f"No variable of '{m.name}' is in this result. Pass the model that was simulated.")
        names, values = [family.name for family in families], []
        # The values stay in a steady state, and after a When has stopped the run.
        last = self._trajectory.t[-1]
        has_stopped = any(e.kind == "when" and e.time == last for e in self._trajectory.events)
        end = last if has_stopped or len(self._trajectory.t) == 1 else np.inf
        for time in [None, *inventory.points]:
            row = self._at(names, self._trajectory.t[0] if time is None else min(time, end))
            for family, value in zip(families, row, strict=True):
                var = family.members.get(time)
                if var is not None and not var.fixed:
                    values.append((var, float(value)))
        return values

    def __repr__(self) -> str:
        t, count = self._trajectory.t, len(self.events)
        span = "steady state" if len(t) == 1 and t[0] == 0 else f"t from {t[0]:g} to {t[-1]:g}"
        status = "proved" if self.proved else "not proved"
        return f"<Result: {span}, {count} event{'s' * (count != 1)}, {status}>"


class Event:
    """A change of mode. `before[key]` and `after[key]` are the values on its two sides."""

    def __init__(self, result: Result, record: "EventRecord") -> None:
        self._result = result
        self._record = record
        self.time: float = float(record.time)
        self.block: str = _BlockName(record.block)
        self.kind: str = record.kind
        self.phase: str | None = record.phase
        self.before = _Row(result, record.row)
        self.after = _Row(result, record.row + 1)

    def sensitivity(self, wrt: Any) -> Any:
        """d time / d wrt, or an array for several. It is NaN, with a warning, if it does not exist."""
        return self._result._tangents().of_event(self._record, wrt)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and self._record == other._record

    def __hash__(self) -> int:
        return hash(self._record)

    def __repr__(self) -> str:
        phase = f" ({self.phase})" if self.phase else ""
        return f"<Event at t = {self.time:.9g}: {self.kind}{phase} in {self.block}>"


class _BlockName(str):
    """A name that also equals the component or slice that it names. A result holds no Pyomo objects."""

    @property
    def name(self) -> str:
        return str(self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, (ComponentBase, IndexedComponent_slice)):
            return Naming().names(other) == [str(self)]
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


class _Row(Mapping):
    """The values at one row of a result, by the result's keys."""

    def __init__(self, result: Result, row: int) -> None:
        self._result = result
        self._row = row

    def __getitem__(self, key: Any) -> Any:
        value = self._result[key][self._row]
        return value if value.ndim else float(value)

    def __len__(self) -> int:
        return len(self._result._catalog.names)

    def __iter__(self) -> Any:
        return iter(self._result)

    def __repr__(self) -> str:
        names = [name for group in self._result._catalog.main for name in group][:8]
        return "{" + ", ".join(f"{name!r}: {self[name]:.6g}" for name in names) + ", ...}"
