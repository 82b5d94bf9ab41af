"""The kinds of phase. A new one is a file in this folder, and its place in `KINDS`."""

import math
from collections.abc import Sequence
from functools import cmp_to_key

import numpy as np

from pyomo_daeo.thermo.models.kinds.cubic_fluid import CubicFluid
from pyomo_daeo.thermo.models.kinds.ideal_gas import IdealGas
from pyomo_daeo.thermo.models.kinds.liquid import Liquid

KINDS = (IdealGas, Liquid, CubicFluid)  # from the lightest to the densest
TIE = 1e-11  # fractions that are this close, relative to their size, are equal as far as a flash can tell


def ordered_names(phases: Sequence[tuple[bool, float, list[float]]]) -> list[tuple[int, str]]:
    """Given whether each phase is gas-like, its packing and its x: return its place and name, in the names' order.

    The least packed of the gas-like ones is "vapor". The others are "liquid1", "liquid2", ... from the
    richest in the first component to the poorest, and on a tie by the next component.
    """
    liquids, names, least = list(range(len(phases))), [], math.inf
    for k, (is_gas_like, packing, _) in enumerate(phases):
        if is_gas_like and packing < least:
            names, least = [(k, "vapor")], packing
    if names:
        del liquids[names[0][0]]
    if len(liquids) > 1:
        richness = cmp_to_key(_excess)
        liquids.sort(key=lambda k: richness(phases[k][2]), reverse=True)
    for number, k in enumerate(liquids, 1):
        names.append((k, f"liquid{number}"))
    return names


def _excess(first: list[float], second: list[float]) -> int:
    """Return the sign of the first difference that is more than rounding."""
    for a, b in zip(first, second, strict=True):
        if abs(a - b) > TIE * abs(a + b):
            return 1 if a > b else -1
    return 0


def name_phases(gas_like: Sequence[bool], packings: Sequence[float], x: Sequence[np.ndarray]) -> list[str]:
    """Return the same names in the order of the phases."""
    return [name for _, name in sorted(ordered_names(list(zip(gas_like, packings, map(list, x), strict=True))))]
