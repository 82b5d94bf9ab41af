"""Single shooting: a local minimum of a functional over some pieces of the parameters.

SciPy's SLSQP does the steps. It depends on scaling and trusts its own tests too little for a simulated
objective, so it runs in rounds, each scaled afresh, until one gains nothing.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_daeo.errors import DaeoWarning, SimulationError
from pyomo_daeo.graph.model import Functional, Model
from pyomo_daeo.integrate.driver import Run
from pyomo_daeo.integrate.options import Options
from pyomo_daeo.search.local.starting_points import spread_points
from pyomo_daeo.sensitivity.differentiation import Location, differentiate
from pyomo_daeo.sensitivity.functionals import Evaluator, values_at, with_values

# The length of a round's first step, as a fraction of each decision's unit.
FIRST_STEP = 0.2
OTHER_STARTS = 8
MAX_ROUNDS = 12


class ShootingProblem(NamedTuple):
    """The functional's first result is minimised. The others are at most 0, or 0 where `equal` says so."""

    model: Model
    functional: Functional
    locations: Sequence[Location]
    bounds: np.ndarray
    equal: np.ndarray


class ShootingResult(NamedTuple):
    decisions: np.ndarray
    success: bool
    message: str
    iterations: int
    simulations: int


class _Shot:
    """One simulation. It raises a `SimulationError` if that fails or gives values that are not finite."""

    def __init__(self, shooting: "Shooting", decisions: np.ndarray) -> None:
        problem, self.decisions, self._evaluator = shooting.problem, decisions, shooting.evaluator
        self._model = with_values(problem.model, problem.locations, decisions)
        self._run = Run(self._model, shooting.options)
        self._trajectory = self._run.complete()
        self.values = self._evaluator.values(self._model, self._trajectory)
        self._names = problem.functional.names
        self._jacobian: np.ndarray | None = None
        self._check(self.values, "value")

    def _check(self, numbers: np.ndarray, what: str) -> None:
        if len(broken := np.argwhere(~np.isfinite(numbers))):
            raise SimulationError(f"'{self._names[broken[0, 0]]}' has no finite {what} at these decisions.")

    def jacobian(self) -> np.ndarray:
        if self._jacobian is None:
            chain = differentiate(self._run, self._evaluator.locations, kinks=False)
            jacobian = self._evaluator.jacobian(self._model, self._trajectory, chain)[0]
            self._check(jacobian, "derivative")
            self._jacobian = jacobian
        return self._jacobian


class _Settled(Exception):
    """A round has come to its end."""


class Shooting:
    """`on_iteration` is called with each iterate's objective."""

    def __init__(
        self, problem: ShootingProblem, options: Options, max_iterations: int, on_iteration: Callable[[float], None]
    ) -> None:
        self.problem, self.options, self.on_iteration = problem, options, on_iteration
        self.evaluator = Evaluator(problem.functional, problem.model, problem.locations)
        self.max_iterations, self.iterations, self.simulations = max_iterations, 0, 0
        self.tolerance = max(options.rtol if options.step is None else min(options.rtol, 1e-8), 1e-10)

    def simulate(self, decisions: np.ndarray) -> _Shot:
        self.simulations += 1
        return _Shot(self, np.clip(decisions, *self.problem.bounds))

    def solve(self) -> ShootingResult:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DaeoWarning)  # only those of the final run concern the user
            best, message = self._descend(self._first())
        return ShootingResult(best.decisions, not message, message, self.iterations, self.simulations)

    def _descend(self, best: _Shot) -> tuple[_Shot, str]:
        """The best point, and why it is no optimum if it is not."""
        sizes = np.where(best.decisions == 0, np.inf, np.abs(best.decisions))
        for _ in range(MAX_ROUNDS):
            for units in self._units(best.decisions, sizes):
                attempt = _Round(self, best, units)
                best, gained = attempt.run()
                if self.iterations >= self.max_iterations:
                    return (
                        best,
                        f"it took {self.iterations} iterations. Call it again, or raise max_iterations",
                    )
                if gained:
                    break
            else:
                return best, attempt.fault(best)
        return best, "it kept gaining a little, without converging"

    def _units(self, decisions: np.ndarray, first_sizes: np.ndarray) -> list[np.ndarray]:
        """The decisions' ranges, preceded by their own sizes where those are far smaller."""
        width, sizes = np.ptp(self.problem.bounds, axis=0), np.maximum(np.abs(decisions), 1)
        # Bounds such as 1e20 say nothing of a decision's size.
        ranges = np.where((width > 0) & (width < 1e6 * sizes), width, sizes)
        own = np.maximum(np.abs(decisions), first_sizes)
        small = own < 1e-2 * ranges
        return [np.where(small, own, ranges), ranges] if small.any() else [ranges]

    def _first(self) -> _Shot:
        failure = None
        for start in self._starts():
            try:
                trial = self.simulate(start)
                trial.jacobian()
                return trial
            except SimulationError as error:
                failure = failure or error
        assert failure is not None
        failure.add_note("This is the run at the first decisions. Others within their bounds failed too.")
        raise failure

    def _starts(self) -> Iterator[np.ndarray]:
        given, (low, high) = values_at(self.problem.model, self.problem.locations), self.problem.bounds
        yield given
        reach = np.where(np.isfinite(high - low), np.inf, np.where(given == 0, 1, np.abs(given)))
        given = np.clip(given, low, high)
        low, high = np.maximum(low, given - reach), np.minimum(high, given + reach)
        for fractions in (0.5, 0.05, 0.95, *spread_points(OTHER_STARTS - 3, len(given))):
            yield low + fractions * (high - low)


class _Round:
    """SLSQP from `start`, with the decisions in `units`, and the constraints scaled to slopes of 1."""

    def __init__(self, shooting: Shooting, start: _Shot, units: np.ndarray) -> None:
        self.shooting, self.start, self.tolerance = shooting, start, shooting.tolerance
        self.equal, self.units = shooting.problem.equal, units
        slopes = np.abs(start.jacobian() * self.units).max(axis=1)
        self.scales = np.maximum(slopes, 1e-6 * np.abs(start.values))
        self.scales[0] = slopes[0] / FIRST_STEP
        self.scales = np.where(self.scales > 0, self.scales, 1.0)
        self.iterate, self.failure, self._stalls = start, "", 0
        self._last: tuple[np.ndarray, _Shot | None] = np.zeros(len(units)), start

    def run(self) -> tuple[_Shot, bool]:
        """The best point, and whether it is better than the start by more than the simulations' error."""
        from scipy.optimize import minimize

        limits = (self.shooting.problem.bounds - self.start.decisions) / self.units
        constraints = [
            {
                "type": kind,
                "fun": lambda step, rows=rows: -self._values(step)[1:][rows],
                "jac": lambda step, rows=rows: -self._slopes(step)[1:][rows],
            }
            for kind, rows in (("eq", self.equal), ("ineq", ~self.equal))
            if rows.any()
        ]
        with contextlib.suppress(_Settled), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                lambda step: self._values(step)[0],
                self._last[0],
                jac=lambda step: self._slopes(step)[0].copy(),
                method="SLSQP",
                bounds=limits.T,
                constraints=constraints,
                options={"ftol": 1e-16, "maxiter": self.shooting.max_iterations + 1},
            )
        return self._judge()

    def _judge(self) -> tuple[_Shot, bool]:
        old, new = (max(self._violation(trial), self.tolerance) for trial in (self.start, self.iterate))
        gain = self.start.values[0] - self.iterate.values[0]
        if new != old:
            return (self.iterate, new < 0.99 * old or new == self.tolerance) if new < old else (self.start, False)
        if gain <= 0:
            return self.start, False
        moved = np.abs((self.iterate.decisions - self.start.decisions) / self.units).max()
        return self.iterate, bool(moved > 10 * self.tolerance and gain > self._noise(self.start))

    def fault(self, best: _Shot) -> str:
        """Why the best point of a round that gained nothing is no optimum. Empty if it is one."""
        if self._violation(best) > self.tolerance:
            worst = int(self._violations(best).argmax()) + 1
            name, amount = self.shooting.problem.functional.names[worst], abs(best.values[worst])
            return f"it found no feasible point: '{name}' is violated by {amount:.3g}"
        return self.failure and f"the way downhill leads to runs that fail. {self.failure.rstrip('.')}"

    def _noise(self, trial: _Shot) -> float:
        return 1e-3 * self.tolerance * abs(trial.values[0])

    def _violations(self, trial: _Shot) -> np.ndarray:
        residuals = (trial.values / self.scales)[1:]
        return np.where(self.equal, np.abs(residuals), residuals)

    def _violation(self, trial: _Shot) -> float:
        return float(self._violations(trial).max(initial=0.0))

    def _trial(self, step: np.ndarray) -> _Shot | None:
        if not np.array_equal(step, self._last[0]):
            decisions, trial = self.start.decisions + self.units * step, None
            distance = np.abs((decisions - self.iterate.decisions) / self.units).max()
            feasible = self._violation(self.iterate) <= 0.1 * self.tolerance
            if not distance > self.tolerance * (0.01 if feasible else 1e-4):
                raise _Settled
            try:
                trial = self.shooting.simulate(decisions)
            except SimulationError as error:
                # A failure far off is only a step that was too long.
                self.failure = str(error) if distance <= 100 * self.tolerance else self.failure
            self._last = step.copy(), trial
        return self._last[1]

    def _values(self, step: np.ndarray) -> np.ndarray:
        """A failed run counts as much worse than the iterate, so that the line search backs away from it."""
        trial = self._trial(step)
        values = (trial or self.iterate).values.copy()
        values[0] += 0 if trial else 1e3 * self.scales[0]
        values[0] -= self.start.values[0]
        return values / self.scales

    def _slopes(self, step: np.ndarray) -> np.ndarray:
        """SLSQP asks for slopes at the points that it accepts."""
        if (trial := self._trial(step)) is None:
            raise _Settled
        try:
            jacobian = trial.jacobian()
        except SimulationError as error:
            self.failure = str(error)
            raise _Settled from None
        if trial is not self.iterate:
            self._accept(trial)
        return jacobian * self.units / self.scales[:, None]

    def _accept(self, trial: _Shot) -> None:
        shooting, earlier, self.iterate = self.shooting, self.iterate, trial
        shooting.iterations += 1
        shooting.on_iteration(float(trial.values[0]))
        level = abs(trial.values[0] - earlier.values[0]) <= self._noise(trial)
        steady = abs(self._violation(trial) - self._violation(earlier)) <= 0.1 * self.tolerance
        self._stalls = self._stalls + 1 if level and steady else 0
        if self._stalls >= 3 or shooting.iterations >= shooting.max_iterations:
            raise _Settled
