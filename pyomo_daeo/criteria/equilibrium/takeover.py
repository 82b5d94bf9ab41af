"""One phase taking over from another, where only a trace lets the two coexist.

At given T and P there are no more phases than components. Steam with 1e-13 of oil does condense by degrees, but within
a range of temperatures that rounding cannot resolve. Across it either phase is stable to within the gap, so the amounts
jump, as they would without the oil.
"""

from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import Contents
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.protocol import Crossing

# Phases part with less `leeway` than this share of the gap, and a new one waits until it has twice as much.
NARROW = 1 / 8


def leeway(x: np.ndarray) -> np.ndarray:
    """The largest fraction of the scarcest component that the phase rule needs, or inf if there is none of it.

    It is about the range, in RT, over which the phases coexist. The last axes of `x` are by phase and component.
    """
    phases, size = x.shape[-2:]
    if not 1 < phases <= size:
        return np.full(x.shape[:-2], np.inf)
    needed = np.sort(np.abs(x).max(axis=-2), axis=-1)[..., -phases]
    return np.where(needed > 0, np.sort(x.max(axis=-2), axis=-1)[..., -phases], np.inf)


def fractions_of(contents: Contents) -> np.ndarray:
    return np.array([phase.x for phase in contents.phases.values()])


def handed_over(contents: Contents, slot: int, makeup: np.ndarray) -> tuple[float, Contents]:
    """The contents once a phase has been made into the others, and how much further below their plane it then is."""
    spent, rest = contents.phases[slot], {k: phase for k, phase in contents.phases.items() if k != slot}
    own, x = spent.x @ makeup, np.array([phase.x for phase in rest.values()]) @ makeup
    amounts = np.array([phase.amount for phase in rest.values()])
    grown = amounts + spent.amount * np.linalg.lstsq(x.T, own)[0]
    moles, held = amounts @ x + spent.amount * own, grown @ x
    depth = own @ (np.divide(moles, held, out=np.ones(len(held)), where=held != 0) - 1)
    phases = {k: phase._replace(amount=amount) for (k, phase), amount in zip(rest.items(), grown, strict=True)}
    return float(depth) if grown.min() >= 0 else np.inf, contents._replace(phases=phases)


def stiffness(contents: Contents, slot: int, makeup: np.ndarray) -> float:
    """How far below the others' plane a small phase would be once `handed_over`, for each mole of it."""
    rest = [phase for k, phase in contents.phases.items() if k != slot]
    if not rest:
        return np.inf
    own, x = contents.phases[slot].x @ makeup, np.array([phase.x for phase in rest]) @ makeup
    misfit, held = own - np.linalg.lstsq(x.T, own)[0] @ x, np.abs([phase.amount for phase in rest] @ x)
    return float(np.divide(misfit**2, held, out=np.zeros(len(held)), where=held > 0).sum())


class Takeover(Crossing):
    """The phases' leeway falls to the `least`."""

    def __init__(self, vessel: Vessel, least: float) -> None:
        self.vessel, self.least, self.makeup = vessel, least, vessel.slots.makeup

    def margin(self, view: np.ndarray) -> float:
        return float(leeway(fractions_of(self.vessel.unpack(view)) @ self.makeup)) - self.least

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        contents = self.vessel.unpack(view)
        choices = [handed_over(contents, slot, self.makeup) for slot in contents.phases]
        for _, following in sorted(choices, key=lambda choice: choice[0]):
            yield self.vessel.pack(view, following)

    def function(self, view: np.ndarray) -> ca.SX:
        contents = self.vessel.unpack(view)
        x = fractions_of(contents) @ self.makeup
        component = np.argsort(x.max(axis=0))[-len(x)]
        slot = list(contents.phases)[x[:, component].argmax()]
        return ca.dot(self.vessel.symbols[self.vessel.fraction_places[slot].tolist()], self.makeup[:, component])
