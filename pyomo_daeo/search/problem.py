"""An optimisation problem with parameters, prepared for the search."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TypeVar

import casadi as ca
import numpy as np

from pyomo_daeo.graph.entropy import differentiator, regroup_entropy, split_entropy
from pyomo_daeo.graph.forms import derived_from
from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import lower
from pyomo_daeo.search.decimals import as_stored, as_typed
from pyomo_daeo.search.workspace import MATRICES, MAX_DEPTH, VECTORS, Program, Work

T = TypeVar("T")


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
        self.decisions, self.parameters, self.arguments = decisions, parameters, column([parameters, decisions])
        self.objective, self.constraints = objective, column([*equalities, *inequalities])
        self.size, self.equalities, self.rows = decisions.numel(), len(equalities), self.constraints.numel()
        self.parameter_count, self.multipliers = parameters.numel(), ca.SX.sym("multiplier", self.rows)
        self.timed, self._anchors = timed, anchors
        self.integer = np.array(integer, dtype=bool) if len(integer) else np.zeros(self.size, dtype=bool)
        self.has_integers = any(integer)
        listing = Listing([self.objective, self.constraints, *anchors], self.arguments)
        self._derived = derived_from(listing, self.equalities, timed, self.integer.tobytes(), growth=1 + self.size)
        self.holds_logarithm = listing.holds(ca.OP_LOG)
        if self.holds_logarithm:
            self.objective, self.constraints = regroup_entropy(objective), regroup_entropy(self.constraints)

    def derived(self, build: Callable[["Problem"], T]) -> T:
        """What `build` makes of the first problem of this form. It must hold no symbol, and never change."""
        return self._derived[build] if build in self._derived else self._derived.setdefault(build, build(self))

    def differentiator(self, functions: ca.SX) -> Callable[[ca.SX], ca.SX]:
        """The Jacobian of these functions of the problem, by the symbols that it is given."""
        return differentiator(functions) if self.holds_logarithm else partial(ca.jacobian, functions)

    def _derivatives(self, functions: ca.SX, rates: ca.SX) -> tuple[ca.SX, ca.SX]:
        """A column's Jacobian in the decisions, and its rate of change along the path."""
        differentiate = self.differentiator(functions)
        count = functions.numel()
        moves = self.timed and rates.numel() and count
        return differentiate(self.decisions), differentiate(self.parameters) @ rates if moves else ca.SX(count, 1)

    def _lowered(self) -> tuple[Program, np.ndarray]:
        entropy, functions = np.zeros(self.size), self.objective
        if self.holds_logarithm and self.size:
            entropy, functions = split_entropy(self.objective, self.decisions)
        decimals = (as_typed if self.has_integers and self.rows else as_stored)(self.constraints)
        functions = column([functions, decimals.rows])
        rates = ca.SX.sym("rate", self.parameter_count)
        gradients, rate = self._derivatives(functions, rates)
        stationarity = gradients.T @ column([1, self.multipliers]) if self.rows else gradients.T
        hessian, mixed = self._derivatives(stationarity, rates)
        if self.size > 1:
            hessian = ca.tril2symm(ca.tril(hessian))
        anchors = ca.horzcat(*self._anchors).T if self._anchors else ca.SX(0, self.size)
        tape = lower(
            column([self.parameters, rates]),
            column([self.decisions, self.multipliers, decimals.symbols]),
            [functions, gradients, rate, hessian, mixed, anchors],
        )
        first = 2 * self.parameter_count + self.size + self.rows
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

    @cached_property
    def program(self) -> Program:
        return self.derived(Problem._lowered)[0]

    @cached_property
    def slots(self) -> np.ndarray:
        """The tape's intervals before any evaluation: its constants, and otherwise the whole line."""
        return self.derived(Problem._lowered)[1]

    def workspace(self, lower_bounds: np.ndarray, upper_bounds: np.ndarray) -> Work:
        """Fresh scratch arrays for one search over the given box."""
        program, slots = self.program, self.slots
        affine = np.zeros((len(slots), 2, self.size + 2))
        affine[:, :, -1] = slots
        domain = np.empty((self.size, 2))
        domain[:, 0] = np.where(program.entropy > 0, np.maximum(lower_bounds, 0), lower_bounds)
        domain[:, 1] = upper_bounds
        if self.has_integers:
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
