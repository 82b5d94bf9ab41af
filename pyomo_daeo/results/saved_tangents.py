"""A result's tangents as tables. They exist only at its rows and events, so no formula needs to be kept."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pyomo_daeo.integrate.trajectory import EventRecord, Trajectory
from pyomo_daeo.results.archive import Archive
from pyomo_daeo.results.sensitivities import Sensitivities


def tangent_parts(sensitivities: Sensitivities, trajectory: Trajectory) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header's entries and the arrays. Each NaN keeps its reasons."""
    tangents, names, columns = sensitivities.tangents, trajectory.names, list(range(len(sensitivities.names)))
    values = tangents.of_outputs(names, columns)[0]
    lacking = np.isnan(values).any(axis=0)
    of_events = [[tangents.of_event(event, [column]) for column in columns] for event in trajectory.events]
    header = {
        "wrt": [
            (name, family, None if time is None else float(time))
            for name, (family, time) in zip(sensitivities.names, sensitivities.places, strict=True)
        ],
        "caveats": tangents.caveats,
        "output_reasons": [
            tangents.of_outputs([name], columns)[1] if row.any() else []
            for name, row in zip(names, lacking, strict=True)
        ],
        "wrt_reasons": [tangents.of_outputs(names, [k])[1] if lacking[:, k].any() else [] for k in columns],
        "event_reasons": [[reasons for _, reasons in row] for row in of_events],
    }
    shifts = np.array([[shift for shift, _ in row] for row in of_events], dtype=float).reshape(-1, len(columns))
    return header, {"tangents": values, "event_tangents": shifts}


def read_sensitivities(archive: Archive, trajectory: Trajectory) -> Sensitivities | None:
    if not (wrt := archive.field("wrt", [(str, str, float | None)])):
        return None
    places = [(family, time) for _, family, time in wrt]
    return Sensitivities(TangentTables(archive, trajectory, len(wrt)), [name for name, *_ in wrt], places)


class TangentTables:
    """Answers as a run's `Tangents` do."""

    def __init__(self, archive: Archive, trajectory: Trajectory, count: int) -> None:
        names, events, reasons = trajectory.names, trajectory.events, ([str],)
        self.caveats = archive.field("caveats", [str])
        self._outputs = {name: index for index, name in enumerate(names)}
        self._events = {event: index for index, event in enumerate(events)}
        self._values = archive.array("tangents", float, len(trajectory.t), len(names), count)
        self._shifts = archive.array("event_tangents", float, len(events), count)
        self._output_reasons = archive.field("output_reasons", reasons * len(names))
        self._column_reasons = archive.field("wrt_reasons", reasons * count)
        self._event_reasons = archive.field("event_reasons", (reasons * count,) * len(events))

    def of_outputs(self, names: Sequence[str], columns: list[int]) -> tuple[np.ndarray, list[str]]:
        outputs, felt = [self._outputs[name] for name in names], _joined(self._column_reasons, columns)
        reasons = [reason for reason in _joined(self._output_reasons, outputs) if reason in felt]
        return self._values[:, outputs][:, :, columns], reasons

    def of_event(self, event: EventRecord, columns: list[int]) -> tuple[np.ndarray, list[str]]:
        index = self._events[event]
        return self._shifts[index, columns], _joined(self._event_reasons[index], columns)


def _joined(lists: list[list[str]], chosen: Iterable[int]) -> list[str]:
    return list(dict.fromkeys(reason for index in chosen for reason in lists[index]))
