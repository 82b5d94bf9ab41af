"""How well a vessel's equations must hold between the nodes, so that no change of phases hides in the misfit.

The proof runs along polynomials. What they show is true of the solution only where their misfit is less than
the *headroom*: how far the equations would have to be off for a phase to come or go. This module estimates
the headroom by local means, and the proof then bounds the misfit by a part of it.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgesv

from ..search.path import Path, basis
from ..thermo.kernel import Kernel
from .equilibrium_phases import Finder
from .equilibrium_vessel import Contents, Vessel

# The misfit may take up this part of the headroom, and any more headroom than AMPLE counts as that.
USABLE, AMPLE = 0.25, 0.1
# Rounding errors of a fraction are not magnified by more than this.
HEAVIEST = 1e8
# The headroom counts as straight if its ends are alike, and its middle is off the chord by less than BENT of itself.
BENT, NEGLIGIBLE, MAX_BISECTIONS = 0.1, 1e-7, 8
THIRDS = np.array([1 / 3, 2 / 3])
BULGE = np.linalg.inv(basis(np.array([0, 1, *THIRDS])))[2:]


class _Node(NamedTuple):
    time: float
    view: np.ndarray
    sample: np.ndarray


def _cubic(start: np.ndarray, end: np.ndarray, thirds: list) -> np.ndarray:
    """The coefficients of a piece through four values. Taking differences keeps a constant exactly constant."""
    return np.vstack([start, end, BULGE @ (np.array([start, end, *thirds]) - start)])


class Headroom:
    def __init__(self, vessel: Vessel, finder: Finder) -> None:
        self.vessel, self.finder = vessel, finder
        self.is_given, self.is_rigid = True, False

    def note_algebraics(self, algebraics: ca.SX) -> None:
        """Learn whether the model finds T or P from equations, such as an energy balance or a volume."""
        solves_T, self.is_rigid = (ca.depends_on(self.vessel.conditions[k], algebraics) for k in (0, 1))
        self.is_given = not (solves_T or self.is_rigid)

    def sharpened(self, path: Path) -> Path:
        """The path with the vessel's unknowns also solved for inside each piece, where T and P fix them.

        Fixed steps interpolate too roughly for the headroom, and shortening them instead would blur their order.
        """
        if not self.is_given or path.times[-1] == path.times[0]:
            return path
        coefficients, own = path.coefficients.copy(), self.vessel.own
        for piece in coefficients:
            inner = [self._solved(view) for view in basis(THIRDS) @ piece]
            if inner[0] is not None and inner[1] is not None:
                piece[:, own] = _cubic(piece[0, own], piece[1, own], inner)
        return Path(path.times, coefficients)

    def _solved(self, view: np.ndarray) -> np.ndarray | None:
        """The unknowns by Newton's method, unless it is slow, as it is on its way to another solution."""
        sizes, limit = self.vessel.sizes(view), 0.2
        for _ in range(8):
            residual, jacobian = self._linearised(view)
            step, singular = dgesv(jacobian, residual)[2:]
            if singular or not (length := np.abs(step / sizes).max()) < limit:
                break
            view[self.vessel.own] -= step
            if length < 1e-8:
                return view[self.vessel.own]
            limit = length / 2
        return None

    @cached_property
    def _linearised(self) -> Kernel:
        vessel = self.vessel
        equations = vessel.translate(vessel.slots.equations)
        return Kernel([vessel.symbols], [equations, ca.jacobian(equations, vessel.unknowns)])

    def columns(self, path: Path, inside: bool) -> tuple[Path, np.ndarray]:
        """The allowed misfit and its weights, as `Prover.preconditions` takes them: linear between the nodes.

        To follow the headroom `inside` the steps too, the path that is returned has more nodes.
        """
        views = [path.coefficients[0, 0], *path.coefficients[:, 1]]
        nodes = [_Node(time, view, self._sample(view)) for time, view in zip(path.times, views, strict=True)]
        if inside:
            nodes[1:] = [node for ends in pairwise(nodes) for node in self._bisected(path, *ends, depth=0)]
            pieces = [
                _cubic(left.view, right.view, [path.at(left.time + s * (right.time - left.time)) for s in THIRDS])
                for left, right in pairwise(nodes)
            ]
            path = Path(np.array([node.time for node in nodes]), np.array(pieces))
        samples = np.array([node.sample for node in nodes])
        return path, np.stack([samples[:-1], samples[1:], 0 * samples[1:], 0 * samples[1:]], axis=1)

    def _bisected(self, path: Path, left: _Node, right: _Node, depth: int) -> list[_Node]:
        """The nodes after `left`, close enough together for the headroom to be nearly linear between them."""
        time = (left.time + right.time) / 2
        if right.time - left.time < 1e-9 * abs(time):
            return [right]
        view = path.at(time)
        middle = _Node(time, view, self._sample(view))
        first, room, last = (max(node.sample[0], NEGLIGIBLE) for node in (left, middle, right))
        is_straight = abs(room - (first + last) / 2) <= BENT * room and 0.5 < first / last < 2
        if depth == MAX_BISECTIONS or is_straight:
            return [middle, right]
        return [*self._bisected(path, left, middle, depth + 1), *self._bisected(path, middle, right, depth + 1)]

    def _sample(self, view: np.ndarray) -> np.ndarray:
        vessel, contents = self.vessel, self.vessel.unpack(view)
        margins, weights, volumes = self._measures(view)
        margins = margins / contents.n.sum()
        for slot, room in self._vanishing(contents, volumes):
            margins[slot] = room
        if not vessel.slots.has_closed_form(-1):
            margins = np.append(margins, self.finder.closest_approach(contents, AMPLE))
        return np.append(USABLE * np.fmin.reduce(margins, initial=AMPLE), weights)

    def _vanishing(self, contents: Contents, volumes: np.ndarray) -> Iterator[tuple[int, float]]:
        """A phase's room is its largest share of any component, or of a rigid vessel's volume.

        At given T and P the lever rule makes amounts the more sensitive, the more alike the phases are.
        """
        held = np.maximum(contents.n, contents.n.sum() / HEAVIEST)
        for slot, phase in contents.phases.items():
            room = phase.amount * (phase.x / held).max()
            if self.is_rigid:
                room = max(room, volumes[slot] / volumes.sum())
            elif self.is_given:
                others = (other.x for k, other in contents.phases.items() if k != slot)
                room *= min((((phase.x - x) ** 2 / (phase.x + x + 1e-12)).sum() for x in others), default=1)
            yield slot, room

    @cached_property
    def _measures(self) -> Kernel:
        """The margins, the weights and the phases' volumes.

        A weight turns an error in a mole fraction into one of the activity, or of an ideal gas's fraction if
        that is larger. So a trace of oil in water counts as much as the layer that it would form.
        """
        slots = self.vessel.slots
        inverses = [slots.inverse_gamma(phase) for phase in slots.phases]
        reach = ca.fmax(inverses[0], 1) if slots.kinds[0].is_ideal else 1
        amounts = slots.present * ca.fabs(slots.amounts)
        overall = ca.horzcat(*inverses) @ amounts / ca.sum1(amounts)
        weights = ca.vertcat(*(reach / inverse for inverse in (overall, *inverses)))
        molar = (
            slots.kinds[phase.kind].properties(phase.x, phase.packing, slots.T, slots.P).volume
            for phase in slots.phases
        )
        volumes = amounts * ca.vertcat(*molar) if self.is_rigid else amounts
        outputs = [slots.margins, ca.fmin(ca.fmax(weights, 1), HEAVIEST), volumes]
        return Kernel([self.vessel.symbols], [self.vessel.translate(output) for output in outputs])
