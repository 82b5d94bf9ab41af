"""Finding phases by local means, and naming them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import permutations
from typing import Any

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.equations import MERGED, Contents, Slots, VesselPhase, separation
from pyomo_daeo.criteria.protocol import NoSolution
from pyomo_daeo.errors import ModelError
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.thermo.calculator import _LOCK
from pyomo_daeo.thermo.flash.isothermal import flash
from pyomo_daeo.thermo.flash.phase_system import checked_limits
from pyomo_daeo.thermo.flash.stability import Plane, Trial
from pyomo_daeo.thermo.models.kinds import name_phases

# The activity that stands in for that of an absent component, where a logarithm is needed.
TRACE = 1e-30
# A fluid whose packing changes by less than this in a jump is the same phase, whatever it is like.
SIMILAR_PACKING = 0.5
# A temperature at which the density alone decides whether a fluid is like a gas.
COLD = 1.0
BISECTIONS = 16


def nearest(contents: Contents, phase: VesselPhase) -> float:
    """The least separation of a phase from those present."""
    alike = (other for other in contents.phases.values() if other.kind == phase.kind)
    return min((separation(phase, other) for other in alike), default=np.inf)


def _as_phase(trial: Trial) -> VesselPhase:
    return VesselPhase(trial.kind, 0.0, np.exp(trial.point[:-1]), trial.point[-1])


class Finder:
    """A mixture's static solvers, in terms of `Contents`."""

    def __init__(self, mixture: Any, slots: Slots) -> None:
        self.mixture, self.slots = mixture, slots
        self._log_scale = slots.log_scale_at

    def flash(self, contents: Contents, gap: float | None) -> tuple[list[VesselPhase], np.ndarray]:
        """The phases and activities at the contents' conditions. Without a `gap`, by local searches alone."""
        present = contents.n > 0
        total = contents.n[present].sum()
        with _LOCK:
            system = self.mixture._system(present)
            limits = None if gap is None else checked_limits(system, gap, None)
            try:
                split = flash(system, np.log(contents.n[present] / total), contents.T, contents.P, limits).split
            except ModelError as error:
                raise NoSolution(f"a flash failed. {str(error).rstrip('.')}") from None
        x, activities = np.zeros((len(split.kinds), len(present))), np.zeros(len(present))
        x[:, present] = np.exp(split.rows[:, :-2])
        activities[present] = np.exp(split.plane.mu - self._log_scale(contents.T, contents.P)[0][present])
        phases = zip(split.kinds, total * split.rows[:, -1], x, split.rows[:, -2], strict=True)
        return [VesselPhase(*phase) for phase in phases], activities

    def reflashed(self, contents: Contents, gap: float | None) -> Contents:
        """The same, with the names carried over from the contents' phases."""
        phases, activities = self.flash(contents, gap)
        return contents._replace(phases=self.renamed(phases, contents.T, contents.phases), activities=activities)

    def _plane(self, contents: Contents) -> Plane:
        mu = (
            np.log(np.maximum(contents.activities[: self.slots.size], TRACE))
            + self._log_scale(contents.T, contents.P)[0]
        )
        return Plane(mu, contents.T, contents.P)

    def descend(self, contents: Contents, start: VesselPhase) -> tuple[float, VesselPhase]:
        """The height and place of the nearest minimum of the tangent-plane distance."""
        point = np.append(np.log(np.maximum(start.x, TRACE)), start.packing)
        with _LOCK:
            trial = self.mixture._system().searches[start.kind].minimize(self._plane(contents), point)
        x = np.where(contents.activities[: self.slots.size] > 0, np.exp(trial.point[:-1]), 0.0)
        return trial.distance, VesselPhase(start.kind, 0.0, x, trial.point[-1])

    def rival(self, contents: Contents, start: VesselPhase) -> tuple[float, VesselPhase] | None:
        """The same, unless it is a phase that is present."""
        distance, phase = self.descend(contents, start)
        return (distance, phase) if distance < np.inf and nearest(contents, phase) > MERGED else None

    def lowest_rival(self, contents: Contents, thorough: bool) -> tuple[float, VesselPhase] | None:
        """The best of the minima that a cheap look finds, or if `thorough` a multistart."""
        plane = self._plane(contents)
        with _LOCK:
            searches = self.mixture._system().searches
            trials = [
                t for search in searches for t in (search.multistart(plane) if thorough else [search.screen(plane)])
            ]
        starts = (_as_phase(trial) for trial in trials if trial.distance < 0)
        rivals = filter(None, (self.rival(contents, start) for start in starts))
        return min(rivals, key=lambda rival: rival[0], default=None)

    def straddling(self, contents: Contents, hot: tuple[float, float]) -> Contents:
        """Phases that boil, found by bisection between the contents' cold conditions and `hot`."""
        ends = [np.log(contents[:2]), np.log(hot)]
        sides = [contents, contents]
        for _ in range(BISECTIONS):
            middle = (ends[0] + ends[1]) / 2
            trial = contents._replace(T=np.exp(middle[0]), P=np.exp(middle[1]))
            phases, activities = self.flash(trial, None)
            vapor = [phase.amount for phase in phases if self.is_gas_like(phase, COLD)]
            trial = trial._replace(phases=self.named(phases, COLD), activities=activities)
            if 0 < len(vapor) < len(phases):
                return trial
            ends[len(vapor) > 0], sides[len(vapor) > 0] = middle, trial
        # It boils at one temperature, so the two sides coexist.
        both = sides[0].phases | sides[1].phases
        return sides[0]._replace(phases={k: phase._replace(amount=phase.amount / 2) for k, phase in both.items()})

    def with_gas_as_vapor(self, phases: dict[int, VesselPhase], T: float) -> dict[int, VesselPhase]:
        """Beside another phase, the gas takes the name "vapor", in exchange for its own.

        A lone fluid may have turned from gas to liquid or back without an event, under its old name.
        """
        gases = [k for k, phase in phases.items() if self.is_gas_like(phase, T)] if self.slots.is_cubic else []
        if len(phases) < 2 or not gases:
            return phases
        gas = min(gases, key=lambda k: phases[k].packing)
        return {{gas: 0, 0: gas}.get(k, k): phase for k, phase in phases.items()}

    def is_gas_like(self, phase: VesselPhase, T: float) -> bool:
        if not self.slots.is_cubic:
            return phase.kind < len(self.slots.kinds) and self.slots.kinds[phase.kind].can_be_vapor
        return phase.kind == 0 and bool(self._gas_like(phase.x, phase.packing, T)[0][0])

    @cached_property
    def _gas_like(self) -> Kernel:
        state = [ca.SX.sym("x", self.slots.size), ca.SX.sym("packing"), self.slots.T]
        return Kernel(state, [self.slots.kinds[0].is_gas_like(*state)])

    def named(self, phases: list[VesselPhase], T: float) -> dict[int, VesselPhase]:
        """Slots for phases without a past, by the rule of the static flash."""
        gas_like = [self.is_gas_like(phase, T) for phase in phases]
        names = name_phases(gas_like, [phase.packing for phase in phases], [phase.x for phase in phases])
        if not set(names) <= set(self.slots.names):
            raise _too_many()
        return {self.slots.names.index(name): phase for name, phase in zip(names, phases, strict=True)}

    def free_slot(self, phase: VesselPhase, others: dict[int, VesselPhase], T: float) -> int:
        """The slot of a new phase: the vapour's if it is free and fits, and else the first free liquid's."""
        slots = self.slots
        is_lightest = not slots.is_cubic or all(phase.packing < other.packing for other in others.values())
        free = [k for k, kind in enumerate(slots.kind_of) if kind == phase.kind and k not in others]
        if not free:
            raise _too_many()
        is_vapor = is_lightest and self.is_gas_like(phase, T)
        return min(free, key=lambda k: (slots.names[k] == "vapor") != is_vapor)

    def renamed(self, phases: list[VesselPhase], T: float, earlier: dict[int, VesselPhase]) -> dict[int, VesselPhase]:
        """Slots after a jump. As many phases as possible take over the name of one that is like them."""
        best = min(
            self._matchings(phases, earlier),
            key=lambda m: (-len(m), sum(separation(phases[i], earlier[k]) for i, k in m.items())),
        )
        named = {k: phases[i] for i, k in best.items()}
        for i in sorted(set(range(len(phases))) - set(best), key=lambda i: phases[i].packing):
            # A name that has just been given up is the last choice, since reusing it would hide two events.
            taken = {k: phases[i]._replace(packing=np.inf) for k in earlier} | named
            has_room = any(kind == phases[i].kind and k not in taken for k, kind in enumerate(self.slots.kind_of))
            named[self.free_slot(phases[i], taken if has_room else named, T)] = phases[i]
        return self.with_gas_as_vapor(named, T)

    def _matchings(self, phases: list[VesselPhase], earlier: dict[int, VesselPhase]) -> Iterator[dict[int, int]]:
        def is_alike(new: VesselPhase, old: VesselPhase) -> bool:
            is_close = abs(new.packing - old.packing) < SIMILAR_PACKING
            return new.kind == old.kind and (is_close or self.is_gas_like(new, COLD) == self.is_gas_like(old, COLD))

        alike = {(i, k) for i, new in enumerate(phases) for k, old in earlier.items() if is_alike(new, old)}
        for choice in set(permutations([*earlier, *[-1] * (len(phases) - len(earlier))], len(phases))):
            yield {i: k for i, k in enumerate(choice) if (i, k) in alike}


def _too_many() -> NoSolution:
    return NoSolution("a vessel needs more phases than a vapour and three liquids, which are all that it has names for")
