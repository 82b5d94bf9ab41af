"""The values of a `Functional` on a run, and their derivatives."""

import bisect
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.model import Functional, Model
from pyomo_daeo.graph.symbols import column, triplets
from pyomo_daeo.integrate.trajectory import Trajectory
from pyomo_daeo.sensitivity.chain import Chain, Quantity
from pyomo_daeo.sensitivity.differentiation import Location
from pyomo_daeo.sensitivity.tangents import OutputSlopes, rows_of


def values_at(model: Model, locations: Sequence[Location]) -> np.ndarray:
    return np.array([model.parameters[parameter].values[piece] for parameter, piece in locations])


def with_values(model: Model, locations: Sequence[Location], values: np.ndarray) -> Model:
    """The model with other values for some pieces of its parameters."""
    parameters = [replace(parameter, values=list(parameter.values)) for parameter in model.parameters]
    for (parameter, piece), value in zip(locations, values.tolist(), strict=True):
        parameters[parameter].values[piece] = value
    for delayed in (parameter for parameter in parameters if parameter.source is not None):
        delayed.values = next((p.values for p in parameters if p.source is None and delayed.follows(p)), delayed.values)
    return replace(model, parameters=parameters)


class Evaluator:
    """Evaluates one functional on runs of a model, which may differ at the `locations`."""

    def __init__(self, functional: Functional, model: Model, locations: Sequence[Location]) -> None:
        self.samples, self.locations = functional.samples, list(locations)
        symbols = column([sample.symbol for sample in self.samples])
        jacobian = ca.jacobian(functional.results, symbols)
        self._evaluate = Buffered(symbols, [ca.densify(functional.results), jacobian])
        self._results, self._used = triplets(jacobian)
        numbers = {id(parameter): number for number, parameter in enumerate(model.parameters)}
        # The samples that are pieces of parameters, by their index. The others are outputs of the run.
        self.pieces = {
            index: (numbers[id(sample.parameter)], bisect.bisect(sample.parameter.times, sample.time) - 1)
            for index, sample in enumerate(self.samples)
            if sample.parameter is not None
        }
        self._names = list(dict.fromkeys(s.name for s in self.samples if s.parameter is None))

    def _rows(self, trajectory: Trajectory) -> list[int]:
        """Each sample's row. At an event it is the one after the event."""
        return (trajectory.t.searchsorted([sample.time for sample in self.samples], side="right") - 1).tolist()

    def values(self, model: Model, trajectory: Trajectory) -> np.ndarray:
        table = dict(zip(self._names, trajectory.table(self._names).T, strict=True))
        arguments = [
            values_at(model, [self.pieces[index]])[0] if index in self.pieces else table[sample.name][row]
            for index, (sample, row) in enumerate(zip(self.samples, self._rows(trajectory), strict=True))
        ]
        return self._evaluate(np.array(arguments))[0].copy()

    def sizes(self, model: Model, trajectory: Trajectory) -> np.ndarray:
        """For each result, the sum of its slopes times the largest sizes that their samples have in the run."""
        peaks = dict(zip(self._names, np.nanmax(np.abs(trajectory.table(self._names)), axis=0), strict=True))
        sizes = [
            np.abs(model.parameters[self.pieces[index][0]].values).max() if index in self.pieces else peaks[sample.name]
            for index, sample in enumerate(self.samples)
        ]
        count = len(self.values(model, trajectory))
        return np.bincount(self._results, np.abs(self._evaluate.results[1]) * np.array(sizes)[self._used], count)

    def jacobian(
        self, model: Model, trajectory: Trajectory, chain: Chain, forwards: bool | None = None
    ) -> tuple[np.ndarray, list[str]]:
        """d results/d locations, and the reasons for any NaN in it."""
        count, linearisation = len(self.values(model, trajectory)), chain.scales.linearisation
        slopes, places = OutputSlopes(linearisation, self._names), rows_of(chain, trajectory)
        rows, columns = self._rows(trajectory), defaultdict(list)
        for number, location in enumerate(self.locations):
            columns[location].append(number)
        direct = np.zeros((count, len(self.locations)))
        outputs: dict[int, Quantity] = defaultdict(lambda: Quantity([], set()))
        reasons = []
        entries = zip(self._results.tolist(), self._used.tolist(), self._evaluate.results[1], strict=True)
        for result, index, weight in entries:
            sample, gradient = self.samples[index], np.zeros(linearisation.width)
            if index in self.pieces:
                direct[result, columns[self.pieces[index]]] += weight
            elif weight != 0:
                (slope,) = slopes.at(trajectory.points[rows[index]], [sample.name])
                gradient[slopes.entries(sample.name)] = weight * slope
                if not np.isfinite(gradient).all():
                    reasons.append(f"the expression has no finite slope in {sample.name} at t = {sample.time:g}")
                # After a stop, a sample is the last value, which moves in time with the stop.
                place = places[-1]._replace(rate=None) if sample.time > trajectory.t[-1] else places[rows[index]]
                outputs[result].taps.append(place.tap(gradient))
                outputs[result].tags.add(("point", sample.time))
        with np.errstate(all="ignore"):
            through, kinks = chain.jacobian(list(outputs.values()), forwards)
        direct[list(outputs)] += through
        return direct, reasons + kinks
