"""The ways in which a vessel's set of phases ends, and what follows each."""

import math
from collections.abc import Callable, Iterable, Iterator

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import MERGED, NOISE, ROUNDING, Contents, VesselPhase, separation
from pyomo_daeo.criteria.equilibrium.local_phases import Finder, nearest
from pyomo_daeo.criteria.equilibrium.takeover import fractions_of, handed_over, leeway, stiffness
from pyomo_daeo.criteria.equilibrium.vessel import Vessel
from pyomo_daeo.criteria.protocol import Crossing, NoSolution

# A rival with less separation than this may have grown out of a present phase, near a critical point.
OFFSPRING = 1e-2
# A new phase has at least this separation from the others, so that it does not merge again at once.
PARTED = 2 * MERGED
# A phase that is born with less separation than this is born at a critical point.
NEAR_CRITICAL = PARTED + MERGED
# A rival whose fractions are this close to a blend of the present phases can be made from them.
BLEND = 1e-6


def _rounded(margin: float, noise: float) -> float:
    """Zero if only rounding is left, which a search for the root could do nothing with but halve."""
    return 0.0 if abs(margin) < noise else float(margin)


def with_rival(contents: Contents, slot: int, rival: VesselPhase, made_of: Callable) -> Iterator[Contents]:
    """The rival joins with amount 0. Where the phase rule forbids that, it replaces a phase.

    It is then a blend of the others, and is made from them until one is used up: the simplex ratio test.
    """
    yield contents._replace(phases=contents.phases | {slot: rival})
    slots, phases = list(contents.phases), list(contents.phases.values())
    compositions = np.array([made_of(phase) for phase in phases]).T
    shares = np.linalg.lstsq(compositions, made_of(rival))[0]
    if np.abs(compositions @ shares - made_of(rival)).max() > BLEND:
        return
    limits = [phase.amount / share if share > 0 else math.inf for phase, share in zip(phases, shares, strict=True)]
    for spent in np.argsort(limits)[: int((shares > 0).sum())]:
        left = {
            k: phase._replace(amount=phase.amount - limits[spent] * share)
            for k, phase, share in zip(slots, phases, shares, strict=True)
            if k != slots[spent]
        }
        yield contents._replace(phases=left | {slot: rival._replace(amount=limits[spent])})


def split_by(contents: Contents, slot: int, rival: VesselPhase, reach: float = OFFSPRING) -> Iterator[Contents]:
    """A phase within `reach` of the rival parts into that and a remainder, which keeps half of each fraction at least.

    At a critical point these are halves, and mirror images. A rival far below the plane needs such a guess too.
    """
    for k, parent in contents.phases.items():
        if parent.kind == rival.kind and separation(parent, rival) < reach:
            richer = rival.x > np.maximum(parent.x, 0)
            share = np.min(parent.x[richer] / (2 * rival.x - parent.x)[richer], initial=0.5)
            x, packing = ((own - share * other) / (1 - share) for own, other in zip(parent[2:], rival[2:], strict=True))
            remainder = VesselPhase(parent.kind, (1 - share) * parent.amount, x, packing)
            yield contents._replace(
                phases=contents.phases | {k: remainder, slot: rival._replace(amount=share * parent.amount)}
            )


def past_the_bend(contents: Contents, slot: int, rival: VesselPhase, distance: float) -> Iterator[Contents]:
    """The rival with an amount that dilutes its faint traces, if it has any and reaches the plane without them.

    From amount 0, Newton's method may go to the hyperbola's other branch; see `share_before_pole`.
    """
    moles = sum(phase.amount * phase.x for phase in contents.phases.values())
    amount = ROUNDING * contents.n.sum()
    is_faint = (moles > 0) & (moles < amount * np.minimum(rival.x, ROUNDING))
    if is_faint.any() and distance + rival.x[is_faint].sum() < 10 * NOISE:
        left = np.where(is_faint, moles / (moles + amount * rival.x + ~is_faint), 1.0)
        phases = contents.phases | {slot: rival._replace(amount=amount)}
        activities = contents.activities * np.append(left, np.ones(len(contents.activities) - len(left)))
        yield contents._replace(activities=activities, phases={k: p._replace(x=p.x * left) for k, p in phases.items()})


def without(contents: Contents, slot: int) -> Contents:
    return contents._replace(phases={k: phase for k, phase in contents.phases.items() if k != slot})


class Guarded(Crossing):
    """The end of a mode at the root of one of the vessel's margins."""

    def __init__(self, vessel: Vessel, row: int) -> None:
        self.vessel, self.row = vessel, row

    def margin(self, view: np.ndarray) -> float:
        return _rounded(self.vessel.margins(view)[self.row], 10 * NOISE * self._scale(view))

    def _scale(self, view: np.ndarray) -> float:
        return float(abs(self.vessel.unpack(view).n.sum()))

    def function(self, view: np.ndarray) -> ca.SX:
        return self.vessel.translate(self.vessel.slots.margins[self.row])


class Vanishing(Guarded):
    """`dead_end` says why the other phases may be unable to go on alone.

    If T and P are given, a trace may be all that sets the amount, which rounding then blurs. The phase vanishes at the
    upper end of the blur, where a new one appears.
    """

    dead_end: str | None = None

    def __init__(self, vessel: Vessel, row: int, least_leeway: float) -> None:
        super().__init__(vessel, row)
        self.least_leeway = least_leeway

    def margin(self, view: np.ndarray) -> float:
        return super().margin(view) - (self._blur(view) if self.least_leeway > 0 else 0.0)

    def _blur(self, view: np.ndarray) -> float:
        """What the tolerance on amounts leaves of it."""
        contents, tolerance = self.vessel.unpack(view), ROUNDING / self.vessel.bulks(view)[self.row]
        total, slope = contents.n.sum(), stiffness(contents, self.row, self.vessel.slots.makeup)
        return float(total * max(5 * NOISE / max(slope * total, self.least_leeway) - tolerance, 0.0))

    def _scale(self, view: np.ndarray) -> float:
        """A phase with a negative fraction has no capacity: rounding does not excuse its amount."""
        is_real = view[self.vessel.fraction_places[self.row]].min() > -ROUNDING
        return float(is_real * self.vessel.capacities(view)[self.row] / self.vessel.bulks(view)[self.row])

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        yield self.vessel.pack(view, without(self.vessel.unpack(view), self.row))
        if self.dead_end:
            raise NoSolution(self.dead_end)


class Merging(Guarded):
    """Two phases become one at a critical point. It keeps the name of the larger."""

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        contents, slots = self.vessel.unpack(view), self.vessel.slots
        smaller, larger = sorted(slots.pairs[self.row - len(slots.names)], key=lambda k: contents.phases[k].amount)
        first, second = contents.phases[smaller], contents.phases[larger]
        amount = first.amount + second.amount
        x = (first.amount * first.x + second.amount * second.x) / amount
        packing = (first.amount * first.packing + second.amount * second.packing) / amount
        merged = contents._replace(phases=contents.phases | {larger: VesselPhase(first.kind, amount, x, packing)})
        yield self.vessel.pack(view, without(merged, smaller))


class DeadEnd(Crossing):
    """The model leaves the conditions at which there is an equilibrium, where `room` for the contents turns zero."""

    def __init__(self, vessel: Vessel, room: Callable[[Contents], float], reason: str) -> None:
        self.vessel, self.room, self.reason = vessel, room, reason

    def margin(self, view: np.ndarray) -> float:
        return float(self.room(self.vessel.unpack(view)))

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        raise NoSolution(self.reason)

    def function(self, view: np.ndarray) -> None:
        return None


class Appearing(Crossing):
    """A minimum of the tangent-plane distance, which is followed from `rival`, reaches the plane.

    At a critical point it grows out of a present phase and is never above the plane. It then counts once it
    is `PARTED` from that phase. If it would have less leeway than the `delay`, it counts once it is that far below.
    """

    def __init__(
        self, vessel: Vessel, finder: Finder, rival: VesselPhase, gap: float, delay: float = -math.inf
    ) -> None:
        self.vessel, self.finder, self.rival, self.gap, self.delay = vessel, finder, rival, gap, delay

    def _is_delayed(self, contents: Contents, rival: VesselPhase) -> bool:
        x = np.vstack([fractions_of(contents), rival.x])
        return self.delay > 0 and bool(leeway(x @ self.vessel.slots.makeup) < self.delay)

    def _taking_over(self, joined: Contents, following: list[Contents]) -> Iterator[Contents]:
        """The phase that the rival replaces stays, with next to no amount, if the others cannot hold its trace."""
        for each in following:
            (slot,) = joined.phases.keys() - each.phases.keys()
            if handed_over(joined, slot, self.vessel.slots.makeup)[0] > 1.25 * self.delay:
                yield each._replace(phases=each.phases | {slot: joined.phases[slot]._replace(amount=0.0)})
            yield each

    def _follow(self, contents: Contents) -> tuple[float, float, VesselPhase]:
        """The rival's distance, the separation that it lacks, and the rival."""
        distance, rival = self.finder.descend(contents, self.rival)
        distance += self.delay if self._is_delayed(contents, rival) else 0.0
        # Just past the root, rounding cannot make the new amount negative, even near a critical point.
        return distance + 5 * NOISE, PARTED - nearest(contents, rival), rival

    def margin(self, view: np.ndarray) -> float:
        distance, lacking, rival = self._follow(self.vessel.unpack(view))
        if lacking > PARTED - MERGED:
            return math.inf
        if max(distance, lacking) <= 0:
            self.rival = rival
        return _rounded(max(distance, lacking), NOISE)

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        contents, finder = self.vessel.unpack(view), self.finder
        distance, lacking, rival = self._follow(contents)
        # A trace that is fed may bring the rival to the plane within the rounding of the time.
        rival = self.rival if lacking > PARTED - MERGED or distance > self.gap else rival
        slot = finder.free_slot(rival, contents.phases, contents.T)
        joined = list(with_rival(contents, slot, rival, self.vessel.slots.made_of))
        if self._is_delayed(contents, rival):
            joined = list(self._taking_over(joined[0], joined[1:]))
        else:
            joined = [*past_the_bend(contents, slot, rival, distance), *joined]
        halves = list(split_by(contents, slot, rival))
        for following in halves + joined if lacking > -MERGED else joined + halves:
            phases = finder.with_gas_as_vapor(following.phases, following.T)
            yield self.vessel.pack(view, following._replace(phases=phases))
        yield self.vessel.pack(view, finder.reflashed(contents, self.gap))

    def function(self, view: np.ndarray) -> ca.SX:
        """1 - sum(a/gamma) with the rival held, which by the envelope theorem has the distance's gradient.

        Near a critical point that gradient vanishes. The boundary then touches the limit of stability, at which the
        parent's Gibbs energy loses its curvature towards the rival.
        """
        contents, slots = self.vessel.unpack(view), self.vessel.slots
        rival = self._follow(contents)[2]
        alike = {k: separation(phase, rival) for k, phase in contents.phases.items() if phase.kind == rival.kind}
        if not min(alike.values(), default=math.inf) < NEAR_CRITICAL:
            return self.vessel.translate(1 - ca.sum1(slots.response(rival)[0]))
        slot = min(alike, key=alike.__getitem__)
        return self.vessel.translate(slots.curvature(slot, contents.phases[slot], rival))
