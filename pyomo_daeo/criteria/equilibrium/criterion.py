"""A vessel at its Gibbs minimum, while it has contents. Its mode is the set of phases present."""

from abc import abstractmethod
from functools import cached_property

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.crossings import (
    Appearing,
    DeadEnd,
    Merging,
    Vanishing,
    split_by,
    with_rival,
    without,
)
from pyomo_daeo.criteria.equilibrium.equations import MERGED, ROUNDING, Contents, VesselPhase
from pyomo_daeo.criteria.equilibrium.local_phases import Finder
from pyomo_daeo.criteria.equilibrium.proof import Examiner
from pyomo_daeo.criteria.equilibrium.takeover import Takeover, leeway
from pyomo_daeo.criteria.equilibrium.traces import LEAST_SHARE, share_before_pole
from pyomo_daeo.criteria.equilibrium.vessel import Vessel, slots_of
from pyomo_daeo.criteria.paths import as_computed
from pyomo_daeo.criteria.protocol import Change, Criterion, Crossing, NoSolution, Settings
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Equilibrium
from pyomo_daeo.numerics.newton import Solve, least_squares, newton
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict

# The size, as a fraction of the whole, below which an unknown is resolved in absolute terms.
TYPICAL_FRACTION, TYPICAL_ACTIVITY = 1e-2, 1e-4
# Where to start unknown conditions (K, Pa). A rigid vessel needs a vapour, which the last ones give.
TRIAL_CONDITIONS = ((300.0, 1e5), (500.0, 1e3), (900.0, 1.0), (900.0, 1e-9))
# A run that would pass a limit of T or P stops short of it, by this share of how far it was seen to go beyond.
SHORT_OF_LIMIT = 1e-9
CHATTER = (
    "{} comes and goes without end, because both sides of the change push the state back onto it. Let a flow that "
    "is drawn from it fall to zero with its amount. If this is boiling at a fixed temperature, make the enthalpy the "
    "state and let the temperature follow from it"
)


class EquilibriumCriterion(Criterion):
    """`VesselCriterion`, in empty.py, completes it with the equations, the guards and the derived symbols."""

    chatter = CHATTER.format("a phase")
    wants_own_radii = True
    finder_class = Finder

    def __init__(self, block: Equilibrium, settings: Settings) -> None:
        self.definition = block.mixture._definition
        self.slots = slots = slots_of(block.mixture)
        self.vessel = vessel = Vessel(block, slots)
        super().__init__(block.name, vessel.parameters, vessel.unknowns, vessel.mode)
        if not self.definition.has_enthalpy:
            reason = f"The model uses the enthalpy of {self.name}. Give its Mixture heat_capacity=."
            self.undefined = [(symbol, reason) for symbol in block.phase_enthalpy]
        # The unknowns are the amounts, the fractions, the packings and saturations, and the activities.
        self.typical[len(slots.names) :] = TYPICAL_FRACTION
        self.typical[-slots.size - slots.saturations.numel() - slots.is_cubic * len(slots.names) :] = 1.0
        self.typical[-slots.size :] = TYPICAL_ACTIVITY
        self.finder = self.finder_class(block.mixture, slots)
        self.examiner = Examiner(vessel, settings, self.tally)
        self.gap, self.overdrafts = self.examiner.gap, self.examiner.overdrafts

    @property
    @abstractmethod
    def least_leeway(self) -> float:
        """That with which phases coexist. It is -inf if their amounts cannot jump, as in an energy balance."""

    def _is_narrow(self, views: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """For one view or several, whether the phases with these flags are well past a `Takeover`."""
        x, least = views[..., self.vessel.fraction_places[flags != 0]] @ self.slots.makeup, self.least_leeway / 2
        has_trace = least > 0 and not x.min(initial=least) >= least
        return np.asarray(has_trace and leeway(x) < least)

    def sizes(self, view: np.ndarray) -> np.ndarray:
        return self.vessel.sizes(view)

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        contents = self.vessel.unpack(view)
        if (fault := self._fault(contents)) is not None:
            raise NoSolution(fault)
        # A local flash is nearly always right, and the proof that checks it is needed for the run anyway.
        for gap in (None, self.gap):
            phases, activities = self.finder.flash(contents, gap)
            flashed = contents._replace(phases=dict(enumerate(phases)), activities=activities)
            settled = self._labelled(view, flashed, None if fresh else contents.phases)
            if self._rival(settled, thorough=True) is None:
                break
        return settled

    def _fault(self, contents: Contents) -> str | None:
        """What is wrong with the conditions, if no equilibrium exists at them."""
        T, P, n = contents[:3]
        if not np.isfinite([T, P, *n]).all():
            return f"the temperature, pressure or amounts of {self.name} are not finite numbers"
        if not self.slots.scarcest(n)[0] @ n > -self.overdrafts.share * n.sum():
            return self._overdrawn(n)
        if (lowest := self.slots.coldest) >= T:
            return f"the temperature of {self.name} is {T:g} K, and its mixture needs more than {lowest:g} K"
        return None if P > 0 else f"the pressure of {self.name} is {P:g} Pa, and must be positive"

    def _overdrawn(self, n: np.ndarray, is_empty: bool = False) -> str:
        what = "is empty" if is_empty or n.max() <= 0 else f"has no {self.slots.scarcest(n)[1]} left"
        remedy = "Let each outflow fall to zero with the amount that it draws on"
        return f"{self.name} {what}, and an amount cannot be negative. {remedy}"

    def relabel(self, view: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
        return self._labelled(
            view, self.vessel.unpack(view), None if earlier is None else self.vessel.unpack(earlier).phases
        )

    def _labelled(self, view: np.ndarray, contents: Contents, earlier: dict[int, VesselPhase] | None) -> np.ndarray:
        phases = list(contents.phases.values())
        if earlier is not None:
            return self.vessel.pack(view, contents._replace(phases=self.finder.renamed(phases, contents.T, earlier)))
        self.typical[: len(self.slots.names)] = contents.n.sum()  # only now is the vessel's size known
        return self.vessel.pack(view, contents._replace(phases=self.finder.named(phases, contents.T)))

    def trial_parameters(self, view: np.ndarray, free: np.ndarray, attempt: int) -> np.ndarray | None:
        return self._moved(view, free, TRIAL_CONDITIONS[attempt]) if attempt < len(TRIAL_CONDITIONS) else None

    def most_responsive(self, view: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Boiling phases. An equation for the amount of vapour, say, is singular in a single phase."""
        coldest = self.slots.coldest + 50
        cold, hot = (self.vessel.unpack(self._moved(view, free, end)) for end in ((coldest, 1e8), TRIAL_CONDITIONS[-1]))
        if (fault := self._fault(cold)) is not None:
            raise NoSolution(fault)
        found = self.finder.straddling(cold, hot[:2])
        return self.vessel.pack(self._moved(view, free, found[:2]), found)

    def _moved(self, view: np.ndarray, free: np.ndarray, target: tuple[float, float]) -> np.ndarray:
        """The view with T and P as close to the target as its free parameters can take them."""
        view, linearised = view.copy(), self._linearised_state

        def residual(parameters: np.ndarray) -> np.ndarray:
            return np.nan_to_num(linearised(parameters)[0] - target)

        def factorise(_: np.ndarray) -> Solve | None:
            return least_squares(np.nan_to_num(linearised()[1].reshape(2, -1), posinf=0, neginf=0) * free)

        moved = newton(view[self.given], residual, factorise, 8)[0]
        view[self.given] = np.where(free, moved, view[self.given])
        return view

    @cached_property
    def _linearised_state(self) -> Kernel:
        state = self.vessel.conditions[:2]
        return Kernel([self.parameters], [state, ca.jacobian(state, self.parameters)])

    def admits(self, view: np.ndarray, strictly: bool) -> bool:
        contents, margins = self.vessel.unpack(view), self.vessel.margins(view)
        are_apart = (margins[len(self.slots.names) :][: len(self.slots.pairs)] > 0).all()
        if self._fault(contents) is not None or not are_apart:
            return False
        is_unreal = self.vessel.spent(view) & (view[self.vessel.fraction_places].min(axis=1) < -LEAST_SHARE)
        return not strictly or (self.vessel.overdrawn_slot(view) is None and not is_unreal.any())

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        contents = self.vessel.unpack(view)
        if (slot := self.vessel.overdrawn_slot(view)) is not None:
            return [self.vessel.pack(view, without(contents, slot))]
        if (is_spent := self.vessel.spent(view)).any():
            return [self.vessel.pack(view, without(contents, int(is_spent.argmax())))]
        if (rival := self._rival(view, thorough)) is None:
            return []
        slot = self.finder.free_slot(rival, contents.phases, contents.T)
        # A rival that replaces a phase of its own kind may only turn back into that, so splitting goes first.
        joined, *replacing = with_rival(contents, slot, rival, self.slots.made_of)
        following = [joined, *split_by(contents, slot, rival, np.inf), *replacing]
        if thorough:
            following.append(self.finder.reflashed(contents, self.gap))
        return [self.vessel.pack(view, each) for each in following]

    def _rival(self, view: np.ndarray, thorough: bool) -> VesselPhase | None:
        """A phase more than the gap below the plane, from a cheap look and, if `thorough`, a search."""
        contents = self.vessel.unpack(view)
        found = self.finder.lowest_rival(contents, thorough=False)
        if thorough and (found is None or found[0] >= -self.gap):
            verdict = self.examiner.stability(view)
            if (suspect := self.examiner.plane.suspect(verdict)) is not None:
                found = self.finder.rival(contents, suspect)
            elif verdict.outcome is not Outcome.PROVED:
                found = self.finder.lowest_rival(contents, thorough=True)
        return found[1] if found is not None and found[0] < -self.gap else None

    def sound_share(self, before: np.ndarray, after: np.ndarray) -> float:
        share = share_before_pole(before[self.vessel.holdings], after[self.vessel.holdings])
        return min(share, self.overdrafts.sound_share(before, after))

    def prove(self, path: Path, leniency: int) -> Verdict:
        ends = path.coefficients[:, 1]
        if path.times[0] < path.times[-1] and (is_narrow := self._is_narrow(ends, ends[0, self.vessel.flags])).any():
            return Verdict(Outcome.LEFT_MODE, path.times[1 + is_narrow.argmax()], np.zeros(0), path.times[0])
        verdict = self.examiner.domain.qualify(self.examiner.prove(path, leniency), as_computed(path))
        if verdict.outcome in (Outcome.PROVED, Outcome.EXHAUSTED):
            self._review(path.coefficients[0, 0])
            self._review(path.coefficients[-1, 1])
        return verdict

    def _review(self, view: np.ndarray) -> None:
        """Note what the user should know about a state that the run has reached."""
        contents = self.vessel.unpack(view)
        present = self.slots.possible(contents.n > 0)
        if self.finder.with_gas_as_vapor(contents.phases, contents.T).get(0) is not contents.phases.get(0):
            self.caveat = (
                f"In {self.name}, the lightest phase is not named 'vapor'. One of its phases has turned from liquid "
                "to gas without an event, and has kept its name. Choose it with .gas, not by name."
            )
        elif self.caveat is None and (outside := self.definition.outside_ranges(contents.T, present)):
            self.caveat = f"In {self.name}, {outside}"

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        contents = self.vessel.unpack(view)
        has_ended = self.vessel.margins(view).min() < -ROUNDING * abs(contents.n.sum()) or self.vessel.spent(view).any()
        has_ended = has_ended or self.vessel.overdrawn_slot(view) is not None
        has_ended = has_ended or self.overdrafts.overdrawn(view, time) is not None
        if has_ended or self._is_narrow(view, view[self.vessel.flags]) or self._fault(contents):
            return Verdict(Outcome.LEFT_MODE, time, np.zeros(0), time)
        found = self.finder.lowest_rival(contents, thorough)
        if found is not None and found[0] < -self.gap:
            return Verdict(Outcome.LOWER, time, np.append(found[1].x, found[1].packing), time)
        self._review(view)
        return Verdict(Outcome.EXHAUSTED, time, np.zeros(0), time)

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        vessel, contents = self.vessel, self.vessel.unpack(view)
        margins, n = vessel.margins(view), contents.n
        if (eased := self.overdrafts.overdrawn(view, verdict.time)) is not None:
            weights = self.slots.scarcest(eased)[0]
            return DeadEnd(vessel, lambda now: weights @ now.n, self._overdrawn(eased, is_empty=n.max() <= 0))
        if (dead_end := self._beyond_conditions(contents)) is not None:
            return dead_end
        if self._is_narrow(view, view[vessel.flags]):
            return Takeover(vessel, self.least_leeway)
        row, rival = int(margins.argmin()), self.examiner.plane.suspect(verdict)
        if margins[row] < 0:
            if row >= len(self.slots.names):
                # A long step may have fallen onto the trivial solution, in which the two are equal.
                return Merging(vessel, row) if margins[row] > -0.9 * MERGED * n.sum() else None
            if row in contents.phases:
                self.chatter = CHATTER.format(f"the phase '{self.slots.names[row]}'")
                return Vanishing(vessel, row, self.least_leeway)
            rival = self.slots.absent(row, n)
        found = None if rival is None else self.finder.rival(contents, rival)
        return None if found is None else Appearing(vessel, self.finder, found[1], self.gap, 2 * self.least_leeway)

    def _beyond_conditions(self, seen: Contents) -> DeadEnd | None:
        """The run ends just short of the limit, so that its last step can still be proved."""
        coldest, remedy = self.slots.coldest, "which is too little for an equilibrium. Check the model's balances"
        if coldest >= seen.T:
            reason = f"the temperature of {self.name} falls to {coldest:g} K, {remedy}"
            return DeadEnd(self.vessel, lambda now: now.T - coldest + SHORT_OF_LIMIT * (seen.T - coldest), reason)
        if seen.P <= 0:
            reason = f"the pressure of {self.name} falls to 0 Pa, {remedy}"
            return DeadEnd(self.vessel, lambda now: now.P + SHORT_OF_LIMIT * seen.P, reason)
        return None

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        shown = (self.slots.shown(view[self.discrete]) for view in (before, after))
        flags = list(zip(self.slots.names, *shown, strict=True))
        return [
            *(Change("phase_appears", name) for name, old, new in flags if new and not old),
            *(Change("phase_vanishes", name) for name, old, new in flags if old and not new),
        ]
