"""A small linear program over a box, solved in plain floating point. It only suggests multipliers."""

import math

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.workspace import SCRATCH, Work

DUAL = SCRATCH
ROWS, TABLEAU = range(2)


@kernel
def _pivot(tableau: np.ndarray, rows: int, columns: int, row: int, col: int) -> None:
    scale = 1 / tableau[row, col]
    for k in range(columns):
        tableau[row, k] *= -scale
    tableau[row, col] = scale
    for r in range(rows):
        factor = tableau[r, col]
        if r != row and factor != 0:
            tableau[r, col] = 0.0
            for k in range(columns):
                tableau[r, k] += factor * tableau[row, k]


@kernel
def dual_simplex(work: Work, count: int, axes: int) -> None:
    """Put weights for the ROWS into DUAL: the optimal multipliers, or a certificate of infeasibility.

    Each row of the tableau gives the cost or a slack in terms of variables x in [0, 2], which measure the
    distance from the corner that is best without constraints.
    """
    rows, tableau, label = work.matrices[ROWS], work.matrices[TABLEAU], work.order
    height = count + axes
    for r in range(height):
        size = 0.0
        tableau[r, axes] = -rows[r, axes] if r < count else 2.0
        for i in range(axes):
            direction = 1.0 if rows[0, i] >= 0 else -1.0
            if r < count:
                tableau[r, i] = rows[r, i] * (direction if r == 0 else -direction)
                tableau[r, axes] += rows[r, i] * direction
            else:
                tableau[r, i] = -1.0 if r - count == i else 0.0
            size += abs(tableau[r, i])
            label[1, i] = -1
        work.vectors[DUAL + 1, r] = 1 / size if size > 0 else 1.0
        for i in range(axes + 1):
            tableau[r, i] *= work.vectors[DUAL + 1, r]
        label[0, r] = r if r < count else -1
    source = 0
    for _ in range(4 * height):
        row, worst = -1, -1e-12
        for r in range(1, height):
            if tableau[r, axes] < worst:
                row, worst = r, tableau[r, axes]
        if row < 0:
            break
        col, best = -1, math.inf
        for i in range(axes):
            if tableau[row, i] > 1e-11 and tableau[0, i] / tableau[row, i] < best:
                col, best = i, tableau[0, i] / tableau[row, i]
        if col < 0:
            source = row
            break
        _pivot(tableau, height, axes + 1, row, col)
        label[0, row], label[1, col] = label[1, col], label[0, row]
    for r in range(count):
        work.vectors[DUAL, r] = work.vectors[DUAL + 1, r] if r == label[0, source] else 0.0
    for i in range(axes):
        weight = tableau[0, i] if source == 0 else -tableau[source, i]
        if label[1, i] > 0 and weight > 0:
            work.vectors[DUAL, label[1, i]] = weight * work.vectors[DUAL + 1, label[1, i]]
