"""Bases from HiGHS. Its tolerances are absolute, so they are only a place for `pivoting` to start from."""

import highspy
import numpy as np

from pyomo_daeo.criteria.linear_program.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC
from pyomo_daeo.criteria.linear_program.program import LinearProgram

# HiGHS is not told of bounds beyond this. It would leave idle columns on them, whose rounding would drown the rest.
FAR = 1e8
# Its reduced costs count as zero up to here, with the costs scaled to a median of 1.
TIED = 1e-9
ITERATIONS_PER_COLUMN = 50


class Highs:
    """The program at some values of its drivers, within `bounds` on its columns."""

    def __init__(self, program: LinearProgram, drivers: np.ndarray, bounds: np.ndarray) -> None:
        size, supply, (lower, upper) = program.size, program.supply @ drivers, bounds
        lower = np.where((lower <= -FAR) & (bounds[1] >= 0), -np.inf, lower)
        upper = np.where((upper >= FAR) & (bounds[0] <= 0), np.inf, upper)
        self.program, self.bounds, self.supply = program, np.array([lower, upper]), supply
        self.solver, model, matrix = highspy.Highs(), highspy.HighsLp(), program.matrix[:, :size]
        self.solver.setOptionValue("output_flag", False)
        self.solver.setOptionValue("presolve", "off")  # with it, an infeasible problem leaves no basis
        self.solver.setOptionValue("solver", "simplex")
        self.solver.setOptionValue("simplex_iteration_limit", ITERATIONS_PER_COLUMN * len(lower))
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = np.zeros(size), lower[:size], upper[:size]
        model.row_lower_, model.row_upper_ = supply - upper[size:], supply - lower[size:]
        entries = model.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        self.solver.passModel(model)
        self.status, self.point = _slack_basis(program, self.bounds), np.zeros(size)

    def minimise(self, costs: np.ndarray) -> None:
        """Leave the last basis in `status`, and its decisions in `point`."""
        size, solver = self.program.size, self.solver
        scale = np.median(np.abs(costs[costs != 0])) if costs.any() else 1.0
        solver.changeColsCost(size, np.arange(size, dtype=np.int32), costs[:size] / scale)
        solver.run()
        basis, point = solver.getBasis(), np.array(solver.getSolution().col_value)
        if basis.valid and len(point) == size:
            self.point = point
            self._read(basis, point)

    @property
    def is_optimal(self) -> bool:
        return self.solver.getModelStatus() == highspy.HighsModelStatus.kOptimal

    @property
    def is_unbounded(self) -> bool:
        return self.solver.getModelStatus() == highspy.HighsModelStatus.kUnbounded

    def _read(self, basis: highspy.HighsBasis, point: np.ndarray) -> None:
        lower, upper = self.program.bounds
        values = np.concatenate([point, np.zeros(len(self.supply))])
        held = np.select([values == lower, values == upper, values == 0], [AT_LOWER, AT_UPPER, AT_ZERO], -1)
        held = np.where(held < 0, _resting(self.bounds), held)
        codes = np.array([code.value for code in (*basis.col_status, *basis.row_status)])
        self.status = np.where(codes == highspy.HighsBasisStatus.kBasic.value, BASIC, held).astype(np.int8)

    def keep_optimal(self) -> None:
        """Hold the columns whose reduced costs are not zero, so that only minimisers stay feasible."""
        solution, size = self.solver.getSolution(), self.program.size
        columns = np.flatnonzero(np.abs(solution.col_dual) > TIED).astype(np.int32)
        values = np.array(solution.col_value)[columns]
        self.solver.changeColsBounds(len(columns), columns, values, values)
        for row in np.flatnonzero((np.abs(solution.row_dual) > TIED) & (self.bounds[1, size:] > 0)).tolist():
            self.solver.changeRowBounds(row, self.supply[row], self.supply[row])


def _resting(bounds: np.ndarray) -> np.ndarray:
    return np.select(list(np.isfinite(bounds)), [AT_LOWER, AT_UPPER], AT_ZERO)


def _slack_basis(program: LinearProgram, bounds: np.ndarray) -> np.ndarray:
    return np.where(np.arange(bounds.shape[1]) < program.size, _resting(bounds), BASIC).astype(np.int8)


def suggested_basis(program: LinearProgram, drivers: np.ndarray) -> np.ndarray:
    """The status of each column where HiGHS ends, taking the objectives in turn."""
    highs = Highs(program, drivers, program.bounds)
    for costs in program.costs @ drivers:
        highs.minimise(costs)
        if not highs.is_optimal:
            break
        highs.keep_optimal()
    return highs.status
