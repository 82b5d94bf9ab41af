"""The attendants that a system's companions send along with a run, and the solvers that they are lent."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_daeo.criteria.companion import Solvers
from pyomo_daeo.graph.model import Relation, Unknown
from pyomo_daeo.integrate.history import History
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.start.ordering import stages_of
from pyomo_daeo.integrate.start.strategies import solve
from pyomo_daeo.integrate.steps.stepper import Stepper
from pyomo_daeo.integrate.system import System


class Attendants:
    def __init__(self, system: System, restore: Callable[[np.ndarray, np.ndarray, int], np.ndarray]) -> None:
        solvers = Solvers(
            restore, lambda rows, places: SquareSystem(rows, places, system.place).solve, partial(_staged, system)
        )
        self._all = [companion.attendant(system, solvers) for companion in system.companions]

    def review(self, history: History, stepper: Stepper) -> None:
        """Before a window of steps, let each change the point and shorten the step."""
        for attendant in self._all:
            changed, longest = attendant.reviewed(history.point, history.last_step is None)
            stepper.limit = min(stepper.limit, longest)
            if changed is not None:
                history.restart(changed if history.steps else attendant.foreseen(changed), silent=True)

    def completed(self, index: int, guess: np.ndarray) -> tuple[np.ndarray, bool]:
        """The guess that follows an event of criterion `index`, and whether to leave that event unreported."""
        is_unreported = False
        for attendant in self._all:
            guess, hides = attendant.completed(index, guess)
            is_unreported |= hides
        return guess, is_unreported


def _staged(
    system: System, relations: list[Relation], criteria: list[int], plain: list[Unknown]
) -> Callable[[np.ndarray], np.ndarray]:
    stages = stages_of(system, relations, criteria, plain)

    def solved(point: np.ndarray) -> np.ndarray:
        point = point.copy()
        for stage in stages:
            point[stage.places] = solve(stage, point[stage.places], False, None)
        return point

    return solved
