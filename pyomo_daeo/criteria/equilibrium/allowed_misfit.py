"""How well a vessel's equations must hold between the nodes, so that no change of phases hides in the misfit.

The proof runs along polynomials. What they show is true of the solution only where their misfit is less than
the *headroom*: how far the equations would have to be off for a phase to come or go. This module estimates
the headroom by local means, and the proof then bounds the misfit by a part of it.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgesv

from pyomo_daeo.criteria.equilibrium.equations import Contents, Vessel
from pyomo_daeo.criteria.equilibrium.local_phases import Finder
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.search.path import Path, basis, interpolate

# The misfit may take up this part of the headroom, and any more headroom than AMPLE counts as that.
USABLE, AMPLE = 0.25, 0.1
# Rounding errors of a fraction are not magnified by more than this.
HEAVIEST = 1e8
# The headroom counts as straight if its ends are alike, and its middle is off the chord by less than BENT of itself.
BENT, NEGLIGIBLE, MAX_BISECTIONS = 0.1, 1e-7, 8
# A fixed step is halved for the proof until its unknowns are this accurate, but not below SHORTEST of the time.
SHARP, MAX_SPLITS, SHORTEST = 1e-6, 3, 1e-9
THIRDS = np.array([1 / 3, 2 / 3])
BULGE = np.linalg.inv(basis(np.array([0, 1, *THIRDS])))[2:]


class _Node(NamedTuple):
    time: float
    view: np.ndarray
    sample: np.ndarray


def cubic_through(start: np.ndarray, end: np.ndarray, thirds: list) -> np.ndarray:
    """The coefficients of a piece through four values. Taking differences keeps a constant exactly constant."""
    return np.vstack([start, end, BULGE @ (np.array([start, end, *thirds]) - start)])


class AllowedMisfit:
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
        parts = [
            part
            for (start, end), piece in zip(pairwise(path.times), path.coefficients, strict=True)
            for part in self._sharpened(start, end, piece, MAX_SPLITS)
        ]
        return Path(np.array([path.times[0], *(end for end, _ in parts)]), np.array([piece for _, piece in parts]))

    def _sharpened(self, start: float, end: float, piece: np.ndarray, splits: int) -> list[tuple[float, np.ndarray]]:
        """The ends and coefficients of pieces that replace one, halving it while its middle is off."""
        inner = [self._solved(interpolate(piece, fraction)) for fraction in THIRDS]
        if inner[0] is None or inner[1] is None:
            return [(end, piece)]
        piece = cubic_through(piece[0], piece[1], inner)
        rough, time = interpolate(piece, 0.5), (start + end) / 2
        middle = self._solved(rough) if splits and end - start > SHORTEST * abs(time) else None
        if middle is None or (np.abs(middle - rough)[self.vessel.own] < SHARP * self.vessel.sizes(middle)).all():
            return [(end, piece)]
        first = cubic_through(piece[0], middle, [interpolate(piece, fraction) for fraction in THIRDS / 2])
        second = cubic_through(middle, piece[1], [interpolate(piece, fraction) for fraction in (1 + THIRDS) / 2])
        return self._sharpened(start, time, first, splits - 1) + self._sharpened(time, end, second, splits - 1)

    def _solved(self, view: np.ndarray) -> np.ndarray | None:
        """The view solved by Newton's method, unless that is slow, as it is on its way to another solution."""
        view, sizes, limit = view.copy(), self.vessel.sizes(view), 0.2
        for _ in range(8):
            residual, jacobian = self._linearised(view)
            step, singular = dgesv(jacobian, residual)[2:]
            if singular or not (length := np.abs(step / sizes).max()) < limit:
                break
            view[self.vessel.own] -= step
            if length < 1e-8:
                return view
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
                cubic_through(
                    left.view, right.view, [path.at(left.time + s * (right.time - left.time)) for s in THIRDS]
                )
                for left, right in pairwise(nodes)
            ]
            path = Path(np.array([node.time for node in nodes]), np.array(pieces))
        samples = np.array([node.sample for node in nodes])
        return path, np.stack([samples[:-1], samples[1:], 0 * samples[1:], 0 * samples[1:]], axis=1)

    def _bisected(self, path: Path, left: _Node, right: _Node, depth: int) -> list[_Node]:
        """The nodes after `left`, close enough together for the headroom to be nearly linear between them."""
        time = (left.time + right.time) / 2
        if right.time - left.time < SHORTEST * abs(time):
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
        rooms = (
            self._amounts_over_response(view, contents, weights) if self.is_given else self._shares(contents, volumes)
        )
        margins[list(contents.phases)] = rooms
        if not vessel.slots.has_closed_form(-1):
            margins = np.append(margins, self.finder.closest_approach(contents, AMPLE))
        return np.append(USABLE * np.fmin.reduce(margins, initial=AMPLE), weights)

    def _amounts_over_response(self, view: np.ndarray, contents: Contents, weights: np.ndarray) -> np.ndarray:
        """The least weighted residual that would use up each phase, to first order, at given T and P."""
        slots, present, jacobian = self.vessel.slots, list(contents.phases), self._linearised(view)[1]
        responses, singular = dgesv(jacobian.T, np.eye(len(jacobian))[:, present])[2:]
        if singular:
            return np.zeros(len(present))
        # The equations come in the order: sums of fractions, fractions, packings, mole balances.
        count, size = len(slots.names), slots.size
        packings = np.ones(count * slots.is_cubic)
        residuals = np.concatenate([1 / weights[size:], packings, contents.n.sum() / weights[:size]])
        return view[self.vessel.own][present] / np.abs(responses[count:].T * residuals).max(axis=1)

    def _shares(self, contents: Contents, volumes: np.ndarray) -> list[float]:
        """Each phase's largest share of any component, or of a rigid vessel's volume."""
        held = np.maximum(contents.n, contents.n.sum() / HEAVIEST)
        filled = volumes / volumes.sum() if self.is_rigid else np.full(len(volumes), -np.inf)
        return [max(phase.amount * (phase.x / held).max(), filled[k]) for k, phase in contents.phases.items()]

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
