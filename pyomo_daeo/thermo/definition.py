"""A mixture's checked parameters, and the states in which they hold."""

import warnings
from typing import Any

import numpy as np

from pyomo_daeo.errors import DaeoWarning, ModelError
from pyomo_daeo.thermo import checks
from pyomo_daeo.thermo.flash.split import Target
from pyomo_daeo.thermo.flash.targets import SearchRange
from pyomo_daeo.thermo.models.activity import ActivityModel, ExcessGibbs
from pyomo_daeo.thermo.models.cubic import CubicEquation
from pyomo_daeo.thermo.models.kinds import CubicFluid, IdealGas, Liquid, PhaseKind
from pyomo_daeo.thermo.models.pure import Antoine, R, heat_capacity_polynomials
from pyomo_daeo.thermo.results import NEEDS_HEAT_CAPACITY


class Definition:
    """The arguments of `Mixture` as `kinds`: [IdealGas, Liquid], [Liquid] or [CubicFluid]."""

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
        self.kinds: list[PhaseKind]
        if fluid is None:
            model, size = self._activity_model(liquid), len(self.components)
            self.kinds = [] if self.is_liquid_only else [IdealGas(size, heat_capacity)]
            self.kinds.append(Liquid(size, heat_capacity, model, self.vapor_pressure))
            self.model_name, self._least_volumes = type(model).__name__, model._molar_volume
        else:
            self.kinds = [CubicFluid(heat_capacity, self._equation(fluid))]
            self.model_name, self._least_volumes = type(fluid).__name__, fluid._b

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
        least = 0.0 if self._least_volumes is None else float(self._least_volumes[present] @ z)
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

    def _activity_model(self, liquid: Any) -> ActivityModel:
        if callable(liquid) and not isinstance(liquid, type):
            liquid = ExcessGibbs(liquid)
        if not isinstance(liquid, ActivityModel):
            raise ModelError(
                "liquid must be IdealSolution(), Wilson(...), NRTL(...), UNIQUAC(...) or a function of "
                f"(T, x); got {liquid!r}. A cubic equation goes in fluid=."
            )
        return liquid._for_size(len(self.components))

    def _equation(self, fluid: Any) -> CubicEquation:
        if not isinstance(fluid, CubicEquation):
            raise ModelError(
                f"fluid must be PengRobinson(...) or SRK(...); got {fluid!r}. An activity model goes in liquid=."
            )
        if self.vapor_pressure:
            raise ModelError("A cubic fluid has its own vapour pressures; leave vapor_pressure out.")
        checks.model_size(fluid, fluid._size, len(self.components))
        return fluid
