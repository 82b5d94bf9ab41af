"""Planning the passes of `sweeps` for a sparse Jacobian. The work goes with its nonzeros, whatever their pattern."""

from typing import NamedTuple

import numpy as np

from pyomo_daeo.compiled import entry
from pyomo_daeo.graph import tape
from pyomo_daeo.integrate.evaluation.sweeps import UNIT, UNUSED

# By operation, whether its result moves with a and with b.
_MOVES = np.zeros((256, 2), dtype=bool)
_MOVES[:, 0] = True
_MOVES[[tape.LT, tape.LE, tape.EQ, tape.NE, tape.NOT, tape.AND, tape.OR, tape.SIGN, tape.FLOOR, tape.CEIL], 0] = False
_MOVES[
    [tape.ADD, tape.SUB, tape.MUL, tape.DIV, tape.POW, tape.FMIN, tape.FMAX, tape.FMOD, tape.ATAN2, tape.HYPOT], 1
] = True
_MOVES[tape.IF_ELSE_ZERO] = False, True


class ChainRule(NamedTuple):
    """For an `EquationTape`: its tables, the lengths of its scratch arrays, and its `entries`' places by columns."""

    links: np.ndarray
    products: np.ndarray
    entries: np.ndarray
    slopes: int
    derivatives: int
    rows: np.ndarray
    cols: np.ndarray


def chain_rule(code: np.ndarray, slots: int, unknowns: int, outputs: int) -> ChainRule:
    """For the last `outputs` slots, by the `unknowns` in those from 1 on."""
    links, edges = np.full((len(code), 3), UNUSED, np.int32), np.empty((2 * len(code), 3), np.int32)
    uses = np.full(slots, -1, np.int32)
    uses[1 : 1 + unknowns] = 2
    slopes, count = _find_trees(code, _MOVES, outputs, uses, np.zeros((slots, 2), np.int32), links, edges)
    edges, ends = edges[:count], [(1, unknowns), (slots - outputs, outputs)]
    # Gradients grow towards the outputs or towards the unknowns, and one way may be far the cheaper.
    room, is_forward = 8 * count, True
    while (found := _products(edges, slots, *ends[not is_forward], room, is_forward)) is None:
        room, is_forward = room if is_forward else 4 * room, not is_forward
    products, origins = found
    first, length = ends[is_forward]
    entries = ((origins[:, 0] >= first) & (origins[:, 0] < first + length)).nonzero()[0]
    reached, seeds = origins[entries, 0].astype(int) - first, origins[entries, 1].astype(int)
    rows, cols = (reached, seeds) if is_forward else (seeds, reached)
    order = (cols * outputs + rows).argsort(kind="stable")
    return ChainRule(links, products, entries[order].astype(np.int32), slopes, len(origins), rows[order], cols[order])


def _products(
    edges: np.ndarray, slots: int, first: int, seeds: int, room: int, is_forward: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """From the `seeds` in the slots from the `first` on: the products, and each derivative's slot and seed."""
    edges = edges if is_forward else edges[:, ::-1]
    edges = edges.take((edges[:, 0] if is_forward else -edges[:, 0]).argsort(kind="stable"), axis=0)
    products, origins = np.empty((room, 3), np.int32), np.empty((seeds + room, 2), np.int32)
    used, count = _list_products(
        edges, first, np.zeros(seeds, np.int32), np.zeros((slots, 2), np.int32), products, origins
    )
    return None if used < 0 else (products[:used], origins[:count])


@entry
def _find_trees(
    code: np.ndarray,
    moves: np.ndarray,
    outputs: int,
    uses: np.ndarray,
    above: np.ndarray,
    links: np.ndarray,
    edges: np.ndarray,
) -> tuple[int, int]:
    """Write the `links`, and the `edges` (root, slope, leaf). Returns how many slopes and edges there are.

    A slot's `uses` are -1 if no unknown moves it. `above` gets the root of its last user, and the slope to there.
    """
    for k in range(len(code)):
        for side in range(2):
            if moves[code[k, 0], side] and uses[code[k, 2 + side]] >= 0:
                uses[code[k, 1]] = 0 if k < len(code) - outputs else 2
    slopes, count = UNUSED + 1, 0
    for k in range(len(code) - 1, -1, -1):
        out = code[k, 1]
        if uses[out] > 1:
            above[out, 0], above[out, 1] = out, UNIT
        for side in range(2 if uses[out] > 0 else 0):
            operand = code[k, 2 + side]
            if moves[code[k, 0], side] and uses[operand] >= 0:
                uses[operand] += 1
                above[operand, 0], above[operand, 1] = above[out, 0], slopes
                links[k, 0], links[k, 1 + side] = above[out, 1], slopes
                slopes += 1
    for k in range(len(code)):
        for side in range(2):
            if links[k, 1 + side] != UNUSED and uses[code[k, 2 + side]] > 1:
                edges[count, 0], edges[count, 1] = above[code[k, 1], 0], links[k, 1 + side]
                edges[count, 2] = code[k, 2 + side]
                count += 1
    return slopes, count


@entry
def _list_products(
    edges: np.ndarray, first: int, latest: np.ndarray, spans: np.ndarray, products: np.ndarray, origins: np.ndarray
) -> tuple[int, int]:
    """The `edges` (head, slope, tail) come head by head, each after its tails. Gives -1 products if out of room.

    `spans` gets each slot's range of derivatives, and `latest` each seed's last derivative.
    """
    used, count = 0, len(latest)
    for k in range(count):
        spans[first + k, 0], spans[first + k, 1], origins[k, 0], origins[k, 1] = k, k + 1, first + k, k
    for k in range(len(edges)):
        head, tail = edges[k, 0], edges[k, 2]
        if spans[head, 0] == 0:
            spans[head, 0] = count
        for source in range(spans[tail, 0], spans[tail, 1]):
            if used == len(products):
                return -1, count
            seed = origins[source, 1]
            if latest[seed] < spans[head, 0]:
                latest[seed], origins[count, 0], origins[count, 1] = count, head, seed
                count += 1
            products[used, 0], products[used, 1], products[used, 2] = latest[seed], edges[k, 1], source
            used += 1
        spans[head, 1] = count
    return used, count
