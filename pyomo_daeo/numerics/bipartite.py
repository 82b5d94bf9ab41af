"""Matchings of a sparse pattern's rows to its columns."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow, min_weight_full_bipartite_matching


def matched_columns(rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each row's column, or -1, for the entries at `rows` and `cols`.

    It is a flow of unit capacities. SciPy's `maximum_bipartite_matching` did not finish on a column of 40 trays, and
    NetworkX's recurses along long chains.
    """
    height, width = shape
    source, sink = height + width, height + width + 1
    tails = np.concatenate([np.full(height, source), rows, height + np.arange(width)]).astype(np.int32)
    heads = np.concatenate([np.arange(height), height + np.asarray(cols), np.full(width, sink)]).astype(np.int32)
    network = csr_array((np.ones(len(tails), dtype=np.int32), (tails, heads)), shape=(sink + 1, sink + 1))
    flow = maximum_flow(network, source, sink, method="dinic").flow.tocoo()
    used, matched = (flow.data > 0) & (flow.row < height), np.full(height, -1)
    matched[flow.row[used]] = flow.col[used] - height
    return matched


def lightest_matching(rows: np.ndarray, cols: np.ndarray, weights: np.ndarray, shape: tuple[int, int]) -> list[int]:
    """For each row a column of its own, at the least total of the entries' positive weights. Empty if there is none."""
    if ((first := matched_columns(rows, cols, shape)) < 0).any() or not len(first):
        return []
    # SciPy begins with its own maximum matching, which is immediate if there is one on the diagonal.
    order = np.concatenate([first, np.setdiff1d(np.arange(shape[1]), first)])
    places = rows.astype(np.int32), np.argsort(order)[cols].astype(np.int32)
    return order[min_weight_full_bipartite_matching(csr_array((weights, places), shape))[1]].tolist()


def cheapest_matching(matrix: csr_array, costs: np.ndarray) -> list[int]:
    """The `lightest_matching` with positive costs by column."""
    rows, cols = matrix.nonzero()
    return lightest_matching(rows, cols, np.round(1e3 * costs)[cols], matrix.shape)
