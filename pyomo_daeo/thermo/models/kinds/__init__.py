"""The kinds of phase. A new one is a file in this folder, and its place in `KINDS`."""

from collections.abc import Sequence

import numpy as np

from pyomo_daeo.thermo.models.kinds.cubic_fluid import CubicFluid
from pyomo_daeo.thermo.models.kinds.ideal_gas import IdealGas
from pyomo_daeo.thermo.models.kinds.liquid import Liquid

KINDS = (IdealGas, Liquid, CubicFluid)  # from the lightest to the densest


def name_phases(gas_like: Sequence[bool], packings: Sequence[float], x: Sequence[np.ndarray]) -> list[str]:
    """Name coexisting phases.

    The least packed of the gas-like ones is "vapor". The others are "liquid1", "liquid2", ... from the
    richest in the first component to the poorest, and on a tie by the next component.
    """
    phases = range(len(x))
    vapor = min((k for k in phases if gas_like[k]), key=lambda k: packings[k], default=None)
    liquids = sorted((k for k in phases if k != vapor), key=lambda k: x[k].tolist(), reverse=True)
    return ["vapor" if k == vapor else f"liquid{liquids.index(k) + 1}" for k in phases]
