"""What a saved result holds. docs/results.md describes the format, and a change of meaning needs a new version."""

import os

import numpy as np

from pyomo_daeo.integrate.outputs import Outputs
from pyomo_daeo.integrate.trajectory import CriterionPlaces, EventRecord, Trajectory
from pyomo_daeo.results import archive
from pyomo_daeo.results.archive import Archive, check
from pyomo_daeo.results.keys import Catalog
from pyomo_daeo.results.saved_graphs import graph_arrays, read_graph
from pyomo_daeo.results.saved_tangents import read_sensitivities, tangent_parts
from pyomo_daeo.results.sensitivities import Sensitivities
from pyomo_daeo.search.path import Path


def write(
    path: str | os.PathLike, trajectory: Trajectory, catalog: Catalog, sensitivities: Sensitivities | None
) -> None:
    header = {
        "names": trajectory.names,
        "aliases": catalog.aliases,
        "omitted": catalog.omitted,
        "main": catalog.main,
        "events": trajectory.events,
        "unproved": trajectory.unproved,
        "stats": trajectory.stats,
        "entries": trajectory.entries,
        "algebraic": trajectory.algebraic,
        "criteria": trajectory.criteria,
        "wrt": [],
    }
    arrays = {
        "t": trajectory.t,
        "values": trajectory.table(trajectory.names),
        "points": trajectory.points,
        "row_steps": np.array(trajectory.row_steps, dtype=np.int64),
        "step_times": trajectory.path.times,
        "coefficients": trajectory.path.coefficients,
        **graph_arrays("outputs", trajectory.outputs.function),
        **graph_arrays("residuals", trajectory.residuals),
    }
    more_header, more_arrays = ({}, {}) if sensitivities is None else tangent_parts(sensitivities, trajectory)
    archive.write(path, header | more_header, arrays | more_arrays)


def read(path: str | os.PathLike) -> tuple[Trajectory, Catalog, Sensitivities | None]:
    with archive.opened(path) as file:
        trajectory = _read_trajectory(file)
        main = file.field("main", [[str]])
        check(all(main) and set(trajectory.names).issuperset(name for group in main for name in group), "main")
        catalog = Catalog(trajectory.names, file.field("aliases", {str: str}), file.field("omitted", {str: str}), main)
        return trajectory, catalog, read_sensitivities(file, trajectory)


def _read_trajectory(file: Archive) -> Trajectory:
    names, entries = file.field("names", [str]), file.field("entries", [str])
    t, step_times = _times(file, "t"), _times(file, "step_times")
    rows, width, places = len(t), len(entries), [range(1, len(entries))]
    points, algebraic = file.array("points", float, rows, width), file.field("algebraic", places)
    check(width and np.array_equal(points[:, 0], t), "points")
    check(np.array_equal(step_times[[0, -1]], t[[0, -1]]), "step_times")
    check(len(set(algebraic)) == len(algebraic), "algebraic")
    events = file.field("events", [(float, str, str, str | None, range(rows - 1))])
    return Trajectory(
        names=names,
        entries=entries,
        criteria=[CriterionPlaces(*each) for each in file.field("criteria", [(str, places, places)])],
        points=points,
        row_steps=file.array("row_steps", np.int64, rows).tolist(),
        path=Path(step_times, file.array("coefficients", float, len(step_times) - 1, 4, width)),
        outputs=Outputs.of(read_graph(file, "outputs", width, len(names))),
        residuals=read_graph(file, "residuals", width, len(algebraic)),
        algebraic=algebraic,
        events=[EventRecord(*each) for each in events],
        unproved=[(start, end) for start, end in file.field("unproved", [(float, float)])],
        stats=file.field("stats", {str: object}),
        values=file.array("values", float, rows, len(names)),
    )


def _times(file: Archive, name: str) -> np.ndarray:
    times = file.array(name, float, None)
    check(len(times) and np.isfinite(times).all() and (np.diff(times) >= 0).all(), name)
    return times
