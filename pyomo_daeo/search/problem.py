"""An optimisation problem with parameters, prepared for the search."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import casadi as ca
import numpy as np

from pyomo_daeo.graph.entropy import differentiator, holds_logarithm, regroup_entropy, split_entropy
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import lower
from pyomo_daeo.search.decimals import as_stored, as_typed
from pyomo_daeo.search.workspace import MATRICES, MAX_DEPTH, VECTORS, Program, Work


class Problem:
    """Minimise `objective` over `decisions`, with `equalities` = 0 and `inequalities` <= 0.

    `timed` adds the derivatives that a proof along a path of the parameters needs. Each of the `anchors`,
    a function of the parameters, is a minimiser whose convex neighbourhood a proof of a level leaves out.
    `integer` flags the decisions that take whole numbers only.
    """

    def __init__(
        self,
        decisions: ca.SX,
        parameters: ca.SX,
        objective: ca.SX,
        equalities: Sequence[ca.SX] = (),
        inequalities: Sequence[ca.SX] = (),
        *,
        timed: bool = False,
        anchors: Sequence[ca.SX] = (),
        integer: Sequence[bool] = (),
    ) -> None:
        self.decisions, self.parameters = decisions, parameters
        self.objective, self.constraints = objective, column([*equalities, *inequalities])
        self.holds_logarithm = holds_logarithm(objective, self.constraints)
        if self.holds_logarithm:
            self.objective, self.constraints = regroup_entropy(objective), regroup_entropy(self.constraints)
        self.size, self.equalities, self.rows = decisions.numel(), len(equalities), self.constraints.numel()
        self.multipliers = ca.SX.sym("multiplier", self.rows)
        self.timed, self._anchors = timed, anchors
        self.integer = np.array(integer, dtype=bool) if len(integer) else np.zeros(self.size, dtype=bool)

    def differentiator(self, functions: ca.SX) -> Callable[[ca.SX], ca.SX]:
        """The Jacobian of these functions of the problem, by the symbols that it is given."""
        return differentiator(functions) if self.holds_logarithm else partial(ca.jacobian, functions)

    def _derivatives(self, functions: ca.SX, rates: ca.SX) -> tuple[ca.SX, ca.SX]:
        """A column's Jacobian in the decisions, and its rate of change along the path."""
        differentiate = self.differentiator(functions)
        count = functions.numel()
        moves = self.timed and rates.numel() and count
        return differentiate(self.decisions), differentiate(self.parameters) @ rates if moves else ca.SX(count, 1)

    @cached_property
    def _lowered(self) -> tuple[Program, np.ndarray]:
        entropy, functions = np.zeros(self.size), self.objective
        if self.holds_logarithm and self.size:
            entropy, functions = split_entropy(self.objective, self.decisions)
        decimals = (as_typed if self.integer.any() and self.rows else as_stored)(self.constraints)
        functions = ca.vertcat(functions, decimals.rows)
        rates = ca.SX.sym("rate", self.parameters.numel())
        gradients, rate = self._derivatives(functions, rates)
        stationarity = gradients.T @ ca.vertcat(1, self.multipliers) if self.rows else gradients.T
        hessian, mixed = self._derivatives(stationarity, rates)
        if self.size > 1:
            hessian = ca.tril2symm(ca.tril(hessian))
        anchors = ca.horzcat(*self._anchors).T if self._anchors else ca.SX(0, self.size)
        tape = lower(
            ca.vertcat(self.parameters, rates),
            ca.vertcat(self.decisions, self.multipliers, decimals.symbols),
            [functions, gradients, rate, hessian, mixed, anchors],
        )
        first = 2 * self.parameters.numel() + self.size + self.rows
        tape.values[first : first + len(decimals.intervals)] = decimals.intervals
        value, gradient, rate, second, mixed, anchor = tape.outputs
        involves = np.zeros((self.rows + 1, self.size), dtype=bool)
        involves[gradients.sparsity().get_triplet()] = True
        program = Program(
            tape.code,
            tape.sections,
            value.ravel(),
            np.hstack([gradient, rate]),
            np.hstack([second, mixed]),
            anchor,
            involves,
            entropy,
            self.integer,
        )
        return program, tape.values

    @property
    def program(self) -> Program:
        return self._lowered[0]

    @property
    def slots(self) -> np.ndarray:
        """The tape's intervals before any evaluation: its constants, and otherwise the whole line."""
        return self._lowered[1]

    def workspace(self, lower_bounds: np.ndarray, upper_bounds: np.ndarray) -> Work:
        """Fresh scratch arrays for one search over the given box."""
        program, slots = self._lowered
        affine = np.zeros((len(slots), 2, self.size + 2))
        affine[:, :, -1] = slots
        domain = np.empty((self.size, 2))
        domain[:, 0] = np.where(program.entropy > 0, np.maximum(lower_bounds, 0), lower_bounds)
        domain[:, 1] = upper_bounds
        if self.integer.any():
            domain[self.integer] = np.column_stack([np.ceil(domain[:, 0]), np.floor(domain[:, 1])])[self.integer]
        side = 3 * self.size + self.rows + self.equalities + 3
        return Work(
            wide=slots.copy(),
            centre=slots.copy(),
            sharp=slots.copy(),
            narrowed=slots.copy(),
            affine=affine,
            radius=np.zeros(self.size + 1),
            domain=domain,
            box=domain.copy(),
            live=np.zeros(self.rows + 1, dtype=bool),
            tubes=np.zeros((len(program.anchors) + MAX_DEPTH + 2, self.size, 2)),
            vectors=np.zeros((VECTORS, side)),
            matrices=np.empty((MATRICES, side, side)),
            order=np.zeros((2, side), dtype=np.int64),
        )
