"""The proof that nothing is below a tangent plane that moves along a `Path`, span by span.

With s from -1 to 1 across a span, each datum of the potential is d(middle) + s D, for a D in the range of its
derivative. So it lies on a chord between two intervals. F is linear in most data. Along the chord of a term's weights w
and values v, with r = max|D_w/w|, its second derivative in s is at most |factors|.n times

    r^2 for a logarithm,      2 r (max|D_v| + r max|v|) for a mean,

and F is at most half of that below its own chord. The plane is ln a <= ln c + a/c - 1 in the activities a, for any
c > 0, which also serves where they reach zero.
"""

import math
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyomo_daeo.graph.symbols import column
from pyomo_daeo.graph.tape import Tape, lower
from pyomo_daeo.search.path import Path
from pyomo_daeo.thermo.models.terms import Terms
from pyomo_daeo.thermo.simplex import span
from pyomo_daeo.thermo.simplex.anchors import ROWS, Anchors
from pyomo_daeo.thermo.simplex.course import INPUTS, RANGE
from pyomo_daeo.thermo.simplex.loop import LOWER, PAUSED, PROVED, UNDECIDED
from pyomo_daeo.thermo.simplex.search import SLICE, surface_of, term_data
from pyomo_daeo.thermo.simplex.surface import BOXES, CONSTANT_ERROR, FIRST_POINT, HIGH, POINT

MAX_ANCHORS = 3
# The search gives up on a piece after so many spans, or at a span this much shorter than the piece.
MAX_SPANS, SHORTEST = 512, 1e-8


class Passage(NamedTuple):
    """All is proved up to the time `until`. Any other `outcome` than PROVED concerns the `point` at a `time`."""

    outcome: int
    until: float
    time: float
    point: np.ndarray
    boxes: int


class _Span(NamedTuple):
    """It lies in the pieces from `first` up to `last`, and has the boxes of the shelf from `next` up to `stop`."""

    first: int
    last: int
    start: float
    end: float
    next: int
    stop: int


def moving_tape(terms: Terms, state: ca.SX) -> Tape:
    """For `terms` without a packing, which are expressions in the symbols `state`."""
    size = len(terms.sizes)
    plane, anchor = ca.SX.sym("activity", INPUTS, size), ca.SX.sym("anchor", INPUTS, size)
    middle, change, pivot = (ca.SX.sym("state", state.numel()) for _ in range(3))
    side, near_one, unit = map(ca.SX.sym, ("side", "near_one", "unit"))
    data = ca.densify(column([terms.linear, term_data(terms)]))
    at_middle, changes = ca.substitute(data, state, middle), ca.densify(ca.jtimes(data, state, change))
    at_side, (_, activities, rates, pivots) = at_middle + side * changes, ca.horzsplit(plane.T)
    mu = ca.log(pivots) + (activities + side * rates) / pivots - 1
    # The upper ends only tell how much is lost. `unit` is the interval from 0 to 1.
    lost = (rates / pivots) ** 2 * (unit / 2) - _sag(terms, at_middle[size:], changes[size:]) * unit
    linear = at_side[:size] - mu + ca.fabs(side) * lost
    groups = [
        column([data, at_middle, changes]),
        column([ca.SX(2, 1), at_side[size:], linear]),
        _anchor_forms(terms, data[size:], anchor[RANGE, :].T, near_one),
    ]
    given = column([ca.vec(ca.horzcat(state, middle, change, pivot).T), ca.vec(plane)])
    tape = lower(given, column([ca.vec(anchor), side, near_one, unit]), groups)
    last = given.numel() + anchor.numel() + 2
    tape.values[last - 1 : last + 1] = (1 - 2 * CONSTANT_ERROR, 1 + 2 * CONSTANT_ERROR), (0.0, 1.0)
    return tape


def _sag(terms: Terms, data: ca.SX, changes: ca.SX) -> ca.SX:
    """The most that the terms can be below their chord, for each mole of each component."""
    (weights, values), (of_weights, of_values) = (_by_term(terms, each) for each in (data, ca.fabs(changes)))
    r, largest, of_value = map(_maxima, (of_weights / (weights - of_weights), ca.fabs(values) + of_values, of_values))
    is_logarithm = ca.SX([float(term.values is None) for term in terms.others]).T
    return ca.SX(np.abs(_factors(terms))) @ (r * (of_value + r * (largest + is_logarithm / 2))).T


def _maxima(matrix: ca.SX) -> ca.SX:
    """A row, with that of each column."""
    return reduce(partial(ca.SX.binary, ca.OP_FMAX), ca.vertsplit(matrix))


def _factors(terms: Terms) -> np.ndarray:
    return np.column_stack([term.factors for term in terms.others])


def _by_term(terms: Terms, data: ca.SX) -> list[ca.SX]:
    """The weights and the values in `term_data`, with a column for each term."""
    return ca.vertsplit(ca.reshape(data, -1, len(terms.others)), len(terms.sizes))


def _anchor_forms(terms: Terms, data: ca.SX, fractions: ca.SX, near_one: ca.SX) -> ca.SX:
    """The amounts on the slice, and each term's (weights, K, L, factors.m). `near_one` covers the constants' errors."""
    (weights, values), factors, sizes = _by_term(terms, data), ca.SX(_factors(terms)), ca.SX(terms.sizes)
    x = fractions * near_one
    scale = near_one if (terms.sizes == 1).all() else near_one * ca.dot(sizes, x)  # the fractions sum to 1
    rows = ca.repmat(x.T, len(terms.sizes))  # a product with these repeats a term's sum in each row
    weight, factor = rows @ weights, rows @ factors
    shares = weights * (near_one / weight)
    scaled, is_mean = shares * scale, [term.values is not None for term in terms.others]
    of_means, of_logarithms = scaled * (values - rows @ (weights * values) / weight), scaled - sizes * near_one
    right = ca.hcat([(of_means if is_mean[j] else of_logarithms)[:, j] for j in range(len(is_mean))])
    forms = column([scaled, factors * near_one - factor * shares, right, factor / scale])
    return column([x / scale, ca.vec(forms)])


class MovingSearch:
    """Scratch for a `moving_tape`. A path's columns are the state, the activities, and each anchor's fractions.

    An anchor must touch the plane exactly, at some place within the radii.
    """

    def __init__(self, terms: Terms, tape: Tape) -> None:
        size, count, (_, at_side, at_anchor) = len(terms.sizes), len(terms.others), tape.outputs
        zero = at_side[:1]
        polynomial = np.hstack([at_side[-size:], np.full((size, size), zero.item(), np.int32)])
        early, late = (surface_of(terms, tape, at_side[:-size], polynomial, zero) for _ in range(2))
        counts = np.zeros(span.SIDE + 1, dtype=np.int64)
        self._sides = [
            replace(each, intervals=early.intervals, stack=early.stack, counts=counts) for each in (early, late)
        ]
        self._anchors = Anchors(
            at_anchor[:size, 0].copy(),
            at_anchor[size:, 0].reshape(count, 4, size).copy(),
            np.zeros((MAX_ANCHORS, size)),
            np.zeros((MAX_ANCHORS, count, ROWS, max(size, 2))),
        )
        self._shelf = np.zeros((64, *early.stack.shape[1:]))
        self._shelf[0, HIGH, :size] = (1 + 1e-12) / terms.sizes  # the whole slice, whatever the rounding
        self._shelf[0, FIRST_POINT:, :size] = 1 / terms.sizes / size

    def prove(self, path: Path, anchors: int, gap: float, max_boxes: int) -> Passage:
        """Search the spans, earliest first, with `max_boxes` for each piece."""
        path = path._replace(radii=np.zeros(path.coefficients.shape[::2])) if path.radii is None else path
        times, counts = path.times.tolist(), self._sides[0].counts
        pending = [_Span(0, len(times) - 1, times[0], times[-1], 0, 1)]
        boxes, piece, spans, budget = 0, 0, 0, max_boxes
        while pending:
            now = pending.pop()
            if now.first > piece:
                piece, spans, budget = now.first, 0, boxes + max_boxes
            outcome = self._search(path, now, anchors, gap, budget - boxes if spans < MAX_SPANS else 0)
            boxes, spans = boxes + counts.item(BOXES), spans + 1
            if outcome == PROVED:
                if counts.item(span.SHELVED) == now.stop:
                    continue
                now, outcome = now._replace(next=now.stop, stop=counts.item(span.SHELVED)), span.TOO_LONG
            # An objection is to be about one piece, and the earliest.
            is_long = outcome == span.TOO_LONG or (outcome != PAUSED and now.last - now.first > 1)
            if not (is_long and (halves := _halves(now, times))):
                return self._objection(outcome, now, boxes)
            pending += halves
        return Passage(PROVED, times[-1], times[-1], np.zeros(0), boxes)

    def _objection(self, outcome: int, now: _Span, boxes: int) -> Passage:
        side = self._sides[0].counts.item(span.SIDE)
        time, point = now.end if side else now.start, self._sides[side].vectors[POINT, :-1].copy()
        if outcome == span.BLURRED:
            time = math.nextafter(time, now.end)  # a node counts as part of the piece before
        return Passage(outcome if outcome in (LOWER, span.BLURRED) else UNDECIDED, now.start, time, point, boxes)

    def _search(self, path: Path, now: _Span, anchors: int, gap: float, most: int) -> int:
        counts, outcome, pieces = self._sides[0].counts, PAUSED, path.pieces(now.first, now.last)
        counts[:] = 0, 0, now.next, now.stop, now.stop, 0
        while outcome in (PAUSED, span.FULL) and (boxes := counts.item(BOXES)) < most:
            if outcome == span.FULL:
                self._shelf = np.concatenate([self._shelf, self._shelf])
            task = anchors, now.start, now.end, gap, min(boxes + SLICE, most)
            outcome = span.search_span(*self._sides, self._anchors, self._shelf, *pieces, *task)
        return PAUSED if outcome == span.FULL else outcome


def _halves(whole: _Span, times: list[float]) -> list[_Span]:
    """The later and the earlier, cut at a node if there is one. Empty if it is too short."""
    first, last, start, end, *boxes = whole
    if last - first > 1:
        node = (first + last) // 2
        return [_Span(node, last, times[node], end, *boxes), _Span(first, node, start, times[node], *boxes)]
    middle = 0.5 * (start + end)
    if not (start < middle < end and end - start > SHORTEST * (times[last] - times[first])):
        return []
    return [_Span(first, last, middle, end, *boxes), _Span(first, last, start, middle, *boxes)]
