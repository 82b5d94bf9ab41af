"""Reading and writing a program's slots, with the entropy terms that the tape leaves out."""

import math

import numpy as np

from pyomo_daeo.bounds.interval import enclose
from pyomo_daeo.bounds.rounding import add, div, log, mul, xlogx
from pyomo_daeo.compiled import kernel
from pyomo_daeo.search.workspace import VALUE, Program, Work


@kernel
def evaluate(program: Program, values: np.ndarray, first: int, last: int) -> int:
    """Evaluate what depends on the decisions in groups `first` to `last`; return the first one's status."""
    status = enclose(program.code, program.sections[first, 1, 0], program.sections[first, 1, 1], values)
    for group in range(first + 1, last + 1):
        enclose(program.code, program.sections[group, 1, 0], program.sections[group, 1, 1], values)
    return status


@kernel
def set_point(work: Work, slot: int, value: float) -> None:
    work.wide[slot, 0] = work.wide[slot, 1] = work.centre[slot, 0] = work.centre[slot, 1] = value


@kernel
def sharpen(program: Program, work: Work, base: int, last: int) -> int:
    """Evaluate the point in `centre` without the path's radii, up to the group `last`."""
    for k in range(base, base + len(program.entropy) + len(program.value) - 1):
        work.sharp[k, 0], work.sharp[k, 1] = work.centre[k, 0], work.centre[k, 1]
    return evaluate(program, work.sharp, VALUE, last)


@kernel
def objective(program: Program, values: np.ndarray, base: int) -> tuple[float, float]:
    """Enclose the whole objective. The decisions' slots start at `base`."""
    low, high = values[program.value[0], 0], values[program.value[0], 1]
    for i in range(len(program.entropy)):
        weight = program.entropy[i]
        if weight > 0:
            term_low, term_high = xlogx(values[base + i, 0], values[base + i, 1])
            term_low, term_high = mul(weight, weight, term_low, term_high)
            low, high = add(low, high, term_low, term_high)
    return low, high


@kernel
def entropy_slope(weight: float, low: float, high: float) -> tuple[float, float]:
    """Enclose weight (1 + log y), for y in [low, high]."""
    if weight == 0:
        return 0.0, 0.0
    if not high > 0:
        return -math.inf, math.inf
    low, high = log(low, high)
    low, high = add(low, high, 1.0, 1.0)
    return mul(weight, weight, low, high)


@kernel
def slope(program: Program, values: np.ndarray, base: int, axis: int) -> tuple[float, float]:
    """Enclose the whole objective's derivative along a decision, or along time, which is the last axis."""
    slot = program.jacobian[0, axis]
    if axis == len(program.entropy) or program.entropy[axis] == 0:
        return values[slot, 0], values[slot, 1]
    low, high = entropy_slope(program.entropy[axis], values[base + axis, 0], values[base + axis, 1])
    return add(low, high, values[slot, 0], values[slot, 1])


@kernel
def lagrangian_slope(program: Program, values: np.ndarray, base: int, axis: int) -> tuple[float, float]:
    low, high = slope(program, values, base, axis)
    first = base + len(program.entropy) - 1
    for j in range(1, len(program.value)):
        slot = program.jacobian[j, axis]
        if values[first + j, 0] != 0 or values[first + j, 1] != 0:
            term = mul(values[first + j, 0], values[first + j, 1], values[slot, 0], values[slot, 1])
            low, high = add(low, high, term[0], term[1])
    return low, high


@kernel
def curvature(program: Program, values: np.ndarray, base: int, i: int, j: int) -> tuple[float, float]:
    """Enclose an entry of the whole Lagrangian's Hessian; the last column is for time."""
    slot = program.hessian[i, j]
    weight = program.entropy[i]
    if i != j or weight == 0:
        return values[slot, 0], values[slot, 1]
    low, high = div(weight, weight, values[base + i, 0], values[base + i, 1])
    return add(low, high, values[slot, 0], values[slot, 1])
