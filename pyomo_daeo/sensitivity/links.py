"""The linear pieces of a run's derivative. A tangent runs them forwards, and an adjoint backwards.

They act on the columns of a *variation*: the changes of a point's time, unknowns and varied parameters.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.graph.buffered import Buffered
from pyomo_daeo.graph.model import Relation
from pyomo_daeo.graph.symbols import column, triplets
from pyomo_daeo.integrate.steps.collocation import Collocation, Step
from pyomo_daeo.numerics.factors import Factors, Pattern

# Up to so many entries, a dense product is quicker than a sparse one.
DENSE_ENTRIES = 20_000


class Link(Protocol):
    def forward(self, variation: np.ndarray) -> np.ndarray: ...

    def backward(self, adjoint: np.ndarray) -> np.ndarray: ...


def finite(values: np.ndarray) -> np.ndarray:
    """As in Newton's method, a derivative that is not finite counts as zero."""
    return np.where(np.isfinite(values), values, 0.0)


def assemble(rows: np.ndarray, cols: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> Any:
    """A matrix to multiply with: dense when small, sparse when large."""
    if shape[0] * shape[1] > DENSE_ENTRIES:
        return csr_array((values, (rows, cols)), shape=shape)
    matrix = np.zeros(shape)
    matrix[rows, cols] = values
    return matrix


class Slide(NamedTuple):
    """Moves each varied point along `rate`, until it is back on the surface whose gradient is `normal`."""

    rate: np.ndarray
    normal: np.ndarray

    def forward(self, variation: np.ndarray) -> np.ndarray:
        return variation - np.outer(self.rate, self.normal @ variation / (self.normal @ self.rate))

    def backward(self, adjoint: np.ndarray) -> np.ndarray:
        return Slide(self.normal, self.rate).forward(adjoint)


class Forget(NamedTuple):
    """Drops the changes of the parameters whose pieces have ended."""

    entries: list[int]

    def forward(self, variation: np.ndarray) -> np.ndarray:
        variation = variation.copy()
        variation[self.entries] = 0
        return variation

    def backward(self, adjoint: np.ndarray) -> np.ndarray:
        return self.forward(adjoint)


class Assign(NamedTuple):
    """Gives some `entries` new values, which have these `gradients`, a row for each."""

    entries: list[int]
    gradients: np.ndarray

    def forward(self, variation: np.ndarray) -> np.ndarray:
        assigned = variation.copy()
        assigned[self.entries] = self.gradients @ variation
        return assigned

    def backward(self, adjoint: np.ndarray) -> np.ndarray:
        return Forget(self.entries).forward(adjoint) + self.gradients.T @ adjoint[self.entries]


class Settle(NamedTuple):
    """Finds the `unknowns` from the other entries, by the implicit function theorem."""

    unknowns: slice
    factors: Factors | None
    coupling: Any

    def forward(self, variation: np.ndarray) -> np.ndarray:
        settled = variation.copy()
        settled[self.unknowns] = -self.factors.solve(self.coupling @ variation) if self.factors else 0
        return settled

    def backward(self, adjoint: np.ndarray) -> np.ndarray:
        rest = adjoint.copy()
        rest[self.unknowns] = 0
        if self.factors:
            rest -= self.coupling.T @ self.factors.solve(adjoint[self.unknowns], "T")
        return rest


class _Implicit:
    """The layout of equations for some entries of a variation. Negative rows belong to other equations."""

    def __init__(self, rows: np.ndarray, cols: np.ndarray, unknowns: slice, width: int) -> None:
        self.unknowns, self.shape = unknowns, (unknowns.stop - unknowns.start, width)
        inside = (cols >= unknowns.start) & (cols < unknowns.stop)
        self.square, self.rest = np.flatnonzero(inside & (rows >= 0)), np.flatnonzero(~inside & (rows >= 0))
        self.pattern = Pattern(rows[self.square], cols[self.square] - unknowns.start, self.shape[0])
        self.rest_places = rows[self.rest], cols[self.rest]

    def link(self, values: np.ndarray) -> Settle:
        coupling = assemble(*self.rest_places, values[self.rest], self.shape)
        return Settle(self.unknowns, self.pattern.factor(values[self.square]), coupling)


class Linearisation:
    """The derivatives of f and g.

    A variation covers the `places` of a point. Its `outer` entries are the time and the parameters.
    """

    def __init__(self, collocation: Collocation, varied: Sequence[int]) -> None:
        self.collocation, self.system = collocation, collocation.system
        system, count = self.system, len(collocation.tableau.nodes)
        first = system.parameter_places.start
        self.places = np.array([*range(first), *(first + index for index in varied)])
        self.width, self.outer = len(self.places), np.array([0, *range(first, len(self.places))])
        self.symbols = system.symbols[self.places.tolist()]
        self.states, self.algebraics = slice(1, 1 + system.differential), slice(1 + system.differential, first)
        # The trapezoidal rule has a stage at a step's start. Radau has none, and damps what is off there.
        self.has_stage_at_start = bool(collocation.tableau.nodes[0] == 0)
        self.clock = np.eye(1, self.width)[0]
        forcing = ca.jacobian(system.rhs, self.symbols[self.outer.tolist()])
        self.forcing_places = triplets(forcing)
        self.rows = np.concatenate([collocation.rows, self.forcing_places[0]])
        self.cols = np.concatenate([collocation.cols + 1, self.outer[self.forcing_places[1]]])
        # One point for each stage, and one for the step's start.
        self._inner = collocation.linearised.repeated(count + 1)
        self._forcing = Buffered(system.symbols, [forcing], count + 1)
        self._algebraic = _Implicit(self.rows - system.differential, self.cols, self.algebraics, self.width)
        self._gradients: dict[int, tuple[ca.SX, Buffered]] = {}

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(f, g), and its Jacobian's entries at `rows` and `cols`, with a row for each point."""
        rhs, entries = self._inner(points)
        return rhs.copy(), np.concatenate([entries, self._forcing(points)[0]], axis=1)

    def settle(self, point: np.ndarray) -> Settle:
        return self._algebraic.link(finite(self.evaluate(point)[1][0]))

    def start(self, point: np.ndarray, equations: Sequence[Relation]) -> Settle:
        """The initial equations and g = 0, for all unknowns."""
        system = self.system
        jacobian = ca.jacobian(column([r.residual for r in equations]), self.symbols)
        (rows, cols), states = triplets(jacobian), system.differential
        values = np.concatenate([self.evaluate(point)[1][0], Buffered(system.symbols, [jacobian])(point)[0]])
        rows = np.concatenate([np.where(self.rows < states, -1, self.rows), rows])
        return _Implicit(rows, np.concatenate([self.cols, cols]), system.moving, self.width).link(finite(values))

    def consistent(self, point: np.ndarray) -> np.ndarray:
        """The point with its algebraic unknowns solved again, or as it is if that fails."""
        solved = self.system.algebraic.solve(point) if self.system.size > self.system.differential else None
        return point if solved is None else solved

    def state_rates(self, point: np.ndarray) -> np.ndarray:
        return self.collocation.rhs(point)[0][0, : self.system.differential].copy()

    def rate(self, point: np.ndarray) -> np.ndarray:
        """The variation that following the DAE for a unit of time makes."""
        rate = self.clock.copy()
        rate[self.states] = self.state_rates(point)
        return self.settle(point).forward(rate)

    def gradient(self, expression: ca.SX, point: np.ndarray) -> tuple[float, np.ndarray]:
        """A scalar's value, and its derivatives by a variation's entries."""
        key = expression.element_hash()
        if key not in self._gradients:
            results = [ca.densify(expression), ca.densify(ca.gradient(expression, self.symbols))]
            self._gradients[key] = expression, Buffered(self.system.symbols, results)
        value, gradient = self._gradients[key][1](point)
        return float(value[0]), finite(gradient)


class Stages:
    """A step's stage equations X_i = x_0 + (t_1 - t_0) sum_j A_ij f(W_j), g(W_i) = 0, differentiated.

    It starts at the varied time t_0 and ends at the fixed time t_1. A `Slide` along `rate` frees its end.
    """

    def __init__(self, linearisation: Linearisation, step: Step) -> None:
        self.linearisation, self.step = linearisation, step
        collocation, system = linearisation.collocation, linearisation.system
        (nodes, matrix, _), states = collocation.tableau, system.differential
        points = np.tile(step.start, (len(nodes) + 1, 1))
        collocation.stage_points(step.start, step.end[0], step.stages, points[:-1])
        rhs, entries = linearisation.evaluate(points)
        self.steep = np.isinf(entries[:-1]).any(axis=0)
        entries, inner = finite(entries), len(collocation.rows)
        self.first_entries = entries[-1].copy()
        factors = collocation.factor(entries[:-1, :inner], step.length)
        self.singular = factors is None
        factors = factors or collocation.factor(entries[:-1, :inner], step.length, lenient=True)
        if factors is None:
            raise NoSolution(f"the equations are singular in the step from t = {step.start[0]:.9g}")
        self._factors, self._shape = factors, (len(nodes), system.size)
        # Columns for t_0, the parameters and t_1.
        forcing = np.zeros((*self._shape, len(linearisation.outer) + 1))
        forcing[:, *linearisation.forcing_places] = entries[:-1, inner:]
        forcing[:, :, -1] = forcing[:, :, 0] * nodes[:, None]
        forcing[:, :, 0] -= forcing[:, :, -1]
        rates = step.length * forcing[:, :states]
        rates[:, :, 0] -= rhs[:-1, :states]
        rates[:, :, -1] += rhs[:-1, :states]
        forcing[:, :states] = np.einsum("ij,jkl->ikl", matrix, rates)
        forcing[:, states:] *= -1
        self._forcing = forcing.reshape(-1, forcing.shape[2])

    @property
    def rate(self) -> np.ndarray:
        """The derivative of the step's end by its end time."""
        rate, system = self.linearisation.clock.copy(), self.linearisation.system
        rate[system.moving] = self._factors.solve(self._forcing[:, -1].copy()).reshape(self._shape)[-1]
        return rate

    def stages(self, variation: np.ndarray) -> np.ndarray:
        linearisation, shape = self.linearisation, (*self._shape, variation.shape[1])
        forcing = self._forcing[:, :-1] @ variation[linearisation.outer]
        forcing.reshape(shape)[:, : linearisation.system.differential] += variation[linearisation.states]
        return self._factors.solve(forcing).reshape(shape)

    def forward(self, variation: np.ndarray) -> np.ndarray:
        return self.ending(variation, self.stages(variation))

    def ending(self, variation: np.ndarray, stages: np.ndarray) -> np.ndarray:
        end = variation.copy()
        end[0], end[self.linearisation.system.moving] = 0, stages[-1]
        return end

    def backward(self, adjoint: np.ndarray) -> np.ndarray:
        linearisation, system = self.linearisation, self.linearisation.system
        seed = np.zeros((*self._shape, adjoint.shape[1]))
        seed[-1] = adjoint[system.moving]
        multipliers = self._factors.solve(seed.reshape(-1, adjoint.shape[1]), "T")
        start = adjoint.copy()
        start[: system.moving.stop] = 0
        start[linearisation.outer] += self._forcing[:, :-1].T @ multipliers
        start[linearisation.states] = multipliers.reshape(seed.shape)[:, : system.differential].sum(axis=0)
        return start


class Recomputed(NamedTuple):
    """`Stages` whose factors would take too much memory to keep."""

    linearisation: Linearisation
    step: Step

    def forward(self, variation: np.ndarray) -> np.ndarray:
        return Stages(*self).forward(variation)

    def backward(self, adjoint: np.ndarray) -> np.ndarray:
        return Stages(*self).backward(adjoint)
