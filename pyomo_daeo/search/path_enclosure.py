"""Enclosures of a `Path` over a span of time."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import BROKEN, enclose
from pyomo_daeo.bounds.rounding import down, up
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.small_matrices import magnitude
from pyomo_daeo.search.workspace import (
    ANCHOR,
    EPS,
    GRADIENT,
    GUESS,
    GUESS_HIGH,
    GUESS_LOW,
    GUESS_RATE_HIGH,
    GUESS_RATE_LOW,
    MAX_DEPTH,
    VALUE,
    Agenda,
    Program,
    Work,
)

Cubic = tuple[float, float, float, float]


@kernel
def piece_at(times: np.ndarray, time: float) -> int:
    """The last piece that starts at or before `time`."""
    low, high = 0, len(times) - 2
    while low < high:
        middle = (low + high + 1) // 2
        if times[middle] <= time:
            low = middle
        else:
            high = middle - 1
    return low


@kernel
def _cubic(coefficients: np.ndarray, piece: int, column: int) -> Cubic:
    start, end = coefficients[piece, 0, column], coefficients[piece, 1, column]
    return start, end, coefficients[piece, 2, column], coefficients[piece, 3, column]


@kernel
def _value(cubic: Cubic, s: float) -> tuple[float, float]:
    """Enclose a piece at a fraction that is within 4 eps of s, or is exactly its start or end."""
    start, end, a, b = cubic
    size = abs(end - start) + abs(a) + abs(b)
    if s <= 0 or size == 0:
        return start, start
    if s >= 1:
        return end, end
    value = start + s * (end - start + (1 - s) * (a + s * b))
    return down(value - 16 * EPS * size - EPS * abs(value)), up(value + 16 * EPS * size + EPS * abs(value))


@kernel
def _fraction(times: np.ndarray, piece: int, time: float) -> float:
    if time <= times[piece]:
        return 0.0
    if time >= times[piece + 1]:
        return 1.0
    return min((time - times[piece]) / (times[piece + 1] - times[piece]), 1 - EPS / 2)


@kernel
def _sweep(
    times: np.ndarray, coefficients: np.ndarray, column: int, state: np.void
) -> tuple[float, float, float, float]:
    """Bounds on a column's value and on its rate of change over the current span."""
    low, high, rate_low, rate_high = math.inf, -math.inf, math.inf, -math.inf
    piece = state["piece"]
    while True:
        start, end, a, b = cubic = _cubic(coefficients, piece, column)
        first, last = _fraction(times, piece, state["start"]), _fraction(times, piece, state["end"])
        s, reach = 0.5 * (first + last), 0.5 * (last - first) + 8 * EPS
        slope = end - start + a * (1 - 2 * s) + b * s * (2 - 3 * s)
        spread = abs(2 * (b - a) - 6 * b * s) * reach + 3 * abs(b) * reach * reach
        spread += 64 * EPS * (abs(end - start) + abs(a) + abs(b))
        first_low, first_high = _value(cubic, first)
        last_low, last_high = _value(cubic, last)
        piece_low, piece_high = min(first_low, last_low), max(first_high, last_high)
        if abs(slope) < spread:
            # Not monotone: the distance from the chord is at most |p''| reach^2 / 2.
            piece_low, piece_high = down(piece_low - spread * reach), up(piece_high + spread * reach)
        low, high = min(low, piece_low), max(high, piece_high)
        length = times[piece + 1] - times[piece]
        if length > 0:
            rate_low = min(rate_low, (slope - spread) / length)
            rate_high = max(rate_high, (slope + spread) / length)
        piece += 1
        if piece == len(times) - 1 or times[piece] >= state["end"]:
            break
    if rate_low > rate_high:
        return low, high, 0.0, 0.0
    return low, high, rate_low, rate_high


@kernel
def _widened(low: float, high: float, radius: float) -> tuple[float, float]:
    return (down(low - radius), up(high + radius)) if radius > 0 else (low, high)


@kernel
def load_span(program: Program, work: Work, agenda: Agenda) -> None:
    """Enclose the path over the current span, and evaluate all that does not depend on the decisions.

    The path's columns are the parameters and then, if any, the integrator's minimiser and multipliers.
    A value within its radius lies on a parallel of the polynomial, so the enclosures cover all parallels.
    """
    state, times, coefficients = agenda.state[0], agenda.times, agenda.coefficients
    start, end = state["start"], state["end"]
    middle = 0.5 * start + 0.5 * end
    state["middle"] = middle
    state["reach"] = max(end - middle, middle - start) * (1 + 2 * EPS)
    state["moving"] = state["blurred"] = False
    last = state["piece"]
    while last + 2 < len(times) and times[last + 1] < end:
        last += 1
    state["several_pieces"] = last > state["piece"]
    piece = piece_at(times, middle)
    s = _fraction(times, piece, middle)
    count = state["parameters"]
    for column in range(len(coefficients[0, 0])):
        low, high, rate_low, rate_high = _sweep(times, coefficients, column, state)
        middle_low, middle_high = _value(_cubic(coefficients, piece, column), s)
        radius = 0.0
        for k in range(state["piece"], last + 1):
            radius = max(radius, agenda.radii[k, column])
        low, high = _widened(low, high, radius)
        state["blurred"] = state["blurred"] or radius > 0
        state["moving"] = (
            state["moving"] or magnitude(rate_low, rate_high) > 0 or (radius > 0 and last > state["piece"])
        )
        if column < count:
            work.wide[column, 0], work.wide[column, 1] = low, high
            work.wide[count + column, 0], work.wide[count + column, 1] = rate_low, rate_high
            work.centre[column, 0], work.centre[column, 1] = _widened(middle_low, middle_high, radius)
            work.sharp[column, 0], work.sharp[column, 1] = middle_low, middle_high
            work.centre[count + column, 0], work.centre[count + column, 1] = rate_low, rate_high
        else:
            k = column - count
            work.vectors[GUESS, k] = 0.5 * middle_low + 0.5 * middle_high
            work.vectors[GUESS_LOW, k], work.vectors[GUESS_HIGH, k] = low, high
            work.vectors[GUESS_RATE_LOW, k], work.vectors[GUESS_RATE_HIGH, k] = rate_low, rate_high
    for group in range(ANCHOR + 1):
        first, last = program.sections[group, 0, 0], program.sections[group, 0, 1]
        status = enclose(program.code, first, last, work.wide)
        enclose(program.code, first, last, work.centre)
        if state["blurred"] and group <= GRADIENT:
            enclose(program.code, first, last, work.sharp)
        if group == VALUE:
            state["rough"] = status >= BROKEN


@kernel
def can_halve(state: np.void) -> bool:
    long_enough = state["end"] - state["start"] > state["resolution"] / 64
    return state["moving"] and long_enough and state["depth"] < MAX_DEPTH - 2
