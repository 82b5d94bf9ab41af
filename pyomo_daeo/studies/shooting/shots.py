"""One simulation of the outer problem, with its values, slopes and sizes."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_daeo.errors import SimulationError
from pyomo_daeo.graph.model import Functional, Model
from pyomo_daeo.integrate.driver import Run
from pyomo_daeo.integrate.options import Options
from pyomo_daeo.sensitivity.differentiation import Location, differentiate
from pyomo_daeo.sensitivity.functionals import Evaluator, with_values

FINEST = 1e-10
"""The least tolerance. Below it, rounding in the simulations decides."""


class ShootingProblem(NamedTuple):
    """The functional's first result is minimised. The others are at most 0, or 0 where `equal` says so."""

    model: Model
    functional: Functional
    locations: Sequence[Location]
    bounds: np.ndarray
    equal: np.ndarray


class Shooter:
    """Simulates a problem, and counts the work. `tolerance` is the relative accuracy of a shot."""

    def __init__(self, problem: ShootingProblem, options: Options) -> None:
        self.options, self.simulations, self.iterations = options, 0, 0
        self.tolerance = max(options.rtol if options.step is None else min(options.rtol, 1e-8), FINEST)
        self.pose(problem)

    def pose(self, problem: ShootingProblem) -> None:
        self.problem, self.evaluator = problem, Evaluator(problem.functional, problem.model, problem.locations)

    def shoot(self, decisions: np.ndarray) -> "Shot":
        self.simulations += 1
        return Shot(self, np.clip(decisions, *self.problem.bounds))


class Shot:
    """It raises a `SimulationError` if the run fails, or gives values or slopes that are not finite."""

    def __init__(self, shooter: Shooter, decisions: np.ndarray) -> None:
        problem, self.decisions, self._evaluator = shooter.problem, decisions, shooter.evaluator
        self._names, self._equal = problem.functional.names, problem.equal
        self.model = with_values(problem.model, problem.locations, decisions)
        self.run = Run(self.model, shooter.options)
        self._trajectory = self.run.complete()
        self.values = self._finite(self._evaluator.values(self.model, self._trajectory), "value")

    def _finite(self, numbers: np.ndarray, what: str) -> np.ndarray:
        if len(broken := np.argwhere(~np.isfinite(numbers))):
            raise SimulationError(f"'{self._names[broken[0, 0]]}' has no finite {what} at these decisions.")
        return numbers

    def differentiated(self) -> "Shot":
        """Itself, once its slopes are known to exist."""
        _ = self.jacobian
        return self

    @cached_property
    def jacobian(self) -> np.ndarray:
        chain = differentiate(self.run, self._evaluator.locations, kinks=False)
        return self._finite(self._evaluator.jacobian(self.model, self._trajectory, chain)[0], "derivative")

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each result's terms, which its error is relative to."""
        return self._evaluator.sizes(self.model, self._trajectory)

    @property
    def excess(self) -> np.ndarray:
        """By how much each constraint is violated."""
        return np.where(self._equal, np.abs(self.values[1:]), np.maximum(self.values[1:], 0))
