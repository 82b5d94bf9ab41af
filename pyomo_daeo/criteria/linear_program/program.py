"""Recognising a linear program, and writing it with sparse matrices."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csc_array, eye_array, hstack

from pyomo_daeo.criteria.linear_program.prices import prices_of, split_drivers
from pyomo_daeo.graph.model import Argmin
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.presolve.independent_groups import ranked_groups

# A program with more decisions is not searched for independent parts, each of which would be set up alone.
MAX_PARTED = 200


class Forms(NamedTuple):
    """A sparse matrix, the same in extended precision where the machine has that, and its entries' magnitudes."""

    plain: Any
    precise: Any
    magnitudes: Any

    @classmethod
    def of(cls, matrix: csc_array) -> "Forms":
        entries = (matrix.data.astype(np.longdouble), np.abs(matrix.data))
        return cls(matrix, *(csc_array((data, matrix.indices, matrix.indptr), matrix.shape) for data in entries))

    def transposed(self) -> "Forms":
        return Forms(*(form.T for form in self))


@dataclass(eq=False)
class LinearProgram:
    """Minimise (costs[0] d)'z, then (costs[1] d)'z and so on, with `matrix` z = `supply` d and z within `bounds`.

    The *columns* z are the `size` decisions, and then a slack for each constraint. All that varies is in the
    *drivers* d, which are 1 and then expressions in the `parameters`.
    """

    name: str
    size: int
    matrix: csc_array
    supply: np.ndarray
    costs: np.ndarray
    bounds: np.ndarray
    drivers: ca.SX
    parameters: ca.SX
    column_names: list[str]

    @cached_property
    def supplied(self) -> np.ndarray:
        """The drivers that a solution may depend on."""
        return np.union1d(0, np.flatnonzero(self.supply.any(axis=0)))

    @cached_property
    def fingerprint(self) -> bytes:
        """The same for programs with the same numbers."""
        matrix, digest = self.matrix, hashlib.sha256()
        for part in (matrix.data, matrix.indices, matrix.indptr, self.supply, self.costs, self.bounds):
            digest.update(np.ascontiguousarray(part, dtype=float).data)
        return digest.digest()

    @cached_property
    def rows(self) -> Forms:
        return Forms.of(self.matrix)

    @cached_property
    def columns(self) -> Forms:
        return self.rows.transposed()


def linear_program_of(block: Argmin) -> LinearProgram | None:
    """None unless the block is linear in continuous decisions, whose coefficients in the constraints are numbers."""
    if any(decision.integer for decision in block.decisions):
        return None
    decisions, relations = column(block.results()), block.equalities + block.inequalities
    objectives = column([block.objective, *block.tie_breakers])
    if ca.depends_on(ca.jacobian(objectives, decisions), decisions):
        return None
    residuals = ca.densify(column([relation.residual for relation in relations]))
    jacobian = ca.jacobian(residuals, decisions, {"allow_forward": False})  # a long row would take a sweep per entry
    if not jacobian.is_constant():
        return None
    size, count, levels = decisions.numel(), len(relations), objectives.numel()
    supply = -ca.substitute(residuals, decisions, ca.SX.zeros(size))
    prices = [prices_of(objective, decisions) for objective in ca.vertsplit(ca.densify(objectives))]
    drivers, weights = split_drivers(ca.vertcat(supply, *prices))
    matrix = hstack([csc_array(ca.DM(jacobian).sparse()), eye_array(count)], format="csc")
    matrix.eliminate_zeros()
    costs = np.zeros((levels, size + count, drivers.numel()))
    costs[:, :size] = weights[count:].reshape(levels, size, -1)
    bounds = [(decision.lower, decision.upper) for decision in block.decisions]
    bounds += [(0.0, 0.0)] * len(block.equalities) + [(0.0, np.inf)] * len(block.inequalities)
    if not (np.isfinite(matrix.data).all() and np.isfinite(weights).all()):
        return None
    names = [*block.result_names(), *(relation.name for relation in relations)]
    parameters = column(ca.symvar(drivers))
    return LinearProgram(
        block.name, size, matrix, weights[:count], costs, np.array(bounds, float).T, drivers, parameters, names
    )


def separately_priced(block: Argmin, program: LinearProgram) -> list[tuple[Argmin, LinearProgram]]:
    """Its independent parts, if several have prices that vary. Those may slide at once, on four vertices or more."""
    if np.count_nonzero(program.costs[:, :, 1:].any(axis=(0, 2))) > 1 and program.size <= MAX_PARTED:
        parts = [(group, found) for group in ranked_groups(block) if (found := linear_program_of(group))]
        is_whole = sum(part.size for _, part in parts) == program.size
        if is_whole and sum(part.costs[:, :, 1:].any() for _, part in parts) > 1:
            return parts
    return [(block, program)]
