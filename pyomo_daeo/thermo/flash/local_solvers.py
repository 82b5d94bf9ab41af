"""Two local solvers in logarithmic unknowns."""

from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgesv

from pyomo_daeo.graph.buffered import Kernel

ROUNDING = 1e-13  # relative error that a computed Gibbs energy may have
SOLVED = 1e-11  # the largest residual, in units of RT or relative, of equations that count as solved


def log_sum_exp(values: ca.SX) -> ca.SX:
    """Return ln(sum(exp(values))) without overflow."""
    return ca.logsumexp(values) if values.numel() > 1 else values


def newton(kernel: Kernel, start: np.ndarray, *parameters: Any) -> np.ndarray | None:
    """Solve equations in logarithmic unknowns to rounding error, or return None.

    The kernel gives the residual's norm, the residual and its Jacobian; its last call is at the root.
    """
    point, previous = start, np.inf
    norm, residual, jacobian = kernel(point, *parameters)[:3]
    for _ in range(30):
        error = norm[0]
        if error < 1e-14 or previous / 4 < error < SOLVED:
            return point
        step, singular = dgesv(jacobian, residual)[2:]
        length = np.abs(step).max()
        if singular or not length < np.inf:
            break
        point, previous = point - (step if length < 2 else step * (2 / length)), error
        kernel(point)
    return point if norm[0] < SOLVED else None


def descend(kernel: Kernel, start: np.ndarray, *parameters: Any, steps: int = 200) -> np.ndarray:
    """Lower a function by damped Newton steps, and return the last point.

    The kernel gives the value, a residual and its Jacobian. The residual is the gradient in a metric in
    which a trace counts as much as the bulk, so the Jacobian is not symmetric but its eigenvalues are
    real. Shifting them above zero makes each step go downhill, also from beside a saddle.
    """
    point, damping = start, 0.0
    value, residual, jacobian = (result.copy() for result in kernel(point, *parameters))
    for _ in range(steps):
        error = np.abs(residual).max()
        if not 1e-13 < error < np.inf or damping > 1e8 or not np.isfinite(jacobian).all():
            break
        shift = damping + max(0.0, -2 * np.linalg.eigvals(jacobian).real.min()) + 1e-13
        step = dgesv(jacobian + shift * np.eye(len(point)), residual)[2]
        trial = point - step * min(1.0, 10 / np.abs(step).max())
        results = kernel(trial)
        if not results[0][0] <= value[0] + 1e-14 * (1 + abs(value[0])):
            damping = max(4 * damping, shift, min(error, 0.1))
            continue
        point, damping = trial, damping / 8
        value, residual, jacobian = (result.copy() for result in results)
        if error < SOLVED:
            break
    return point
