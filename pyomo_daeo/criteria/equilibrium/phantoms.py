"""Phases whose amounts are negative within the tolerance, and yet cancel what the others hold of a component.

A component's balance is a_i D_i = n_i, with D_i = sum_k amount_k/gamma_ik. If no amount is negative, no activity is.
But beside steam, a trace of oil is so dilute that -1e-11 mol of liquid make its D zero. The oil's fraction in that
*phantom* is then free, even to be negative, and the phase's equations no longer say that it is on the plane.
"""

from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.crossings import without
from pyomo_daeo.criteria.equilibrium.equations import Contents
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.protocol import Crossing
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# A fraction may be below zero by this share of the gap. The distance errs by it, times a slope of ln gamma.
SHARE_OF_GAP = 1e-3
# A phantom is dropped at this fraction, well before its equations turn singular at zero.
LAST_FRACTION = 1e-3


def remaining_share(contents: Contents, slot: int, component: int) -> float:
    """D over the other phases' part of it, less a half: negative for a phantom."""
    phase = contents.phases[slot]
    others = sum(each.amount * each.x[component] for k, each in contents.phases.items() if k != slot)
    return float(0.5 + phase.amount * phase.x[component] / others) if others else 0.5


def phantoms(contents: Contents) -> Iterator[tuple[int, int]]:
    """Each one's slot, and the component that it cancels."""
    for slot, phase in contents.phases.items():
        for component in range(len(phase.x)) if phase.amount < 0 else ():
            if remaining_share(contents, slot, component) < 0:
                yield slot, component


def sign_objection(vessel: Vessel, path: Path, gap: float) -> Verdict | None:
    """None if on each piece no amount is negative, or else no fraction is."""
    count, size = len(vessel.slots.names), vessel.slots.size
    present = path.coefficients[0, 0, vessel.flags].nonzero()[0]
    if path.columns(vessel.own.start + present).hulls()[0].min() >= 0:
        return None
    fractions = (count + size * present[:, None] + np.arange(size)).ravel()
    columns = path.columns(vessel.own.start + np.concatenate([present, fractions]))
    least = np.repeat([0.0, -SHARE_OF_GAP * gap], [len(present), len(fractions)])

    def are_both_below(values: np.ndarray) -> np.ndarray:
        is_below = ~(values >= least)
        return np.asarray(is_below[..., : len(present)].any(axis=-1) & is_below[..., len(present) :].any(axis=-1))

    if not len(pieces := are_both_below(columns.hulls()[0]).nonzero()[0]):
        return None
    ends = columns.coefficients[:, :2] + (0.0 if columns.radii is None else columns.radii[:, None])
    for piece, end in np.argwhere(are_both_below(ends))[:1].tolist():
        return Verdict(Outcome.LEFT_MODE, path.times[piece + end], np.zeros(0), path.times[0])
    return Verdict(Outcome.BLURRED, path.times[pieces[0] : pieces[0] + 2].mean(), np.zeros(0), path.times[0])


class Dropping(Crossing):
    """The end of a phantom. It holds nothing, so the time does not matter."""

    def __init__(self, vessel: Vessel, slot: int, component: int) -> None:
        self.vessel, self.slot, self.component = vessel, slot, component

    def margin(self, view: np.ndarray) -> float:
        contents = self.vessel.unpack(view)
        fraction = contents.phases[self.slot].x[self.component]
        return max(float(fraction) - LAST_FRACTION, remaining_share(contents, self.slot, self.component))

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        self.vessel.dropped_at = self.vessel.conditions_at(view)
        yield self.vessel.pack(view, without(self.vessel.unpack(view), self.slot))

    def function(self, view: np.ndarray) -> ca.SX | None:
        return None
