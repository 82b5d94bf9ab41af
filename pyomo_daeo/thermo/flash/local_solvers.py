"""Two local solvers in logarithmic unknowns."""

from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.numerics import newton as numerics

ROUNDING = 1e-13  # relative error that a computed Gibbs energy may have
SOLVED = 1e-11  # the largest residual, in units of RT or relative, of equations that count as solved


def log_sum_exp(values: ca.SX) -> ca.SX:
    """Return ln(sum(exp(values))) without overflow."""
    return ca.logsumexp(values) if values.numel() > 1 else values


class Stall:
    """Tells from the errors of Newton's steps when only rounding is left."""

    error = np.inf

    def __call__(self, error: float) -> bool | None:
        limit, self.error = self.error / 4, error
        return True if error < 1e-14 or limit < error < SOLVED else None


def newton(kernel: Kernel, start: np.ndarray, *parameters: Any) -> np.ndarray | None:
    """Solve equations in logarithmic unknowns to rounding error, or return None.

    The kernel gives the residual's norm, the residual and its Jacobian; its last call is at the root.
    """
    norm, residual, jacobian = kernel(start, *parameters)[:3]
    stall = Stall()

    def move(point: np.ndarray, step: np.ndarray) -> np.ndarray | None:
        if not (length := np.abs(step).max()) < np.inf:
            return None
        kernel(moved := point - (step if length < 2 else step * (2 / length)))
        return moved

    point, _ = numerics.newton(
        start,
        lambda _: residual,
        lambda _: numerics.lu(jacobian),
        30,
        test_residual=lambda *_: stall(norm[0]),
        damp=move,
    )
    return point if norm[0] < SOLVED else None


def descend(kernel: Kernel, start: np.ndarray, *parameters: Any, steps: int = 200) -> np.ndarray:
    """Lower a function by damped Newton steps, and return the last point.

    The kernel gives the value, a residual and its Jacobian. The residual is the gradient in a metric in
    which a trace counts as much as the bulk, so the Jacobian is not symmetric but its eigenvalues are
    real. Shifting them above zero makes each step go downhill, also from beside a saddle.
    """
    value, residual, jacobian = (result.copy() for result in kernel(start, *parameters))
    damping, shift, error, is_last = 0.0, 0.0, np.inf, False

    def factorise(point: np.ndarray) -> numerics.Solve | None:
        nonlocal error, shift
        error = np.abs(residual).max()
        if is_last or not 1e-13 < error < np.inf or damping > 1e8 or not np.isfinite(jacobian).all():
            return None
        shift = damping + max(0.0, -2 * np.linalg.eigvals(jacobian).real.min()) + 1e-13
        return numerics.lu(jacobian + shift * np.eye(len(point)))

    def move(point: np.ndarray, step: np.ndarray) -> np.ndarray:
        nonlocal damping, is_last
        results = kernel(trial := point - step * min(1.0, 10 / np.abs(step).max()))
        if not results[0][0] <= value[0] + 1e-14 * (1 + abs(value[0])):
            damping = max(4 * damping, shift, min(error, 0.1))
            return point
        value[:], residual[:], jacobian[:] = results
        damping, is_last = damping / 8, error < SOLVED
        return trial

    return numerics.newton(start, lambda _: residual, factorise, steps, damp=move)[0]
