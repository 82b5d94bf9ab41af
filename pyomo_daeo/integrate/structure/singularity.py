"""Which algebraic equations are singular at a point, for the message of a run that stops there."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from pyomo_daeo.errors import listing
from pyomo_daeo.integrate.structure.incidence import matching, needed_rows

LARGEST_PART = 1000
"""A part with more equations is not worth its singular values."""

FOLDING, DEPENDENT = 1e-3, 1e-11
"""Least singular values, by relative changes. Steps come to about the square root of their tolerance from a fold."""


def singularity(slopes: csr_array, sizes: np.ndarray, equations: list[str], names: list[str], culprits: set) -> str:
    """The cause in words, or nothing if the equations that the `culprits` need are regular.

    `slopes` is their Jacobian by the unknowns, of which the states come first. Those have `sizes` and `names`.
    """
    first, scaled = len(names) - len(equations), slopes @ diags_array(sizes)
    square = csr_array(diags_array(1 / (abs(scaled).sum(axis=1) + 1e-300)) @ scaled)[:, first:]
    if (matched := matching(structure := slopes[:, first:])).min() < 0 or not np.isfinite(square.data).all():
        return ""
    blamed = [row for row, col in enumerate(matched) if names[first + col] in culprits]
    labels = connected_components(structure[:, matched], connection="strong")[1]
    parts = (np.flatnonzero(labels == label) for label in np.unique(labels[needed_rows(structure, matched, blamed)]))
    least, rows, unknowns = FOLDING, "", ""
    for part in (part for part in parts if len(part) <= LARGEST_PART):
        left, values, right = np.linalg.svd(square[part][:, matched[part]].toarray())
        if values[-1] < least:
            least, rows = values[-1], _largest(left[:, -1], [equations[row] for row in part])
            unknowns = _largest(right[-1], [names[first + col] for col in matched[part]])
    if not rows:
        return ""
    if least < DEPENDENT:
        return (
            f"the equations {rows} are singular, and do not determine {unknowns}. If a constraint among the states "
            "hides in terms that cancel, write it out; if a factor is zero, use Expr_if"
        )
    return (
        f"{rows} cannot be solved for {unknowns} beyond this point, where two roots meet or the slope vanishes. "
        "If a flow has turned, write its square as F * abs(F)"
    )


def _largest(vector: np.ndarray, names: list[str]) -> str:
    weights = np.abs(vector)
    return listing((names[k] for k in np.argsort(-weights) if weights[k] >= 0.1 * weights.max()), 4)
