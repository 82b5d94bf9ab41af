"""A vessel with one more mode: it is empty, and has no phases.

Its amounts then stay within twice `Held.level` of zero, which is all that is claimed of it. Its fractions are held. So
is its temperature, but for a heat capacity too small to show in any balance, through which it follows a wall. Its
pressure is that of an ideal gas.
"""

from functools import cached_property, reduce

import casadi as ca
import numpy as np

from pyomo_daeo.criteria.equilibrium.criterion import TRIAL_CONDITIONS, EquilibriumCriterion
from pyomo_daeo.criteria.equilibrium.crossings import Vanishing
from pyomo_daeo.criteria.equilibrium.equations import Contents
from pyomo_daeo.criteria.equilibrium.filling.container import (
    EMPTY,
    LEAST_AMOUNT,
    REFILLED,
    ROOM,
    Container,
    Held,
    Stock,
)
from pyomo_daeo.criteria.equilibrium.filling.spells import Emptying, Filling, Impasse, prove_spell
from pyomo_daeo.criteria.equilibrium.holdups import holdups_of
from pyomo_daeo.criteria.equilibrium.takeover import NARROW
from pyomo_daeo.criteria.paths import nodes_of
from pyomo_daeo.criteria.protocol import Change, Crossing, NoSolution, Settings
from pyomo_daeo.criteria.sign_check import SignCheck
from pyomo_daeo.graph.buffered import Kernel
from pyomo_daeo.graph.model import Equilibrium
from pyomo_daeo.graph.symbols import column
from pyomo_daeo.search.path import Path
from pyomo_daeo.search.proof import Outcome, Verdict
from pyomo_daeo.thermo.models.pure import R

# The heat capacity (J/K) for each mol of the level. The first inflow moves T by under 0.1 K, latent heat included.
CAPACITY = 1e6
# Past this many levels the capacity grows with the contents, so that a trial step beyond the spell keeps a sensible T.
OVERSHOOT = 100.0
# A temperature that runs away by this much, or to this little (K), is driven by heat that has nothing to act on.
RUNAWAY, COLDEST = 1e4, 1e-3
# The shares of its guessed pressure at which a rigid vessel is tried in turn, until it has a gas.
PRESSURE_SHARES = 0.1 ** np.arange(16)


class VesselCriterion(EquilibriumCriterion, Container):
    """Its view is that of its base class, followed by the `Held` numbers."""

    def __init__(self, block: Equilibrium, settings: Settings) -> None:
        super().__init__(block, settings)
        vessel, symbols = self.vessel, ca.SX.sym("held", 3 + len(self.slots.fed))
        self.mode, self._filled = column([vessel.mode, symbols]), slice(vessel.symbols.numel())
        T, P, n, held = vessel.conditions[0], vessel.conditions[1], vessel.conditions[2:], Held.of(symbols)
        empty, total = reduce(ca.times, ca.vertsplit(1 - vessel.present)), ca.sum1(n)
        # Without phases the activities are free, and the first serves as the volume of the gas.
        activities = self.unknowns[-self.slots.size :]
        self._spare_equations = column([P * activities[0] - total * R * T, *ca.vertsplit(activities)[1:]])
        capacity = CAPACITY * ca.sqrt(held.level**2 + (total / OVERSHOOT) ** 2)
        self.stock = Stock(
            T=T,
            P=P,
            amounts=n,
            empty=empty,
            held=symbols,
            phases=block.phases,
            present=vessel.by_name(vessel.present),
            phase_amounts=column(block.phase_amount),
            fractions=column([x for phase in block.fractions for x in phase]),
            holdings=ca.reshape(vessel.symbols[vessel.holdings.ravel().tolist()], vessel.holdings.shape[::-1]).T,
            enthalpies=column(block.phase_enthalpy),
            volumes=column(block.phase_volume),
            stand_in_enthalpy=total * held.enthalpy + capacity * (T - held.T),
            stand_in_volume=activities[0],
            reacts=block.mixture.reacts,
        )
        self.peaks = [self.stock.totals, self.overdrafts.peaks, *self.examiner.domain.peaks]
        # The formulas of absent phases are evaluated too, so they are given conditions at which they are defined.
        self._seen = ca.if_else(empty, column([*TRIAL_CONDITIONS[0], held.x]), vessel.conditions)
        self.equations, self.derived = self._extended(self.slots.equations), vessel.derived_at(self._seen)
        self.holdups = holdups_of(block, self.derived if self.definition.has_enthalpy else ())
        guards = vessel.translate(column([self.slots.guards, self.overdrafts.guards]), self._seen)
        self.guards = ca.if_else(empty, held.level - total, guards)

    def _spell_guards(self, room: float) -> ca.SX:
        T, n, held = self.stock.T, self.stock.amounts, Held.of(self.stock.held)
        level = room * held.level
        return column(
            [
                level - ca.sum1(n),
                level + self.vessel.translate(self.slots.remnants(self.slots.n)),
                room * T - COLDEST,
                room * RUNAWAY - ca.fabs(T - held.T),
            ]
        )

    @property
    def enclosed_equations(self) -> ca.SX:
        """An amount that the integration error has taken below zero counts as zero."""
        return self._extended(self.slots.clipped_equations)

    def _extended(self, equations: ca.SX) -> ca.SX:
        """The slots' equations, whose mole balances give way to the spare equations during an empty spell."""
        rows, size = self.vessel.translate(equations, self._seen), self.slots.size
        return column([rows[:-size], ca.if_else(self.stock.empty, self._spare_equations, rows[-size:])])

    @property
    def least_leeway(self) -> float:
        return NARROW * self.gap if self.stock.is_given and not self.definition.solids else -np.inf

    def note_integrated(self, keys: set[int]) -> None:
        self.overdrafts.integrated = keys

    def sound_share(self, before: np.ndarray, after: np.ndarray) -> float:
        return 1.0 if self.is_empty(before) else super().sound_share(before, after)

    def is_empty(self, view: np.ndarray) -> bool:
        return not view[self.vessel.flags].any()

    def total(self, view: np.ndarray) -> float:
        return self.vessel.total_at(view)

    def _should_be_empty(self, view: np.ndarray) -> bool:
        """Between the two thresholds, the view's own mode stands."""
        return self.total(view) <= (self.stock.held_in(view).level if self.is_empty(view) else self.least)

    def _with_held(self, filled: np.ndarray, view: np.ndarray) -> np.ndarray:
        return np.append(filled, view[self._filled.stop :])

    def settle(self, view: np.ndarray, fresh: bool) -> np.ndarray:
        if not (self.total(view) <= self.least if fresh else self._should_be_empty(view)):
            return self._with_held(super().settle(view[self._filled], fresh or self.is_empty(view)), view)
        held = self.stock.held_in(view) if self.is_empty(view) and not fresh else self.to_hold(view, fresh)
        settled = self.emptied(view, held)
        if (fault := self._spell_fault(settled)) is not None:
            raise NoSolution(fault)
        return settled

    def to_hold(self, view: np.ndarray, fresh: bool = False) -> Held:
        """What the view's phases leave behind. Without a past, the fractions are equal."""
        contents, level = self.vessel.unpack(view), max(REFILLED * self.least, LEAST_AMOUNT)
        amounts = self._held_by_phases(contents)
        if fresh or not amounts.sum() > 0:
            return Held(contents.T, 0.0, level, np.full(len(amounts), 1 / len(amounts)))
        enthalpy = self._enthalpy(view)[0][0] / amounts.sum() if self.definition.has_enthalpy else 0.0
        return Held(contents.T, enthalpy, level, np.maximum(amounts, 0) / np.maximum(amounts, 0).sum())

    def _held_by_phases(self, contents: Contents) -> np.ndarray:
        return sum((phase.amount * phase.x for phase in contents.phases.values()), 0 * contents.n)

    def raised(self, view: np.ndarray, level: float) -> Held:
        held, T = self.stock.held_in(view), self.vessel.conditions_at(view)[0]
        return held._replace(T=T - (T - held.T) * held.level / level, level=level)

    @cached_property
    def _enthalpy(self) -> Kernel:
        symbols, values = (column(side) for side in zip(*self.derived, strict=True))
        return Kernel([self._symbols], [ca.substitute(ca.sum1(self.stock.enthalpies), symbols, values)])

    @cached_property
    def _symbols(self) -> ca.SX:
        return column([self.parameters, self.unknowns, self.mode])

    def emptied(self, view: np.ndarray, held: Held) -> np.ndarray:
        contents = self.vessel.unpack(view)
        spare = np.zeros(len(contents.activities))
        # A rigid vessel's pressure follows from its volume, of which any but zero is a regular guess.
        spare[0] = 1.0 if self.stock.is_rigid or not contents.P > 0 else contents.n.sum() * R * contents.T / contents.P
        packed = self.vessel.pack(view[self._filled], contents._replace(n=held.x, activities=spare, phases={}))
        return np.append(packed, held.numbers())

    def filled(self, view: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The pressure of a rigid vessel is lowered until it has a gas, without which its equations are singular."""
        T, P = self.vessel.conditions_at(view)[:2]
        for share in PRESSURE_SHARES if self.stock.is_rigid else [1.0]:
            settled = self.settle(self._moved(view, free, (T, share * P)) if share < 1 else view, True)
            if any(self.finder.is_gas_like(phase, T) for phase in self.vessel.unpack(settled).phases.values()):
                break
        return settled

    def spell_margins(self, view: np.ndarray) -> np.ndarray:
        return self._spell_margins(view)[0].copy()

    @cached_property
    def _spell_margins(self) -> Kernel:
        return Kernel([self._symbols], [self._spell_guards(1), self._spell_guards(ROOM)])

    @cached_property
    def _spell_check(self) -> SignCheck:
        return SignCheck(self._symbols, reduce(ca.fmin, ca.vertsplit(self._spell_guards(ROOM))))

    def _spell_fault(self, view: np.ndarray) -> str | None:
        margins = self.spell_margins(view)
        if not (margins[1:-2] >= 0).all():
            n = self.vessel.unpack(view).n
            return self._overdrawn(n, is_empty=n.max() <= self.stock.held_in(view).level)
        if not (margins[-2:] > 0).all():
            return (
                f"{self.name} is empty, and has no temperature at which its energy balance holds. "
                "Let each heat flow fall to zero with the contents, or with the difference from a wall's temperature"
            )
        return None

    def sizes(self, view: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs(view[self.own]), 1.0) if self.is_empty(view) else super().sizes(view)

    def relabel(self, view: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
        if self.is_empty(view):
            return view
        before = None if earlier is None or self.is_empty(earlier) else earlier[self._filled]
        return self._with_held(super().relabel(view[self._filled], before), view)

    def most_responsive(self, view: np.ndarray, free: np.ndarray) -> np.ndarray:
        return view if self.is_empty(view) else self._with_held(super().most_responsive(view[self._filled], free), view)

    def admits(self, view: np.ndarray, strictly: bool) -> bool:
        if self.is_empty(view):
            return self._spell_fault(view) is None
        return super().admits(view[self._filled], strictly) or (not strictly and self.total(view) == 0)

    def revisions(self, view: np.ndarray, thorough: bool) -> list[np.ndarray]:
        if self._should_be_empty(view) != self.is_empty(view):
            return [self.settle(view, False)]
        revised = [] if self.is_empty(view) else super().revisions(view[self._filled], thorough)
        return [self._with_held(each, view) for each in revised]

    def has_dwindled(self, views: np.ndarray) -> bool:
        peak = max(map(self.total, views))
        if self.is_empty(views[-1]) or self.total(views[-1]) > EMPTY * peak:
            return False
        self.stock.raise_peak(peak)
        return True

    def prove(self, path: Path, leniency: int) -> Verdict:
        if not self.is_empty(path.coefficients[0, 0]) and (is_out := self._note(path.times, nodes_of(path))).any():
            return Verdict(Outcome.LEFT_MODE, path.times[is_out.argmax()], np.zeros(0), path.times[0])
        return self._prove_mode(path, leniency)

    def _prove_mode(self, path: Path, leniency: int) -> Verdict:
        if self.is_empty(path.coefficients[0, 0]):
            return prove_spell(self._spell_check, self.stock, path)
        return super().prove(path.columns(self._filled), leniency)

    def prove_around(self, view: np.ndarray, radii: np.ndarray) -> bool:
        if self.stock.deadline < np.inf if self.is_empty(view) else self._has_run_out(view, np.inf):
            return False
        return self._prove_mode(Path.around(view, radii), 0).outcome is Outcome.PROVED

    def _review(self, view: np.ndarray) -> None:
        """With an activity model, too large a charge fits into a rigid vessel as an ideal gas at a huge pressure."""
        if self.stock.is_rigid and (liquid := self.slots.kinds[-1].condensed_volumes) is not None:
            T, P, _, _, phases = self.vessel.unpack(view)
            if any(phase.kind == 0 and liquid @ phase.x > R * T / P for phase in phases.values()):
                raise NoSolution(
                    f"{self.name} is overfilled: its contents fit into its volume only as an ideal gas at {P:.3g} Pa, "
                    "which is denser than their liquid. Check the volume (m³) and the amounts (mol)"
                )
        super()._review(view)

    def _note(self, times: np.ndarray, views: np.ndarray) -> np.ndarray:
        """Take note of the totals, and tell whether the vessel has run out at each of the times."""
        totals = self.overdrafts.note(times, views)
        peaks = self.stock.totals.along(times, np.where(totals < np.inf, totals, 0.0)[:, None])[:, 0]
        return np.asarray(totals < EMPTY * peaks / ROOM)

    def _least_at(self, time: float) -> float:
        return EMPTY * self.stock.totals.until(time).item()

    def _has_run_out(self, view: np.ndarray, time: float) -> bool:
        return self.total(view) < self._least_at(time) / ROOM

    def glance(self, view: np.ndarray, time: float, thorough: bool) -> Verdict:
        is_empty = self.is_empty(view)
        if (self._spell_margins(view)[1] < 0).any() if is_empty else self._note(np.array([time]), view[None])[0]:
            return Verdict(Outcome.LEFT_MODE, time, np.zeros(0), time)
        if is_empty:
            return Verdict(Outcome.EXHAUSTED, time, np.zeros(0), time)
        return super().glance(view[self._filled], time, thorough)

    def crossing(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        if not self.is_empty(view):
            if self._has_run_out(view, verdict.time):
                return Emptying(self, self._least_at(verdict.time))
            return self._crossing_of_phases(view, verdict)
        margins = self.spell_margins(view)
        if margins[0] < 0:
            return Filling(self)
        fault = self._spell_fault(view)
        return None if fault is None else Impasse(self, int(margins.argmin()), fault)

    def _crossing_of_phases(self, view: np.ndarray, verdict: Verdict) -> Crossing | None:
        crossing, slots = super().crossing(view[self._filled], verdict), self.slots
        is_gas = isinstance(crossing, Vanishing) and slots.names[crossing.row] == "vapor"
        if isinstance(crossing, Vanishing) and is_gas and self.stock.is_rigid and not slots.is_cubic:
            crossing.dead_end = (
                f"{self.name} is full of an incompressible liquid, so its volume no longer determines its pressure. "
                "Let the volume yield a little to the pressure, or use an equation of state"
            )
        return crossing

    def changes(self, before: np.ndarray, after: np.ndarray) -> list[Change]:
        return super().changes(before[self._filled], after[self._filled])
