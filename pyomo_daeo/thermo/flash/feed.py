"""One mole of a feed, and what a flash does with it. A feed that reacts overrides these steps."""

import math

import numpy as np

from pyomo_daeo.search.limits import Limits
from pyomo_daeo.thermo.flash.certificate import EPS
from pyomo_daeo.thermo.flash.isothermal import StableSplit, flash, solve_phases
from pyomo_daeo.thermo.flash.phase_system import ENTHALPY, GAS_MARGIN, PROPERTIES, VOLUME, PhaseSystem
from pyomo_daeo.thermo.flash.split import Split, Target
from pyomo_daeo.thermo.flash.stability import Trial
from pyomo_daeo.thermo.models.kinds import ordered_names
from pyomo_daeo.thermo.models.pure import R
from pyomo_daeo.thermo.results import Phase


class Feed:
    """`total` moles of the components flagged `present`, which are those of the `system`."""

    def __init__(self, system: PhaseSystem, present: np.ndarray, amounts: np.ndarray) -> None:
        amounts = amounts if system.size == len(amounts) else amounts[present]
        self.system, self.present, self.total = system, present, sum(amounts.tolist())
        self.log_z = np.log(amounts) - math.log(self.total)
        self.z: np.ndarray | None = amounts / self.total

    def flash(self, T: float, P: float, limits: Limits | None) -> StableSplit:
        """Return the split of lowest Gibbs energy. Without `limits`, look for new phases only locally."""
        return flash(self.system, self.log_z, T, P, limits)

    def solve(self, split: Split, target: Target) -> Split | None:
        """Solve the equations of these phases, or of some of them."""
        return solve_phases(self.system, split, self.log_z, target)

    def screen(self, split: Split) -> Trial | None:
        """Return a phase below the split's plane, if a cheap look finds one."""
        return self.system.screen(split.plane)

    def extensive(self, split: Split) -> np.ndarray:
        """Return the enthalpy and the volume."""
        return split.rows[:, -1] @ self.system.describe(split)[:, ENTHALPY : VOLUME + 1]

    def holds(self, split: Split, target: Target, gap: float) -> bool:
        """Whether the split satisfies all its equations to the gap, with rounding bounded."""
        assert self.z is not None
        return self.system.holds(split, self.z, gap) and self._meets(split, target, gap)

    def phases(self, split: Split) -> list[Phase]:
        """Return the phases of the whole feed: the vapour, and then the liquids."""
        x = table = self.system.describe(split)
        if self.system.size < len(self.present):
            x = np.zeros((len(table), len(self.present) + len(PROPERTIES)))
            x[:, :ENTHALPY][:, self.present] = table[:, :ENTHALPY]
        described, rows, phases = table.tolist(), split.rows.tolist(), []
        traits = [(each[GAS_MARGIN] > 0, row[-2], each) for each, row in zip(described, rows, strict=True)]
        for k, name in ordered_names(traits):
            amount, enthalpy, volume = self.total * rows[k][-1], described[k][ENTHALPY], described[k][VOLUME]
            phases.append(Phase(name, amount, x[k, :ENTHALPY], amount * volume, amount * enthalpy))
        return phases

    def _meets(self, split: Split, target: Target, gap: float) -> bool:
        """An enthalpy is measured against RT, and a volume against itself."""
        if not target.name:
            return True
        terms = np.array(self._extensive_terms(split, int(target.name == "V")))
        rounding = (len(terms) + 4) * EPS * (np.abs(terms).sum() + abs(target.value))
        error = np.abs(terms.sum(axis=0) - target.value).max() + rounding
        return bool(error <= gap * (R * split.T if target.name == "H" else target.value))

    def _extensive_terms(self, split: Split, which: int) -> list[np.ndarray]:
        """Enclose each phase's enthalpy (0) or volume (1)."""
        return [
            row[-1] * np.array(self.system.searches[k].checks.extensive(row[:-1], split.T, split.P, which))
            for k, row in zip(split.kinds, split.rows, strict=True)
        ]
