"""Which unknowns a model's equations hold, as sparse matrices, and matchings in them."""

from collections.abc import Iterable, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from pyomo_daeo.graph.model import Embedded
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.numerics.bipartite import lightest_matching, matched_columns


def sparse(values: np.ndarray, rows: ArrayLike, cols: ArrayLike, shape: tuple[int, int]) -> csr_array:
    """SciPy's graph routines need 32-bit indices."""
    return csr_array((values, (np.asarray(rows, dtype=np.int32), np.asarray(cols, dtype=np.int32))), shape=shape)


def pattern(rows: Sequence[ca.SX], symbols: Sequence[ca.SX]) -> csr_array:
    """1 where a row depends on a symbol."""
    row, col = ca.jacobian_sparsity(column(rows), column(symbols)).get_triplet() if rows and symbols else ([], [])
    return sparse(np.ones(len(row)), row, col, (len(rows), len(symbols)))


def inputs_of(block: Embedded) -> list[ca.SX]:
    own = {symbol.element_hash() for symbol in block.results()}
    return [symbol for symbol in ca.symvar(column(block.expressions())) if symbol.element_hash() not in own]


def block_rows(block: Embedded) -> list[ca.SX]:
    """Stand-ins for the equations of a block, one for each result. Each holds the next, which keeps them together."""
    results, used = block.results(), ca.sum1(column(inputs_of(block))) if block.invertible else 0
    return [own + following + used for own, following in zip(results, results[1:] + results[:1], strict=True)]


def matching(matrix: csr_array) -> np.ndarray:
    """Each row's column in a largest matching, or -1."""
    if not matrix.nnz:
        return np.full(matrix.shape[0], -1)
    entries = matrix.tocoo()
    return matched_columns(entries.row, entries.col, matrix.shape)


def cheapest(costs: csr_array) -> np.ndarray:
    """Each row's column, or -1, in a largest matching of the least cost. The costs are whole and positive.

    With costs by row alone, it takes each row that is independent of the cheaper ones.
    """
    (height, width), entries = costs.shape, costs.tocoo()
    # A spare row for each column makes a full matching possible.
    spare, cols = np.full(width, 4 * entries.data.max(initial=1)), np.arange(width)
    rows, cols = np.append(entries.row, height + cols), np.append(entries.col, cols)
    found = np.full(height + width, -1)
    found[lightest_matching(cols, rows, np.append(entries.data, spare), (width, height + width))] = np.arange(width)
    return found[:height]


def by_row(matrix: csr_array, costs: np.ndarray) -> csr_array:
    entries = matrix.tocoo()
    return sparse(np.asarray(costs, dtype=float)[entries.row], entries.row, entries.col, matrix.shape)


def needed_rows(matrix: csr_array, matched: np.ndarray, rows: Iterable[int]) -> np.ndarray:
    """A mask of these rows, and of all that find a column which they hold, directly or not."""
    entries, count = matrix.tocoo(), len(matched)
    finder = finders(matched, matrix.shape[1])[entries.col]
    starts = np.fromiter(rows, dtype=int)
    tails = np.append(entries.row[finder >= 0], np.full(len(starts), count))
    graph = sparse(np.ones(len(tails)), tails, np.append(finder[finder >= 0], starts), (count + 1, count + 1))
    return np.isin(np.arange(count), breadth_first_order(graph, count, return_predecessors=False))


def finders(matched: np.ndarray, width: int) -> np.ndarray:
    """Each column's row, or -1."""
    rows = np.full(width, -1)
    rows[matched[matched >= 0]] = np.flatnonzero(matched >= 0)
    return rows


def open_columns(matrix: csr_array, matched: np.ndarray) -> np.ndarray:
    """A mask of the columns that the rows leave undetermined (Dulmage and Mendelsohn)."""
    rows = finders(matched, matrix.shape[1])
    return needed_rows(csr_array(matrix.T), rows, np.flatnonzero(rows < 0))
