"""Setting up the compiled search for one kind of phase, and running it."""

import casadi as ca
import numpy as np

from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.thermo.models.terms import Terms
from pyomo_daeo.thermo.simplex import loop
from pyomo_daeo.thermo.simplex.surface import BOXES, FACTORS, POINT, SCALARS, SIZES, VECTORS, Surface

# The compiled loop returns after this many boxes, so that Python sees Ctrl-C.
SLICE = 2000
# The stack has room for so many splits of each axis.
DEPTH = 64


class SimplexSearch:
    """For a potential's `terms` and its range of `packings`, in the `symbols` (T, P, packing)."""

    def __init__(self, terms: Terms, packings: ca.SX, symbols: tuple[ca.SX, ca.SX, ca.SX]) -> None:
        size, (T, P, packing) = len(terms.sizes), symbols
        mu = ca.SX.sym("mu", size)
        quadratic = ca.SX(size, size) if terms.quadratic is None else ca.tril2symm(ca.tril(terms.quadratic))
        groups = [ca.vertcat(packings, term_data(terms)), ca.horzcat(terms.linear - mu, quadratic)]
        tape = lower(ca.vertcat(mu, T, P), packing, [*groups, _bend(terms.sizes, terms.linear, quadratic, packing)])
        self._surface = surface_of(terms, tape, *tape.outputs)

    def prove(
        self, mu: np.ndarray, T: float, P: float, gap: float, max_boxes: int
    ) -> tuple[bool, np.ndarray | None, int]:
        """Return whether the distance is >= -gap everywhere, (amounts, packing) where it is not, and the boxes."""
        surface, outcome, boxes = self._surface, loop.PAUSED, 0
        surface.counts[BOXES] = 0
        while outcome == loop.PAUSED and boxes < max_boxes:
            outcome = loop.search(
                surface, np.ascontiguousarray(mu), float(T), float(P), gap, min(boxes + SLICE, max_boxes)
            )
            boxes = surface.counts.item(BOXES)
        return outcome == loop.PROVED, surface.vectors[POINT].copy() if outcome == loop.LOWER else None, boxes


def term_data(terms: Terms) -> ca.SX:
    """A column of each term's weights, and then its values or zeros."""
    zeros = ca.SX(len(terms.sizes), 1)
    return column(
        [each for _, weights, values in terms.others for each in (weights, zeros if values is None else values)]
    )


def surface_of(terms: Terms, tape: Tape, fixed: np.ndarray, polynomial: np.ndarray, bend: np.ndarray) -> Surface:
    """Fresh scratch, given the slots of two packings and the `term_data`, of (linear, quadratic) and of the bend."""
    size, count = len(terms.sizes), len(terms.others)
    surface = Surface(
        tape.code,
        tape.sections,
        tape.values.copy(),
        fixed[:2, 0].copy(),
        fixed[2:, 0].reshape(count, 2, size).copy(),
        polynomial[:, 0].copy(),
        polynomial[:, 1:].copy(),
        bend.ravel(),
        np.array([term.values is not None for term in terms.others], dtype=bool),
        terms=np.zeros((count, SCALARS + 1, max(size, 4))),
        vectors=np.zeros((VECTORS, size + 1)),
        matrices=np.zeros((3, size + 1, size + 2)),
        stack=np.zeros((DEPTH * (size + 1), 4, size + 2)),
        counts=np.zeros(2, dtype=np.int64),
    )
    surface.vectors[SIZES, :size] = terms.sizes
    for rows, term in zip(surface.terms, terms.others, strict=True):
        rows[FACTORS, :size] = term.factors
    return surface


def _bend(sizes: np.ndarray, linear: ca.SX, quadratic: ca.SX, packing: ca.SX) -> ca.SX:
    """The most that the potential's second derivative in the packing can be: on the slice it is a mean of these."""
    if not ca.depends_on(ca.horzcat(linear, quadratic), packing):
        return ca.SX(0)
    rows, columns = np.tril_indices(len(sizes))
    entries = ca.vertcat(linear, ca.vec(quadratic)[(rows * len(sizes) + columns).tolist()])
    second, scales = ca.densify(ca.jacobian(ca.jacobian(entries, packing), packing)), ca.SX(sizes)
    pairs = second[len(sizes) :] / scales[rows.tolist()] / scales[columns.tolist()]
    return ca.mmax(second[: len(sizes)] / scales) + ca.mmax(pairs) / 2
