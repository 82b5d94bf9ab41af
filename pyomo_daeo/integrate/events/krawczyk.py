"""Krawczyk's test along a path: how far the solution z of g(p(t), z) = 0 can be from its polynomial q(t).

With C near the inverse Jacobian, b >= |C g(p, q)| and M >= |I - C dg/dz| throughout a span and within E of q,
b + M E < E shows that at each time there is exactly one solution within E of q, and that it is within b + M E.
Taylor models in time give b and M.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyomo_daeo.bounds.cubics import load_column
from pyomo_daeo.bounds.interval import BROKEN, enclose
from pyomo_daeo.bounds.rounding import EPSILON
from pyomo_daeo.bounds.taylor_models import OUTWARD, REST, ZERO, Models, evaluate, plus_multiple, spread, spread_of
from pyomo_daeo.compiled import kernel
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrices, FloatMatrix
from pyomo_daeo.search.small_matrices import invert, midpoint_radius

INVERSE, CONTRACTION, SPARE = range(3)
DEFECT, BOX, TRIAL, RADIUS = range(4)
# Keeps the inequality strict for an unknown that is exactly right. Its square does not underflow.
LEAST_RADIUS = 1e-140
# Radii are sharp if, in the mean, their defects make up this share of them.
SHARP = 0.5


@dataclass(frozen=True, eq=False)
class Layout(Bundle):
    """Where a tape has g and the nonzeros of dg/dz, as rows (slot, row, column); and scratch.

    The tape's inputs are p and then z. Its groups are g and dg/dz.
    """

    sections: Annotated[np.ndarray, np.int32, 3]
    residuals: Annotated[np.ndarray, np.int32, 1]
    entries: Annotated[np.ndarray, np.int32, 2]
    defects: FloatMatrix
    matrices: FloatMatrices
    vectors: FloatMatrix


@kernel
def _bound_defects(layout: Layout) -> None:
    """DEFECT >= |C g|."""
    size, inverse, defects = len(layout.residuals), layout.matrices[INVERSE], layout.defects
    for i in range(size):
        total, rest = ZERO, 0.0
        for j in range(size):
            if inverse[i, j] != 0:
                total = plus_multiple(total, inverse[i, j], defects, j)
                rest += abs(inverse[i, j]) * defects[j, REST]
        layout.vectors[DEFECT, i] = (abs(total[0]) + spread_of(total) + rest) * (OUTWARD + size * EPSILON)


@kernel
def _linearise(models: Models, layout: Layout) -> bool:
    """Find INVERSE and CONTRACTION from the Jacobian's models. False if it is singular."""
    size, terms, entries = len(layout.residuals), models.terms, layout.entries
    inverse, contraction, spare = layout.matrices[INVERSE], layout.matrices[CONTRACTION], layout.matrices[SPARE]
    for i in range(size):
        for j in range(size):
            spare[i, j] = contraction[i, j] = 0.0
    for e in range(len(entries)):
        spare[entries[e, 1], entries[e, 2]] = terms[entries[e, 0], 0]
    if not invert(spare, inverse, size):
        return False
    for i in range(size):
        e = 0
        for j in range(size):
            total, rest = ZERO, 0.0  # one entry of C dg/dz; the entries come by column
            while e < len(entries) and entries[e, 2] == j:
                slot, weight = entries[e, 0], inverse[i, entries[e, 1]]
                e += 1
                if weight != 0:
                    total = plus_multiple(total, weight, terms, slot)
                    rest += abs(weight) * _doubt(terms, slot, size)
            middle = total[0] - (1.0 if i == j else 0.0)
            contraction[i, j] = (abs(middle) + spread_of(total) + rest) * (OUTWARD + size * EPSILON)
    return True


@kernel
def _linearise_plainly(models: Models, layout: Layout) -> bool:
    """The same from the Jacobian's intervals, for the inputs' ranges. False also if g may have a kink."""
    size, ranges, entries, sections = len(layout.residuals), models.ranges, layout.entries, layout.sections
    inverse, contraction, spare = layout.matrices[INVERSE], layout.matrices[CONTRACTION], layout.matrices[SPARE]
    if enclose(models.code, sections[0, 1, 0], sections[0, 1, 1], ranges) >= BROKEN:
        return False
    enclose(models.code, sections[1, 1, 0], sections[1, 1, 1], ranges)
    for i in range(size):
        for j in range(size):
            spare[i, j] = 0.0
    for e in range(len(entries)):
        spare[entries[e, 1], entries[e, 2]] = 0.5 * ranges[entries[e, 0], 0] + 0.5 * ranges[entries[e, 0], 1]
    if not invert(spare, inverse, size):
        return False
    for i in range(size):
        for j in range(size):
            spare[i, j], contraction[i, j] = -1.0 if i == j else 0.0, (size + 2) * EPSILON if i == j else 0.0
    for e in range(len(entries)):
        middle, doubt = midpoint_radius(ranges[entries[e, 0], 0], ranges[entries[e, 0], 1])
        doubt += (size + 2) * EPSILON * abs(middle)
        for i in range(size):
            spare[i, entries[e, 2]] += inverse[i, entries[e, 1]] * middle
            contraction[i, entries[e, 2]] += abs(inverse[i, entries[e, 1]]) * doubt
    for i in range(size):
        for j in range(size):
            contraction[i, j] = (abs(spare[i, j]) + contraction[i, j]) * (OUTWARD + size * EPSILON)
    return True


@kernel
def _doubt(terms: np.ndarray, slot: int, count: int) -> float:
    """A model's remainder, with its share of the rounding in a weighted sum of `count` models."""
    return terms[slot, REST] + (count + 2) * EPSILON * (abs(terms[slot, 0]) + spread(terms, slot))


@kernel
def _contracts(layout: Layout) -> bool:
    """Look for a TRIAL with RADIUS = DEFECT + CONTRACTION TRIAL < TRIAL."""
    size, vectors, contraction = len(layout.residuals), layout.vectors, layout.matrices[CONTRACTION]
    for i in range(size):
        vectors[RADIUS, i] = vectors[DEFECT, i]
    for _ in range(24):
        for i in range(size):
            vectors[TRIAL, i] = 1.25 * vectors[RADIUS, i] + LEAST_RADIUS
        inside = True
        for i in range(size):
            total = vectors[DEFECT, i] + 0.5 * LEAST_RADIUS
            for j in range(size):
                total += contraction[i, j] * vectors[TRIAL, j]
            vectors[RADIUS, i] = total * (OUTWARD + size * EPSILON)
            inside = inside and vectors[RADIUS, i] < vectors[TRIAL, i]
        if inside:
            return True
    return False


@kernel
def _load_defects(models: Models, layout: Layout) -> bool:
    """Copy the residuals' models. Returns whether all are exactly zero."""
    size, exact = len(layout.residuals), True
    for i in range(size):
        for k in range(REST):
            layout.defects[i, k] = models.terms[layout.residuals[i], k]
        layout.defects[i, REST] = _doubt(models.terms, layout.residuals[i], size)
        exact = exact and layout.defects[i, REST] == 0 and layout.defects[i, 0] == 0
    return exact


@kernel
def _model_jacobian(models: Models, layout: Layout) -> bool:
    """Find INVERSE and CONTRACTION for the inputs' models. False if g is not continuous, or dg/dz is singular."""
    if not evaluate(models, layout.sections[0, 1, 0], layout.sections[0, 1, 1]):
        return False
    evaluate(models, layout.sections[1, 1, 0], layout.sections[1, 1, 1])
    return _linearise(models, layout)


@kernel
def _is_inside(layout: Layout) -> bool:
    inside = True
    for i in range(len(layout.residuals)):
        inside = inside and layout.vectors[TRIAL, i] <= layout.vectors[BOX, i]
    return inside


@kernel
def _is_sharp(layout: Layout) -> bool:
    """Whether the radii are mostly their defects, so that a better Jacobian would gain little."""
    surplus = 0.0
    for i in range(len(layout.residuals)):
        if layout.vectors[DEFECT, i] > 0:
            surplus += layout.vectors[DEFECT, i] / layout.vectors[RADIUS, i] - SHARP
    return surplus >= 0


@kernel
def _clear_exact(layout: Layout) -> None:
    """An unknown without a defect, whose error depends on no other, has none: a decision on its bound, say."""
    size = len(layout.residuals)
    for i in range(size):
        others = layout.vectors[DEFECT, i]
        for j in range(size):
            others += 0.0 if i == j else layout.matrices[CONTRACTION, i, j]
        if others == 0:
            layout.vectors[RADIUS, i] = 0.0


@kernel
def evaluate_residuals(
    models: Models,
    layout: Layout,
    piece: np.ndarray,
    radii: np.ndarray,
    columns: np.ndarray,
    first: float,
    width: float,
) -> bool:
    """Model g(p, q) on a part of a piece. Returns whether it is continuous there."""
    given, sections = len(columns) - len(layout.residuals), layout.sections
    for slot in range(len(columns)):
        radius = max(radii[columns[slot]], 0.0) if slot < given else 0.0
        load_column(models, slot, piece, columns[slot], first, width, radius)
    evaluate(models, sections[0, 0, 0], sections[0, 0, 1])
    return evaluate(models, sections[0, 1, 0], sections[0, 1, 1])


@kernel
def krawczyk(
    models: Models,
    layout: Layout,
    piece: np.ndarray,
    radii: np.ndarray,
    columns: np.ndarray,
    first: float,
    width: float,
) -> bool:
    """Put the RADIUS for a part of a piece. The matrices of the last test suggest the BOX to try."""
    size, sections, vectors = len(layout.residuals), layout.sections, layout.vectors
    given, continuous = len(columns) - size, evaluate_residuals(models, layout, piece, radii, columns, first, width)
    for i in range(size):
        vectors[RADIUS, i] = 0.0
    if _load_defects(models, layout) or not continuous:
        return continuous
    evaluate(models, sections[1, 0, 0], sections[1, 0, 1])
    _bound_defects(layout)
    holds = _contracts(layout)
    for i in range(size):
        vectors[BOX, i] = 0.0
    # The Jacobian's intervals cost a fraction of its models, and on short pieces they serve as well.
    for attempt in range(4):
        for i in range(size):
            vectors[BOX, i] = 3 * vectors[TRIAL, i] if holds else vectors[BOX, i]
            load_column(models, given + i, piece, columns[given + i], first, width, vectors[BOX, i])
        holds = _model_jacobian(models, layout) if attempt else _linearise_plainly(models, layout)
        if holds:
            _bound_defects(layout)
            holds = _contracts(layout)
        if holds and _is_inside(layout) and (attempt > 0 or _is_sharp(layout)):
            _clear_exact(layout)
            return True
        if attempt and not holds:
            return False
    return False


@kernel
def is_regular(models: Models, layout: Layout, piece: np.ndarray, radii: np.ndarray, columns: np.ndarray) -> bool:
    """Whether dg/dz stays regular along q itself, and the test holds at the middle. Then it may hold on parts."""
    sections = layout.sections
    evaluate_residuals(models, layout, piece, radii, columns, 0.0, 1.0)
    evaluate(models, sections[1, 0, 0], sections[1, 0, 1])
    evaluate(models, sections[1, 1, 0], sections[1, 1, 1])
    for i in range(len(layout.residuals)):
        layout.vectors[DEFECT, i] = 0.0
    return (
        _linearise(models, layout) and _contracts(layout) and krawczyk(models, layout, piece, radii, columns, 0.5, 0.0)
    )
