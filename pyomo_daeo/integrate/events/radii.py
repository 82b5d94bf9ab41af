"""The radii of an implicit part's unknowns on each piece of a path, also where its equations are singular.

Krawczyk's test cannot succeed where dg/dz is singular, as for z |z| = p at rest. There q is marked AS_COMPUTED, if it
satisfies the equations throughout but for rounding. A single equation may also have a *trap*, which is a bound: if g is
continuous within E of q, and has opposite signs at q - E and q + E throughout, a solution lies between and none leaves.
"""

import math

import numpy as np

from pyomo_daeo.bounds.cubics import load_column
from pyomo_daeo.bounds.rounding import EPSILON, down, up
from pyomo_daeo.bounds.taylor_models import OUTWARD, REST, Models, evaluate, spread
from pyomo_daeo.compiled import entry, kernel
from pyomo_daeo.integrate.events.krawczyk import (
    BOX,
    CONTRACTION,
    INVERSE,
    RADIUS,
    Layout,
    evaluate_residuals,
    is_regular,
    krawczyk,
)

# The test halves a piece down to this fraction. Beyond that, a better polynomial is the cheaper remedy.
FINEST = 1 / 32
AS_COMPUTED = -1.0
# A trap is sought from this radius on, whose fourth power does not underflow, or from rounding; and up to the last.
LEAST_TRAP, LARGEST_TRAP = 1e-70, 1e30


@kernel
def _holds_to_rounding(
    models: Models,
    layout: Layout,
    piece: np.ndarray,
    radii: np.ndarray,
    columns: np.ndarray,
    floor: np.ndarray,
    roundings: float,
) -> bool:
    """An input's rounding is at least that of its `floor`, since at rest it has no size of its own."""
    terms, sections = models.terms, layout.sections
    for slot in range(len(columns)):
        load_column(
            models, slot, piece, columns[slot], 0.5, 0.0, EPSILON * max(abs(piece[0, columns[slot]]), floor[slot])
        )
    evaluate(models, sections[0, 0, 0], sections[0, 0, 1])
    holds = evaluate(models, sections[0, 1, 0], sections[0, 1, 1])
    for i in range(len(layout.residuals)):
        layout.vectors[BOX, i] = roundings * terms[layout.residuals[i], REST]
    holds = holds and evaluate_residuals(models, layout, piece, radii, columns, 0.0, 1.0)
    for i in range(len(layout.residuals)):
        row = layout.residuals[i]
        holds = (
            holds and abs(terms[row, 0]) + spread(terms, row) + terms[row, REST] <= layout.vectors[BOX, i] < math.inf
        )
    return holds


@kernel
def _residual_beside(
    models: Models, layout: Layout, piece: np.ndarray, columns: np.ndarray, offset: float
) -> tuple[float, float]:
    """The range of g(p, q + offset) of one equation over a piece, once the p are modelled."""
    slot, terms, ranges = len(columns) - 1, models.terms, models.ranges
    load_column(models, slot, piece, columns[slot], 0.0, 1.0, 0.0)
    terms[slot, 0] += offset
    terms[slot, REST] = (terms[slot, REST] + EPSILON * abs(terms[slot, 0])) * OUTWARD
    ranges[slot, 0], ranges[slot, 1] = down(ranges[slot, 0] + offset), up(ranges[slot, 1] + offset)
    if not evaluate(models, layout.sections[0, 1, 0], layout.sections[0, 1, 1]):
        return -math.inf, math.inf
    return ranges[layout.residuals[0], 0], ranges[layout.residuals[0], 1]


@entry
def trap(models: Models, layout: Layout, piece: np.ndarray, radii: np.ndarray, columns: np.ndarray) -> float:
    """The radius of the one unknown on a piece, or inf."""
    evaluate_residuals(models, layout, piece, radii, columns, 0.0, 1.0)
    slot = len(columns) - 1
    radius = EPSILON * max(abs(piece[0, columns[slot]]), abs(piece[1, columns[slot]])) + LEAST_TRAP
    while radius <= LARGEST_TRAP:
        above = _residual_beside(models, layout, piece, columns, radius)
        below = _residual_beside(models, layout, piece, columns, -radius)
        if below[1] < 0 < above[0] or above[1] < 0 < below[0]:
            load_column(models, slot, piece, columns[slot], 0.0, 1.0, radius)
            return radius if evaluate(models, layout.sections[0, 1, 0], layout.sections[0, 1, 1]) else math.inf
        radius *= 4
    return math.inf


@entry
def enclose_solution(
    models: Models,
    layout: Layout,
    coefficients: np.ndarray,
    radii: np.ndarray,
    columns: np.ndarray,
    floor: np.ndarray,
    finest: float,
    roundings: float,
    may_cut: bool,
) -> None:
    """Fill in the `radii` of z on each piece, or AS_COMPUTED, or inf. `columns` are those of the inputs.

    The mark allows g so many `roundings`. If the caller `may_cut` a piece, it is given only where that cannot help.
    """
    size, width, warm = len(layout.residuals), 1.0, False
    given = len(columns) - size
    for piece in range(len(coefficients)):
        first, width, usable = 0.0, min(2 * max(width, finest), 1.0), True
        for slot in range(len(columns)):
            column = columns[slot]
            radii[piece, column] = radii[piece, column] if slot < given else 0.0
            for k in range(4):
                usable = usable and abs(coefficients[piece, k, column]) + radii[piece, column] < 1e300
        while usable and first < 1 and width >= finest:
            for i in range(0 if warm else size):
                for j in range(size):
                    layout.matrices[INVERSE, i, j] = layout.matrices[CONTRACTION, i, j] = 0.0
            warm = krawczyk(models, layout, coefficients[piece], radii[piece], columns, first, width)
            first, width = (first + width, width) if warm else (first, 0.5 * width)
            for i in range(size if warm else 0):
                radii[piece, columns[given + i]] = max(radii[piece, columns[given + i]], layout.vectors[RADIUS, i])
        radius = math.inf
        if (
            usable
            and first < 1
            and _holds_to_rounding(models, layout, coefficients[piece], radii[piece], columns, floor, roundings)
            and not (may_cut and is_regular(models, layout, coefficients[piece], radii[piece], columns))
        ):
            radius = AS_COMPUTED
        for i in range(size if first < 1 else 0):
            radii[piece, columns[given + i]] = radius
