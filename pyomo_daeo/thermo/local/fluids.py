"""The kinds of fluid as one tape, and its evaluation at one phase.

A phase is a *row* (ln x_1, ..., ln x_m, packing, one more number). In a table of rows, the first `lighter` are of
kind 0 and the rest of kind 1.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyomo_daeo.bounds.floats import compute
from pyomo_daeo.compiled import kernel
from pyomo_daeo.compiled.bundle import Bundle, FloatMatrices, FloatMatrix, Floats

# The groups of each kind's outputs. The first three share their inputs, and each needs those before it.
# So do the last two.
PRESSURE, VALUES, SLOPES, CUBIC, DESCRIPTION = range(5)
# The columns of `Fluids.scalar_slots`. The cubic has four, and the range of packings two.
FIRST_INPUT, SECOND_INPUT, STIFFNESS, COEFFICIENTS, PACKINGS = 0, 1, 2, 3, 7
ENTHALPY, VOLUME, GAS_MARGIN, RESIDUAL_ENTHALPY = range(9, 13)
# What a flash must meet, beside one of T and P.
NOTHING, GIVEN_ENTHALPY, GIVEN_VOLUME = range(3)


@dataclass(frozen=True, eq=False)
class Fluids(Bundle):
    """A tape of (T, P) and of each kind's (x, packing), with its slots as `numbers` and as `intervals`.

    A kind's values are ln phi, the pressure residual, and what the target gives per mole. Their slopes are in x, in
    the packing, and in the logarithm of the T or P that the target fixes.
    """

    code: Annotated[np.ndarray, np.int32, 2]
    sections: Annotated[np.ndarray, np.int32, 4]  # by group, kind, and whether they vary with the phase
    numbers: Floats
    intervals: FloatMatrix
    value_slots: Annotated[np.ndarray, np.int32, 2]
    slope_slots: Annotated[np.ndarray, np.int32, 3]
    scalar_slots: Annotated[np.ndarray, np.int32, 2]
    has_packing: Annotated[np.ndarray, bool, 1]
    has_closed_form: Annotated[np.ndarray, bool, 1]


@dataclass(frozen=True, eq=False)
class SplitArrays(Bundle):
    """Scratch arrays for a split into a given number of phases."""

    system: FloatMatrix
    slopes: FloatMatrices  # of each phase's potentials
    potentials: FloatMatrix  # rows of mu and the pressure residual
    fractions: FloatMatrix
    earlier: FloatMatrix  # the rows before a step
    vectors: FloatMatrix
    holders: Annotated[np.ndarray, np.int64, 1]


@kernel
def size_of(fluids: Fluids) -> int:
    return len(fluids.value_slots[0]) - 2


@kernel
def set_conditions(fluids: Fluids, T: float, P: float) -> None:
    fluids.numbers[0], fluids.numbers[1] = T, P
    for group in range(len(fluids.sections)):
        for kind in range(len(fluids.has_packing)):
            section = fluids.sections[group, kind, 0]
            if section[0] < section[1]:
                compute(fluids.code, section[0], section[1], fluids.numbers)


@kernel
def run(fluids: Fluids, kind: int, first: int, last: int) -> None:
    for group in range(first, last + 1):
        section = fluids.sections[group, kind, 1]
        if section[0] < section[1]:
            compute(fluids.code, section[0], section[1], fluids.numbers)


@kernel
def set_phase(fluids: Fluids, kind: int, row: np.ndarray, inputs: int) -> None:
    size, first = size_of(fluids), fluids.scalar_slots[kind, inputs]
    for i in range(size):
        fluids.numbers[first + i] = math.exp(row[i])
    fluids.numbers[first + size] = row[size]


@kernel
def fraction(fluids: Fluids, kind: int, i: int) -> float:
    return fluids.numbers[fluids.scalar_slots[kind, FIRST_INPUT] + i]


@kernel
def value(fluids: Fluids, kind: int, i: int) -> float:
    return fluids.numbers[fluids.value_slots[kind, i]]


@kernel
def scalar(fluids: Fluids, kind: int, column: int) -> float:
    return fluids.numbers[fluids.scalar_slots[kind, column]]


@kernel
def molar_gibbs(fluids: Fluids, kind: int, row: np.ndarray) -> float:
    """Return g/RT of the phase whose values were computed last. Its fractions sum to 1."""
    total = 0.0
    for i in range(size_of(fluids)):
        total += fraction(fluids, kind, i) * (row[i] + value(fluids, kind, i))
    return total


@kernel
def normalize(row: np.ndarray, size: int) -> float:
    """Turn logarithms of amounts into those of fractions, and return that of their total."""
    largest, total = -math.inf, 0.0
    for i in range(size):
        largest = max(largest, row[i])
    for i in range(size):
        total += 1.0 if row[i] == largest else math.exp(row[i] - largest)
    log_total = math.log(total)
    for i in range(size):
        row[i] = row[i] - largest - log_total
    return largest + log_total


@kernel
def relax(fluids: Fluids, kind: int, row: np.ndarray) -> None:
    """Move the packing downhill towards the root nearby, and compute the values there."""
    size = size_of(fluids)
    set_phase(fluids, kind, row, FIRST_INPUT)
    for _ in range(3 if fluids.has_packing[kind] else 0):
        run(fluids, kind, PRESSURE, PRESSURE)
        slope = value(fluids, kind, size)
        row[size] -= slope / max(scalar(fluids, kind, STIFFNESS), 1.5 * abs(slope) + 1e-300)
        fluids.numbers[fluids.scalar_slots[kind, FIRST_INPUT] + size] = row[size]
    run(fluids, kind, PRESSURE, VALUES)


@kernel
def copy_rows(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for k in range(count):
        for i in range(len(source[k])):
            target[k, i] = source[k, i]
