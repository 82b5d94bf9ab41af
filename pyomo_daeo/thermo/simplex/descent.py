"""A low point of a box, about which to expand. No bound depends on how low it is."""

import math

import numpy as np

from pyomo_daeo.compiled import kernel
from pyomo_daeo.numerics.elimination import eliminate
from pyomo_daeo.thermo.simplex.expansion import expand, point_curvature
from pyomo_daeo.thermo.simplex.surface import (
    CURVATURE,
    HIGH,
    LOGS,
    LOW,
    MOVED,
    POINT,
    SIZES,
    SLOPE,
    START,
    SYSTEM,
    Surface,
)

LEAST_AMOUNT = 1e-40  # of the point, which needs a logarithm
ON_SLICE = 1e-14
MAX_PROJECTION_STEPS = 100
MAX_STEPS = 6
MAX_TRIALS = 5
# The point will do once its tangent keeps this share of its value throughout the box.
KEPT = 0.9
# A rise of the value that is put down to rounding.
NOISE = 1e-13


@kernel
def _project(surface: Surface, box: np.ndarray) -> None:
    """Put exp(MOVED + shift sizes), cut off at the box, into POINT, with the shift that takes it to the slice."""
    vectors, shift, below, above, stride = surface.vectors, 0.0, -math.inf, math.inf, 1.0
    for _ in range(MAX_PROJECTION_STEPS):
        total = rate = 0.0
        for i in range(len(surface.linear_slots)):
            free, size = math.exp(vectors[MOVED, i] + shift * vectors[SIZES, i]), vectors[SIZES, i]
            vectors[POINT, i] = amount = min(max(free, box[LOW, i], LEAST_AMOUNT), box[HIGH, i])
            total += size * amount
            rate += size * size * amount if amount == free else 0.0
        if not abs(total - 1) > ON_SLICE:
            return
        below, above = (shift, above) if total < 1 else (below, shift)
        step = -math.log(total) * total / rate
        if not abs(step) < stride:
            step, stride = stride if total < 1 else -stride, 2 * stride
        shift = shift + step if below < shift + step < above else 0.5 * (below + above)


@kernel
def tangent_drop(surface: Surface, box: np.ndarray) -> tuple[float, float]:
    """Return the most that (slope - c sizes).d can be made to keep in the box, and that multiplier c."""
    vectors, best, multiplier = surface.vectors, -math.inf, 0.0
    for k in range(len(surface.linear_slots)):
        ratio, drop = vectors[SLOPE, k] / vectors[SIZES, k], 0.0
        for i in range(len(surface.linear_slots)):
            rest = vectors[SLOPE, i] - ratio * vectors[SIZES, i]
            drop += min(rest * (box[LOW, i] - vectors[POINT, i]), rest * (box[HIGH, i] - vectors[POINT, i]))
        if drop > best:
            best, multiplier = drop, ratio
    return best, multiplier


@kernel
def _newton_step(surface: Surface, box: np.ndarray, multiplier: float) -> bool:
    """Solve for a step in ln n along the slice. An amount that is pressed against the box stays."""
    vectors, system, size = surface.vectors, surface.matrices[SYSTEM], len(surface.linear_slots)
    point_curvature(surface)
    for i in range(size):
        amount, rest = vectors[POINT, i], vectors[SLOPE, i] - multiplier * vectors[SIZES, i]
        pressed = amount <= max(box[LOW, i], LEAST_AMOUNT) if rest > 0 else amount >= box[HIGH, i]
        free = 0.0 if pressed and abs(rest) > NOISE else 1.0
        for k in range(size):
            system[i, k] = free * surface.matrices[CURVATURE, max(i, k), min(i, k)] * vectors[POINT, k]
        system[i, i] += 1
        system[i, size], system[i, size + 1] = -free * vectors[SIZES, i], -free * rest
        system[size, i] = vectors[SIZES, i] * amount
    system[size, size] = system[size, size + 1] = 0.0
    return eliminate(system, size + 1, False)


@kernel
def _step_down(surface: Surface, box: np.ndarray, value: float, multiplier: float) -> float:
    """Try Newton's step, and then ever shorter ones of substitution. Returns the new value."""
    vectors, system, size = surface.vectors, surface.matrices[SYSTEM], len(surface.linear_slots)
    solved, length, moved = _newton_step(surface, box, multiplier), 1.0, value
    for i in range(size):
        vectors[START, i], system[i, size] = vectors[LOGS, i], multiplier * vectors[SIZES, i] - vectors[SLOPE, i]
    for trial in range(0 if solved else 1, MAX_TRIALS):
        for i in range(size):
            vectors[MOVED, i] = vectors[START, i] + (length * system[i, size] if trial else system[i, size + 1])
        _project(surface, box)
        moved, length = expand(surface), length / 4 if trial else length
        if moved < value + (NOISE if trial == 0 else 0.0) and moved != value:
            break
    return moved


@kernel
def descend(surface: Surface, box: np.ndarray, start: np.ndarray) -> float:
    """Go downhill from `start`, and keep the point there. Returns its value, and leaves the surface expanded at it."""
    size = len(surface.linear_slots)
    for i in range(size):
        surface.vectors[MOVED, i] = math.log(start[i])
    _project(surface, box)
    value = expand(surface)
    for _ in range(MAX_STEPS):
        drop, multiplier = tangent_drop(surface, box)
        if not (value > 0 and value + drop < KEPT * value):
            break
        value = _step_down(surface, box, value, multiplier)
    for i in range(size):
        start[i] = surface.vectors[POINT, i]
    return value
