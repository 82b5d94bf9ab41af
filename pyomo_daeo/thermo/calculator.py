"""Flashes, stability tests and properties of a mixture."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.definition import Definition
from pyomo_daeo.thermo.flash.isothermal import StableSplit, flash, lowest_distance
from pyomo_daeo.thermo.flash.phase_system import Homogeneous, PhaseSystem, checked_limits
from pyomo_daeo.thermo.flash.split import Target
from pyomo_daeo.thermo.flash.targets import flash_to_target
from pyomo_daeo.thermo.models.kinds import name_phases
from pyomo_daeo.thermo.results import FlashResult, Phase, StabilityResult

DEFAULT_GAP = 1e-9
_MAX_SYSTEMS = 64  # sets of present components whose compiled functions are kept
_LOCK = threading.RLock()  # the compiled functions work in shared buffers


class Calculator:
    """The numerical part of `Mixture`, on which its diagrams are built."""

    def __init__(
        self,
        components: Sequence[str],
        *,
        liquid: Any = None,
        fluid: Any = None,
        vapor_pressure: Any = None,
        heat_capacity: Any = None,
    ) -> None:
        self._definition = Definition(components, liquid, fluid, vapor_pressure, heat_capacity)
        self._systems: dict[bytes, PhaseSystem] = {}

    @property
    def components(self) -> tuple[str, ...]:
        """The names, in the order of every list of amounts or fractions."""
        return self._definition.components

    def __repr__(self) -> str:
        return f"Mixture({list(self.components)}, {type(self._definition.model).__name__})"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_systems": {}}

    def flash(
        self,
        *,
        n: Any,
        T: float | None = None,
        P: float | None = None,
        H: float | None = None,
        V: float | None = None,
        gap: float = DEFAULT_GAP,
        max_boxes: int | None = None,
    ) -> FlashResult:
        """Split the amounts `n` into the phases of global equilibrium at (T, P), (H, P) or (T, V).

        H and V are totals. The proof shows that no phase lies more than `gap` RT below the tangent plane;
        if that takes more than `max_boxes`, the result is that of a multistart, and warns.
        """
        given = [name for name, value in zip("THPV", (T, H, P, V), strict=True) if value is not None]
        if given not in (["T", "P"], ["H", "P"], ["T", "V"]):
            raise ModelError(f"A flash needs T and P, H and P, or T and V; got {' and '.join(given) or 'none'}.")
        present, log_z, total = self._feed("n", n)
        with _LOCK:
            system = self._system(present)
            limits = checked_limits(system, gap, max_boxes)
            if given == ["T", "P"]:
                found = flash(system, log_z, *self._conditions(T, P, present), limits)
            else:
                if H is not None:
                    fixed, target = checks.number("P", P, True), Target("H", checks.number("H", H) / total)
                else:
                    fixed = self._definition.temperature(T, present)
                    target = Target("V", checks.number("V", V, True) / total)
                unknown = self._definition.unknown(target, fixed, present, np.exp(log_z))
                found = flash_to_target(system, log_z, fixed, target, unknown, limits)
            result = self._result(system, found, present, total)
        self._definition.warn_outside_ranges(result.T, present, with_enthalpy=True)
        _warn_unless(result.proved, "flash", found.boxes, limits.max_boxes)
        return result

    def stability(
        self, *, T: float, P: float, x: Any, gap: float = DEFAULT_GAP, max_boxes: int | None = None
    ) -> StabilityResult:
        """Find the composition furthest below the tangent plane of one phase of composition `x`."""
        present, log_z, _ = self._feed("x", x)
        T, P = self._conditions(T, P, present)
        with _LOCK:
            system = self._system(present)
            limits = checked_limits(system, gap, max_boxes)
            lowest, proved, boxes = lowest_distance(system, system.one_phase(log_z, T, P).plane, limits)
        self._definition.warn_outside_ranges(T, present)
        _warn_unless(proved, "stability test", boxes, limits.max_boxes)
        distance, log_x = (0.0, log_z) if lowest is None else (lowest.distance, lowest.point[:-1])
        return StabilityResult(self.components, lowest is None, distance, _spread(log_x, present), proved, boxes)

    def activity_coefficients(self, *, T: float, x: Any) -> np.ndarray:
        """Return the liquid's activity coefficients; where x_i = 0, that of infinite dilution."""
        if self._definition.model._argument != "liquid":
            raise ModelError("A cubic fluid has no activity model; use fugacity_coefficients.")
        pure = [self._one_phase(T, 1e5, row, "liquid").log_phi @ row for row in np.eye(len(self.components))]
        return np.exp(self._one_phase(T, 1e5, x, "liquid").log_phi - pure)

    def fugacity_coefficients(self, *, T: float, P: float, x: Any, phase: str | None = None) -> np.ndarray:
        """Return f_i/(x_i P) of the "vapor", of the "liquid", or of whichever has the lower Gibbs energy."""
        if self._definition.is_liquid_only:
            raise ModelError("Fugacities need vapor_pressure; without it, use activity_coefficients.")
        found = self._one_phase(T, P, x, phase)
        self._definition.warn_outside_ranges(T, np.ones(len(self.components), dtype=bool))
        return np.exp(found.log_phi)

    def residual_enthalpy(self, *, T: float, P: float, x: Any, phase: str | None = None) -> float:
        """Return one phase's enthalpy above the ideal gas's, in J/mol; without a vapour, the excess."""
        found = self._one_phase(T, P, x, phase)
        self._definition.warn_outside_ranges(T, self._feed("x", x)[0])
        return found.residual_enthalpy

    def _system(self, present: np.ndarray | None = None) -> PhaseSystem:
        """Return the compiled functions for the components flagged `present`, by default all."""
        present = np.ones(len(self.components), dtype=bool) if present is None else present
        key = present.tobytes()
        if key not in self._systems:
            if len(self._systems) >= _MAX_SYSTEMS:
                del self._systems[next(iter(self._systems))]
            indices = np.flatnonzero(present).tolist()
            self._systems[key] = PhaseSystem([kind.restricted(indices) for kind in self._definition.kinds])
        return self._systems[key]

    def _feed(self, name: str, values: Any) -> tuple[np.ndarray, np.ndarray, float]:
        """Return which components are present, the logarithms of their fractions, and the total."""
        amounts = checks.amounts(name, values, self.components)
        present, total = amounts > 0, float(amounts.sum())
        return present, np.log(amounts[present]) - np.log(total), total

    def _conditions(self, T: Any, P: Any, present: np.ndarray) -> tuple[float, float]:
        return self._definition.temperature(T, present), checks.number("P", P, positive=True)

    def _one_phase(self, T: float, P: float, x: Any, phase: str | None) -> Homogeneous:
        choices = (None, "liquid") if self._definition.is_liquid_only else (None, "liquid", "vapor")
        if phase not in choices:
            raise ModelError(f"phase must be one of {choices} for this mixture; got {phase!r}.")
        amounts = checks.amounts("x", x, self.components)
        T, P = self._conditions(T, P, np.ones(len(amounts), dtype=bool))
        with _LOCK:
            ends = self._system().homogeneous(amounts / amounts.sum(), T, P)
        return min(ends, key=lambda end: end.gibbs) if phase is None else ends[phase == "liquid"]

    def _rough_flash(self, T: float, P: float, n: Any) -> FlashResult:
        """Flash by local searches alone, and without warnings."""
        present, log_z, total = self._feed("n", n)
        with _LOCK:
            system = self._system(present)
            return self._result(system, flash(system, log_z, T, P, None), present, total)

    def _result(self, system: PhaseSystem, found: StableSplit, present: np.ndarray, total: float) -> FlashResult:
        split = found.split
        enthalpies, volumes, gas_like = system.describe(split).tolist()
        x = [_spread(row[:-2], present) for row in split.rows]
        names = name_phases(gas_like, split.rows[:, -2].tolist(), x)
        phases = [
            Phase(names[k], amount, x[k], amount * volumes[k], amount * enthalpies[k])
            for k, amount in enumerate((total * split.rows[:, -1]).tolist())
        ]
        phases.sort(key=lambda phase: (phase.name != "vapor", phase.name))
        return FlashResult(self.components, split.T, split.P, phases, found.proved, found.boxes)


def _spread(log_x: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the fractions of all components from the logarithms of those present."""
    x = np.zeros(len(present))
    x[present] = np.exp(log_x)
    return x


def _warn_unless(proved: bool, what: str, boxes: int, max_boxes: int) -> None:
    if proved:
        return
    if not max_boxes:
        reason = "no global search was run, by default because of the number of components; set max_boxes"
    elif boxes >= max_boxes:
        reason = f"the search used up its {max_boxes} boxes; raise max_boxes or gap"
    else:
        reason = "the phases could not be resolved to within the gap; raise gap"
    message = f"The {what} is the best that local searches found, and is not proved: {reason}."
    warnings.warn(message, DaeoWarning, stacklevel=3)
