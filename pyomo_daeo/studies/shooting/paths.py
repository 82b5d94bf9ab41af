"""Holds inequalities between the points of the time set, by adding points where a solution violates them."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.model import Functional, PathLimit, Sample
from pyomo_daeo.integrate.excursions import OVERSHOOT, sampled_outputs
from pyomo_daeo.studies.shooting.descent import Descent
from pyomo_daeo.studies.shooting.shots import ShootingProblem, Shot

MAX_REFINEMENTS = 6
POINTS_PER_EXCURSION = 5
FRACTIONS = np.linspace(1e-6, 1 - 1e-6, 13)
"""Where each step is looked at. Its ends are shunned, since a limit may jump there."""


class Excursion(NamedTuple):
    """A run of `times` at which a limit is violated, by `amount` at the `worst`."""

    amount: float
    worst: float
    limit: PathLimit
    times: np.ndarray


def descend_along(descent: Descent, limits: list[PathLimit]) -> tuple[Shot, str, Excursion | None]:
    """The last point, why it is no optimum if it is not, and the largest violation that is left."""
    shooter, (shot, message) = descent.shooter, descent.descend(descent.first)
    excursions = _excursions(shot, limits, OVERSHOOT * shooter.tolerance)
    for _ in range(MAX_REFINEMENTS):
        if message or not excursions:
            break
        shooter.pose(_with_points(shooter.problem, excursions))
        shot, message = descent.descend(shooter.shoot(shot.decisions))
        excursions = _excursions(shot, limits, OVERSHOOT * shooter.tolerance)
    return shot, message, max(excursions, key=lambda excursion: excursion.amount, default=None)


def _excursions(shot: Shot, limits: list[PathLimit], tolerance: float) -> list[Excursion]:
    if not limits or shot.run.history is None:
        return []
    names = [name for limit in limits for name in (limit.low, limit.high)]
    times, table = sampled_outputs(shot.run.system, shot.run.history, names, FRACTIONS)
    found = []
    for limit, low, high in zip(limits, table.T[::2], table.T[1::2], strict=True):
        applies = np.any([(first <= times) & (times <= last) for first, last in limit.spans], axis=0)
        rows = np.flatnonzero(applies & (low - high > tolerance * np.nanmax(np.abs([low, high]))))
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
            worst = run[(low - high)[run].argmax()]
            found.append(Excursion(float((low - high)[worst]), float(times[worst]), limit, times[run]))
    return found


def _with_points(problem: ShootingProblem, excursions: list[Excursion]) -> ShootingProblem:
    names, results, samples = list(problem.functional.names), [problem.functional.results], []
    for _, worst, limit, times in excursions:
        spread = np.linspace(times[0], times[-1], POINTS_PER_EXCURSION + 1)[1:-1]
        for time in {worst, *spread.tolist()}:
            low, high = (Sample(name, time, ca.SX.sym(name)) for name in (limit.low, limit.high))
            names.append(f"{limit.name} at t = {time:.6g}")
            results.append(low.symbol - high.symbol)
            samples += [low, high]
    model = replace(problem.model, points=sorted({*problem.model.points, *(sample.time for sample in samples)}))
    functional = Functional(names, ca.vcat(results), problem.functional.samples + samples)
    equal = np.append(problem.equal, np.zeros(len(results) - 1, dtype=bool))
    return problem._replace(model=model, functional=functional, equal=equal)
