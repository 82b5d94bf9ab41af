"""One block of the algebraic equations, solved and enclosed along a path. Blocks of equal shape share their tapes."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.bounds.floats import compute_rows
from pyomo_daeo.bounds.taylor_models import REST, Models, models_of
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.entropy import jacobian, may_hold_entropy, regroup_entropy
from pyomo_daeo.graph.forms import form_of
from pyomo_daeo.graph.listing import Listing
from pyomo_daeo.graph.symbols import column, dense, entry_keys, triplets
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.integrate.events.joined_branches import with_branches_joined
from pyomo_daeo.integrate.events.krawczyk import Layout
from pyomo_daeo.integrate.events.radii import AS_COMPUTED, FINEST, enclose_solution, trap
from pyomo_daeo.numerics.factors import determined_by
from pyomo_daeo.numerics.newton import Solve, newton

# The test inverts a dense matrix in each step, which for more unknowns takes over a second.
MAX_UNKNOWNS = 1000
MAX_ITERATIONS = 16
# Along a direction in which the equations are WEAK, removing a residual of NOISE would roughen a smooth polynomial.
WEAK, NOISE = 1e-6, 1e-13
# The multiples of the rounding error that singular equations may be off by: some 1e-10 of their terms if they are a
# block's own or get a trap, and 1e-13 if a condition takes their computed solution for the exact one.
ROUNDINGS, FEW_ROUNDINGS = 2.0**16, 2.0**5


class Pieces(NamedTuple):
    """Of a path: its `coefficients`, the `radii` to fill in, and a least size for each column."""

    coefficients: np.ndarray
    radii: np.ndarray
    floor: np.ndarray


class Form(tuple):
    """The form of a `function`, as a key."""

    function: ca.Function
    holds_logarithm: bool


def _form_of(expression: ca.SX, symbols: ca.SX) -> Form:
    form = Form(form_of(listing := Listing([expression], symbols)))
    form.function, form.holds_logarithm = listing.function, listing.holds(ca.OP_LOG)
    return form


class Shape:
    """Equations g(p, z) = 0 in symbols of their own, with a value put in for each flag among the p."""

    def __init__(self, form: Form, size: int, flags: tuple[float | None, ...]) -> None:
        self.given, self.unknowns = ca.SX.sym("p", form.function.numel_in(0) - size), ca.SX.sym("z", size)
        given = self.given.nonzeros()
        for place, flag in enumerate(flags, len(given) - len(flags)):
            given[place] = given[place] if flag is None else flag
        self.residuals, differentiate = dense(form.function(column([*given, self.unknowns]))), ca.jacobian
        if form.holds_logarithm and may_hold_entropy(self.residuals):
            self.residuals, differentiate = regroup_entropy(self.residuals), jacobian
        self.jacobian = differentiate(self.residuals, self.unknowns)

    @cached_property
    def lowered(self) -> tuple[Tape, np.ndarray] | None:
        """The tape and the Jacobian's entries, or None if the equations cannot be bounded."""
        if self.unknowns.numel() > MAX_UNKNOWNS:
            return None
        try:
            tape = lower(self.given, self.unknowns, [self.residuals, ca.vec(self.jacobian.nz[:])])
        except ModelError:
            return None
        return tape, np.column_stack([tape.outputs[1], *triplets(self.jacobian)]).astype(np.int32)


_shape = lru_cache(maxsize=256)(Shape)


class Scratch:
    """What one run needs to work with a shape."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape

    @cached_property
    def bundles(self) -> tuple[Models, Layout] | None:
        if self.shape.lowered is None:
            return None
        (tape, entries), size = self.shape.lowered, self.shape.unknowns.numel()
        arrays = np.zeros((size, REST + 1)), np.zeros((3, size, size)), np.zeros((4, size))
        return models_of(tape), Layout(tape.sections, tape.outputs[0].ravel(), entries, *arrays)


class ImplicitPart:
    """Equations for the places `found` of a point. They read the places `inputs`, which end with those.

    Places from `first_constant` on hold parameters and modes. One that is 0 or 1 is a *flag*: it may choose
    between branches, of which the idle one need not even be defined, so it is put into the equations.
    """

    # Whether it holds a block's own equations. Where those are singular, the computed solution is the tracked one.
    is_tracked = False
    # The condition of each switch of the model, by the key of its symbol.
    conditions: Mapping[int, ca.SX] = {}

    def __init__(
        self, residuals: ca.SX, unknowns: ca.SX, place: dict[int, int], first_constant: int, scratch: dict
    ) -> None:
        own = set(entry_keys(unknowns))
        given = [symbol for symbol in ca.symvar(residuals) if symbol.element_hash() not in own]
        given.sort(key=lambda symbol: place[symbol.element_hash()] >= first_constant)
        self._symbols, self._residuals, self._scratch = column([*given, unknowns]), residuals, scratch
        self.inputs = np.array([place[key] for key in entry_keys(self._symbols)], dtype=np.int64)
        self.found = self.inputs[len(given) :]
        self._constants = np.flatnonzero(self.inputs >= first_constant)

    @cached_property
    def _form(self) -> Form:
        return _form_of(self._residuals, self._symbols)

    @cached_property
    def _joined_form(self) -> Form:
        return _form_of(with_branches_joined(self._residuals, self._symbols[-1], self.conditions), self._symbols)

    def _in_mode(self, values: np.ndarray, columns: np.ndarray, form: Form | None = None) -> Scratch:
        flags = tuple(value if value in (0, 1) else None for value in values[columns[self._constants]].tolist())
        if (key := (form or self._form, len(self.found), flags)) not in self._scratch:
            self._scratch[key] = Scratch(_shape(*key))
        return self._scratch[key]

    def can_bound(self, values: np.ndarray, columns: np.ndarray) -> bool:
        return self._in_mode(values, columns).bundles is not None

    def enclose(self, pieces: Pieces, columns: np.ndarray, needs_bounds: bool = False) -> None:
        """Fill in the radii of the unknowns on pieces in one mode, or inf. `columns` are where the inputs are."""
        if self.is_tracked:
            self._fill(pieces, columns, FINEST, ROUNDINGS, may_cut=False)
        elif needs_bounds and len(self.found) == 1:
            self._fill(pieces, columns, FINEST, ROUNDINGS, may_cut=False)
            self._trap(pieces, columns)
        else:
            self._fill(pieces, columns, FINEST, FEW_ROUNDINGS, may_cut=True)

    def _trap(self, pieces: Pieces, columns: np.ndarray) -> None:
        coefficients, radii, _ = pieces
        for k in np.flatnonzero(radii[:, columns[-1]] == AS_COMPUTED):
            bundles = self._in_mode(coefficients[0, 0], columns, self._joined_form).bundles
            radii[k, columns[-1]] = np.inf if bundles is None else trap(*bundles, coefficients[k], radii[k], columns)

    def take_as_computed(self, pieces: Pieces, columns: np.ndarray, is_instant: bool) -> None:
        """Mark the radii AS_COMPUTED if the polynomials satisfy the equations but for rounding, and else inf.

        No polynomial can follow a trace that changes tenfold within an instant. There a block has floors too.
        """
        roundings = ROUNDINGS if self.is_tracked else FEW_ROUNDINGS
        self._fill(pieces, columns, math.inf, roundings, may_cut=False, is_instant=is_instant)

    def _fill(
        self,
        pieces: Pieces,
        columns: np.ndarray,
        finest: float,
        roundings: float,
        may_cut: bool,
        is_instant: bool = False,
    ) -> None:
        coefficients, radii, floor = pieces
        if (bundles := self._in_mode(coefficients[0, 0], columns).bundles) is None:
            radii[:, columns[-len(self.found) :]] = np.inf
        else:
            least = np.zeros(len(columns)) if self.is_tracked and not is_instant else floor[columns]
            enclose_solution(*bundles, coefficients, radii, columns, least, finest, roundings, may_cut)

    def solve(self, points: np.ndarray, columns: np.ndarray) -> None:
        """Improve the unknowns in each row by Newton's method. Nothing rests on its success but the radii's size."""
        if (lowered := self._in_mode(points[0], columns).shape.lowered) is None:
            return
        (tape, entries), size = lowered, len(self.found)
        inputs, numbers = np.ascontiguousarray(points[:, columns]), tape.values[:, 0].copy()
        slots = np.append(tape.outputs[0], entries[:, 0])
        results, matrices = np.empty((len(points), len(slots))), np.zeros((len(points), size, size))

        def residual(unknowns: np.ndarray) -> np.ndarray:
            inputs[:, -size:] = unknowns
            compute_rows(tape.code, numbers, inputs, slots, results)
            return results[:, :size].copy()

        def factorise(unknowns: np.ndarray) -> Solve:
            matrices[:, entries[:, 1], entries[:, 2]] = results[:, size:]
            return partial(_newton_steps, matrices, np.abs(unknowns).max(axis=0))

        def has_converged(unknowns: np.ndarray, step: np.ndarray) -> bool | None:
            # The next step would be about the square of this one.
            return (
                bool((np.abs(step) <= 1e-9 * np.abs(unknowns).max(axis=0) + 1e-14 * np.abs(step).max()).all()) or None
            )

        start = points[:, columns[-size:]]
        points[:, columns[-size:]] = newton(start, residual, factorise, MAX_ITERATIONS, test_step=has_converged)[0]


def _newton_steps(matrices: np.ndarray, sizes: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The step at each of several nodes, for unknowns of these sizes."""
    matrices, residuals = (np.where(np.isfinite(each), each, 0.0) for each in (matrices, residuals))
    terms = np.abs(matrices * sizes).max(axis=2, keepdims=True)
    terms[terms < 1e-150] = 1.0
    columns = np.abs(matrices / terms).max(axis=1, keepdims=True).clip(1e-150)
    scaled, misfits = matrices / terms / columns, residuals[:, :, None] / terms
    if not np.isfinite(scaled).all():  # an unknown has blown up
        return np.zeros(residuals.shape)
    inverses = np.linalg.inv(scaled) if np.linalg.slogdet(scaled)[0].all() else None
    if inverses is not None and np.abs(inverses).max() < 1 / WEAK:
        steps = inverses @ misfits
    else:
        left, gains, right = np.linalg.svd(scaled)
        shares, gains = left.swapaxes(1, 2) @ misfits, gains[:, :, None]
        shares -= np.where(gains < WEAK, shares.clip(-NOISE, NOISE), 0.0)
        steps = right.swapaxes(1, 2) @ (shares / np.where(gains > 1e-16, gains, np.inf))
    # Equations among zeros that hold keep them zero, where the inverse would leave rounding errors.
    links, steps = np.abs(matrices).max(axis=0) > 0, steps[:, :, 0] / columns[:, 0]
    closed = np.flatnonzero((np.abs(residuals).max(axis=0) == 0) & (links @ sizes == 0))
    steps[:, determined_by(np.array(links.nonzero(), np.int64).tobytes(), closed.astype(np.int64).tobytes())] = 0.0
    return steps
