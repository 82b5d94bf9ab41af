"""The lexicographic simplex method, for the few pivots from one basis to the next.

Each sign is judged against the errors of its own terms, so a flux of 1e-20 counts beside a bound of 1000.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_daeo.criteria.linear_program.basis import AT_LOWER, AT_UPPER, Basis, Singular
from pyomo_daeo.criteria.linear_program.highs import suggested_basis
from pyomo_daeo.criteria.linear_program.program import LinearProgram
from pyomo_daeo.criteria.linear_program.tolerances import ROUNDING
from pyomo_daeo.criteria.protocol import NoSolution

# Beyond this many pivots HiGHS is quicker, even from scratch.
NEARBY = 100
PIVOTS_PER_COLUMN = 10


class Instant(NamedTuple):
    """The drivers' `values`, and their errors as far as feasibility and optimality go."""

    values: np.ndarray
    primal_errors: np.ndarray
    dual_errors: np.ndarray


class Infeasible(NoSolution):
    """No point is feasible while the drivers, with these `weights`, add up to less than zero."""

    def __init__(self, program: LinearProgram, column: int, weights: np.ndarray) -> None:
        name = program.column_names[column]
        broken = f"the bounds of {name}" if column < program.size else name
        super().__init__(
            f"the problem in {program.name} is infeasible: no point satisfies {broken} together with its other "
            "constraints and bounds. Relax one of them, as with a slack that has a price, or end the run before"
        )
        self.weights = weights


class Unbounded(NoSolution):
    """The objective falls without limit along the `ray`."""

    def __init__(self, program: LinearProgram, column: int, ray: np.ndarray) -> None:
        super().__init__(
            f"the problem in {program.name} is unbounded: its objective improves without limit with "
            f"{program.column_names[column]}. Give its decisions finite bounds"
        )
        self.ray = ray


def signed(weights: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Weighted sums of the drivers, with zero for those whose sign is lost in the errors."""
    sums = weights @ values
    return np.where(np.abs(sums) <= np.abs(weights) @ errors, 0.0, sums)


def optimal_basis(program: LinearProgram, start: Basis | None, instant: Instant) -> Basis:
    """Pivot from `start` if the optimum is near it, and otherwise from where HiGHS ends."""
    budget = NEARBY + PIVOTS_PER_COLUMN * program.bounds.shape[1]
    if start is not None and (basis := Simplex(instant).run(start, NEARBY)):
        return basis
    with suppress(Singular):
        if basis := Simplex(instant).run(Basis(program, suggested_basis(program, instant.values)), budget):
            return basis
    raise NoSolution(
        f"the linear program in {program.name} is too ill-conditioned for an optimal basis to be found. "
        "Scale its decisions and constraints to like sizes"
    )


class Simplex:
    """Dual pivots until the basis is feasible, and then primal ones. Chance, with a fixed seed, prevents cycles."""

    def __init__(self, instant: Instant) -> None:
        self.instant, self.random = instant, np.random.default_rng(0)

    def run(self, basis: Basis, budget: int) -> Basis | None:
        # The reduced costs of one more objective, for which the first basis is strictly optimal.
        self.last_costs = self.random.uniform(1, 2, len(basis.status)) * (1.0 * basis.may_rise - basis.may_fall)
        with suppress(Singular):
            for _ in range(budget):
                if (better := self._pivot(basis)) is None:
                    return basis
                basis = better
        return None

    def _pivot(self, basis: Basis) -> Basis | None:
        values, primal_errors, dual_errors = self.instant
        room, reduced = signed(basis.room.weights, values, primal_errors), signed(basis.reduced, values, dual_errors)
        levels = (reduced != 0).argmax(axis=0)
        leading = reduced[levels, np.arange(len(levels))]
        wrong = (basis.may_rise & (leading < 0)) | (basis.may_fall & (leading > 0))
        if (room < 0).any():
            return self._dual_pivot(basis, int(room.argmin()), np.where(wrong, 0.0, reduced))
        if not wrong.any():
            return None
        entering = int(np.abs(leading * (wrong & (levels == levels[wrong].min()))).argmax())
        return self._primal_pivot(basis, entering, -np.sign(leading[entering]), room)

    def _dual_pivot(self, basis: Basis, broken: int, reduced: np.ndarray) -> Basis:
        """Put a column back on its bound, by freeing the column that does so at the least cost."""
        leaving, sign, weights = (field[broken] for field in basis.room)
        gains = basis.price(sign * np.eye(len(basis.status), 1, -leaving)).reduced[:, 0]
        candidates = np.flatnonzero((basis.may_rise & (gains > 0)) | (basis.may_fall & (gains < 0)))
        if not len(candidates):
            raise Infeasible(basis.program, leaving, weights)
        for costs in (*reduced, self.last_costs):
            candidates = candidates[_least(costs[candidates] / gains[candidates])]
        entering = candidates[np.abs(gains[candidates]).argmax()]
        ratio = self.last_costs[entering] / gains[entering]
        self.last_costs -= ratio * gains
        self.last_costs[[entering, leaving]] = 0, ratio * sign
        return basis.pivoted(entering, leaving, _side(basis, leaving, sign))

    def _primal_pivot(self, basis: Basis, entering: int, direction: float, room: np.ndarray) -> Basis:
        """Move a column in the direction that pays, until it or a basic one meets a bound."""
        program, (columns, signs, _) = basis.program, basis.room
        ray = direction * basis.response(entering)
        losses = -signs * ray[columns]
        blocking = np.flatnonzero(losses > 0)
        lengths = room[blocking] / losses[blocking]
        own_length = abs(program.bounds[int(direction > 0), entering] - basis.solution[entering, 0])
        if own_length <= lengths.min(initial=np.inf):
            if own_length == np.inf:
                raise Unbounded(program, entering, ray)
            return basis.pivoted(entering, entering, _side(basis, entering, -direction))
        tied = blocking[_least(lengths)]
        first = tied[(losses[tied] * self.random.uniform(0.1, 1, len(tied))).argmax()]
        return basis.pivoted(entering, columns[first], _side(basis, columns[first], signs[first]))


def _least(ratios: np.ndarray) -> np.ndarray:
    return ratios <= ratios.min() + ROUNDING * abs(ratios.min())


def _side(basis: Basis, column: int, sign: float) -> int:
    lower, upper = basis.program.bounds[:, column]
    return AT_LOWER if sign > 0 or lower == upper else AT_UPPER
