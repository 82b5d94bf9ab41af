"""The flash at given enthalpy and pressure, or temperature and volume.

At equilibrium H rises with T and V falls with P, so flashes at given T and P bracket the answer. Both
jump where a pure fluid boils or three phases of a binary meet; there the answer holds the phases of both
ends of the bracket, in the amounts that meet the target.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_daeo.errors import ModelError
from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo.flash.feed import Feed
from pyomo_daeo.thermo.flash.isothermal import StableSplit, closest_pair, merged
from pyomo_daeo.thermo.flash.split import Split, Target, blended

MAX_FLASHES = 100
# A solution may lie outside its bracket by this fraction, since the answer may be at an end.
OVERHANG = 1e-9
# A bracket this narrow, relative to its ends, can be split no further.
NARROWEST = 1e-14


class SearchRange(NamedTuple):
    """The temperature or pressure to find: a first guess, the factor between guesses, and its limits."""

    guess: float
    factor: float
    lowest: float
    highest: float


class _End(NamedTuple):
    """One end of the bracket. `excess` rises with `value`, the unknown T or P."""

    value: float
    excess: float
    split: Split


def flash_to_target(feed: Feed, given: float, target: Target, unknown: SearchRange, limits: Limits) -> StableSplit:
    """Return the equilibrium that meets the target at the `given` pressure (for H) or temperature (for V)."""
    best, boxes = None, 0
    # A bracket from unproved flashes is cheap and nearly always right. If it is not, prove every flash.
    for inner_limits in (None, limits):
        refuted = 0
        for split in _solutions(feed, given, target, unknown, inner_limits):
            if feed.screen(split) is not None:
                continue
            proved, lower, used = feed.system.prove(split.plane, limits)
            best, boxes, refuted = split, boxes + used, refuted + 1
            if lower is None:
                return StableSplit(split, proved, boxes)
            if refuted == (1 if inner_limits is None else MAX_FLASHES // 4):
                break
    if best is None:
        name = "temperature" if target.name == "H" else "pressure"
        raise ModelError(
            f"No {name} between {unknown.lowest:g} and {unknown.highest:g} (SI units) was found that gives "
            f"{target.name} = {target.value:g} per mole. {target.name} is the total for all of n, in "
            f"{'J, and zero for ideal gases at 298.15 K' if target.name == 'H' else 'm³'}."
        )
    return StableSplit(best, False, boxes)


def _solutions(
    feed: Feed, given: float, target: Target, unknown: SearchRange, limits: Limits | None
) -> Iterator[Split]:
    """Narrow the bracket, and yield whatever Newton's method finds inside it from the phases met."""
    low: _End | None = None
    high: _End | None = None
    value = unknown.guess
    for _ in range(MAX_FLASHES):
        T, P = (value, given) if target.name == "H" else (given, value)
        split = feed.flash(T, P, limits).split
        enthalpy, volume = feed.extensive(split)
        end = _End(value, enthalpy - target.value if target.name == "H" else target.value - volume, split)
        low, high = (end, high) if end.excess < 0 else (low, end)
        lowest, highest = low.value if low else unknown.lowest, high.value if high else unknown.highest
        for start in [split, *(_blends(low, high) if low and high else ())]:
            solved = feed.solve(start, target)
            found = np.nan if solved is None else solved.T if target.name == "H" else solved.P
            if solved is not None and lowest * (1 - OVERHANG) <= found <= highest * (1 + OVERHANG):
                yield solved
        if highest <= lowest * (1 + NARROWEST):
            return
        if low and high:
            value = float(np.sqrt(lowest * highest))
        else:
            value = min(value * unknown.factor, highest) if low else max(value / unknown.factor, lowest)


def _blends(low: _End, high: _End) -> Iterator[Split]:
    """Yield the phases of both ends, mixed by the lever rule, with ever more of the alike ones merged."""
    span = high.excess - low.excess
    blend = blended(low.split, high.split, (high.excess / span, -low.excess / span))
    most = max(len(low.split.kinds), len(high.split.kinds))
    while len(blend.kinds) >= most:
        if len(blend.kinds) <= most + 1:
            yield blend
        distance, first, second = closest_pair(blend)
        if distance == np.inf:
            return
        blend = merged(blend, first, second)
