"""A reacting vessel as a criterion. Besides a change of phases, its mode ends when its basis or a pin is outworn."""

from collections.abc import Iterable, Iterator
from itertools import chain

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.crossings import Appearing, Guarded
from pyomo_daeo.criteria.equilibrium.empty import VesselCriterion
from pyomo_daeo.criteria.equilibrium.equations import Contents, VesselPhase
from pyomo_daeo.criteria.equilibrium.local_phases import Finder
from pyomo_daeo.criteria.equilibrium.reacting.first_fluid import FirstFluid
from pyomo_daeo.criteria.equilibrium.reacting.floor import FloorDepth
from pyomo_daeo.criteria.equilibrium.reacting.modes import FLOOR, NEGLIGIBLE
from pyomo_daeo.criteria.equilibrium.reacting.slots import ReactingSlots
from pyomo_daeo.criteria.paths import unproved_before
from pyomo_daeo.criteria.protocol import Crossing, NoSolution, Reactions, Settings, given_up
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.model import Equilibrium
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.thermo.calculator import _LOCK
from pyomo_daeo.thermo.flash.phase_system import checked_limits

# The share of the gap's ceiling that is kept for the floor of the activities.
FLOOR_SHARE = 0.25


class ReactingFinder(Finder):
    """A solid always has the same slot, and its distance from the plane is -ln(activity)."""

    slots: ReactingSlots

    def flash(self, contents: Contents, gap: float | None) -> tuple[list[VesselPhase], np.ndarray]:
        slots, vertex = self.slots, self.slots.vertex(contents.n)[0]
        with _LOCK:
            feed = self.mixture._feed(np.where(vertex > FLOOR / 100 * vertex.sum(), vertex, 0.0))
            try:
                split = feed.flash(*contents[:2], None if gap is None else checked_limits(feed.system, gap, None)).split
            except ModelError as error:
                raise NoSolution(f"a flash failed. {str(error).rstrip('.')}") from None
        kept, activities = feed.reacting.order[: len(split.levels)], np.zeros(len(vertex))
        activities[kept] = np.exp(split.levels - slots.numbers(*contents[:2])[0][kept])
        x = np.zeros((len(split.kinds), slots.size))
        x[:, feed.present] = np.exp(split.rows[:, :-2])
        fluids = zip(split.kinds, feed.total * split.rows[:, -1], x, split.rows[:, -2], strict=True)
        solids = [
            slots.absent(slots.fluids + j - slots.size, contents.n)._replace(amount=feed.total * amount)
            for j, amount in zip(kept[feed.system.size :], split.solids, strict=True)
            if amount
        ]
        return [*(VesselPhase(*fluid) for fluid in fluids), *solids], activities

    def descend(self, contents: Contents, start: VesselPhase) -> tuple[float, VesselPhase]:
        if not self.slots.is_solid(start):
            return super().descend(contents, start)
        activity = contents.activities[self.slots.size + start.kind - len(self.slots.kinds)]
        return float(-np.log(max(activity, 1e-300))), start

    def lowest_rival(self, contents: Contents, thorough: bool) -> tuple[float, VesselPhase] | None:
        absent = (k for k in range(self.slots.fluids, len(self.slots.names)) if k not in contents.phases)
        solids = (self.descend(contents, self.slots.absent(k, contents.n)) for k in absent)
        rivals = filter(None, [super().lowest_rival(contents, thorough), *(each for each in solids if each[0] < 0)])
        return min(rivals, key=lambda rival: rival[0], default=None)

    def free_slot(self, phase: VesselPhase, others: dict[int, VesselPhase], T: float) -> int:
        if self.slots.is_solid(phase):
            return self.slots.kind_of.index(phase.kind)
        return super().free_slot(phase, self._fluid(others), T)

    def named(self, phases: list[VesselPhase], T: float) -> dict[int, VesselPhase]:
        return super().named([each for each in phases if not self.slots.is_solid(each)], T) | self._solid(phases)

    def renamed(self, phases: list[VesselPhase], T: float, earlier: dict[int, VesselPhase]) -> dict[int, VesselPhase]:
        fluids = [each for each in phases if not self.slots.is_solid(each)]
        return super().renamed(fluids, T, self._fluid(earlier)) | self._solid(phases)

    def with_gas_as_vapor(self, phases: dict[int, VesselPhase], T: float) -> dict[int, VesselPhase]:
        return super().with_gas_as_vapor(self._fluid(phases), T) | self._solid(phases.values())

    def _fluid(self, phases: dict[int, VesselPhase]) -> dict[int, VesselPhase]:
        return {k: phase for k, phase in phases.items() if k < self.slots.fluids}

    def _solid(self, phases: Iterable[VesselPhase]) -> dict[int, VesselPhase]:
        return {self.slots.kind_of.index(each.kind): each for each in phases if self.slots.is_solid(each)}


class Reactor(VesselCriterion):
    finder_class = ReactingFinder

    def __init__(self, block: Equilibrium, settings: Settings) -> None:
        super().__init__(block, settings)
        assert isinstance(self.slots, ReactingSlots)
        network, examiner, self._floor = self.definition.network, self.examiner, FloorDepth(self.vessel, self.slots)
        self._most_depth = FLOOR_SHARE * examiner.limits.max_gap
        examiner.gap *= 1 - FLOOR_SHARE
        examiner.limits = examiner.limits._replace(max_gap=examiner.limits.max_gap - self._most_depth)
        if network.reactions:
            directions = np.array(network.reactions, dtype=float)[:, network.places]
            reacting = np.flatnonzero(directions.any(axis=0)).tolist()
            phases = list(zip(block.phase_amount, block.fractions, strict=True))
            contents = [sum(amount * x[j] for amount, x in phases) for j in reacting]
            self.reactions = Reactions([ca.SX(block.amounts[j]) for j in reacting], contents, directions[:, reacting])

    def _prove_mode(self, path: Path, leniency: int) -> Verdict:
        verdict = super()._prove_mode(path, leniency)
        if self.is_empty(path.coefficients[0, 0]):
            return verdict
        if verdict.outcome is Outcome.BLURRED and not self._floor.along(path) <= self._most_depth:
            return given_up(path)  # a wider gap would be spent for nothing
        if verdict.checked_until == path.times[0] < path.times[-1]:
            return verdict
        checked = path.pieces(0, path.piece_at(verdict.checked_until) + 1)
        if not (depth := self._floor.along(checked)) <= self._most_depth:
            return unproved_before(verdict, path)
        self.added_gaps["floor"] = max(self.added_gaps["floor"], depth)
        return verdict

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        if self.is_empty(view) or self._has_run_out(view, verdict.time):
            return super().crossing(view, verdict)
        margins, first = self.vessel.margins(view), len(self.slots.names) + len(self.slots.pairs)
        if (row := int(margins.argmin())) >= first and margins[row] < 0:
            return Outworn(self, row, row - first - len(self.slots.names))
        crossing = super().crossing(view, verdict)
        has_fluid = view[self.vessel.flags][: self.slots.fluids].any()
        if isinstance(crossing, Appearing) and crossing.rival.kind < len(self.slots.kinds) and not has_fluid:
            return FirstFluid(self.vessel, self.finder, crossing.rival, self.gap)
        return crossing

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        if (revised := super().revisions(view, thorough)) or self.is_empty(view):
            return revised
        first = len(self.slots.names) + len(self.slots.pairs)
        margins = self.vessel.margins(view)[first:]
        if not margins[row := int(margins.argmin())] < 0:
            return []
        return list(Outworn(self, first + row, row - len(self.slots.names)).successors(view, ()))

    def _held_by_phases(self, contents: Contents) -> np.ndarray:
        return contents.n if contents.phases else 0 * contents.n


class Outworn(Guarded):
    """A hidden phase appears (a negative `place`), a basic component is outgrown or runs out, or a pin gives way."""

    def __init__(self, reactor: Reactor, row: int, place: int) -> None:
        super().__init__(reactor.vessel, row)
        self.reactor, self.place = reactor, place

    def successors(self, view: np.ndarray, ahead: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        # An event very soon after a step's start is put at that start, where the old mode would be chosen again.
        past = next((each for each in chain([view], ahead) if self.margin(each) <= 0), view)
        reactor, contents, size = self.reactor, self.vessel.unpack(past), self.vessel.slots.size
        is_pin = self.place >= size
        has_run_out = 0 <= self.place < size and contents.activities[self.place] < 0
        least = NEGLIGIBLE * contents.n.sum() / self.vessel.bulks(past)
        has_fluid = any(k < reactor.slots.fluids and p.amount > least[k] for k, p in contents.phases.items())
        is_held_by_fluid = is_pin and has_fluid and (self.place - size) % len(contents.activities) < size
        needs_flash = has_run_out or (is_pin and not is_held_by_fluid)
        for reflash in (needs_flash, not needs_flash):
            following = self.vessel.pack(view, reactor.finder.reflashed(contents, reactor.gap) if reflash else contents)
            self.silent = not reactor.changes(view, following)
            yield following
