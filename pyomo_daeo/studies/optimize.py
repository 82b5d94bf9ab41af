"""Optimises a model's decisions by simulating it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_daeo import arguments
from pyomo_daeo.errors import DaeoWarning, ModelError, warn
from pyomo_daeo.modeling.reading.inventory import bounds_of
from pyomo_daeo.modeling.reading.outer.functionals import read_functional
from pyomo_daeo.modeling.reading.outer.problem import OuterProblem
from pyomo_daeo.modeling.reading.reader import Reading
from pyomo_daeo.modeling.time_set import INSTANT
from pyomo_daeo.results.result import Result
from pyomo_daeo.studies.keywords import members_of, options_from
from pyomo_daeo.studies.progress import counter
from pyomo_daeo.studies.simulate import complete, partial_as_result

if TYPE_CHECKING:  # they load the engine
    from pyomo_daeo.studies.shooting.paths import Excursion
    from pyomo_daeo.studies.shooting.shots import Shot

# A decision that acts for an INSTANT has about that share of the time span, and of the largest slope.
FLEETING = 1e3 * INSTANT


@dataclass(frozen=True)
class Optimum:
    """What `optimize` found. `result` is the simulation there, and `message` says why `success` is false.

    `violation` is the most by which an inequality is still passed between the points of the time set, or 0.
    """

    objective: float
    success: bool
    result: Result
    message: str
    iterations: int
    simulations: int
    violation: float = 0.0


def optimize(m: Any, decisions: Any, *, max_iterations: int = 300, **options: Any) -> Optimum:
    """Find a local optimum of the model's outer `Objective`, and load its decisions into `m`.

    The outer inequalities, and the bounds of the model's variables, hold between the points of the time set too.

    Args:
        decisions: `Var`s, fixed or not, which start from their values and stay within their bounds. One
            with a time index is constant between the points of the time set.
        options: As for `simulate`. `rtol` also sets how exactly the optimum is found.

    Raises:
        SimulationError: No first point could be simulated. Later failures only shorten a step.
    """
    from pyomo_daeo.sensitivity.functionals import Evaluator, with_values
    from pyomo_daeo.studies.shooting.descent import Descent
    from pyomo_daeo.studies.shooting.paths import descend_along
    from pyomo_daeo.studies.shooting.shots import Shooter, ShootingProblem

    inputs, progress = options.pop("inputs", None), options.pop("progress", None)
    settings, members = options_from(options), members_of(decisions, m)
    max_iterations = arguments.count("max_iterations", max_iterations)
    _check_decisions(members)
    outer = OuterProblem(m, members, inputs)
    members, bounds = outer.decisions, np.array([bounds_of(decision) for decision in outer.decisions]).T
    with outer.hidden():
        reading, functional = read_functional(m, inputs, members, outer.formulas)
    _check_pieces(reading)
    equal, model = np.array(outer.equal, dtype=bool), replace(reading.model, bounds={})
    shooter = Shooter(ShootingProblem(model, functional, reading.locations, bounds, equal), settings)
    sides = {side for limit in outer.path_limits for side in (limit.low, limit.high)}
    model = replace(model, outputs={name: output for name, output in model.outputs.items() if name not in sides})
    with counter(progress, None, "iterations") as count, _trial_runs(reading):
        descent = Descent(shooter, max_iterations, lambda value: count(f"objective {outer.sign * value:.8g}"))
        shot, message, excursion = descend_along(descent, outer.path_limits)
    values = np.clip(_with_idle_values(reading, shot, set(shooter.evaluator.pieces.values())), *bounds)
    final = replace(reading, model=with_values(model, reading.locations, values))
    trajectory = complete(final, settings, False)[1]
    objective = outer.sign * Evaluator(functional, model, reading.locations).values(final.model, trajectory)[0]
    for member, value in zip(members, values.tolist(), strict=True):
        member.set_value(value)
    _warn(message, excursion)
    work = shooter.iterations, shooter.simulations, excursion.amount if excursion else 0.0
    return Optimum(float(objective), not message, Result(trajectory, final), message, *work)


@contextmanager
def _trial_runs(reading: Reading) -> Iterator[None]:
    """Only the warnings of the final run concern the user."""
    with warnings.catch_warnings(), partial_as_result(reading):
        warnings.simplefilter("ignore", DaeoWarning)
        yield


def _warn(message: str, excursion: "Excursion | None") -> None:
    if message:
        warn(f"optimize stopped short of an optimum: {message}.")
    elif excursion:
        warn(
            f"The optimum violates '{excursion.limit.name}' between the points of the time set, by at most "
            f"{excursion.amount:.3g}, at t = {excursion.worst:.6g}. Add points to the time set there.",
        )


def _check_decisions(decisions: list) -> None:
    if not decisions:
        raise ModelError("optimize has no decisions. List the Vars that it may change.")
    for decision in decisions:
        if not isinstance(decision, VarData) or not decision.is_continuous():
            raise ModelError(f"The decision '{decision}' is not a continuous Var. Declare it as one, with bounds.")
        low, high = bounds_of(decision)
        if not low <= high:
            raise ModelError(f"The lower bound of '{decision.name}' is above its upper bound. Swap or mend them.")


def _check_pieces(reading: Reading) -> None:
    points = reading.model.points
    for number in {number for number, _ in reading.locations}:
        parameter = reading.model.parameters[number]
        if len(parameter.times) > 1 and len(parameter.times) != len(points):
            raise ModelError(
                f"inputs= changes the decision '{parameter.name}' between the points of the time set. "
                "Add those times to the time set, or take it out of inputs=."
            )


def _with_idle_values(reading: Reading, shot: "Shot", sampled: set) -> np.ndarray:
    """A decision that acts for no time, and that nothing else uses, repeats its neighbour."""
    model, values = reading.model, shot.decisions.copy()
    slopes = np.abs(shot.jacobian)
    is_idle = (slopes <= FLEETING * slopes.max(axis=1, keepdims=True)).all(axis=0)
    found = dict(zip(reading.locations, shot.decisions, strict=True))
    for index, (number, piece) in enumerate(reading.locations):
        times = [*model.parameters[number].times, model.points[-1]]
        is_instant = times[piece + 1] - times[piece] <= FLEETING * (times[-1] - times[0])
        if is_idle[index] and is_instant and (number, piece) not in sampled:
            values[index] = found.get((number, piece - 1 if piece else 1), values[index])
    return values
