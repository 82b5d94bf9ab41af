"""A mixture's checked parameters, and the states in which they hold."""

import warnings
from typing import Any

import numpy as np

from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.flash.split import Target
from pyomo_daeo.thermo.flash.targets import SearchRange
from pyomo_daeo.thermo.models.excess_gibbs import ExcessGibbs
from pyomo_daeo.thermo.models.kinds import KINDS
from pyomo_daeo.thermo.models.kinds.kind import PhaseKind, Substances
from pyomo_daeo.thermo.models.model import MODELS, GibbsModel
from pyomo_daeo.thermo.models.pure import Antoine, R, heat_capacity_polynomials
from pyomo_daeo.thermo.results import NEEDS_HEAT_CAPACITY


class Definition:
    """The arguments of `Mixture` as its `kinds` of phase, from the lightest to the densest."""

    def __init__(self, components: Any, liquid: Any, fluid: Any, vapor_pressure: Any, heat_capacity: Any) -> None:
        self.components = checks.component_names(components)
        if (liquid is None) == (fluid is None):
            raise ModelError("A Mixture needs either liquid= (an activity model) or fluid= (a cubic), not both.")
        self.has_enthalpy = heat_capacity is not None
        if self.has_enthalpy:
            heat_capacity = heat_capacity_polynomials(heat_capacity, self.components)
        self.heat_capacity_ranges: list[tuple[float, float]] = []
        self.vapor_pressure = [] if vapor_pressure is None else self._curves(vapor_pressure)
        self.is_liquid_only = fluid is None and not self.vapor_pressure
        if fluid is not None and self.vapor_pressure:
            raise ModelError("A cubic fluid has its own vapour pressures; leave vapor_pressure out.")
        if callable(liquid) and not isinstance(liquid, type):
            liquid = ExcessGibbs(liquid)
        liquid, fluid = self._checked("liquid", liquid), self._checked("fluid", fluid)
        self.model: GibbsModel = liquid or fluid
        substances = Substances(len(self.components), liquid, fluid, self.vapor_pressure, heat_capacity)
        self.kinds: list[PhaseKind] = [kind(substances) for kind in KINDS if kind.occurs_in(substances)]

    def require_enthalpy(self) -> None:
        if not self.has_enthalpy:
            raise ModelError(NEEDS_HEAT_CAPACITY)

    def lowest_temperature(self, present: np.ndarray) -> float:
        """Return the highest pole of the Antoine equations, below which they mean nothing, or 0."""
        return max([0.0, *(-curve._C for curve, used in zip(self.vapor_pressure, present, strict=False) if used)])

    def temperature(self, T: Any, present: np.ndarray) -> float:
        """Return T as a float, if the models hold there."""
        T = checks.number("T", T, positive=True)
        if (pole := self.lowest_temperature(present)) >= T:
            name = self.components[[-curve._C for curve in self.vapor_pressure].index(pole)]
            raise ModelError(f"T = {T:g} K is below {pole:g} K, the pole of Antoine for {name!r}. T is in K.")
        return T

    def unknown(self, target: Target, given: float, present: np.ndarray, z: np.ndarray) -> SearchRange:
        """Return where to look for the T or P that meets the target, if there can be one."""
        if target.name == "H":
            self.require_enthalpy()
            lowest = self.lowest_temperature(present) + 5
            return SearchRange(max(300.0, 1.2 * lowest), 1.2, lowest, 5000.0)
        if self.is_liquid_only:
            raise ModelError("V cannot fix the pressure of incompressible liquids: give P, or add vapor_pressure.")
        least = 0.0 if self.model._least_volumes is None else float(self.model._least_volumes[present] @ z)
        if target.value <= least:
            raise ModelError(
                f"V is {target.value:g} m³ per mole, but the mixture cannot be compressed below {least:g}; "
                "give a larger V or smaller amounts."
            )
        ideal = R * given / target.value
        return SearchRange(min(ideal, 1e6), 4.0, min(ideal, 1.0) * 1e-30, max(ideal, 1e12))

    def warn_outside_ranges(self, T: float, present: np.ndarray, with_enthalpy: bool = False) -> None:
        if message := self.outside_ranges(T, present, with_enthalpy):
            warnings.warn(message, DaeoWarning, stacklevel=3)

    def outside_ranges(self, T: float, present: np.ndarray, with_enthalpy: bool = False) -> str:
        """Return a warning if T is outside the range of a correlation that was used, and else nothing."""
        ranges = {"vapour pressure": [curve._range for curve in self.vapor_pressure]}
        if with_enthalpy:
            ranges["heat capacity"] = self.heat_capacity_ranges
        outside = [
            f"the {what} of {name!r} ({lowest:g} to {highest:g} K)"
            for what, limits in ranges.items()
            for name, (lowest, highest), used in zip(self.components, limits, present, strict=False)
            if used and not lowest <= T <= highest
        ]
        listed = " and of ".join(outside)
        return listed and f"T = {T:g} K is outside the range of {listed}; extrapolating."

    def _curves(self, vapor_pressure: Any) -> list[Antoine]:
        curves = checks.per_component("vapor_pressure", vapor_pressure, self.components)
        for name, curve in zip(self.components, curves, strict=True):
            if not isinstance(curve, Antoine):
                raise ModelError(f"vapor_pressure of {name!r} must be Antoine(A, B, C); got {curve!r}.")
        return curves

    def _checked(self, argument: str, model: Any) -> Any:
        if model is None:
            return None
        if not isinstance(model, GibbsModel) or model._argument != argument:
            names = ", ".join(f"{each.__name__}(...)" for each in MODELS if each._argument == argument)
            raise ModelError(
                f"{argument} must be one of {names}; got {model!r}. "
                "An activity model or a function of (T, x) goes in liquid=, and a cubic equation in fluid=."
            )
        return model._for_components(self.components)
