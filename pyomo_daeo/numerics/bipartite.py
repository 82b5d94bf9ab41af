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


def matched_rows(rows: list[list[int]], width: int) -> np.ndarray:
    """The same for a list of each row's columns.

    Most models are matched by giving the shortest rows their first free column, which spares setting up a flow.
    """
    matched, taken = [-1] * len(rows), {-1}
    for row in sorted(range(len(rows)), key=lambda row: len(rows[row])):
        matched[row] = next((col for col in rows[row] if col not in taken), -1)
        taken.add(matched[row])
    if -1 not in matched:
        return np.array(matched, dtype=int)
    entries = np.array([col for row in rows for col in row], dtype=int)
    return matched_columns(np.repeat(np.arange(len(rows)), [len(row) for row in rows]), entries, (len(rows), width))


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
