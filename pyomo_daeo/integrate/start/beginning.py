"""The first point of a run: from the initial values, from the steady state, or from an earlier result."""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import ModelError, SimulationError, listing
from pyomo_daeo.graph.model import Model, Parameter, Relation
from pyomo_daeo.integrate.history import History, UnprovedSpan
from pyomo_daeo.integrate.options import Options
from pyomo_daeo.integrate.sliding.entry import require_slides_of
from pyomo_daeo.integrate.start.carried import carried_over, copied
from pyomo_daeo.integrate.start.plan import Plan, first_point
from pyomo_daeo.integrate.start.steady import SteadyStart
from pyomo_daeo.integrate.steps.error_estimate import STATE_FLOOR
from pyomo_daeo.integrate.system import System
from pyomo_daeo.integrate.trajectory import LastPoint, Trajectory, trajectory_of

# Steps of the true dynamics towards a steady state, unless the user sets max_steps. A plant may never rest.
WAY_STEPS = 5000


class Beginning:
    """`simulate` completes another run, for a steady state that only the dynamics themselves can find.

    It may leave a `plan` for the events.
    """

    def __init__(
        self, model: Model, options: Options, simulate: Callable[[Model, Options], tuple[Trajectory, System]]
    ) -> None:
        if model.unset and options.start is None:
            raise ModelError(
                f"No initial value for {', '.join(map(repr, model.unset))}. Fix each state at the first time, as in "
                f"m.x[{model.points[0]:g}].fix(1.0), or add a constraint there."
            )
        self._model, self._options, self._simulate = model, options, simulate
        self._steady: SteadyStart | None = None
        self._is_way_proved = True
        self.plan: Plan | None = None

    def history(self, system: System) -> History:
        start = self._options.start
        if isinstance(start, LastPoint):
            return History(carried_over(system, start, self._model.integrals))
        if start is None or not system.differential:
            point, self.plan = first_point(system)
            system.checks.at_start(point)
            return History(point)
        self._steady = SteadyStart(system, self._model, lambda *way: self._stand_still(system, *way))
        point = self._steady.find()
        return History(point) if self._is_way_proved else _unproved(point)

    def check_roots(self, system: System, start: np.ndarray) -> None:
        """The first point was found with the roots continued below zero. An earlier run has checked its own."""
        if isinstance(self._options.start, LastPoint):
            system.domain.allow(start)
        sizes = np.maximum(np.abs(start[system.moving]), STATE_FLOOR)
        if len(rows := system.domain.undefined(start, lambda: self._options.rtol * sizes)):
            names = listing(system.names[row] for row in rows)
            raise NoSolution(f"the rate of {names} is not a finite number. Check the equations' domains")

    def partial(self) -> History | None:
        """After a failure, the last point on the way to a steady state."""
        return None if self._steady is None or self._steady.reached is None else _unproved(self._steady.reached)

    def equations(self, system: System, varied: np.ndarray) -> list[Relation]:
        """One for each state, with the first point's derivatives by the parameters at the `varied` places."""
        if self._steady:
            return self._steady.equations(self._steady.system.places(system.symbols[varied.tolist(), :]))
        if isinstance(self._options.start, LastPoint):
            return [Relation(state.name, state.symbol) for state in system.states]
        return system.initial_equations

    def _stand_still(self, system: System, point: np.ndarray, duration: float) -> np.ndarray:
        start, steps = trajectory_of(system, History(point)).last_point(), self._options.max_steps
        options = replace(self._options, method="radau", step=None, events=True, start=start)
        options = replace(options, max_steps=WAY_STEPS if steps == Options.max_steps else steps)
        try:
            way, its_system = self._simulate(_at_standstill(self._model, duration), options)
        except SimulationError as failure:
            raise NoSolution(f"after a time of {failure.time:.6g} {str(failure).partition(': ')[2][:-1]}") from None
        require_slides_of(its_system, way.points[-1], system)
        self._is_way_proved = way.proved
        return copied(system, way.last_point())[0]


def _unproved(point: np.ndarray) -> History:
    history = History(point)
    history.unproved_spans.append(UnprovedSpan(point[0], point[0], None))
    return history


def _at_standstill(model: Model, duration: float) -> Model:
    """The model over a `duration` of its own, with time and the inputs held at the first time, and no actions."""
    held = [Parameter(p.name, p.symbol, [0.0], p.values[:1]) for p in model.parameters]
    return replace(
        model,
        time=ca.SX.sym("elapsed"),
        points=[0.0, duration],
        parameters=[*held, Parameter("the first time", model.time, [0.0], model.points[:1])],
        blocks=[block for block in model.blocks if not block.acts],
        outputs={},
        bounds={},
        checks=[],
    )
