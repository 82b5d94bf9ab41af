"""Flashes, stability tests and properties of a mixture."""

import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_daeo.errors import ModelError, warn
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.definition import Arguments, Definition
from pyomo_daeo.thermo.derived import Derived, derived_from
from pyomo_daeo.thermo.flash.feed import Feed
from pyomo_daeo.thermo.flash.isothermal import lowest_distance
from pyomo_daeo.thermo.flash.phase_system import RESIDUAL_ENTHALPY, Homogeneous, PhaseSystem, checked_limits
from pyomo_daeo.thermo.flash.split import NO_TARGET, Split, Target
from pyomo_daeo.thermo.flash.targets import flash_to_target
from pyomo_daeo.thermo.reacting.feed import ReactingFeed
from pyomo_daeo.thermo.results import FlashResult, StabilityResult

DEFAULT_GAP = 1e-9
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
        formation: Any = None,
        reactions: Any = None,
        solids: Any = None,
    ) -> None:
        given = Arguments(liquid, fluid, vapor_pressure, heat_capacity, formation, reactions, solids)
        self._definition = Definition(components, given)

    @cached_property
    def _derived(self) -> Derived:
        return derived_from(self._definition)

    @property
    def components(self) -> tuple[str, ...]:
        """The names, in the order of every list of amounts or fractions."""
        return self._definition.components

    @property
    def species(self) -> tuple[str, ...]:
        """The names that amounts have: the components, and then each `Solid`."""
        return self._definition.fed

    @property
    def solids(self) -> tuple[str, ...]:
        """The names of the solid phases."""
        return self._definition.solids

    @property
    def reacts(self) -> bool:
        """Whether it has reactions."""
        return bool(self._definition.network and self._definition.network.reactions)

    def __repr__(self) -> str:
        return f"Mixture({list(self.components)}, {type(self._definition.model or self._definition.kinds[0]).__name__})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_derived"}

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
        given = "T" * (T is not None) + "H" * (H is not None) + "P" * (P is not None) + "V" * (V is not None)
        if given not in ("TP", "HP", "TV"):
            raise ModelError(f"A flash needs T and P, H and P, or T and V; got {' and '.join(given) or 'none'}.")
        with _LOCK:
            feed = self._feed(self._amounts(n))
            limits, target = checked_limits(feed.system, gap, max_boxes), NO_TARGET
            if given == "TP":
                found = feed.flash(*self._conditions(T, P, feed.present), limits)
            else:
                if H is not None:
                    fixed, target = checks.number("P", P, True), Target("H", checks.number("H", H) / feed.total)
                else:
                    fixed = self._definition.temperature(T, feed.present)
                    target = Target("V", checks.number("V", V, True) / feed.total)
                unknown = self._definition.unknown(target, fixed, feed.present, feed.z)
                found = flash_to_target(feed, fixed, target, unknown, limits)
            split, proved = found.split, found.proved and feed.holds(found.split, target, limits.gap or 0.0)
            result = FlashResult(self.components, split.T, split.P, feed.phases(split), proved, found.boxes)
        self._definition.warn_outside_ranges(result.T, feed.present, with_enthalpy=True, phases=result.phases)
        _warn_unless(proved, "flash", found.boxes, limits.max_boxes, found.proved)
        return result

    def stability(
        self, *, T: float, P: float, x: Any, gap: float = DEFAULT_GAP, max_boxes: int | None = None
    ) -> StabilityResult:
        """Find the composition furthest below the tangent plane of one phase of composition `x`."""
        self._definition.require_fluids_alone("A stability test")
        with _LOCK:
            feed = self._feed(checks.amounts("x", x, self.components))
            limits, present = checked_limits(feed.system, gap, max_boxes), feed.present
            whole = feed.system.one_phase(feed.log_z, *self._conditions(T, P, present))
            lowest, searched, boxes = lowest_distance(feed.system, whole.plane, limits)
            proved = searched and feed.holds(whole, NO_TARGET, limits.gap or 0.0)
        self._definition.warn_outside_ranges(whole.T, present)
        _warn_unless(proved, "stability test", boxes, limits.max_boxes, searched)
        distance, fractions = 0.0 if lowest is None else lowest.distance, np.zeros(len(present))
        fractions[present] = np.exp(feed.log_z if lowest is None else lowest.point[:-1])
        return StabilityResult(self.components, lowest is None, distance, fractions, proved, boxes)

    def activity_coefficients(self, *, T: float, x: Any) -> np.ndarray:
        """Return the liquid's activity coefficients; where x_i = 0, that of infinite dilution."""
        if self._definition.model is None or self._definition.model._argument != "liquid":
            raise ModelError("A cubic fluid or an ideal gas has no activity model; use fugacity_coefficients.")
        log_phi = self._one_phase(T, 1e5, x, "liquid").log_phi
        with _LOCK:
            return np.exp(log_phi - self._system().log_scale(checks.number("T", T), 1e5)[0])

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
        fractions = checks.amounts("x", x, self.components)
        self._definition.warn_outside_ranges(T, fractions > 0)
        with _LOCK, np.errstate(divide="ignore"):
            rows = np.array([[*np.log(fractions / fractions.sum()), found.packing, 1.0]])
            return self._system().describe(Split((found.kind,), rows, T, P)).item(0, RESIDUAL_ENTHALPY)

    def _system(self, present: np.ndarray | None = None) -> PhaseSystem:
        """Return the compiled functions for the components flagged `present`, by default all."""
        return self._derived.system(np.ones(len(self.components), dtype=bool) if present is None else present)

    def _amounts(self, n: Any) -> np.ndarray:
        network = self._definition.network
        return checks.amounts("n", n, self.components) if network is None else network.amounts(n)

    def _feed(self, amounts: np.ndarray) -> Feed:
        """Given the amount of each species."""
        present = amounts > 0
        if self._definition.network is None:
            return Feed(self._derived.system(present), present, amounts)
        return ReactingFeed(self._derived.reacting_system(present), amounts)

    def _conditions(self, T: Any, P: Any, present: np.ndarray) -> tuple[float, float]:
        return self._definition.temperature(T, present), checks.number("P", P, positive=True)

    def _one_phase(self, T: float, P: float, x: Any, phase: str | None) -> Homogeneous:
        choices = (
            None,
            *["liquid"] * (self._definition.model is not None),
            *["vapor"] * (not self._definition.is_liquid_only),
        )
        if phase not in choices:
            raise ModelError(f"phase must be one of {choices} for this mixture; got {phase!r}.")
        amounts = checks.amounts("x", x, self.components)
        T, P = self._conditions(T, P, np.ones(len(amounts), dtype=bool))
        with _LOCK:
            ends = self._system().homogeneous(amounts / amounts.sum(), T, P)
        return min(ends, key=lambda end: end.gibbs) if phase is None else ends[phase == "liquid"]

    def _rough_flash(self, T: float, P: float, n: Any) -> FlashResult:
        """Flash by local searches alone, and without warnings."""
        with _LOCK:
            feed = self._feed(self._amounts(n))
            return FlashResult(self.components, T, P, feed.phases(feed.flash(T, P, None).split), False, 0)


def _warn_unless(proved: bool, what: str, boxes: int, max_boxes: int, searched: bool) -> None:
    if proved:
        return
    if searched:
        reason = "rounding errors in its equations may exceed the gap; raise gap"
    elif not max_boxes:
        reason = "no global search was run, by default because of the number of components; set max_boxes"
    elif boxes >= max_boxes:
        reason = f"the search used up its {max_boxes} boxes; raise max_boxes or gap"
    else:
        reason = "the phases could not be resolved to within the gap; raise gap"
    message = f"The {what} is the best that local searches found, and is not proved: {reason}."
    warn(message)
