"""The steady state of a dynamic model: where its states come to rest while time and the inputs stand still.

The *core* is brought to rest by `Relaxation`. A *counter* is a state that feeds nothing back. It keeps its initial
value, unless it is a *stock*, which collects what the core loses. Where the rates leave the state of rest open, the
conservation laws settle it. Where those do not either, it depends on the way there, which is then integrated.
"""

from collections.abc import Callable
from contextlib import suppress

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import listing, warn
from pyomo_daeo.graph.model import Model, Relation
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.integrate.square_system import SquareSystem
from pyomo_daeo.integrate.start.conservation import Conservation
from pyomo_daeo.integrate.start.departure import departure, initial_equations_outside, initial_slopes, stage_with
from pyomo_daeo.integrate.start.plan import Plan
from pyomo_daeo.integrate.start.relaxation import AT_REST, Relaxation
from pyomo_daeo.integrate.start.steady_rates import feeds_back, named_rates, regrouped
from pyomo_daeo.integrate.start.strategies import HOLDUPS
from pyomo_daeo.integrate.system import System

# How much longer than the relaxation the true dynamics are given, to come to rest or to pass where it stalled.
AMPLE = 10.0
# How often, since the relaxation may stall again further on.
ROUNDS = 3

Integrator = Callable[[np.ndarray, float], np.ndarray]
"""From a point, follows the dynamics for a duration, with time and the inputs standing still."""


class _WayEnds(NoSolution):
    """The true dynamics stop before they come to rest."""


class SteadyStart:
    """`reached` is the last consistent point on the way, for the report of a failure."""

    def __init__(self, system: System, model: Model, integrate: Integrator) -> None:
        self.system, self._integrate, self._plan = system, integrate, Plan(system)
        self._rates = named_rates(system, model)
        self._regrouped = regrouped(system, model, self._rates)
        self._is_integral = np.isin([state.name for state in system.states], model.integrals)
        is_core = feeds_back(system, self._plan.stages)
        self._core, self._counters = np.flatnonzero(is_core), np.flatnonzero(~is_core)
        self._laws, self._pivots = np.zeros((system.differential, 0)), self._core[:0]
        self._resting, self._open = self._core, self._core[:0]
        self._conservation: Conservation | None = None
        self._emptied: np.ndarray | None = None
        self.reached: np.ndarray | None = None

    def find(self) -> np.ndarray:
        """Initial values are guesses. If a vessel runs dry on the way from them, the plant is filled first."""
        own = initial_equations_outside(self.system, self._core)
        try:
            return self._find_from([(self.system.initial_equations, None), *((own, value) for value in HOLDUPS[1:])])
        except _WayEnds as failure:
            reached, moving = self.reached, [k for k in self._core.tolist() if not self._rates[k].residual.is_zero()]
            if any(criterion.holdups for criterion in self.system.criteria):
                with suppress(NoSolution):
                    return self._find_from([(initial_equations_outside(self.system, moving), max(HOLDUPS[1:]))])
            self.reached = reached
            raise failure

    def _find_from(self, beginnings: list[tuple[list[Relation], float | None]]) -> np.ndarray:
        rates = {k: self._rates[k] for k in self._core.tolist()}
        self._start, self._first_stages = departure(self.system, beginnings, rates)
        self.reached = self._start
        # Derivatives that are fixed at zero do not tell what a closed system holds.
        telling = [
            stage
            for stage in self._first_stages
            if not stage.holdups or Relaxation(stage, stage.holdups).is_isolated(self._start[stage.places])
        ]
        found = {place for stage in telling for place in stage.places[~stage.given].tolist()}
        self._is_guessed = np.array([1 + k not in found for k in range(self.system.differential)], dtype=bool)
        self._start[1 + self._counters[self._is_guessed[self._counters]]] = 0.0
        point = self._start = self._plan.restore(self.reached.copy(), self._start)
        if len(self._core):
            point = self._come_to_rest()
        self._check_counters(point)
        for index, (criterion, view) in enumerate(zip(self.system.criteria, self.system.views, strict=True)):
            criterion.relabel(point[view], None)  # only for it to take its scales, as at any start
            if criterion.acts:  # an action that is due here has not been taken
                point = self.system.with_view(point, index, criterion.settle(point[view], True))
        return point

    def _relaxation(self, rates: list[Relation]) -> Relaxation:
        system, core = self.system, self._core.tolist()
        stage = stage_with(system, [*(rates[k] for k in core), *system.equations], core)
        return Relaxation(stage, {row: system.states[k].symbol for row, k in enumerate(core)})

    def _rest_of_reactors(self, rates: list[Relation]) -> np.ndarray | None:
        """The rest under regrouped rates, if those determine it. They do not follow the way that a stock needs."""
        relaxation = self._relaxation(rates)
        path, places = self._relax(relaxation, self._start), relaxation.stage.places
        if not path or not relaxation.is_isolated(path[-1][places]):
            return None
        rest, counters = path[-1].copy(), self._counters[~self._is_integral[self._counters]]
        rest[places] = relaxation.sharpened(rest[places])
        if relaxation.has_emptied:
            return None
        if len(counters):
            conservation = Conservation(self.system, [*path[:-1], rest])
            if conservation.rates[counters[conservation.is_resting[counters]]].any():
                return None
        self._rates = rates
        return rest

    def _come_to_rest(self) -> np.ndarray:
        if self._regrouped and (point := self._rest_of_reactors(self._regrouped)) is not None:
            return point
        relaxation = self._relaxation(self._rates)
        stage = relaxation.stage
        if path := self._relax(relaxation, self._start):
            if (point := self._determined(relaxation, path)) is not None:
                point[stage.places] = relaxation.emptied(point[stage.places])
                self._emptied = point if relaxation.has_emptied else None
                return point
            self._require_values(self._resting)
            return self._integrated(relaxation, is_open=True)
        try:
            if relaxation.has_run_away:
                raise relaxation.failure()
            return self._integrated(relaxation, is_open=False)
        except NoSolution:
            if (point := self._unstable(relaxation)) is None:
                raise
            warn(
                "The dynamics do not lead to this steady state from the initial values, so it may be unstable. "
                "If that is a surprise, check the signs of feedback, such as a controller's gain.",
            )
            return point

    def _integrated(self, relaxation: Relaxation, is_open: bool) -> np.ndarray:
        """The rest that the true dynamics reach. Unless it `is_open`, it is not known yet what determines it."""
        duration = 0.0
        for _ in range(ROUNDS):
            duration = AMPLE * (duration + relaxation.time)
            try:
                end = self._integrate(self._start, duration)
            except NoSolution as stop:
                why = f"the steady state of {self._names(self._open)} depends on the way to it, and {stop}"
                raise NoSolution(why) if is_open else _WayEnds(str(relaxation.failure(stop))) from None
            reset = end.copy()
            reset[1 + self._counters] = self._start[1 + self._counters]
            # What has died out may end a rounding error below zero.
            sizes = relaxation.stage.widened(relaxation.sizes)[1 + self._core]
            reset[1 + self._core[(end[1 + self._core] < 0) & (-end[1 + self._core] < AT_REST * sizes)]] = 0.0
            rest = self._relax(relaxation, self._plan.restore(end, reset), is_proved=True)
            if rest or relaxation.has_run_away:
                break
        if not rest:
            raise relaxation.failure()
        if not is_open and (point := self._determined(relaxation, [self._start, *rest])) is not None:
            return point
        self._require_values(self._resting)
        point, stocks = rest[-1].copy(), 1 + np.intersect1d(self._counters, self._resting)
        point[stocks] = end[stocks]
        return self._plan.restore(rest[-1], point)

    def _relax(self, relaxation: Relaxation, start: np.ndarray, is_proved: bool = False) -> list[np.ndarray]:
        """The points on the way to rest. Empty if it is not reached."""
        has_rested = relaxation.run(start[relaxation.stage.places], is_proved) is not None
        points = np.tile(start, (len(relaxation.path), 1))
        points[:, relaxation.stage.places] = relaxation.path
        self.reached = points[-1]
        return list(points) if has_rested else []

    def _unstable(self, relaxation: Relaxation) -> np.ndarray | None:
        """A steady state that the dynamics do not lead to, by Newton's method."""
        places, point = relaxation.stage.places, self._start.copy()
        solution, relaxation.sizes = relaxation.corrector.correct(point[places], None), np.abs(point[places])
        if solution is None or not (relaxation.stage.is_within_bounds(solution) and relaxation.is_isolated(solution)):
            return None
        point[places] = solution
        self._resting, self._open, self._conservation = self._core, self._core[:0], None
        self._laws, self._pivots = self._laws[:, :0], self._core[:0]
        return point

    def _determined(self, relaxation: Relaxation, path: list[np.ndarray]) -> np.ndarray | None:
        """The point of rest at the path's end, made exact. None if it depends on the way there."""
        rest, places = path[-1].copy(), relaxation.stage.places
        is_isolated, counters = relaxation.is_isolated(rest[places]), self._counters[~self._is_integral[self._counters]]
        if is_isolated:
            rest[places] = relaxation.sharpened(rest[places])
            if not len(counters):
                return rest
        self._conservation = conservation = Conservation(self.system, [*path[:-1], rest])
        stocks = conservation.stocks(self._core, counters[conservation.is_resting[counters]])
        if not is_isolated and conservation.is_leaking(self._core):
            self._open = self._resting = np.concatenate([self._core, stocks])
            return None
        if is_isolated and not len(stocks):
            return rest
        self._resting = states = np.concatenate([self._core, stocks])
        self._laws, self._pivots = conservation.laws(states)
        self._require_values(np.flatnonzero(self._laws.any(axis=1)))
        self._open = conservation.undetermined(states, self._laws)
        if len(self._open):
            return None
        balanced = conservation.balanced(states, self._laws)
        solution = self.system.algebraic.solve(balanced)
        return self._plan.restore(path[-1], balanced if solution is None else solution)

    def _require_values(self, states: np.ndarray) -> None:
        if len(guessed := states[self._is_guessed[states]]):
            raise NoSolution(
                f"the steady state depends on the initial values of {self._names(guessed)}, as that of a closed "
                "system does. Give values that are consistent with the model"
            )

    def _check_counters(self, point: np.ndarray) -> None:
        """Where nothing else can move, a state that never rests is the model itself, and no counter of it."""
        if any(not self._rates[k].residual.is_zero() for k in self._core):
            return
        counters = self._counters[~self._is_integral[self._counters]]
        rates = SquareSystem(column([self._rates[k].residual for k in counters]), [], self.system.place)
        if len(moving := counters[rates.residual(point) != 0]):
            raise NoSolution(
                f"there is no steady state: by {listing(self._rates[k].name for k in moving)}, the rate of "
                f"{self._names(moving)} is not zero, and depends on no state that could change it"
            )

    def _names(self, states: np.ndarray) -> str:
        return listing(self.system.states[k].name for k in states)

    def equations(self, varied: np.ndarray) -> list[Relation]:
        """One for each state, with the steady state's derivatives by the parameters at the `varied` places."""
        system = self.system
        if len(self._open):
            raise NoSolution(f"the steady state of {self._names(self._open)} depends on the way to it")
        if self._conservation and len(upsetting := varied[self._conservation.upsetting(self._laws, varied)]):
            names = listing(system.parameters[k].name for k in upsetting - system.parameter_places.start)
            raise NoSolution(f"what the dynamics conserve, and with it the steady state, changes with {names}")
        kept = np.setdiff1d(self._counters, self._resting)
        weights = np.hstack([self._laws, np.eye(system.differential)[:, kept]]).T if len(kept) else self._laws.T
        needed = np.flatnonzero(weights.any(axis=0))
        slopes = weights @ initial_slopes(system, self._first_stages, self._start, needed, varied)
        states, parameters = column([s.symbol for s in system.states]), system.symbols[varied.tolist(), :]
        laws = ca.sparsify(ca.DM(weights)) @ states - ca.sparsify(ca.DM(slopes)) @ parameters if len(weights) else []
        rates = self._rates_at_rest(np.setdiff1d(self._resting, self._pivots), varied)
        return [*rates, *(Relation("conservation", laws[row]) for row in range(len(weights)))]

    def _rates_at_rest(self, states: np.ndarray, varied: np.ndarray) -> list[Relation]:
        """These states' rates. A holdup that has dwindled away has none, and stays at zero if nothing can feed it."""
        is_idle, system = np.zeros(self.system.differential, dtype=bool), self.system
        if self._emptied is not None:
            places = np.append(np.arange(1, 1 + system.differential), varied)
            is_idle[:] = ~Conservation(system, [self._emptied]).slopes(self._emptied, places).values.any(axis=1)
        return [Relation("empty", system.states[k].symbol) if is_idle[k] else self._rates[k] for k in states]
