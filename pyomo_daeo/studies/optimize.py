"""Optimises a model's decisions by simulating it."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_daeo import arguments
from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.graph.model import Functional
from pyomo_daeo.modeling.reading.inventory import bounds_of
from pyomo_daeo.modeling.reading.outer.functionals import read_functional
from pyomo_daeo.modeling.reading.outer.problem import OuterProblem
from pyomo_daeo.modeling.reading.reader import Reading
from pyomo_daeo.results.result import Result
from pyomo_daeo.studies.progress import counter
from pyomo_daeo.studies.simulate import complete, members_of, options_from


@dataclass(frozen=True)
class Optimum:
    """What `optimize` found. `result` is the simulation there, and `message` says why `success` is false."""

    objective: float
    success: bool
    result: Result
    message: str
    iterations: int
    simulations: int


def optimize(m: Any, decisions: Any, *, max_iterations: int = 300, **options: Any) -> Optimum:
    """Find a local optimum of the model's outer `Objective`, and load its decisions into `m`.

    The outer inequalities, and the bounds of the model's variables, hold at the points of the time set.

    Args:
        decisions: `Var`s, fixed or not, which start from their values and stay within their bounds. One
            with a time index is constant between the points of the time set.
        options: As for `simulate`. `rtol` also sets how exactly the optimum is found.

    Raises:
        SimulationError: No first point could be simulated. Later failures only shorten a step.
    """
    from pyomo_daeo.sensitivity.functionals import Evaluator, with_values
    from pyomo_daeo.studies.shooting import Shooting, ShootingProblem

    inputs, progress = options.pop("inputs", None), options.pop("progress", None)
    settings, members = options_from(options), members_of(decisions, m)
    max_iterations = arguments.count("max_iterations", max_iterations)
    bounds, outer = _bounds(members), OuterProblem(m, members)
    with outer.hidden():
        reading, functional = read_functional(m, inputs, members, outer.formulas)
    _check_pieces(reading)
    problem = ShootingProblem(reading.model, functional, reading.locations, bounds, np.array(outer.equal, dtype=bool))
    with counter(progress, None, "iterations") as count:
        outcome = Shooting(
            problem, settings, max_iterations, lambda value: count(f"objective {outer.sign * value:.8g}")
        ).solve()
    values = _with_last_values(reading, functional, outcome.decisions, bounds)
    final = replace(reading, model=with_values(reading.model, reading.locations, values))
    trajectory = complete(final, settings, False)[1]
    objective = Evaluator(functional, reading.model, reading.locations).values(final.model, trajectory)[0]
    for member, value in zip(members, values.tolist(), strict=True):
        member.set_value(value)
    if not outcome.success:
        warnings.warn(f"optimize stopped short of an optimum: {outcome.message}.", DaeoWarning, stacklevel=2)
    return Optimum(outer.sign * float(objective), outcome.success, Result(trajectory, final), *outcome[2:])


def _bounds(decisions: list) -> np.ndarray:
    if not decisions:
        raise ModelError("optimize has no decisions. List the Vars that it may change.")
    for decision in decisions:
        if not isinstance(decision, VarData) or not decision.is_continuous():
            raise ModelError(f"The decision '{decision}' is not a continuous Var. Declare it as one, with bounds.")
        low, high = bounds_of(decision)
        if not low <= high:
            raise ModelError(f"The lower bound of '{decision.name}' is above its upper bound. Swap or mend them.")
    return np.array([bounds_of(decision) for decision in decisions]).T


def _check_pieces(reading: Reading) -> None:
    points = reading.model.points
    for number in {number for number, _ in reading.locations}:
        parameter = reading.model.parameters[number]
        if len(parameter.times) > 1 and len(parameter.times) != len(points):
            raise ModelError(
                f"inputs= changes the decision '{parameter.name}' between the points of the time set. "
                "Add those times to the time set, or take it out of inputs=."
            )


def _with_last_values(reading: Reading, functional: Functional, values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """A decision at the last time acts for no time. If nothing uses it, it repeats the one before."""
    model, values = reading.model, values.copy()
    used = {(sample.name, sample.time) for sample in functional.samples}
    found = dict(zip(reading.locations, values, strict=True))
    for index, (number, piece) in enumerate(reading.locations):
        parameter = model.parameters[number]
        if piece and parameter.times[piece] == model.points[-1] and (parameter.name, model.points[-1]) not in used:
            values[index] = found.get((number, piece - 1), values[index])
    return np.clip(values, *bounds)
