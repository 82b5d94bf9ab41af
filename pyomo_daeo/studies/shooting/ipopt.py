"""One run of the Ipopt in CasADi's wheel, with values and slopes from simulations."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.errors import SimulationError
from pyomo_daeo.studies.shooting.optimality import Scaled
from pyomo_daeo.studies.shooting.shots import Shot

FIRST_STEP = 0.2
"""The length of the first step, in units."""

FAR = 1e4
"""A bound that is more units away would only draw the barrier towards its middle. Shots are clipped to it."""

STALLS = 3
"""After so many negligible steps in a row, what is left of the slopes is the simulations' noise."""

PATIENCE, NEARLY_FEASIBLE = 20, 1e-2
"""A run ends after so many iterates that come no closer to the constraints, unless they are this close already."""

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.hessian_approximation": "limited-memory",
    "ipopt.limited_memory_max_history": 40,
    "ipopt.nlp_scaling_method": "none",
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.acceptable_iter": 0,
}


class _Function(ca.Callback):
    """A Python function of dense matrices, for CasADi. `inputs` and `outputs` are their shapes."""

    def __init__(self, function: Callable[[np.ndarray], list], inputs: list[tuple], outputs: list[tuple]) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self.construct("shots", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._inputs[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._outputs[index])

    def eval(self, arguments: list) -> list:
        results = self._function(arguments[0].full().ravel())
        return [ca.DM(np.reshape(result, shape)) for result, shape in zip(results, self._outputs, strict=True)]


class IpoptRun:
    """Steps from the shot that the problem is scaled about. `last` is the last iterate.

    `failure` is the error of a run that failed close to an iterate. `proceed` is told each iterate's objective.
    """

    def __init__(self, scaled: Scaled, proceed: Callable[[float], bool]) -> None:
        self.scaled, self.shooter, self.proceed = scaled, scaled.shooter, proceed
        self.start = self.last = scaled.shot
        self.failure, self._stalls = "", 0
        self._least_misfit, self._waited = np.inf, 0
        self._interrupt: BaseException | None = None
        self._rows = np.append(True, scaled.kept)
        self._scales = np.append(np.abs(scaled.slopes(self.start)[0]).max() / FIRST_STEP or 1.0, scaled.scales)
        self._known: tuple[bytes, Shot | None] = np.zeros(len(scaled.units)).tobytes(), self.start

    def solve(self, warm: bool, reach: float) -> Shot:
        """Go at most `reach` units. Unless `warm`, the start is moved off the bounds."""
        scaled, tolerance = self.scaled, self.shooter.tolerance
        count, rows = len(scaled.units), int(self._rows.sum())
        values = _Function(lambda x: [self._values(x)], [(count, 1)], [(rows, 1)])
        slopes = _Function(lambda x: [self._slopes(x)], [(count, 1)], [(rows, count)])
        shapes = [(count, 1), (1, 1), (rows - 1, 1), (count, 1), (rows - 1, 1), (0, 0)]
        watch = _Function(lambda x: [self._must_stop(x)], shapes, [(1, 1)])
        x, p = ca.MX.sym("x", count), ca.MX.sym("p", 0)
        objective, constraints = ca.vertsplit(values(x), [0, 1, rows])
        gradient, jacobian = ca.vertsplit(slopes(x), [0, 1, rows])
        push = 10 * scaled.tolerance if warm else 1e-2
        options: dict[str, Any] = _OPTIONS | {
            "grad_f": ca.Function("grad_f", [x, p], [objective, gradient.T]),
            "jac_g": ca.Function("jac_g", [x, p], [constraints, jacobian]),
            "iteration_callback": watch,
            "ipopt.tol": 1e-2 * tolerance,
            "ipopt.mu_min": 1e-5 * tolerance,
            **{f"ipopt.{name}": push for name in ("bound_push", "bound_frac", "slack_bound_push")},
        }
        limits = (self.shooter.problem.bounds - self.start.decisions) / scaled.units
        low, high = np.where(np.abs(limits) < FAR, limits, [[-np.inf], [np.inf]]).clip(-reach, reach)
        # An inequality that always holds with equality, as at a fixed first value, leaves no interior.
        room = np.where(scaled.equal, 0.0, tolerance * scaled.is_constant)[scaled.kept]
        solver = ca.nlpsol("outer", "ipopt", {"x": x, "p": p, "f": objective, "g": constraints}, options)
        solver(x0=0, lbx=low, ubx=high, lbg=np.where(scaled.equal, 0.0, -np.inf)[scaled.kept], ubg=room)
        if self._interrupt is not None:
            raise self._interrupt
        return self.last

    def _attempt(self, step: np.ndarray, with_slopes: bool) -> Shot | None:
        """None for a run that fails, from which Ipopt backs away. No exception may pass through Ipopt."""
        decisions = self.start.decisions + self.scaled.units * step
        try:
            if self._known[0] != step.tobytes() and self._interrupt is None:
                self._known = step.tobytes(), None
                self._known = step.tobytes(), self.shooter.shoot(decisions)
            shot = self._known[1]
            return shot.differentiated() if shot and with_slopes else shot
        except SimulationError as error:
            # A failure far off is only a step that was too long.
            self.failure = str(error) if self._distance(decisions) <= 10 * self.scaled.tolerance else self.failure
        except BaseException as error:
            self._interrupt = error
        self._known = step.tobytes(), None
        return None

    def _distance(self, decisions: np.ndarray) -> float:
        return float(np.abs((decisions - self.last.decisions) / self.scaled.units).max())

    def _values(self, step: np.ndarray) -> np.ndarray:
        if (shot := self._attempt(step, False)) is None:
            return np.full(self._rows.sum(), np.nan)
        return (np.append(shot.values[0] - self.start.values[0], shot.values[1:]) / self._scales)[self._rows]

    def _slopes(self, step: np.ndarray) -> np.ndarray:
        if (shot := self._attempt(step, True)) is None:
            return np.full((self._rows.sum(), len(step)), np.nan)
        return (shot.jacobian * self.scaled.units / self._scales[:, None])[self._rows]

    def _must_stop(self, step: np.ndarray) -> bool:
        """Called with each iterate."""
        if (shot := self._attempt(step, True)) is None or shot is self.start:
            return shot is None
        self._stalls = self._stalls + 1 if self._distance(shot.decisions) <= 0.1 * self.shooter.tolerance else 0
        self.last, misfit = shot, float((shot.excess / self.scaled.sizes).max(initial=0.0))
        is_closer = misfit < 0.9 * self._least_misfit or misfit < NEARLY_FEASIBLE
        self._least_misfit, self._waited = (misfit, 0) if is_closer else (self._least_misfit, self._waited + 1)
        try:
            return not self.proceed(float(shot.values[0])) or self._stalls >= STALLS or self._waited >= PATIENCE
        except BaseException as error:
            self._interrupt = error
            return True
