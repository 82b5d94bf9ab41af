"""Adding up coefficients with their terms in sight, so that what cancels but for rounding is zero and breaks no tie."""

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.linear_program.tolerances import NOISE
from pyomo_daeo.graph.entropy import additive_terms
from pyomo_daeo.graph.folding import fold, rebuilt
from pyomo_daeo.graph.symbols import column, entry_keys

# The nodes of a number times a symbol, in which nothing can cancel.
ONE_TERM = 3


def without_noise(sums: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
    """Zero for each sum that is within the rounding of its terms, whose magnitudes add up to its size."""
    return np.where(np.abs(sums) < NOISE * sizes, 0.0, sums)


def prices_of(objective: ca.SX, decisions: ca.SX) -> ca.SX:
    """The dense gradient. A symbol stands for the factor 1, or CasADi would add up the numbers unseen."""
    unit = ca.SX.sym("unit")
    prices = ca.gradient(unit * objective, decisions)
    entries = prices.nonzeros()
    if sums := [k for k, entry in enumerate(entries) if ca.n_nodes(entry) > ONE_TERM]:
        known = {unit.element_hash(): (ca.SX(1), 1.0)}
        prices.nz[sums] = column([price for price, _ in fold([entries[k] for k in sums], known, _added_up)])
    return ca.densify(ca.substitute(prices, unit, ca.SX(1)))


def _added_up(node: ca.SX, operands: list[tuple[ca.SX, float]]) -> tuple[ca.SX, float]:
    """The node with new operands and, if it is a number, the size of its terms."""
    if not operands:
        return node, abs(float(node)) if node.is_constant() else 0.0
    (values, sizes), op = zip(*operands, strict=True), node.op()
    node = rebuilt(node, list(values))
    if not node.is_constant():
        return node, 0.0
    if op in (ca.OP_ADD, ca.OP_SUB):
        return ca.SX(float(without_noise(np.array(float(node)), sum(sizes)))), sum(sizes)
    growth = max(size / abs(float(value)) if size and not value.is_zero() else 1.0 for value, size in operands)
    return node, growth * abs(float(node))


def split_drivers(entries: ca.SX) -> tuple[ca.SX, np.ndarray]:
    """Drivers d and weights W with entries = W d. Entries that share a term share its driver, so it cancels exactly."""
    return split_with_sizes(entries)[:2]


def split_with_sizes(entries: ca.SX) -> tuple[ca.SX, np.ndarray, np.ndarray]:
    """The drivers, the weights, and the sum of the magnitudes of each weight's terms."""
    symbols = column(ca.symvar(entries))
    varying = np.flatnonzero(ca.which_depends(entries, symbols, 1, True)) if symbols.numel() else np.zeros(0, int)
    constant = np.setdiff1d(np.arange(entries.numel()), varying)
    drivers, places, found = [ca.SX(1)], dict[int, int](), []
    for row, entry in zip(varying, ca.cse(entries[varying.tolist(), 0]).nonzeros(), strict=True):
        for weight, term in additive_terms(ca.SX(entry)):
            if term.is_constant():
                found.append((row, 0, weight * float(term)))
                continue
            if (key := entry_keys(term)[0]) not in places:
                places[key] = len(drivers)
                drivers.append(term)
            found.append((row, places[key], weight))
    weights = np.zeros((entries.numel(), len(drivers)))
    weights[constant, 0] = ca.evalf(entries[constant.tolist(), 0]).full().ravel()
    sizes = np.zeros(weights.shape)
    sizes[:, 0] = np.abs(weights[:, 0])
    for row, place, weight in found:
        weights[row, place] += weight
        sizes[row, place] += abs(weight)
    summed = tuple(np.array([each[side] for each in found], int) for side in (0, 1))
    weights[summed] = without_noise(weights[summed], sizes[summed])
    return column(drivers), weights, sizes
