"""Bounds that only combinations of linear rows reveal, as for |y| + |w| <= 1 written as four rows.

With rows A y <= b and any weights u >= 0, s y[i] <= u b + (s e_i - u A) y. A linear program suggests weights that
make the last term vanish. It is bounded over the box, with rounding, so the result holds whatever the weights are.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.search.problem import Problem
from pyomo_daeo.search.workspace import EPS, GRADIENT, VALUE, Work

# Each sweep shrinks the last term by the weights' error, which is 1e-7 at worst.
SWEEPS = 6


class LinearBounds:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # The weights serve until the coefficients change.
        self._key, self._weights = b"", np.zeros((0, 0))

    @cached_property
    def _functions(self) -> np.ndarray:
        """The constraints that are linear in the decisions, and the objective if its coefficients are constant too."""
        problem = self.problem
        curved = ca.which_depends(ca.vertcat(problem.objective, problem.constraints), problem.decisions, 2, True)
        curved[0] = not ca.jacobian(problem.objective, problem.decisions).is_constant()
        return np.flatnonzero(np.logical_not(curved))

    def tighten(self, work: Work, level: float, reach: float) -> bool:
        """Shrink `work.box` along the axes wider than `reach`, for the parameters in `wide`. False if not tried."""
        box = work.box
        wide = (box[:, 1] - box[:, 0] > reach)[:, None] & (np.abs(box) > 0.5 * reach)
        if not wide.any() or len(self._functions) < 2:
            return False
        matrix, radii, limits = self._rows(work, level)
        axes, sides = np.nonzero(wide)
        targets = (2.0 * sides - 1)[:, None] * np.eye(len(box))[axes]
        if (key := matrix.tobytes() + wide.tobytes()) != self._key:
            self._key, self._weights = key, _suggest_weights(matrix, limits, box, wide, targets)
        weights, rounding = self._weights, 2 * (len(matrix) + len(box) + 4) * EPS
        rest = targets - weights @ matrix
        doubt = weights @ (radii + rounding * np.abs(matrix)) * (1 + rounding) + rounding * np.abs(rest)
        for _ in range(SWEEPS):
            terms = np.max([(rest + sign * doubt) * ends for sign in (-1, 1) for ends in box.T], axis=0)
            size = weights @ np.abs(limits) + np.abs(terms).sum(axis=1)
            bounds = weights @ limits + terms.sum(axis=1) + rounding * size
            box[axes, sides] = (2 * sides - 1) * np.fmin(bounds, (2 * sides - 1) * box[axes, sides])
        return True

    def _rows(self, work: Work, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centres and radii of A, and the greatest b. An equality gives two rows."""
        problem, functions, slots = self.problem, self._functions, work.wide
        program, base = problem.program, 2 * problem.parameters.numel()
        slots[base : base + problem.size] = 0.0
        for group in (VALUE, GRADIENT):
            enclose(program.code, *program.sections[group, 1], slots)
        slopes, constants = slots[program.jacobian[functions, :-1]], slots[program.value[functions]]
        mirrored = (functions > 0) & (functions <= problem.equalities)
        limits = np.nextafter(np.where(functions == 0, level, 0.0) - constants[:, 0], np.inf)
        limits, slopes = np.append(limits, constants[mirrored, 1]), np.vstack([slopes, -slopes[mirrored]])
        usable = np.isfinite(limits) & np.isfinite(slopes).all(axis=(1, 2)) & slopes.any(axis=(1, 2))
        return slopes[usable].mean(axis=2), np.ptp(slopes[usable], axis=2), limits[usable]


def _suggest_weights(
    matrix: np.ndarray, limits: np.ndarray, box: np.ndarray, wide: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """For each target c, the rows' multipliers in max c y; zeros if there is no maximum."""
    from scipy.optimize import linprog

    weights = np.zeros((len(targets), len(matrix)))
    scale, bounds = np.abs(matrix).max(axis=1), np.where(wide, [-np.inf, np.inf], box)
    # Loosened until a point is feasible, which makes the multipliers no less valid.
    limits = np.maximum(limits, matrix @ np.clip(0.0, *bounds.T)) / scale
    for row, target in zip(weights, targets, strict=True) if len(matrix) else ():
        solution = linprog(-target, matrix / scale[:, None], limits, bounds=bounds)
        if solution.success:
            row[:] = np.maximum(-solution.ineqlin.marginals, 0.0) / scale
    return weights
