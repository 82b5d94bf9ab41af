"""Exchanges initial conditions that the others imply, which a matching cannot see.

A steady start that is written for every cell repeats what a constraint among the states already says of some.
"""

import casadi as ca
import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from pyomo_daeo.graph.model import Model
from pyomo_daeo.graph.symbols import column, symbol_keys, triplets
from pyomo_daeo.integrate.structure.incidence import block_rows
from pyomo_daeo.modeling.reading.start.conditions import Condition, unknowns_of

IMPLIED = 1e-7
"""A condition is implied if the rows before it leave less of its gradient. The projection keeps half the digits."""


def exchange_implied(
    model: Model, chosen: list[Condition], others: list[ca.SX], spare: list[Condition], point: dict[int, float]
) -> list[Condition]:
    """As many conditions as were `chosen`, with `spare` ones in place of any that are implied at the `point`.

    The `others` hold in any case. Whatever is left out is still checked, so a needless exchange does no harm.
    """
    offered = chosen + spare
    gradients = _gradients(model, others + [condition.relation.residual for condition in offered], point)
    held, wanted = gradients[: -len(offered)], gradients[-len(offered) :].toarray().T
    try:
        projection = splu(block_array([[eye_array(len(wanted)), held.T], [held, None]], format="csc"))
    except RuntimeError:  # the equations themselves are singular at this point
        return chosen
    left = projection.solve(np.vstack([wanted, np.zeros((held.shape[0], len(offered)))]))[: len(wanted)]
    kept: list[Condition] = []
    for k, condition in enumerate(offered):
        if (size := np.linalg.norm(left[:, k])) > IMPLIED and len(kept) < len(chosen):
            left[:, k + 1 :] -= np.outer(left[:, k], left[:, k] @ left[:, k + 1 :]) / size**2
            kept.append(condition)
    return kept if len(kept) == len(chosen) else chosen


def _gradients(model: Model, residuals: list[ca.SX], point: dict[int, float]) -> csr_array:
    """Of the blocks, the equations and the `residuals`, by relative changes, each with a largest entry of 1."""
    stand_ins = [row for block in model.blocks for row in block_rows(block)]
    rows = stand_ins + [relation.residual for relation in model.equations + model.initial_equations] + residuals
    symbols = [u.symbol for u in unknowns_of(model)] + [symbol for block in model.blocks for symbol in block.results()]
    jacobian = ca.jacobian(column(rows), column(symbols))
    slopes, (row, col) = column(jacobian.nonzeros()), triplets(jacobian)
    arguments = [point.get(key, 1 + 0.5 * np.sin(k)) for k, key in enumerate(symbol_keys(slopes))]
    entries = ca.Function("slopes", [column(ca.symvar(slopes))], [slopes])(arguments).full().ravel()
    entries *= np.array([abs(point.get(symbol.element_hash(), 0.0)) or 1.0 for symbol in symbols])[col]
    is_unknown = (row < len(stand_ins)) | ~np.isfinite(entries)
    entries[is_unknown] = 1 + 0.5 * np.sin(np.flatnonzero(is_unknown) ** 2.0)
    matrix = csr_array((entries, (row, col)), shape=jacobian.shape)
    return csr_array(diags_array(1 / (abs(matrix).max(axis=1).toarray().ravel() + 1e-300)) @ matrix)
